//! A worker's own counters for hot instances, which avoid the lock on shared data.
//!
//! A worker decides by itself only where that cannot make a limit early or inexact:
//!
//! - far below a high limit, on a loan. All loans of an instance add up to 1% of its limit at most;
//! - far past the highest limit, where the count cannot fall below it before the worker has reported;
//! - during a ban, where nothing is counted.

use std::collections::BTreeMap;

use super::location::{Location, Place, TableId};
use super::policy::{Policy, Standing};
use super::record::{Loans, Record};
use super::window::{MAX_LAG, SLOTS, Stamp, Window};
use crate::wire;
use crate::{Micros, SECOND};

/// An instance is hot when it has this many requests in one slot.
const HOT_REQUESTS: u64 = 16;
const MAX_COUNTERS: usize = 4096;
/// A record of distinct values can take 32 kB for each tier.
const MAX_PEEKED_RECORDS: usize = 256;
/// Each tick ends all local counters. This ends them if ticks are late.
const MAX_AGE: Micros = SECOND / 4;
/// A loan is the limit divided by this, which is 0.25%. Four workers' loans then make up the 1% that is allowed.
const LOANS_IN_LIMIT: u64 = 400;
/// A smaller loan would save too few writes.
const MIN_LOAN: u64 = 4;

/// Lets a worker decide for one instance without reading its shard, until the next tick.
#[derive(Clone, Debug)]
pub(super) struct LocalCounter {
    standing: Standing,
    since: Micros,
    until: Micros,
    delta: Delta,
    /// How many more requests must read the shard before this counter is used. A banned instance
    /// that is not flooding therefore sees its release at once.
    warm_up: u64,
}

/// The requests that a worker has counted and not yet written to the shard. It has all that a root
/// with another configuration needs in order to write them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Delta {
    pub(super) place: Place,
    pub(super) window: Window,
    pub(super) lowest_limit: u64,
    stamp: Stamp,
    requests: u64,
    /// The loan that ends when this is written.
    loan: u64,
}

impl LocalCounter {
    /// A counter for the instance, if it is in one of the three cases above.
    ///
    /// A loan is added to `record`. In a flood, `standing.clear_at` is moved later, to allow for
    /// requests that other workers have not reported.
    pub(super) fn grant(
        record: &mut Record,
        standing: &mut Standing,
        policy: &Policy,
        place: Place,
        now: Micros,
    ) -> Option<Self> {
        let window = policy.window;
        let (mut until, mut loan, mut warm_up) = (window.after(record.tally.stamp, 1), 0, 0);
        if standing.banned {
            (until, warm_up) = (standing.clear_at, HOT_REQUESTS);
        } else if standing.count <= policy.highest().saturating_mul(2) {
            loan = lend(record, standing.count, policy)?;
        } else if !check_flood(record, standing, policy) {
            return None;
        }
        Some(Self {
            standing: *standing,
            since: now,
            until: until.min(now.saturating_add(MAX_AGE)),
            warm_up,
            delta: Delta {
                place,
                window,
                lowest_limit: policy.lowest(),
                stamp: record.tally.stamp,
                requests: 0,
                loan,
            },
        })
    }
}

/// Whether an instance is hot and far below a high limit. `newest` is its count in the newest slot.
pub(super) fn may_lend(count: u64, newest: u64, policy: &Policy) -> bool {
    let limit = policy.lowest();
    newest >= HOT_REQUESTS && limit / LOANS_IN_LIMIT >= MIN_LOAN && count <= limit / 2
}

/// Adds a loan to the record and returns its size, if [`may_lend`] and the earlier loans allow one.
fn lend(record: &mut Record, count: u64, policy: &Policy) -> Option<u64> {
    let limit = policy.lowest();
    let loan = limit / LOANS_IN_LIMIT;
    let already_lent = record.loans.map_or(0, |loans| loans.requests);
    let lent = already_lent.saturating_add(loan);
    if lent > limit / 100 || !may_lend(count, record.tally.requests_within(1), policy) {
        return None;
    }
    record.loans = Some(Loans {
        requests: lent,
        expires: record.tally.empty_at(policy.window),
    });
    Some(loan)
}

/// For an instance past twice its highest limit: whether it is hot, and will stay over that limit
/// for as long as a worker can take to report. If it has been hot lately, other workers may hold
/// unreported requests, so this also moves `standing.clear_at` to the end of the window.
fn check_flood(record: &Record, standing: &mut Standing, policy: &Policy) -> bool {
    let (tally, slots_of_lag) = (&record.tally, policy.window.slots_in(MAX_LAG));
    if tally.requests_within(slots_of_lag + 1) < HOT_REQUESTS {
        return false;
    }
    standing.clear_at = tally.empty_at(policy.window);
    let lasting = tally.requests_within(SLOTS.saturating_sub(slots_of_lag));
    lasting > policy.highest() && tally.requests_within(1) >= HOT_REQUESTS
}

/// What one worker keeps about hot instances until its next tick, by fingerprint.
#[derive(Default)]
pub(super) struct HotInstances {
    counters: BTreeMap<u64, LocalCounter>,
    /// Copies of the records that were read to work out a flood's `Retry-After`.
    peeked: BTreeMap<u64, Record>,
}

impl HotInstances {
    /// Counts a request, if this worker may decide for the instance by itself.
    pub(super) fn count(&mut self, fingerprint: u64, now: Micros) -> Option<Standing> {
        let counter = self.counters.get_mut(&fingerprint)?;
        let delta = &mut counter.delta;
        let is_spent = delta.loan > 0 && delta.requests >= delta.loan;
        if is_spent || counter.warm_up > 0 || !(counter.since..counter.until).contains(&now) {
            return None;
        }
        if !counter.standing.banned {
            delta.requests += 1;
            counter.standing.count = counter.standing.count.saturating_add(1);
        }
        Some(counter.standing)
    }

    pub(super) fn unreported(&self, fingerprint: u64) -> Option<Delta> {
        Some(self.counters.get(&fingerprint)?.delta)
    }

    pub(super) fn has_room(&self) -> bool {
        self.counters.len() < MAX_COUNTERS
    }

    /// Replaces or removes a counter, once its delta has been written to the shard.
    pub(super) fn replace(&mut self, fingerprint: u64, next: Option<LocalCounter>) {
        self.peeked.remove(&fingerprint);
        let previous = self.counters.remove(&fingerprint);
        if let Some(mut next) = next {
            if let Some(previous) = previous.filter(|previous| previous.standing.banned) {
                next.warm_up = previous.warm_up.saturating_sub(1).min(next.warm_up);
            }
            self.counters.insert(fingerprint, next);
        }
    }

    pub(super) fn peeked(&self, fingerprint: u64) -> Option<&Record> {
        self.peeked.get(&fingerprint)
    }

    pub(super) fn remember_peeked(&mut self, fingerprint: u64, record: Record) {
        if self.peeked.len() < MAX_PEEKED_RECORDS {
            self.peeked.insert(fingerprint, record);
        }
    }

    /// Ends every counter, and returns the deltas that must be written.
    pub(super) fn drain(&mut self) -> Vec<Delta> {
        let counters = std::mem::take(self).counters.into_values();
        let deltas = counters.map(|counter| counter.delta);
        let needs_write = |delta: &Delta| delta.requests > 0 || delta.loan > 0;
        deltas.filter(needs_write).collect()
    }
}

impl Delta {
    /// Adds the requests to a record that has been advanced to the present, and ends the loan.
    pub(super) fn apply_to(&self, record: &mut Record) {
        (record.tally).add_requests(self.window, self.stamp, self.requests);
        if let Some(loans) = &mut record.loans {
            loans.requests = loans.requests.saturating_sub(self.loan);
        }
        record.loans.take_if(|loans| loans.requests == 0);
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        for number in [
            self.place.table.code(),
            self.place.location.shard_hash.into(),
            self.place.location.fingerprint,
            self.window.seconds.into(),
            self.window.fixed.into(),
            self.lowest_limit,
            self.stamp,
            self.requests,
            self.loan,
        ] {
            wire::put(out, number);
        }
    }

    pub(super) fn decode(bytes: &mut &[u8]) -> Option<Self> {
        let mut next = || wire::take(bytes);
        Some(Self {
            place: Place {
                table: TableId::from_code(next()?)?,
                location: Location {
                    shard_hash: next()?.try_into().ok()?,
                    fingerprint: next()?,
                },
            },
            window: Window {
                seconds: next()?.try_into().ok()?,
                fixed: next()? != 0,
                // No worker counts a quota by itself.
                calendar: false,
            },
            lowest_limit: next()?,
            stamp: next()?,
            requests: next()?,
            loan: next()?,
        })
    }
}
