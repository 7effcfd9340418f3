//! A lane's totals, in a fixed set of buckets. As in a proxy, a full bucket evicts its lightest.

use std::collections::{BTreeMap, BTreeSet};

use super::change_log::ChangeLog;
use super::messages::{put_state, state_body};
use super::total::{Moment, Total};
use super::{Item, Write, trim};
use crate::fleet::LaneCall;
use crate::store::Policy;
use crate::store::location::Location;
use crate::store::record::Record;
use crate::store::replication::{Change, Update};
use crate::store::shard::Shard;
use crate::store::tally::Tally;
use crate::{Micros, SECOND};

pub(super) const BUCKETS: u64 = 4096;
/// The room in one lane's reply for totals that only speed a limit up. An instance whose total does
/// not fit is still published when it reaches a limit.
const OPTIONAL_STATES_BYTES: usize = 8 << 10;
/// The room for states without which the proxy could limit early. A full batch of request counts fits.
const NEEDED_STATES_BYTES: usize = 96 << 10;
/// With two states of this size in each lane, beside the other states, a reply is within its bound.
const MAX_STATE_BYTES: usize = 192 << 10;
/// The first requests of a fixed window often reach the relay out of order, by less than this.
const USUAL_REPORTING_DELAY: Micros = SECOND / 2;

/// In a longer window than this, a proxy is always told the total of an instance that it has counted.
const SHORT_WINDOW_SECONDS: u32 = 300;

/// The bucket that holds an instance. The lowest bits of a fingerprint choose the lane.
pub(super) fn item(location: Location) -> Item {
    Item::Bucket(((location.fingerprint >> 4) % BUCKETS) as u16)
}

/// The buckets that one round has read.
pub(super) struct Buckets {
    shards: BTreeMap<Item, Shard>,
    changed: BTreeSet<Item>,
    instances_per_bucket: usize,
    now: Micros,
    pub(super) evictions: u64,
}

/// A total after one sender's updates for its instance.
struct Applied<'a> {
    updates: &'a [Update],
    policy: &'a Policy,
    location: Location,
    total: Total,
    /// Whether it is in a fixed window that was open before these updates.
    was_window_open: bool,
    is_published: bool,
}

impl Buckets {
    pub(super) fn new(
        values: BTreeMap<Item, Vec<u8>>,
        instances_per_bucket: usize,
        now: Micros,
    ) -> Self {
        let mut shards = BTreeMap::new();
        for (item, bytes) in values {
            let (mut shard, _) = Shard::open(bytes);
            shard.drop_expired(now);
            shards.insert(item, shard);
        }
        Self {
            shards,
            changed: BTreeSet::new(),
            instances_per_bucket,
            now,
            evictions: 0,
        }
    }

    /// Counts one batch, and returns the instance states that only its sender needs.
    pub(super) fn count(
        &mut self,
        batch: &[Update],
        call: &LaneCall,
        log: &mut ChangeLog,
    ) -> Vec<u8> {
        let mut states = Vec::new();
        for updates in batch.chunk_by(|a, b| a.location == b.location && a.policy == b.policy) {
            if let Some(applied) = self.apply(updates, call, log) {
                let settled = log.checked(call.cursor).settled;
                applied.tell_sender(call, settled, self.now, &mut states);
            }
        }
        states
    }

    /// Applies updates for one instance, and publishes its state if all proxies need it.
    fn apply<'a>(
        &mut self,
        updates: &'a [Update],
        call: &LaneCall,
        log: &mut ChangeLog,
    ) -> Option<Applied<'a>> {
        let first = updates.first()?;
        let (policy, location, now) = (&*first.policy, first.location, self.now);
        let shard = self.shards.get_mut(&item(location))?;
        let stored = shard.find(location.fingerprint);
        let total = stored.and_then(|stored| Total::decode(stored.bytes));
        let mut total = total.unwrap_or_default();
        total.advance(policy, now);
        let summary_before = total.summary(policy);
        let opened_before = fixed_window_start(&total, policy);
        let serial = log.next_serial(now);
        for update in updates {
            total.apply(update, call.clock, Moment { now, serial });
        }
        let retention = total.retention(policy);
        shard.put(location.fingerprint, retention, &total.encode());
        self.evictions += trim(shard, self.instances_per_bucket, location.fingerprint);
        self.changed.insert(item(location));

        let opened_earlier_by = opened_before
            .zip(fixed_window_start(&total, policy))
            .and_then(|(before, after)| before.checked_sub(after));
        let applied = Applied {
            is_published: total.summary(policy) != summary_before
                || opened_earlier_by > Some(USUAL_REPORTING_DELAY),
            was_window_open: opened_earlier_by.is_some(),
            updates,
            policy,
            location,
            total,
        };
        if applied.is_published {
            let (reset, body) = (applied.total.reset, applied.body()?);
            log.publish(location.fingerprint, retention, reset, &body, now);
        }
        Some(applied)
    }

    pub(super) fn into_writes(self) -> Vec<Write> {
        let write = |item: &Item| Some(Write::shard(*item, self.shards.get(item)?, self.now));
        self.changed.iter().filter_map(write).collect()
    }
}

fn fixed_window_start(total: &Total, policy: &Policy) -> Option<Micros> {
    let tally = &total.record.tally;
    (policy.window.fixed && !tally.is_empty()).then_some(tally.stamp)
}

impl Applied<'_> {
    /// `None` if it is too large to send.
    fn body(&self) -> Option<Vec<u8>> {
        let record = &self.total.record;
        let body = if record.is_banned_under(self.policy) {
            let without_counts = Record {
                tally: Tally::default(),
                ..record.clone()
            };
            state_body(self.policy, self.location, &without_counts)
        } else {
            state_body(self.policy, self.location, record)
        };
        (body.len() <= MAX_STATE_BYTES).then_some(body)
    }

    /// Appends the states that the sender needs beside the change log. Most instances are far from
    /// their limits, and a state would cost their proxy a write for nothing.
    fn tell_sender(&self, call: &LaneCall, settled: u64, now: Micros, states: &mut Vec<u8>) {
        if states.len() >= NEEDED_STATES_BYTES {
            return;
        }
        let ended_window = self.ended_window(call);
        if let Some(record) = &ended_window {
            put_state(
                states,
                None,
                &state_body(self.policy, self.location, record),
            );
        }
        // A proxy opens a fixed window at the first request that it sees, and must learn if the
        // fleet's opened earlier. One that reports a ban which no longer holds must drop it.
        let is_ban = |update: &Update| matches!(update.change, Change::Ban { .. });
        let has_stale_ban = self.total.record.ban.is_none() && self.updates.iter().any(is_ban);
        // The sender may have started since this client's earlier requests.
        let may_lack_counts =
            self.policy.window.seconds > SHORT_WINDOW_SECONDS && self.has_other_counts();
        let is_needed =
            self.was_window_open || ended_window.is_some() || has_stale_ban || may_lack_counts;
        let is_useful = || states.len() < OPTIONAL_STATES_BYTES && self.is_near_limit();
        if !self.is_published
            && (is_needed || is_useful())
            && let Some(body) = self.body()
        {
            let settled = if has_stale_ban { 0 } else { settled };
            put_state(states, self.total.reset.if_unread(settled, now), &body);
        }
    }

    /// A record of the fleet's previous fixed window, if the sender reported requests that belong to
    /// it. The sender may have opened a window of its own with them, which this record ends.
    fn ended_window(&self, call: &LaneCall) -> Option<Record> {
        let (window, last_moment) = (self.policy.window, self.total.ignored_through);
        let belongs_to_it = |update: &Update| {
            let is_count = matches!(update.change, Change::Requests(_) | Change::Value(_));
            is_count && call.clock.earliest_in_fleet(update.at) <= last_moment
        };
        let is_counting = window.fixed && !window.calendar && self.total.record.ban.is_none();
        (is_counting && self.updates.iter().any(belongs_to_it)).then(|| {
            let mut record = Record::default();
            let start = last_moment.saturating_sub(window.length());
            record.tally.stamp = start;
            record.tally.add_requests(window, start, 1);
            record
        })
    }

    /// Whether the total is at half its limit or more, and has more than these updates brought.
    fn is_near_limit(&self) -> bool {
        let count = self.total.record.standing(self.policy).count;
        count.saturating_mul(2) >= self.policy.lowest() && self.has_other_counts()
    }

    fn has_other_counts(&self) -> bool {
        let brought = self.updates.iter().map(|update| match update.change {
            Change::Requests(requests) => requests,
            Change::Value(_) => 1,
            _ => 0,
        });
        self.total.record.standing(self.policy).count > brought.fold(0, u64::saturating_add)
    }
}
