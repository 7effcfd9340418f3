//! When a refused client could send its request again. Nothing here counts or writes.

use super::Counting;
use crate::store::location::Location;
use crate::store::policy::{Event, Policy, Standing};
use crate::store::record::Record;
use crate::store::shared::Unavailable;
use crate::store::window::SLOTS;
use crate::{Micros, SECOND};

/// How much later a ban or a fixed window can end on another proxy, whose times are known here only
/// to within the round trips to the relay.
const FLEET_CLOCK_MARGIN: Micros = SECOND / 4;
/// A request on another proxy is rounded down to a slot twice: by the relay's clock, and by ours.
const FLEET_SLOT_MARGIN: u64 = 2;

impl Counting<'_> {
    /// The time from which `event` would pass none of the tiers that `is_refusing` picks by their
    /// index, if the instance sends nothing until then. 0 if it would pass none of them now.
    pub(crate) fn retry_time(
        &mut self,
        policy: &Policy,
        key: &[u8],
        event: Event,
        is_refusing: impl Fn(usize) -> bool,
    ) -> Result<Micros, Unavailable> {
        let preflight_policy = self.for_preflight(policy);
        let policy = preflight_policy.as_ref().unwrap_or(policy);
        let location = self.store.table.locate(policy.id, key)?;
        let mut record = self.peek(policy, key, location)?;
        let mut standing = record.standing(policy);
        if standing.banned {
            let is_refused = standing.passed.is_some_and(is_refusing);
            let time = is_refused.then(|| self.clear_everywhere_at(policy, standing));
            return Ok(time.unwrap_or(0));
        }
        let mut tiers = policy.thresholds.iter().enumerate();
        let Some((_, lowest_refusing)) = tiers.find(|(index, _)| is_refusing(*index)) else {
            return Ok(0);
        };
        let limit = lowest_refusing.limit;
        let of_hang_ups = record.with_hang_ups(Standing::default(), policy);
        let is_refused_for_hang_ups = of_hang_ups.passed.is_some_and(&is_refusing);
        let earliest = if is_refused_for_hang_ups {
            of_hang_ups.clear_at
        } else {
            0
        };
        let tally = &mut record.tally;
        if tally.is_empty() {
            return Ok(earliest);
        }
        // So far past the limits, other workers count by themselves, and the shard may lag.
        standing.clear_at = if standing.count > policy.highest().saturating_mul(2) {
            tally.empty_at(policy.window)
        } else {
            tally.room_at(policy.window, limit)
        };
        match event {
            Event::Look | Event::Ban { .. } => return Ok(0),
            Event::Charge(charge) => {
                let amount = charge.amount(&mut self.store.table)?;
                standing.clear_at = amount.fits_at(tally, policy, limit);
                amount.add_to(tally, policy);
            }
            Event::Request => tally.add_requests(policy.window, tally.stamp, 1),
            Event::Values(values) => {
                for value in values {
                    let [hash, _] = self.store.table.hash(value)?;
                    tally.add_value(hash, &policy.thresholds);
                }
            }
        }
        if tally.count(limit) <= limit {
            return Ok(earliest);
        }
        Ok(self.clear_everywhere_at(policy, standing).max(earliest))
    }

    /// `standing.clear_at`, and in a fleet, the time by which that holds on every proxy.
    pub(crate) fn clear_everywhere_at(&self, policy: &Policy, standing: Standing) -> Micros {
        if self.store.replicator.is_none() {
            return standing.clear_at;
        }
        let window = policy.window;
        let (mut margin, mut longest) = (FLEET_CLOCK_MARGIN, window.length());
        if standing.banned {
            let tier = standing.passed.and_then(|tier| policy.thresholds.get(tier));
            longest = Micros::from(tier.and_then(|tier| tier.ban_seconds).unwrap_or(0)) * SECOND;
        } else if !window.fixed {
            margin += FLEET_SLOT_MARGIN * window.length() / SLOTS;
        }
        let with_margin = standing.clear_at.saturating_add(margin);
        let latest = self.now.saturating_add(longest);
        with_margin.min(latest).max(standing.clear_at)
    }

    /// The instance's record as of now, with the requests that this worker has not yet reported.
    pub(in crate::store) fn peek(
        &mut self,
        policy: &Policy,
        key: &[u8],
        location: Location,
    ) -> Result<Record, Unavailable> {
        let (table, hot, now) = (&mut self.store.table, &mut self.store.hot, self.now);
        let fingerprint = location.fingerprint;
        // A flood must not take the lock on shared data for each request. Its requests are all
        // refused, so they do not change the instances of later rules.
        let cached = hot.peeked(fingerprint).filter(|_| self.is_answered_locally);
        let open = self.open.as_ref().filter(|open| open.holds(location));
        let mut record = if let Some(record) = cached {
            record.clone()
        } else {
            let instance = (policy, key, location);
            let (_, record) = if let Some(open) = open {
                table.find(instance, &open.shard, now)?
            } else {
                let open = table.open(table.id, location.shard_hash, now)?;
                table.find(instance, &open.shard, now)?
            };
            if self.is_answered_locally {
                hot.remember_peeked(fingerprint, record.clone());
            }
            record
        };
        record.advance(policy.window, now);
        // A pending count has put the unreported requests in the open shard already.
        let is_pending = self.pending.iter().any(|count| count.location == location);
        if let Some(unreported) = hot.unreported(fingerprint).filter(|_| !is_pending) {
            unreported.apply_to(&mut record);
        }
        Ok(record)
    }
}
