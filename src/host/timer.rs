//! The period of a root's ticks.

use std::cell::Cell;

use super::abi;
use super::kind::Host;
use crate::Micros;
use crate::store::TICK;

/// A root ticks every [`TICK`], and faster while a request waits for work that is done in ticks.
pub(super) struct Timer {
    period: Cell<Micros>,
}

impl Timer {
    /// Starts the current root's ticks.
    pub(super) fn start() -> Self {
        abi::set_tick_period(TICK);
        Self {
            period: Cell::new(TICK),
        }
    }

    /// Shortens the period to this, if it is longer.
    pub(super) fn hurry(&self, period: Micros) {
        self.set(period.min(self.period.get()));
    }

    /// Setting the period restarts the timer, so doing that for every request would stop the ticks.
    pub(super) fn set(&self, period: Micros) {
        if Host::current().has_full_ticks() && self.period.replace(period) != period {
            abi::set_tick_period(period);
        }
    }
}
