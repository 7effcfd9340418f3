//! The places of requests that are under way, for rules with `WindowType: CONCURRENT`.
//!
//! A record says how many places each root holds, and until when. A root always writes the number
//! that it really has, and writes it again before that time. So the places of a dead worker lapse,
//! and a write that failed, or a record that was evicted, is mended by the next write.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::location::Location;
use super::record::Record;
use super::shared::Unavailable;
use super::table::Table;
use super::window::Window;
use crate::{Micros, SECOND};

/// How long a root's places last unless it renews them. It is also the window of such a rule.
pub(crate) const LEASE_SECONDS: u32 = 10;
const LEASE: Micros = LEASE_SECONDS as Micros * SECOND;
const RENEWAL: Micros = 3 * SECOND;
/// This bounds a tick's work, and is enough for 35,000 keys in one worker.
const RENEWALS_IN_TICK: usize = 512;

/// One request's place. It is free once this is dropped, whatever became of the request.
#[derive(Clone, Debug)]
pub(crate) struct HeldPlace {
    _share: Rc<()>,
}

/// One root's places.
#[derive(Default)]
pub(super) struct Places {
    /// This root's random id, drawn at its first place.
    holder: Option<u64>,
    by_instance: BTreeMap<Location, Holding>,
}

struct Holding {
    /// Each [`HeldPlace`] is a clone of this.
    shares: Rc<()>,
    renewed: Micros,
}

impl Holding {
    fn count(&self) -> u64 {
        Rc::strong_count(&self.shares) as u64 - 1
    }
}

impl Places {
    /// Puts this root's places, and one more, in the record. Keep the record only with [`Places::take`].
    pub(super) fn add_one_to(
        &mut self,
        record: &mut Record,
        location: Location,
        table: &Table,
        now: Micros,
    ) -> Result<(), Unavailable> {
        let holder = match self.holder {
            Some(holder) => holder,
            None => *self.holder.insert(table.shared.random_number()?),
        };
        let held = self.by_instance.get(&location).map_or(0, Holding::count);
        record.in_flight.set_places(holder, held + 1, now + LEASE);
        Ok(())
    }

    pub(super) fn take(&mut self, location: Location, now: Micros) -> HeldPlace {
        let holding = self.by_instance.entry(location).or_insert(Holding {
            shares: Rc::new(()),
            renewed: now,
        });
        HeldPlace {
            _share: holding.shares.clone(),
        }
    }

    /// Frees a place at once. The caller must drop it next.
    pub(super) fn free(
        &mut self,
        location: Location,
        table: &mut Table,
        now: Micros,
    ) -> Result<(), Unavailable> {
        let held = self.by_instance.get(&location).map_or(0, Holding::count);
        self.write(location, held.saturating_sub(1), table, now)
    }

    pub(super) fn renew(&mut self, table: &mut Table, now: Micros) -> Result<(), Unavailable> {
        let holdings = self.by_instance.iter();
        let due = holdings.filter(|(_, it)| now.abs_diff(it.renewed) >= RENEWAL);
        let due = due.map(|(location, it)| (*location, it.count()));
        for (location, count) in Vec::from_iter(due.take(RENEWALS_IN_TICK)) {
            self.write(location, count, table, now)?;
        }
        Ok(())
    }

    fn write(
        &mut self,
        location: Location,
        count: u64,
        table: &mut Table,
        now: Micros,
    ) -> Result<(), Unavailable> {
        let (holder, window) = (self.holder.unwrap_or(0), Window::sliding(LEASE_SECONDS));
        table.edit(table.id, location.shard_hash, now, |shard| {
            let stored = shard.find(location.fingerprint);
            let stored = stored.and_then(|stored| Record::decode(stored.bytes));
            let mut record = stored.unwrap_or_default();
            record.advance(window, now);
            record.in_flight.set_places(holder, count, now + LEASE);
            if record.is_empty() {
                return shard.remove(location.fingerprint);
            }
            shard.put(
                location.fingerprint,
                record.retention(window, 0),
                &record.encode(),
            );
            true
        })?;
        match self.by_instance.get_mut(&location) {
            Some(holding) if count > 0 => holding.renewed = now,
            _ => drop(self.by_instance.remove(&location)),
        }
        Ok(())
    }
}
