//! What one instance (a rate rule and one value of its key, such as an address) has sent in its window.
//!
//! A window is divided into [`SLOTS`] slots of equal length. A tally knows its newest slot by a
//! [`Stamp`], and every other by its *age*: how many slots before the newest it is. As time passes,
//! [`Tally::advance`] raises the ages, and drops the entries whose age reaches [`SLOTS`]. In a fixed
//! window every age is 0, and all entries are dropped together when the window ends.
//!
//! A tally counts one of two things, never both:
//!
//! - requests, as a number for each slot that had any;
//! - distinct values (`DistinctKey`), as the hash of each, with the slot in which it was last seen.
//!
//! `sample` bounds the memory that distinct values take, `encoded` has the stored form, and `merge`
//! combines a proxy's tally with the fleet's.

pub(super) mod encoded;
mod merge;
mod sample;

use super::policy::{Policy, Standing, Threshold};
use super::window::{MAX_LAG, SLOTS, Stamp, Window};
use crate::Micros;
use sample::{HASH_RANGE, Sample};

/// At most one of its two lists has entries. Each is ordered from newest to oldest.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Tally {
    /// The slot whose age is 0. For a fixed window, the time at which it opened.
    pub(crate) stamp: Stamp,
    slots: Vec<Slot>,
    values: Vec<Value>,
}

/// A slot that had requests.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Slot {
    age: u8,
    requests: u64,
}

/// A distinct value, with the age of the slot in which it was last seen.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Value {
    age: u8,
    hash: u64,
}

impl Tally {
    pub(crate) fn is_empty(&self) -> bool {
        self.slots.is_empty() && self.values.is_empty()
    }

    pub(crate) fn has_values(&self) -> bool {
        !self.values.is_empty()
    }

    /// The count, and the highest tier whose limit it exceeds.
    pub(crate) fn standing(&self, policy: &Policy) -> Standing {
        let mut standing = Standing {
            clear_at: self.room_at(policy.window, policy.lowest()),
            ..Standing::default()
        };
        for (index, threshold) in policy.thresholds.iter().enumerate() {
            let count = self.count(threshold.limit);
            standing.count = standing.count.max(count);
            if count <= threshold.limit {
                break;
            }
            standing.passed = Some(index);
        }
        standing
    }

    /// Moves the window to `now`, forgetting what has left it.
    pub(crate) fn advance(&mut self, window: Window, now: Micros) {
        let current = window.stamp(now);
        if self.is_empty() || self.stamp > window.stamp(now.saturating_add(MAX_LAG)) {
            // There is nothing to age, or the clock has stepped back. In that case the entries keep
            // their ages from the new time, so that none is counted for longer than one more window.
            self.stamp = current;
        } else if now >= window.after(self.stamp, SLOTS) {
            // Even the newest entry has left the window.
            *self = Self::default();
            self.stamp = current;
        } else if !window.fixed && current > self.stamp {
            let elapsed = (current - self.stamp) as u8;
            let age_and_keep = |age: &mut u8| {
                *age = age.saturating_add(elapsed);
                u64::from(*age) < SLOTS
            };
            self.slots.retain_mut(|slot| age_and_keep(&mut slot.age));
            self.values.retain_mut(|value| age_and_keep(&mut value.age));
            self.stamp = current;
        }
    }

    /// Adds requests that came at `stamp`, unless that is outside the window.
    pub(crate) fn add_requests(&mut self, window: Window, stamp: Stamp, requests: u64) {
        let age = self.stamp.saturating_sub(stamp);
        if requests == 0 || age >= SLOTS || window.fixed && age > 0 {
            return;
        }
        let age = age as u8;
        let at = self.slots.partition_point(|slot| slot.age < age);
        match self.slots.get_mut(at) {
            Some(slot) if slot.age == age => slot.requests = slot.requests.saturating_add(requests),
            _ => self.slots.insert(at, Slot { age, requests }),
        }
    }

    /// Records that a value was seen in the newest slot. A value that was there already counts once.
    pub(crate) fn add_value(&mut self, hash: u64, thresholds: &[Threshold]) {
        let hash = hash % HASH_RANGE;
        self.values.retain(|value| value.hash != hash);
        self.values.insert(0, Value { age: 0, hash });
        self.drop_unneeded_values(thresholds);
    }

    /// Forgets the distinct values, and keeps counts of requests.
    pub(crate) fn forget_values(&mut self) {
        self.values.clear();
    }

    /// Drops the values that no tier needs. To know whether its limit is exceeded, a tier needs only
    /// the newest values of its sample, up to one more than the sample's limit.
    fn drop_unneeded_values(&mut self, thresholds: &[Threshold]) {
        let samples = thresholds.iter().map(|tier| Sample::for_limit(tier.limit));
        let mut needs: Vec<_> = samples.map(|sample| (sample, sample.limit + 1)).collect();
        self.values.retain(|value| {
            let mut is_needed = false;
            for (sample, still_needed) in &mut needs {
                if sample.includes(value.hash) && *still_needed > 0 {
                    *still_needed -= 1;
                    is_needed = true;
                }
            }
            is_needed
        });
    }

    /// The requests in the newest `slots` slots.
    pub(crate) fn requests_within(&self, slots: u64) -> u64 {
        let recent = self.slots.iter().filter(|slot| u64::from(slot.age) < slots);
        recent.fold(0, |sum, slot| sum.saturating_add(slot.requests))
    }

    /// The number of requests or of distinct values, to compare with `limit`.
    ///
    /// For distinct values, `limit` chooses the sample from which the number is estimated. The number
    /// stops just above the rule's highest limit, since no more values than that are kept.
    pub(crate) fn count(&self, limit: u64) -> u64 {
        if self.values.is_empty() {
            return self.requests_within(SLOTS);
        }
        let sample = Sample::for_limit(limit);
        let found = self.values_in(sample).count() as u64;
        if sample.limit == limit {
            found
        } else {
            found.saturating_mul(limit).div_ceil(sample.limit)
        }
    }

    fn values_in(&self, sample: Sample) -> impl Iterator<Item = &Value> {
        let values = self.values.iter();
        values.filter(move |value| sample.includes(value.hash))
    }

    /// The time at which the count falls below `limit`, so that one more request or new value fits.
    /// If it is below already, the time at which the oldest entry leaves the window.
    pub(crate) fn room_at(&self, window: Window, limit: u64) -> Micros {
        let age = self.age_that_reaches(limit).unwrap_or(0);
        window.after(self.stamp, SLOTS - u64::from(age))
    }

    /// Counting from the newest entry, the age of the one at which the count reaches `limit`, or else
    /// that of the oldest.
    fn age_that_reaches(&self, limit: u64) -> Option<u8> {
        let mut sum = 0_u64;
        let reaches_limit = |slot: &&Slot| {
            sum = sum.saturating_add(slot.requests);
            sum >= limit
        };
        if let Some(slot) = self.slots.iter().find(reaches_limit).or(self.slots.last()) {
            return Some(slot.age);
        }
        let sample = Sample::for_limit(limit);
        let newest = self.values_in(sample).take(sample.limit.max(1) as usize);
        newest.last().map(|value| value.age)
    }

    /// The time at which the newest entry, and so every entry, has left the window.
    pub(crate) fn empty_at(&self, window: Window) -> Micros {
        self.room_at(window, 0)
    }
}
