//! The bound on instances. A worker takes permits from a shared count, a few at a time, and spends
//! one for each record that it adds.

use std::collections::BTreeMap;

use super::location::TableId;
use super::shared::{Shared, Unavailable};
use crate::wire;

pub(super) const KEY: &str = "ratewall/1/census";
const MAX_PERMITS_AT_ONCE: u64 = 32;

/// One table's permits. Both numbers only grow, so that a sweep can tell how much changed while it ran.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Account {
    pub(super) taken: u64,
    pub(super) returned: u64,
}

impl Account {
    pub(super) fn in_use(self) -> u64 {
        self.taken.saturating_sub(self.returned)
    }

    /// Takes permits, or returns them if `change` is negative.
    pub(super) fn add(&mut self, change: i64) {
        let total = if change > 0 {
            &mut self.taken
        } else {
            &mut self.returned
        };
        *total = total.saturating_add(change.unsigned_abs());
    }
}

/// The account of each table that has been used.
#[derive(Clone, Default)]
pub(super) struct Occupancy(BTreeMap<TableId, Account>);

impl Occupancy {
    pub(super) fn read(shared: &dyn Shared) -> Result<Self, Unavailable> {
        Ok(Self::decode(&shared.get(KEY)?.value))
    }

    /// Changes one table's account, and returns all accounts as they are then.
    pub(super) fn change(
        shared: &dyn Shared,
        table: TableId,
        mut change: impl FnMut(&mut Account),
    ) -> Result<Self, Unavailable> {
        let stored = shared.update(KEY, |bytes| {
            let mut occupancy = Self::decode(bytes);
            let account = occupancy.0.entry(table).or_default();
            let before = *account;
            change(account);
            (*account != before).then(|| occupancy.encode())
        })?;
        Ok(Self::decode(&stored))
    }

    pub(super) fn account(&self, table: TableId) -> Account {
        self.0.get(&table).copied().unwrap_or_default()
    }

    /// The tables that hold records.
    pub(super) fn occupied(&self) -> impl Iterator<Item = TableId> {
        let occupied = self.0.iter().filter(|(_, account)| account.in_use() > 0);
        occupied.map(|(table, _)| *table)
    }

    /// Counts records that were restored.
    #[cfg(feature = "tools")]
    pub(super) fn add(&mut self, table: TableId, units: u64) {
        self.0.entry(table).or_default().add(units.cast_signed());
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        for (table, account) in &self.0 {
            for number in [table.code(), account.taken, account.returned] {
                wire::put(&mut out, number);
            }
        }
        wire::with_checksum(out)
    }

    /// Damaged bytes read as empty, and the next sweep counts again. Without the checksum they could
    /// name a table of millions of shards, which sweeps and listings would then read.
    fn decode(bytes: &[u8]) -> Self {
        let mut bytes = wire::without_checksum(bytes);
        let mut occupancy = Self::default();
        let accounts = std::iter::from_fn(|| {
            let table = TableId::from_code(wire::take(&mut bytes)?)?;
            let (taken, returned) = (wire::take(&mut bytes)?, wire::take(&mut bytes)?);
            Some((table, Account { taken, returned }))
        });
        occupancy.0.extend(accounts);
        occupancy
    }
}

/// The permits that one worker has taken and not yet spent.
pub(super) struct Permits {
    table: TableId,
    max_instances: u64,
    /// Negative when records have grown and nothing could be evicted to make room.
    held: i64,
    /// A copy that is at most a tick old.
    pub(super) occupancy: Occupancy,
}

impl Permits {
    pub(super) fn new(table: TableId, max_instances: u64, occupancy: Occupancy) -> Self {
        Self {
            table,
            max_instances,
            held: 0,
            occupancy,
        }
    }

    /// Takes more permits if that is needed and possible. Returns how many of `wanted` the worker then lacks.
    pub(super) fn reserve(&mut self, shared: &dyn Shared, wanted: u64) -> Result<u64, Unavailable> {
        let missing = wanted.cast_signed().saturating_sub(self.held);
        if missing > 0 && self.occupancy.account(self.table).in_use() < self.max_instances {
            let mut granted = 0;
            self.occupancy = Occupancy::change(shared, self.table, |account| {
                let free = self.max_instances.saturating_sub(account.in_use());
                // Fewer are taken as the table fills, so that one worker does not evict a record
                // while another holds unused permits.
                let in_advance = (free / 512).min(MAX_PERMITS_AT_ONCE);
                granted = in_advance.max(missing.unsigned_abs()).min(free) as i64;
                account.add(granted);
            })?;
            self.held += granted;
        }
        Ok(wanted.saturating_sub(self.held.max(0).cast_unsigned()))
    }

    /// `permits` is negative when records were removed.
    pub(super) fn spend(&mut self, permits: i64) {
        self.held -= permits;
    }

    /// How many instances the table holds beyond its bound.
    pub(super) fn excess(&self) -> u64 {
        let in_use = self.occupancy.account(self.table).in_use();
        (in_use.saturating_add_signed(-self.held)).saturating_sub(self.max_instances)
    }

    /// Returns the unspent permits to the shared count, or adds those that were spent without being held.
    pub(super) fn settle(&mut self, shared: &dyn Shared) -> Result<(), Unavailable> {
        self.occupancy = Occupancy::change(shared, self.table, |account| account.add(-self.held))?;
        self.held = 0;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damage_cannot_invent_a_table() {
        let (table, taken, returned) = (TableId::from_code(8).unwrap(), 1000, 3);
        let sound = Occupancy([(table, Account { taken, returned })].into()).encode();
        assert_eq!(Occupancy::decode(&sound).account(table).in_use(), 997);
        for at in 0..sound.len() {
            let mut damaged = sound.clone();
            damaged[at] ^= 16;
            assert_eq!(Occupancy::decode(&damaged).occupied().count(), 0);
        }
    }
}
