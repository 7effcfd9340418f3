//! Tallies in a fleet: counts that arrive late, times by another machine's clock, and merging the
//! fleet's tally of an instance into the proxy's.

use std::collections::BTreeSet;

use super::{Slot, Tally, Value};
use crate::Micros;
use crate::store::policy::{Policy, Threshold};
use crate::store::window::{SLOTS, Window};

impl Tally {
    /// Adds a value that was seen at `stamp`, unless that is outside the window or it has been seen since.
    #[cfg(feature = "tools")]
    pub(crate) fn add_late_value(&mut self, policy: &Policy, stamp: super::Stamp, hash: u64) {
        let (age, hash) = (self.stamp.saturating_sub(stamp), hash % super::HASH_RANGE);
        let is_newer = |seen: &Value| seen.hash == hash && u64::from(seen.age) <= age;
        if age >= SLOTS || self.values.iter().any(is_newer) {
            return;
        }
        let age = age as u8;
        self.values.retain(|value| value.hash != hash);
        let at = self.values.partition_point(|value| value.age < age);
        self.values.insert(at, Value { age, hash });
        self.drop_unneeded_values(&policy.thresholds);
    }

    /// Converts the stamp from the fleet's clock to the proxy's. It is rounded down to the start of a
    /// slot, so entries may leave the window a little early, but never late.
    pub(crate) fn convert_clock(&mut self, window: Window, to_ours: impl Fn(Micros) -> Micros) {
        if window.calendar {
            return;
        }
        let start = if window.fixed {
            self.stamp
        } else {
            window.after(self.stamp, 0)
        };
        self.stamp = window.stamp(to_ours(start));
    }

    /// Forgets every slot, or the fixed window, that had begun by `time`.
    pub(crate) fn forget_through(&mut self, window: Window, time: Micros) {
        let first_forgotten_age = self.stamp.saturating_sub(window.stamp(time));
        self.slots
            .retain(|slot| u64::from(slot.age) < first_forgotten_age);
        self.values
            .retain(|value| u64::from(value.age) < first_forgotten_age);
    }

    /// Merges the fleet's tally into this one, which must have been advanced to `now`. The fleet's
    /// times may be early by up to `clock_error`.
    ///
    /// The fleet's tally already includes some of this proxy's requests, and we cannot tell which, so
    /// adding the two would count those twice. The result is instead the larger of the two counts, now
    /// and at every later moment. Neither is more than the client has sent, so the result is not either,
    /// however often it is merged.
    pub(crate) fn merge(
        &mut self,
        mut fleet: Self,
        policy: &Policy,
        now: Micros,
        clock_error: Micros,
    ) {
        let window = policy.window;
        if window.fixed {
            // The fleet's window may have opened before ours, and have ended already. The first of our
            // requests then belong to that ended window. We cannot tell how many, so we drop them
            // all. The later ones come back from the relay, as part of the fleet's next window.
            let fleet_end = window.after(fleet.stamp, 0);
            let has_ended = !fleet.is_empty() && fleet_end <= now;
            if has_ended && self.stamp.saturating_add(clock_error) < fleet_end {
                self.slots.clear();
                self.values.clear();
            }
            fleet.advance(window, now);
        } else {
            // Both tallies must have the same newest slot, so that their ages can be compared.
            fleet.advance(window, now.max(window.after(self.stamp, 0)));
        }
        if fleet.is_empty() {
            return;
        }
        // The fleet's fixed window opened clearly later than ours, and has counted at least as much.
        // It then gives the larger count both now and after ours has ended.
        let fleet_has_later_window = window.fixed
            && fleet.stamp > self.stamp.saturating_add(window.length() / SLOTS)
            && fleet.count(policy.lowest()) >= self.count(policy.lowest());
        if self.is_empty() || fleet_has_later_window {
            *self = fleet;
            return;
        }
        self.stamp = self.stamp.min(fleet.stamp);
        self.merge_slots(&fleet.slots);
        self.merge_values(fleet.values, &policy.thresholds);
    }

    /// Makes the sum of the newest N slots the larger of our sum and theirs, for every N. Those sums are
    /// what the count will be as the older slots leave the window.
    fn merge_slots(&mut self, theirs: &[Slot]) {
        let ours = std::mem::take(&mut self.slots);
        let (mut ours, mut theirs) = (ours.iter().peekable(), theirs.iter().peekable());
        let (mut our_sum, mut their_sum, mut merged_sum) = (0_u64, 0_u64, 0);
        for age in 0..SLOTS as u8 {
            let requests = |slot: Option<&Slot>| slot.map_or(0, |slot| slot.requests);
            our_sum = our_sum.saturating_add(requests(ours.next_if(|slot| slot.age == age)));
            their_sum = their_sum.saturating_add(requests(theirs.next_if(|slot| slot.age == age)));
            let requests = our_sum.max(their_sum) - merged_sum;
            if requests > 0 {
                self.slots.push(Slot { age, requests });
                merged_sum += requests;
            }
        }
    }

    /// Takes the union. A value that both have keeps the age at which it was seen last.
    fn merge_values(&mut self, theirs: Vec<Value>, thresholds: &[Threshold]) {
        let mut seen = BTreeSet::new();
        self.values.extend(theirs);
        self.values.sort_by_key(|value| value.age);
        self.values.retain(|value| seen.insert(value.hash));
        self.drop_unneeded_values(thresholds);
    }
}
