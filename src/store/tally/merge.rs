//! Tallies in a fleet: counts that arrive late, times by another machine's clock, and merging the
//! fleet's tally of an instance into the proxy's.

use std::collections::BTreeSet;

use super::{Slot, Tally, Value};
use crate::Micros;
use crate::store::policy::{Policy, Threshold};
use crate::store::window::{SLOTS, Window};

impl Tally {
    /// Adds a value that was seen at `stamp`, unless that is outside the window or it has been seen since.
    #[cfg(not(target_arch = "wasm32"))]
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
        self.keep_wanted_values(&policy.thresholds);
    }

    /// Converts it to another clock. Slots are rounded down, so nothing is remembered for longer.
    pub(crate) fn translate(&mut self, window: Window, to_ours: impl Fn(Micros) -> Micros) {
        let start = if window.fixed {
            self.stamp
        } else {
            window.after(self.stamp, 0)
        };
        self.stamp = window.stamp(to_ours(start));
    }

    /// Forgets every slot, or the fixed window, that had begun by `time`.
    pub(crate) fn forget_through(&mut self, window: Window, time: Micros) {
        let kept = self.stamp.saturating_sub(window.stamp(time));
        self.slots.retain(|slot| u64::from(slot.age) < kept);
        self.values.retain(|value| u64::from(value.age) < kept);
    }

    /// Merges the fleet's tally into this one, which must have been advanced to `now`. The fleet's
    /// times may be early by up to `clock_error`.
    ///
    /// Both may hold the same requests, so they are never added. At every later moment, the result
    /// counts what the larger of the two would. Neither counts more than the client sent, so nor
    /// does the result, however often it is merged.
    pub(crate) fn merge(
        &mut self,
        mut fleet: Self,
        policy: &Policy,
        now: Micros,
        clock_error: Micros,
    ) {
        let window = policy.window;
        if window.fixed {
            // If our window opened during one of the fleet's that has ended, its first requests
            // belong to that one. We cannot tell how many, so all go: the relay has the others.
            let fleet_end = window.after(fleet.stamp, 0);
            let has_ended = !fleet.is_empty() && fleet_end <= now;
            if has_ended && self.stamp.saturating_add(clock_error) < fleet_end {
                self.slots.clear();
                self.values.clear();
            }
            fleet.advance(window, now);
        } else {
            fleet.advance(window, now.max(window.after(self.stamp, 0)));
        }
        if fleet.is_empty() {
            return;
        }
        let is_next_window = window.fixed
            && fleet.stamp > self.stamp.saturating_add(window.length() / SLOTS)
            && fleet.count(policy.lowest()) >= self.count(policy.lowest());
        if self.is_empty() || is_next_window {
            *self = fleet;
            return;
        }
        self.stamp = self.stamp.min(fleet.stamp);
        self.merge_slots(&fleet.slots);
        self.merge_values(fleet.values, &policy.thresholds);
    }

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

    fn merge_values(&mut self, theirs: Vec<Value>, thresholds: &[Threshold]) {
        let mut seen = BTreeSet::new();
        self.values.extend(theirs);
        self.values.sort_by_key(|value| value.age);
        self.values.retain(|value| seen.insert(value.hash));
        self.keep_wanted_values(thresholds);
    }
}
