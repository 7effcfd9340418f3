//! Counting one request.
//!
//! A count and the decision that follows from it are one compare-and-swap on a shard, which is what
//! makes a limit exact on any number of workers. [`prepare`] computes a count in a copy of the
//! shard, and [`Counting::commit`] writes that copy back.

pub(super) mod fingerprints;
mod prepare;
mod retry;

use super::Store;
use super::awaited::AwaitedCount;
use super::charge::{Amount, Charge, Timing};
use super::hot::LocalCounter;
use super::ledger::{Ledger, LedgerEntry};
use super::location::{Location, Place};
use super::policy::{Event, Policy, Standing};
use super::replication::{Change, Update};
use super::shared::{MAX_ATTEMPTS, Shared, Unavailable};
use super::table::OpenShard;
use crate::Micros;
use crate::request::credentials::Credentials;
use fingerprints::{Fingerprints, MANY};

/// Mixed into a policy's id, so that CORS preflights have instances of their own.
const PREFLIGHT_SALT: u64 = u64::from_le_bytes(*b"OPTIONS\0");

/// One event to count in one instance.
struct Count<'a> {
    policy: &'a Policy,
    /// The id of the rule's own policy. That of `policy` differs for a CORS preflight.
    rule_id: u64,
    key: &'a [u8],
    event: Event<'a>,
    location: Location,
    /// See [`LedgerEntry::id`].
    ledger_id: u64,
    /// False for a count that a fleet must not hear of.
    is_replicated: bool,
}

/// A count that has been made in the open shard, with all that must happen once that is written.
struct PendingCount {
    entry: LedgerEntry,
    location: Location,
    local_counter: Option<LocalCounter>,
    /// Where an earlier configuration had stored the record, which is to be removed there.
    moved_from: Option<Place>,
    updates: Vec<Update>,
    awaited: Option<Box<AwaitedCount>>,
    /// Whether nothing was counted, because the result depends on requests that are still in flight.
    is_undecided: bool,
    needs_write: bool,
}

/// One request's access to the store.
pub struct Counting<'a> {
    store: &'a mut Store,
    ledger: &'a mut Ledger,
    /// The time of the request.
    pub now: Micros,
    open: Option<OpenShard>,
    pending: Vec<PendingCount>,
    /// Whether a count waits for further counts in the same shard, so that they share one write.
    is_batched: bool,
    /// Whether a batch has failed to be written. The results already returned for it are then
    /// wrong, and the rules must run again.
    must_restart: bool,
    /// Whether the latest count was answered by a [`LocalCounter`], as it is during a flood.
    is_answered_locally: bool,
    /// See [`Counting::take_undecided`].
    undecided: Option<u64>,
    /// Once there are [`MANY`] counts: the ledger id of each, and the fingerprint of each pending one.
    /// It may hold more, so it can only spare a search.
    known: Option<Box<Fingerprints>>,
}

impl Store {
    /// Runs `decide`, and writes the counts that it made. If another worker wrote the same shard in
    /// the meantime, `decide` runs a second time, so it must have no other effect.
    pub fn count<T>(
        &mut self,
        now: Micros,
        ledger: &mut Ledger,
        mut decide: impl FnMut(&mut Counting) -> T,
    ) -> T {
        let mut counting = Counting {
            store: self,
            ledger,
            now,
            open: None,
            pending: Vec::new(),
            is_batched: true,
            must_restart: false,
            is_answered_locally: false,
            undecided: None,
            known: None,
        };
        let decision = decide(&mut counting);
        if !counting.must_restart && counting.commit() == Ok(true) {
            return decision;
        }
        // Each count is now written, and retried, by itself, so no third run is needed.
        (counting.is_batched, counting.must_restart) = (false, false);
        decide(&mut counting)
    }
}

impl Counting<'_> {
    pub(crate) fn shared(&self) -> &dyn Shared {
        self.store.shared()
    }

    /// Counts an event in the instance with this key. `None` if shared data cannot be used, and
    /// the request is then let through.
    pub fn add(&mut self, policy: &Policy, key: &[u8], event: Event) -> Option<Standing> {
        let is_local = policy.is_concurrent() && !matches!(event, Event::Ban { .. });
        self.add_event(policy, key, event, !is_local)
    }

    /// Like [`Counting::add`], for a count that concerns this proxy alone, even in a fleet.
    pub fn add_here(&mut self, policy: &Policy, key: &[u8], event: Event) -> Option<Standing> {
        self.add_event(policy, key, event, false)
    }

    /// If the result of a count since the last call depends on requests that are still in flight,
    /// the fingerprint of that instance. That result is the one if all of them fail.
    pub(crate) fn take_undecided(&mut self) -> Option<u64> {
        self.undecided.take()
    }

    pub(crate) fn is_undecided(&self) -> bool {
        self.undecided.is_some()
    }

    /// Whether the caller can hold the request until those requests have been answered.
    pub(crate) fn can_wait(&self) -> bool {
        self.ledger.waits_since.is_some()
    }

    /// A value that this request has each time it is evaluated, and that no other request has.
    pub fn unique_value(&mut self) -> Option<Vec<u8>> {
        if self.ledger.unique_value.is_none() {
            let mut value = [0; 8];
            self.store.table.shared.fill_random(&mut value).ok()?;
            self.ledger.unique_value = Some(value);
        }
        self.ledger.unique_value.map(Vec::from)
    }

    /// An instance's count as it is stored, and how many failures its hang-ups weigh as much as.
    /// Do not mix it with counts in one [`Store::count`].
    #[cfg(feature = "tools")]
    pub(crate) fn stored_counts(&mut self, policy: &Policy, key: &[u8]) -> Option<(u64, u64)> {
        let preflight_policy = self.for_preflight(policy);
        let (policy, table) = (
            preflight_policy.as_ref().unwrap_or(policy),
            &mut self.store.table,
        );
        let location = table.locate(policy.id, key).ok()?;
        // Keeping the shard open spares each further rule with this key a copy of it.
        let open = match self.open.take().filter(|open| open.holds(location)) {
            Some(mut open) => {
                open.shard.index();
                open
            }
            None => table.open(table.id, location.shard_hash, self.now).ok()?,
        };
        let open = self.open.insert(open);
        let mut record = table.read(&open.shard, location.fingerprint)?;
        record.advance(policy.window, self.now);
        let hang_ups = record.hang_ups.map_or(0, |hang_ups| hang_ups.as_failures());
        Some((record.tally.standing(policy).count, hang_ups))
    }

    /// The policy to use in place of this one, if the request is a CORS preflight.
    fn for_preflight(&self, policy: &Policy) -> Option<Policy> {
        self.ledger.is_preflight.then(|| Policy {
            id: policy.id ^ PREFLIGHT_SALT,
            ..policy.clone()
        })
    }

    fn add_event(
        &mut self,
        policy: &Policy,
        key: &[u8],
        event: Event,
        is_replicated: bool,
    ) -> Option<Standing> {
        if self.must_restart {
            return None;
        }
        let (rule_id, preflight_policy) = (policy.id, self.for_preflight(policy));
        let policy = preflight_policy.as_ref().unwrap_or(policy);
        let location = self.store.table.locate(policy.id, key).ok()?;
        let count = Count {
            policy,
            rule_id,
            key,
            event,
            location,
            ledger_id: self.ledger_id(location, event).ok()?,
            is_replicated,
        };
        // The place of an earlier pass has ended with its stream.
        if let Some(standing) = self.ledger.result_of_earlier_pass(policy.id)
            && !policy.is_concurrent()
        {
            self.await_again(&count, standing);
            return Some(standing);
        }
        let standing = self
            .earlier_result(count.ledger_id)
            .or_else(|| self.count_locally(&count))
            .or_else(|| self.count_in_shard(&count));
        if self.known.is_some() || self.ledger.counted.len() + self.pending.len() >= MANY {
            self.remember(&count);
        }
        standing
    }

    #[cold]
    fn remember(&mut self, latest: &Count) {
        let mut ids = vec![latest.ledger_id, latest.location.fingerprint];
        if self.known.is_none() {
            ids.extend(self.ledger.counted.iter().map(|entry| entry.id));
            for count in &self.pending {
                ids.extend([count.entry.id, count.location.fingerprint]);
            }
        }
        let known = self.known.get_or_insert_default();
        ids.into_iter()
            .for_each(|id| fingerprints::insert(known, id, 0));
    }

    fn may_know(&self, id: u64) -> bool {
        self.known
            .as_ref()
            .is_none_or(|known| known.contains_key(&id))
    }

    /// A pass that Envoy ends for another gets no response, so the next pass must wait for it.
    fn await_again(&mut self, count: &Count, standing: Standing) {
        if let Event::Charge(
            charge @ Charge {
                timing: Timing::OnResponse { .. },
                ..
            },
        ) = count.event
            && !self.ledger.was_answered
            && !self
                .ledger
                .awaited
                .iter()
                .any(|awaited| awaited.location == count.location)
            && !(standing.banned || charge.is_refused_by(standing.passed))
            && let Ok(amount) = charge.amount(&mut self.store.table)
        {
            self.ledger.awaited.push(count.awaited(amount, None));
        }
    }

    /// Other distinct values in the same instance get another id: the body can bring more of them.
    fn ledger_id(&mut self, location: Location, event: Event) -> Result<u64, Unavailable> {
        let [salt, _] = match event {
            Event::Values(values)
            | Event::Charge(Charge {
                values: Some(values),
                ..
            }) => self.store.table.hash(&values.concat())?,
            Event::Request | Event::Charge(_) => [0; 2],
            Event::Look | Event::Ban { .. } => [1; 2],
        };
        Ok(location.fingerprint ^ salt)
    }

    /// The result of the same count, if this request has made it already.
    fn earlier_result(&self, ledger_id: u64) -> Option<Standing> {
        if !self.may_know(ledger_id) {
            return None;
        }
        let pending = self.pending.iter().map(|count| &count.entry);
        let mut entries = self.ledger.counted.iter().chain(pending);
        Some(entries.find(|entry| entry.id == ledger_id)?.standing)
    }

    /// Counts without shared data, if this worker has a local counter for the instance.
    fn count_locally(&mut self, count: &Count) -> Option<Standing> {
        let Event::Request = count.event else {
            return None;
        };
        let standing = self.store.hot.count(count.location.fingerprint, self.now)?;
        self.is_answered_locally = true;
        self.ledger.counted.push(count.ledger_entry(standing));
        if let Some(replicator) = &mut self.store.replicator
            && count.is_replicated
            && !standing.banned
        {
            replicator.report(count.policy, count.location, self.now, Change::Requests(1));
        }
        Some(standing)
    }

    fn count_in_shard(&mut self, count: &Count) -> Option<Standing> {
        self.is_answered_locally = false;
        let mut standing = None;
        for _ in 0..MAX_ATTEMPTS {
            if !self.can_join_batch(count.location) && self.commit() != Ok(true) {
                self.must_restart = true;
                return None;
            }
            let pending = self.prepare(count).ok()?;
            standing = Some(pending.entry.standing);
            let undecided = pending.is_undecided.then_some(count.location.fingerprint);
            self.pending.push(pending);
            if self.is_batched || self.commit().ok()? {
                self.undecided = self.undecided.or(undecided);
                return standing;
            }
        }
        // The count is lost, but the decision was right when it was made.
        self.store.table.health.contention += 1;
        standing
    }

    /// A batch covers one shard, and has at most one count for each instance.
    fn can_join_batch(&self, location: Location) -> bool {
        let is_pending = self.may_know(location.fingerprint)
            && self.pending.iter().any(|count| count.location == location);
        let fits = |open: &OpenShard| open.holds(location) && !is_pending;
        self.open.as_ref().is_none_or(fits)
    }

    /// Writes the open shard, and completes its pending counts. False if another worker wrote the
    /// shard first, and the pending counts are then dropped.
    fn commit(&mut self) -> Result<bool, Unavailable> {
        let Some(open) = self.open.take() else {
            return Ok(true);
        };
        let pending = std::mem::take(&mut self.pending);
        let store = &mut *self.store;
        // With many counts, eviction also spares this request's earlier ones, and searches no list.
        let is_pending = |fingerprint| match &self.known {
            Some(known) if known.contains_key(&fingerprint) => true,
            Some(_) => pending
                .last()
                .is_some_and(|last| last.location.fingerprint == fingerprint),
            None => pending
                .iter()
                .any(|count| count.location.fingerprint == fingerprint),
        };
        let needs_write = open.has_dropped_records || pending.iter().any(|count| count.needs_write);
        if needs_write && !store.table.commit(open, is_pending)? {
            return Ok(false);
        }
        for count in pending {
            if !count.is_undecided {
                self.ledger.counted.push(count.entry);
            }
            if let Some(awaited) = count.awaited {
                self.ledger.awaited.push(*awaited);
            }
            let fingerprint = count.location.fingerprint;
            store.hot.replace(fingerprint, count.local_counter);
            if let Some(replicator) = &mut store.replicator {
                for update in count.updates {
                    replicator.submit(update);
                }
            }
            if let Some(Place { table, location }) = count.moved_from {
                // If this fails, the old copy expires where it is.
                let _ = (store.table).edit(table, location.shard_hash, self.now, |shard| {
                    shard.remove(location.fingerprint)
                });
            }
        }
        Ok(true)
    }
}

impl Count<'_> {
    fn awaited(&self, amount: Amount, in_flight_until: Option<Micros>) -> AwaitedCount {
        AwaitedCount {
            rule_id: self.rule_id,
            policy: self.policy.clone(),
            key: self.key.into(),
            location: self.location,
            amount,
            in_flight_until,
            credentials: Credentials::default(),
            basic: None,
            place: None,
        }
    }

    fn ledger_entry(&self, standing: Standing) -> LedgerEntry {
        LedgerEntry {
            policy_id: self.policy.id,
            id: self.ledger_id,
            standing,
        }
    }
}
