//! When models are updated. It depends on the clock alone, so all workers and a replay agree.

use serde::{Deserialize, Serialize};

use crate::{Micros, SECOND};

/// A span of [`PERIOD_SECONDS`], numbered from 1970. Workers report once in each.
pub(crate) type Period = u32;

/// The length of a period.
pub(crate) const PERIOD_SECONDS: u32 = 10;
/// Baselines are updated once in this many periods: every five minutes.
const PERIODS_PER_UPDATE: u32 = 30;

/// The period that contains `time`.
pub(crate) fn period_at(time: Micros) -> Period {
    Period::try_from(time / SECOND / u64::from(PERIOD_SECONDS)).unwrap_or(Period::MAX)
}

/// Counts the periods that had traffic, so that an idle proxy does not finish its warm-up.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Schedule {
    periods: u32,
}

impl Schedule {
    /// Counts one period, and returns whether the baseline is due for an update.
    pub(crate) fn count_period(&mut self) -> bool {
        self.periods = self.periods.saturating_add(1);
        self.periods.is_multiple_of(PERIODS_PER_UPDATE)
    }

    /// Whether the counted periods cover the warm-up.
    pub(crate) fn is_warm(&self, warm_up_seconds: u32) -> bool {
        self.periods.saturating_mul(PERIOD_SECONDS) >= warm_up_seconds
    }
}
