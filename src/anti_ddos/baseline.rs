//! The moving average that every usual rate is learnt with.

use serde::{Deserialize, Serialize};

use crate::training::PERIOD_SECONDS;

/// The periods in a day.
const DAY: u32 = 86_400 / PERIOD_SECONDS;

/// The mean of all values until it has a day of them, and then an average that fades over a day.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Average {
    /// The mean.
    pub value: f32,
    periods: u32,
}

impl Average {
    /// Adds one period's value.
    pub(super) fn learn(&mut self, value: f32) {
        self.periods = self.periods.saturating_add(1).min(DAY);
        self.value += (value - self.value) / self.periods as f32;
        // Only damaged shared data gives such a value, and it would never fade.
        if !(0.0..1e12).contains(&self.value) {
            *self = Self::default();
        }
    }
}

/// How a period's traffic compares with the baseline.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Pressure {
    Normal,
    /// Enough to keep an event going.
    Elevated,
    /// Enough to start one.
    Surge,
}
