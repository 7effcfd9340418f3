//! One count, from reading the instance's record to putting it back in the open shard.
//!
//! Nothing here has an effect outside the open shard, which is a private copy. Everything else that
//! the count causes is returned in a [`PendingCount`], and happens only if that copy is written. So
//! a worker that loses the compare-and-swap can start again without undoing anything.

use super::{Count, Counting, PendingCount};
use crate::Micros;
use crate::store::ban::Ban;
use crate::store::hot::LocalCounter;
use crate::store::location::Place;
use crate::store::policy::{Event, Standing};
use crate::store::record::{ListedKey, Record};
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
        let (moved_from, record) = match table.read(&open.shard, location.fingerprint) {
            Some(record) => (None, Some(record)),
            None => table.read_elsewhere(policy.id, count.key, now)?.unzip(),
        };
        let replicator = store.replicator.as_deref_mut();
        let mut edit = Edit {
            count,
            now,
            record: record.unwrap_or_default(),
            has_moved: moved_from.is_some(),
            needs_write: moved_from.is_some(),
            replicator: replicator.filter(|_| count.is_replicated),
            updates: Vec::new(),
        };

        edit.advance();
        if let Some(unreported) = store.hot.unreported(location.fingerprint) {
            unreported.apply_to(&mut edit.record);
            edit.needs_write |= !edit.record.is_banned_under(policy);
        }
        let is_counted = edit.add_event(table)?;
        let mut standing = edit.decide(is_counted);
        edit.list_key(standing);
        let local_counter = if matches!(count.event, Event::Request) && store.hot.has_room() {
            let table = table.id;
            let place = Place { table, location };
            LocalCounter::grant(&mut edit.record, &mut standing, policy, place, now)
        } else {
            None
        };
        if edit.needs_write {
            let retention = edit.record.retention(policy.window, policy.lowest());
            let bytes = edit.record.encode();
            open.shard.put(location.fingerprint, retention, &bytes);
        }
        Ok(PendingCount {
            entry: count.ledger_entry(standing),
            location,
            local_counter,
            moved_from,
            updates: edit.updates,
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

    /// Returns whether anything was counted. During a ban, nothing is.
    fn add_event(&mut self, table: &mut Table) -> Result<bool, Unavailable> {
        let policy = self.count.policy;
        match self.count.event {
            Event::Look => return Ok(false),
            _ if self.record.is_banned_under(policy) => return Ok(false),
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
        Ok(true)
    }

    /// Compares the record with the limits. Only a request that was counted can start a ban.
    fn decide(&mut self, is_counted: bool) -> Standing {
        let policy = self.count.policy;
        let standing = self.record.standing(policy);
        if is_counted && let Some(ban) = Ban::due(policy, standing, self.now) {
            self.record.start_ban(ban);
            self.replicate(ban.since, Change::ban(ban));
            return self.record.standing(policy);
        }
        // The ban may date from before the proxy joined the fleet.
        if let Some(ban) = self.record.ban.filter(|_| self.has_moved) {
            self.replicate(ban.since, Change::ban(ban));
        }
        standing
    }

    /// Keeps the key in the record while the instance is limited, or has a ban of any configuration.
    fn list_key(&mut self, standing: Standing) {
        let Count { policy, key, .. } = *self.count;
        if standing.passed.is_none() && self.record.ban.is_none() {
            self.record.listed_key = None;
        } else if self.record.listed_key.is_none() || self.has_moved {
            self.record.listed_key = Some(ListedKey::new(policy, key.into()));
            self.replicate(self.now, Change::ListedKey(key.into()));
            self.needs_write = true;
        }
    }

    fn replicate(&mut self, at: Micros, change: Change) {
        if let Some(replicator) = &mut self.replicator {
            let update = replicator.prepare(self.count.policy, self.count.location, at, change);
            self.updates.extend(update);
        }
    }
}
