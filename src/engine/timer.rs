//! The period of a root's ticks.

use std::cell::Cell;

use super::Host;
use crate::Micros;
use crate::store::TICK;

/// A root ticks every [`TICK`], and faster while a request waits for work that is done in ticks.
pub(super) struct Timer {
    host: &'static dyn Host,
    can_change: bool,
    period: Cell<Micros>,
}

impl Timer {
    /// Starts the current root's ticks.
    pub(super) fn start(host: &'static dyn Host, can_change: bool) -> Self {
        host.set_tick_period(TICK);
        Self {
            host,
            can_change,
            period: Cell::new(TICK),
        }
    }

    pub(super) fn period(&self) -> Micros {
        self.period.get()
    }

    /// Shortens the period to this, if it is longer.
    pub(super) fn hurry(&self, period: Micros) {
        self.set(period.min(self.period.get()));
    }

    /// Setting the period restarts the timer, so doing that for every request would stop the ticks.
    pub(super) fn set(&self, period: Micros) {
        if self.can_change && self.period.replace(period) != period {
            self.host.set_tick_period(period);
        }
    }
}
