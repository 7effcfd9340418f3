//! The requests, or the distinct values, that one instance has in its window.

pub(super) mod encoded;
mod merge;

use super::policy::{Policy, Standing, Threshold};
use super::window::{MAX_LAG, SLOTS, Stamp, Window};
use super::wire;
use crate::Micros;

/// Distinct values are exact up to this limit. A higher one counts a sample of about this many.
const MAX_EXACT_VALUES: u64 = 4000;
/// A sample is sized to reach its limit when the true count is at this percentage of the real
/// limit. The 5% are three standard errors, so chance seldom limits an instance early.
const SAMPLE_MARGIN_PERCENT: u128 = 105;
const HASH_RANGE: u64 = 1 << 56;

/// A list of request counts or a list of distinct values, never both. Each runs from new to old, and
/// an age is a number of slots before `stamp`.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Tally {
    pub(crate) stamp: Stamp,
    slots: Vec<Slot>,
    values: Vec<Value>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Slot {
    age: u8,
    requests: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Value {
    age: u8,
    hash: u64,
}

/// Stands in for a limit on all distinct values: a smaller limit on those whose hash is below a bound.
#[derive(Clone, Copy)]
struct Sample {
    below: u64,
    limit: u64,
}

impl Sample {
    fn of(limit: u64) -> Self {
        if limit <= MAX_EXACT_VALUES {
            let below = HASH_RANGE;
            return Self { below, limit };
        }
        let share = u128::from(HASH_RANGE) * u128::from(MAX_EXACT_VALUES) * 100;
        Self {
            below: (share / (u128::from(limit) * SAMPLE_MARGIN_PERCENT)) as u64,
            limit: MAX_EXACT_VALUES,
        }
    }
}

impl Tally {
    pub(crate) fn is_empty(&self) -> bool {
        self.slots.is_empty() && self.values.is_empty()
    }

    pub(crate) fn has_values(&self) -> bool {
        !self.values.is_empty()
    }

    /// Compares the count with each tier's limit.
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
            // After a step back, counts keep their ages, and so last no longer than a window.
            self.stamp = current;
        } else if now >= window.after(self.stamp, SLOTS) {
            *self = Self::default();
            self.stamp = current;
        } else if !window.fixed && current > self.stamp {
            let elapsed = (current - self.stamp) as u8;
            let stays = |age: &mut u8| {
                *age = age.saturating_add(elapsed);
                u64::from(*age) < SLOTS
            };
            self.slots.retain_mut(|slot| stays(&mut slot.age));
            self.values.retain_mut(|value| stays(&mut value.age));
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

    /// Notes a value as seen now.
    pub(crate) fn add_value(&mut self, hash: u64, thresholds: &[Threshold]) {
        let hash = hash % HASH_RANGE;
        self.values.retain(|value| value.hash != hash);
        self.values.insert(0, Value { age: 0, hash });
        self.keep_wanted_values(thresholds);
    }

    /// Forgets the distinct values, and keeps counts of requests.
    pub(crate) fn forget_values(&mut self) {
        self.values.clear();
    }

    /// Drops the values that cannot matter. Whether a limit is passed depends only on the newest
    /// values, up to one more than the limit.
    fn keep_wanted_values(&mut self, thresholds: &[Threshold]) {
        let samples = thresholds.iter().map(|tier| Sample::of(tier.limit));
        let mut wanted: Vec<_> = samples
            .map(|sample| (sample.below, sample.limit + 1))
            .collect();
        self.values.retain(|value| {
            let mut is_wanted = false;
            for (below, left) in &mut wanted {
                if value.hash < *below && *left > 0 {
                    *left -= 1;
                    is_wanted = true;
                }
            }
            is_wanted
        });
    }

    /// The requests in the newest `slots` slots.
    pub(crate) fn requests_within(&self, slots: u64) -> u64 {
        let recent = self.slots.iter().filter(|slot| u64::from(slot.age) < slots);
        recent.fold(0, |sum, slot| sum.saturating_add(slot.requests))
    }

    /// The count to compare with `limit`. A count of distinct values goes no higher than just
    /// past the highest limit.
    pub(crate) fn count(&self, limit: u64) -> u64 {
        if self.values.is_empty() {
            return self.requests_within(SLOTS);
        }
        let sample = Sample::of(limit);
        let found = self.sampled(sample).count() as u64;
        if sample.limit == limit {
            found
        } else {
            found.saturating_mul(limit).div_ceil(sample.limit)
        }
    }

    fn sampled(&self, sample: Sample) -> impl Iterator<Item = &Value> {
        self.values
            .iter()
            .filter(move |value| value.hash < sample.below)
    }

    /// The time from which one more request, or one new value, stays within `limit`. If it would do
    /// so now, the time at which the oldest one is forgotten.
    pub(crate) fn room_at(&self, window: Window, limit: u64) -> Micros {
        let mut sum = 0_u64;
        let fills_limit = |slot: &&Slot| {
            sum = sum.saturating_add(slot.requests);
            sum >= limit
        };
        let slot = self.slots.iter().find(fills_limit).or(self.slots.last());
        let age = slot.map(|slot| slot.age).or_else(|| {
            let sample = Sample::of(limit);
            let within = self.sampled(sample).take(sample.limit.max(1) as usize);
            within.last().map(|value| value.age)
        });
        window.after(self.stamp, SLOTS - u64::from(age.unwrap_or(0)))
    }

    /// The time at which everything in it has left the window.
    pub(crate) fn empty_at(&self, window: Window) -> Micros {
        self.room_at(window, 0)
    }

    /// The stamp, twice the number of entries (plus one if they are values), then the entries.
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        wire::put(out, self.stamp);
        if self.values.is_empty() {
            wire::put(out, self.slots.len() as u64 * 2);
            for slot in &self.slots {
                out.push(slot.age);
                wire::put(out, slot.requests);
            }
        } else {
            wire::put(out, self.values.len() as u64 * 2 + 1);
            for value in &self.values {
                out.extend((value.hash << 8 | u64::from(value.age)).to_le_bytes());
            }
        }
    }

    pub(crate) fn decode(bytes: &mut &[u8]) -> Option<Self> {
        let mut tally = Self {
            stamp: wire::take(bytes)?,
            ..Self::default()
        };
        let entries = wire::take(bytes)?;
        let checked = |age: u8| (u64::from(age) < SLOTS).then_some(age);
        for _ in 0..entries / 2 {
            if entries % 2 == 0 {
                let age = checked(*bytes.split_off_first()?)?;
                let requests = wire::take(bytes)?;
                tally.slots.push(Slot { age, requests });
            } else {
                let packed = wire::take_hash(bytes)?;
                let (age, hash) = (checked(packed as u8)?, packed >> 8);
                tally.values.push(Value { age, hash });
            }
        }
        Some(tally)
    }
}
