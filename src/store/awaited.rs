//! Counts that wait for the response to their request.

use std::rc::Rc;

use super::Store;
use super::charge::Amount;
use super::location::{Location, TableId};
use super::places::HeldPlace;
use super::policy::Policy;
use super::record::Record;
use super::replication::Change;
use super::shard::Shard;
use super::shared::Unavailable;
use crate::Micros;
use crate::request::basic::BasicAttempt;
use crate::request::credentials::Credentials;

/// A charge that is added, or dropped, when the response comes.
#[derive(Clone, Debug)]
pub(crate) struct AwaitedCount {
    /// The id of the rule's own policy. That of `policy` differs for a CORS preflight.
    pub(crate) rule_id: u64,
    /// With the limits that applied to the request.
    pub(super) policy: Policy,
    pub(crate) key: Vec<u8>,
    pub(super) location: Location,
    pub(super) amount: Amount,
    /// If the amount is in the record's [`super::in_flight::InFlight`], the time that finds it there.
    pub(super) in_flight_until: Option<Micros>,
    /// Kept for judging the response, which comes when the request's headers are gone.
    pub(crate) credentials: Credentials,
    /// Likewise, for a rule on failures.
    pub(crate) basic: Option<Rc<BasicAttempt>>,
    /// Present for a rule on the requests under way.
    pub(crate) place: Option<HeldPlace>,
}

/// What becomes of an [`AwaitedCount`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Settlement {
    Drop,
    /// Count what the request was judged with.
    Count,
    /// Count this cost instead.
    Cost(u64),
    /// Count it among the [`super::hang_ups::HangUps`].
    HangUp,
}

impl Store {
    /// The caller must drop `awaited` next.
    pub(crate) fn free_place(
        &mut self,
        awaited: &AwaitedCount,
        now: Micros,
    ) -> Result<(), Unavailable> {
        self.places.free(awaited.location, &mut self.table, now)
    }

    /// Ends a request's time in flight, and counts it as the settlement says. It starts no ban: the
    /// instance's next request does, if that passes the limit.
    pub(crate) fn settle(
        &mut self,
        awaited: &AwaitedCount,
        settlement: Settlement,
        now: Micros,
    ) -> Result<(), Unavailable> {
        let holds_a_place = awaited.in_flight_until.is_some();
        if !awaited.is_changed_by(settlement) {
            return Ok(());
        }
        let own = self.table.id;
        if holds_a_place || !self.table.former_tables().is_empty() {
            if self.settle_in(own, false, awaited, settlement, now)? {
                return Ok(());
            }
            // After an edit of `MaxInstances`, the new configuration may have moved the record.
            for table in self.table.all_tables()?.into_iter().skip(1) {
                if self.settle_in(table, false, awaited, settlement, now)? {
                    return Ok(());
                }
            }
        }
        self.settle_in(own, true, awaited, settlement, now)
            .map(drop)
    }

    /// False if the table has no record of the instance, and none may be created.
    fn settle_in(
        &mut self,
        table: TableId,
        may_create: bool,
        awaited: &AwaitedCount,
        settlement: Settlement,
        now: Micros,
    ) -> Result<bool, Unavailable> {
        let mut changes = None;
        self.table
            .edit(table, awaited.location.shard_hash, now, |shard| {
                awaited.settle_in(shard, may_create, settlement, now, &mut changes)
            })?;
        Ok(self.report(awaited, changes, now))
    }

    /// As [`Store::settle`] for each of several counts with one `shard_hash`, but with one edit of that shard.
    pub(crate) fn settle_together(
        &mut self,
        shard_hash: u32,
        counts: &[(&AwaitedCount, Settlement)],
        now: Micros,
    ) -> Result<(), Unavailable> {
        let mut changes = Vec::from_iter(counts.iter().map(|_| None));
        let has_former_tables = !self.table.former_tables().is_empty();
        self.table.edit(self.table.id, shard_hash, now, |shard| {
            let mut is_changed = false;
            for ((awaited, settlement), changes) in counts.iter().zip(&mut changes) {
                let may_create = awaited.in_flight_until.is_none() && !has_former_tables;
                if awaited.is_changed_by(*settlement) {
                    is_changed |= awaited.settle_in(shard, may_create, *settlement, now, changes);
                }
            }
            is_changed
        })?;
        for ((awaited, settlement), changes) in counts.iter().zip(changes) {
            if !self.report(awaited, changes, now) {
                self.settle(awaited, *settlement, now)?;
            }
        }
        Ok(())
    }

    /// Tells a fleet of a count's changes. False if there are none because it has not been settled.
    fn report(
        &mut self,
        awaited: &AwaitedCount,
        changes: Option<Vec<Change>>,
        now: Micros,
    ) -> bool {
        let is_settled = changes.is_some();
        if let Some(replicator) = &mut self.replicator {
            for change in changes.into_iter().flatten() {
                replicator.report(&awaited.policy, awaited.location, now, change);
            }
        }
        is_settled
    }
}

impl AwaitedCount {
    pub(crate) fn shard_hash(&self) -> u32 {
        self.location.shard_hash
    }

    fn is_changed_by(&self, settlement: Settlement) -> bool {
        self.in_flight_until.is_some()
            || !matches!(settlement, Settlement::Drop | Settlement::Cost(0))
    }

    /// Returns whether the shard has changed. `changes` becomes `None` if there was no record to change.
    fn settle_in(
        &self,
        shard: &mut Shard,
        may_create: bool,
        settlement: Settlement,
        now: Micros,
        changes: &mut Option<Vec<Change>>,
    ) -> bool {
        let (policy, fingerprint) = (&self.policy, self.location.fingerprint);
        let stored = shard.find(fingerprint);
        let stored = stored.and_then(|stored| Record::decode(stored.bytes));
        let mut record = stored.or_else(|| may_create.then(Record::default));
        *changes = (record.as_mut()).map(|record| self.settle(record, settlement, now));
        let Some(record) = record else {
            return false;
        };
        if record.is_empty() {
            return shard.remove(fingerprint);
        }
        let retention = record.retention(policy.window, policy.eviction_limit());
        shard.put(fingerprint, retention, &record.encode());
        true
    }

    /// Changes the instance's record, and returns what a fleet must hear of.
    fn settle(&self, record: &mut Record, settlement: Settlement, now: Micros) -> Vec<Change> {
        let policy = &self.policy;
        record.advance(policy.window, now);
        if let Some(until) = self.in_flight_until {
            record.in_flight.remove(&self.amount, until);
        }
        let mut count = |amount: &Amount| {
            amount.add_to(&mut record.tally, policy);
            Change::counts(amount)
        };
        let is_banned = (record.ban).is_some_and(|ban| ban.tier_under(policy).is_some());
        let mut changes = match settlement {
            Settlement::Drop | Settlement::Cost(0) => return Vec::new(),
            _ if is_banned => return Vec::new(),
            Settlement::Count => count(&self.amount),
            Settlement::Cost(cost) => count(&Amount::Requests(cost)),
            Settlement::HangUp => {
                let hang_ups = record.hang_ups.get_or_insert_default();
                hang_ups.add(&self.amount, policy.window, now);
                Vec::new()
            }
        };
        record.note_limits(policy, self.location);
        if record.listed_key.is_none()
            && (policy.window.calendar || record.listed_standing(policy).passed.is_some())
        {
            record.list(policy, self.location, &self.key);
            changes.push(Change::ListedKey(self.key.clone()));
        }
        changes
    }
}
