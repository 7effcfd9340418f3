//! One count, from reading the instance's record to putting it back in the open shard.
//!
//! Nothing here has an effect outside the open shard, which is a private copy. Everything else that
//! the count causes is returned in a [`PendingCount`], and happens only if that copy is written. So
//! a worker that loses the compare-and-swap can start again without undoing anything.

use super::{Count, Counting, PendingCount};
use crate::Micros;
use crate::store::awaited::AwaitedCount;
use crate::store::ban::Ban;
use crate::store::charge::{Amount, Charge, Timing};
use crate::store::hot::LocalCounter;
use crate::store::location::Place;
use crate::store::places::Places;
use crate::store::policy::{Event, Standing};
use crate::store::queue::Claim;
use crate::store::record::Record;
use crate::store::replication::{Change, Replicator, Update};
use crate::store::shared::Unavailable;
use crate::store::table::Table;

/// An instance's record while a count changes it.
struct Edit<'a> {
    count: &'a Count<'a>,
    now: Micros,
    record: Record,
    /// Whether the record was found where an earlier configuration stored it.
    has_moved: bool,
    /// Whether the record differs from the stored one by more than the passing of time.
    needs_write: bool,
    replicator: Option<&'a mut dyn Replicator>,
    updates: Vec<Update>,
    awaited: Option<AwaitedCount>,
    /// See [`crate::store::Ledger::waits_since`].
    waits_since: Option<Micros>,
    is_undecided: bool,
}

impl Counting<'_> {
    /// Makes a count in the open shard, which it opens if none is. The steps are:
    ///
    /// 1. Read the record, and bring it up to date.
    /// 2. Add the event, unless the instance is banned.
    /// 3. Compare the count with the limits, and start a ban if one is due.
    /// 4. Store the key of a limited instance, for listing.
    /// 5. Give this worker a local counter, if the instance is hot.
    /// 6. Put the record back, if anything changed.
    pub(super) fn prepare(&mut self, count: &Count) -> Result<PendingCount, Unavailable> {
        let (store, now) = (&mut *self.store, self.now);
        let (policy, location, table) = (count.policy, count.location, &mut store.table);
        let open = match &mut self.open {
            Some(open) => open,
            none => none.insert(table.open(table.id, location.shard_hash, now)?),
        };
        let (moved_from, record) = table.find((policy, count.key, location), &open.shard, now)?;
        let replicator = store.replicator.as_deref_mut();
        let mut edit = Edit {
            count,
            now,
            record,
            has_moved: moved_from.is_some(),
            needs_write: moved_from.is_some(),
            replicator: replicator.filter(|_| count.is_replicated),
            updates: Vec::new(),
            awaited: None,
            waits_since: self.ledger.waits_since,
            is_undecided: false,
        };

        edit.advance();
        if let Some(unreported) = store.hot.unreported(location.fingerprint) {
            unreported.apply_to(&mut edit.record);
            edit.needs_write |= !edit.record.is_banned_under(policy);
        }
        let mut standing = edit.apply_event(table, &mut store.places)?;
        if !edit.is_undecided {
            edit.list_key(standing);
        }
        let local_counter = if matches!(count.event, Event::Request) && store.hot.has_room() {
            let table = table.id;
            let place = Place { table, location };
            LocalCounter::grant(&mut edit.record, &mut standing, policy, place, now)
        } else {
            None
        };
        if edit.needs_write {
            let retention = edit
                .record
                .retention(policy.window, policy.eviction_limit());
            let bytes = edit.record.encode();
            open.shard.put(location.fingerprint, retention, &bytes);
        }
        Ok(PendingCount {
            entry: count.ledger_entry(standing),
            location,
            local_counter,
            moved_from,
            updates: edit.updates,
            awaited: edit.awaited.map(Box::new),
            is_undecided: edit.is_undecided,
            needs_write: edit.needs_write,
        })
    }
}

impl Edit<'_> {
    /// Forgets what has expired. Only a change to the ban must be written for that.
    fn advance(&mut self) {
        let stored_ban = self.record.ban;
        self.record.advance(self.count.policy.window, self.now);
        self.needs_write |= self.record.ban != stored_ban;
    }

    /// Adds the event and compares the result with the limits. During a ban, nothing is added.
    fn apply_event(
        &mut self,
        table: &mut Table,
        places: &mut Places,
    ) -> Result<Standing, Unavailable> {
        let policy = self.count.policy;
        // Joining a fleet moves every record, so a moved record may have a ban that the fleet has not heard of.
        if let Some(ban) = self.record.ban.filter(|_| self.has_moved) {
            self.replicate(ban.since, Change::ban(ban));
        }
        match self.count.event {
            Event::Ban { tier, seconds } => return Ok(self.ban_by_operator(tier, seconds)),
            Event::Look => return Ok(self.record.standing(policy)),
            _ if self.record.is_banned_under(policy) => return Ok(self.record.standing(policy)),
            Event::Charge(charge) if charge.timing == Timing::WhileUnderWay => {
                return self.hold_place(charge, table, places);
            }
            Event::Charge(charge) => return Ok(self.charge(charge, charge.amount(table)?)),
            Event::Request => {
                let tally = &mut self.record.tally;
                tally.add_requests(policy.window, tally.stamp, 1);
                self.replicate(self.now, Change::Requests(1));
            }
            Event::Values(values) => {
                for value in values {
                    let [hash, _] = table.hash(value)?;
                    self.record.tally.add_value(hash, &policy.thresholds);
                    self.replicate(self.now, Change::Value(hash));
                }
            }
        }
        self.needs_write = true;
        let standing = self.record.standing(policy);
        Ok(Ban::due(policy, standing, self.now).map_or(standing, |ban| self.start_ban(ban)))
    }

    #[inline(never)]
    fn hold_place(
        &mut self,
        charge: Charge,
        table: &Table,
        places: &mut Places,
    ) -> Result<Standing, Unavailable> {
        let Count {
            policy, location, ..
        } = *self.count;
        let mut record = self.record.clone();
        places.add_one_to(&mut record, location, table, self.now)?;
        let standing = record.standing(policy);
        if !charge.is_refused_by(standing.passed) {
            self.awaited = Some(AwaitedCount {
                place: Some(places.take(location, self.now)),
                ..self.count.awaited(Amount::Requests(1), None)
            });
            (self.record, self.needs_write) = (record, true);
        }
        Ok(standing)
    }

    /// Judges the request as if its amount had been added, and then adds that if its timing says so.
    #[inline(never)]
    fn charge(&mut self, charge: Charge, amount: Amount) -> Standing {
        let (policy, now) = (self.count.policy, self.now);
        let mut tally = self.record.tally.clone();
        amount.add_to(&mut tally, policy);
        let counted = tally.standing(policy);
        let ban = Ban::due(policy, counted, now);
        let judged = self.record.with_hang_ups(counted, policy);
        let is_refused = charge.is_refused_by(judged.passed);
        match charge.timing {
            Timing::UnlessRefused | Timing::OnResponse { .. } if is_refused || ban.is_some() => {}
            Timing::AtOnce | Timing::UnlessRefused | Timing::WhileUnderWay => {
                self.record.tally = tally;
                for change in Change::counts(&amount) {
                    self.replicate(now, change);
                    self.needs_write = true;
                }
            }
            Timing::OnResponse {
                counts_in_flight: false,
            } => self.awaited = Some(self.count.awaited(amount.clone(), None)),
            Timing::OnResponse { .. } => {
                let if_all_fail = self.record.in_flight.added_to(&tally, policy);
                let if_all_fail = if_all_fail.standing(policy);
                if let Some(standing) = self.take_place(charge, &amount, judged, if_all_fail) {
                    return standing;
                }
            }
        }
        if let Some(ban) = ban {
            return self.start_ban(ban);
        }
        let clear_at = amount.fits_at(&self.record.tally, policy, charge.refusing_limit(policy));
        self.record.with_hang_ups(
            Standing {
                clear_at,
                ..counted
            },
            policy,
        )
    }

    /// Gives the request a place in flight, unless it must wait or is refused for lack of one.
    /// Returns its standing if that is not `judged`, which leaves out the requests in flight.
    fn take_place(
        &mut self,
        charge: Charge,
        amount: &Amount,
        judged: Standing,
        if_all_fail: Standing,
    ) -> Option<Standing> {
        let (policy, now, record) = (self.count.policy, self.now, &mut self.record);
        let depends_on_answers = charge.is_changed_between(judged.passed, if_all_fail.passed);
        match self.waits_since.filter(|_| charge.tiers.changing != 0) {
            Some(since) => {
                let stored = record.claim.as_deref().copied();
                let is_behind = stored.is_some_and(|claim| claim.precedes(since, policy));
                self.is_undecided = is_behind || depends_on_answers;
                let claim = Claim::new(since, policy, now);
                if !self.is_undecided {
                    record.claim.take_if(|claim| claim.is_of(since));
                } else if stored.is_none_or(|stored| stored.yields_to(claim)) {
                    record.claim = Some(Box::new(claim));
                    self.needs_write = true;
                }
            }
            None => {
                self.is_undecided = depends_on_answers && charge.is_refused_by(if_all_fail.passed);
            }
        }
        if !self.is_undecided {
            let until = record.in_flight.add(amount, policy.window, now);
            self.awaited = Some(self.count.awaited(amount.clone(), Some(until)));
            self.needs_write = true;
        }
        (self.is_undecided || depends_on_answers).then_some(if_all_fail)
    }

    /// It never shortens a ban: of two bans of one tier, other proxies keep the one that ends later.
    fn ban_by_operator(&mut self, tier: usize, seconds: u32) -> Standing {
        let standing = self.record.standing(self.count.policy);
        let Some(mut ban) = Ban::by_operator(self.count.policy, tier, seconds, self.now) else {
            return standing;
        };
        if standing.banned {
            ban.until = ban.until.max(standing.clear_at);
        }
        self.start_ban(ban)
    }

    fn start_ban(&mut self, ban: Ban) -> Standing {
        let ban = self.record.start_ban(self.count.policy, ban);
        self.replicate(ban.since, Change::ban(ban));
        self.needs_write = true;
        self.record.standing(self.count.policy)
    }

    /// Keeps the key in the record while the instance is limited, or has a ban, even one that these rules
    /// ignore. A quota always keeps it, for the list of totals.
    fn list_key(&mut self, standing: Standing) {
        let Count {
            policy,
            key,
            location,
            ..
        } = *self.count;
        let record = &mut self.record;
        let is_listed = record.listed_key.is_some();
        let is_only_read = matches!(self.count.event, Event::Look);
        if !is_only_read && !record.is_empty() {
            self.needs_write |= record.note_limits(policy, location);
        }
        let is_used_quota = policy.window.calendar && !record.is_empty();
        if standing.passed.is_some() || record.ban.is_some() || is_used_quota {
            if !is_listed || self.has_moved {
                record.list(policy, location, key);
                self.replicate(self.now, Change::ListedKey(key.into()));
                self.needs_write = true;
            }
        } else if is_listed && record.listed_standing(policy).passed.is_none() {
            record.listed_key = None;
            record
                .identity
                .take_if(|_| record.release.is_none() && !policy.has_varying_limits());
            // An instance whose limit has been raised would stay listed unless this change is written.
            self.needs_write |= policy.has_varying_limits();
        }
    }

    fn replicate(&mut self, at: Micros, change: Change) {
        if let Some(replicator) = &mut self.replicator {
            let update = replicator.prepare(self.count.policy, self.count.location, at, change);
            self.updates.extend(update);
        }
    }
}
