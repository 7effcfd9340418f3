//! The requests that an instance's clients gave up before the answer, in a rule that counts failures.
//!
//! Search boxes and impatient people cancel requests all the time, so a hang-up is no failure. It
//! cannot be free either, because a guesser can hang up as soon as a slow answer shows that the
//! password was wrong. So hang-ups have a count of their own, with higher limits and no bans.

use super::charge::Amount;
use super::policy::{Policy, Standing};
use super::tally::Tally;
use super::window::{SLOTS, Window};
use crate::Micros;

/// So many hang-ups weigh as much as one failure.
pub(crate) const HANG_UPS_PER_FAILURE: u64 = 10;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct HangUps(pub(super) Tally);

impl HangUps {
    pub(super) fn add(&mut self, amount: &Amount, window: Window, now: Micros) {
        let weight = match amount {
            Amount::Requests(cost) => *cost,
            Amount::Values(_) => 1,
        };
        self.0.advance(window, now);
        self.0.add_requests(window, self.0.stamp, weight);
    }

    /// How many failures they weigh as much as.
    pub(super) fn as_failures(&self) -> u64 {
        self.0.requests_within(SLOTS) / HANG_UPS_PER_FAILURE
    }

    /// How the next request stands by the hang-ups alone. `None` if it passes no tier.
    pub(super) fn standing(&self, policy: &Policy) -> Option<Standing> {
        let mut tiers = policy.thresholds.iter();
        let passed = tiers.rposition(|tier| self.as_failures() >= tier.limit.max(1))?;
        let allowed = policy.lowest().max(1).saturating_mul(HANG_UPS_PER_FAILURE);
        Some(Standing {
            count: self.0.requests_within(SLOTS),
            passed: Some(passed),
            banned: false,
            clear_at: self.0.room_at(policy.window, allowed),
        })
    }
}
