//! Counts that wait for the response to their request.

use super::Store;
use super::charge::Amount;
use super::location::Location;
use super::policy::Policy;
use super::record::Record;
use super::replication::Change;
use super::shared::Unavailable;
use crate::Micros;

/// A charge that is added, or dropped, when the response comes.
#[derive(Clone, Debug)]
pub(crate) struct AwaitedCount {
    /// The id of the rule's own policy. That of `policy` differs for a CORS preflight.
    pub(crate) rule_id: u64,
    /// With the limits that applied to the request.
    pub(super) policy: Policy,
    pub(super) key: Vec<u8>,
    pub(super) location: Location,
    pub(super) amount: Amount,
    /// If the amount is in the record's [`super::in_flight::InFlight`], the time that finds it there.
    pub(super) in_flight_until: Option<Micros>,
}

/// What becomes of an [`AwaitedCount`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Settlement {
    Drop,
    /// Count what the request was judged with.
    Count,
    /// Count this cost instead.
    Cost(u64),
}

impl Store {
    /// Ends a request's time in flight, and counts it as the settlement says. It starts no ban: the
    /// instance's next request does, if that passes the limit.
    pub(crate) fn settle(
        &mut self,
        awaited: &AwaitedCount,
        settlement: Settlement,
        now: Micros,
    ) -> Result<(), Unavailable> {
        let AwaitedCount {
            policy,
            key,
            location,
            ..
        } = awaited;
        let amount = match settlement {
            Settlement::Drop | Settlement::Cost(0) => None,
            Settlement::Count => Some(awaited.amount.clone()),
            Settlement::Cost(cost) => Some(Amount::Requests(cost)),
        };
        if amount.is_none() && awaited.in_flight_until.is_none() {
            return Ok(());
        }
        let mut changes = Vec::new();
        self.table
            .edit(self.table.id, location.shard_hash, now, |shard| {
                changes.clear();
                let stored = shard.find(location.fingerprint);
                let mut record = stored
                    .and_then(|stored| Record::decode(stored.bytes))
                    .unwrap_or_default();
                record.advance(policy.window, now);
                if let Some(until) = awaited.in_flight_until {
                    record.in_flight.remove(&awaited.amount, until);
                }
                if let Some(amount) = amount.as_ref().filter(|_| !record.is_banned_under(policy)) {
                    amount.add_to(&mut record.tally, policy);
                    changes = Change::counts(amount);
                    if record.listed_key.is_none()
                        && record.listed_standing(policy).passed.is_some()
                    {
                        record.list(policy, *location, key);
                        changes.push(Change::ListedKey(key.clone()));
                    }
                }
                if record.is_empty() {
                    return shard.remove(location.fingerprint);
                }
                let retention = record.retention(policy.window, policy.eviction_limit());
                shard.put(location.fingerprint, retention, &record.encode());
                true
            })?;
        if let Some(replicator) = &mut self.replicator {
            for change in changes {
                replicator.report(policy, *location, now, change);
            }
        }
        Ok(())
    }
}
