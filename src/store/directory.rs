//! Which table belongs to which web ACL.
//!
//! Several plugins can use one proxy's shared data. Each pair of a web ACL's name and a
//! `MaxInstances` gets a table to itself, so that one plugin's clients cannot evict another's.

use siphasher::sip::SipHasher13;

use super::location::TableId;
use super::occupancy::Occupancy;
use super::shared::{Shared, Unavailable};
use crate::wire;

pub(super) const KEY: &str = "ratewall/1/tables";
const VERSION: u8 = 1;
/// Keys cannot be deleted from shared data, so the number of tables needs a bound. Further owners
/// share the first table of their size.
const MAX_TABLES: usize = 64;

/// The configuration that a table is for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct TableOwner {
    pub(crate) name_hash: u64,
    pub(super) max_instances: u64,
}

impl TableOwner {
    pub(super) fn new(web_acl: &str, max_instances: u64) -> Self {
        Self {
            name_hash: SipHasher13::new().hash(web_acl.as_bytes()),
            max_instances,
        }
    }
}

#[derive(Clone, Copy)]
struct Assignment {
    table: TableId,
    owner: TableOwner,
    /// Whether other web ACLs may have records in it: it was in use before it was assigned (version
    /// 0.1.0 has no directory), or the directory is full.
    is_mixed: bool,
}

/// The tables that have been assigned. An assignment never ends.
#[derive(Default)]
pub(super) struct Directory(Vec<Assignment>);

impl Directory {
    pub(super) fn read(shared: &dyn Shared) -> Result<Self, Unavailable> {
        Ok(Self::decode(&shared.get(KEY)?.value))
    }

    /// Assigns a table to `owner` unless it has one, and returns the directory as it is then.
    pub(super) fn register(
        shared: &dyn Shared,
        owner: TableOwner,
        occupancy: &Occupancy,
    ) -> Result<Self, Unavailable> {
        let stored = shared.update(KEY, |bytes| {
            let mut directory = Self::decode(bytes);
            directory.assign(owner, occupancy);
            Some(directory.encode()).filter(|encoded| encoded != bytes)
        })?;
        Ok(Self::decode(&stored))
    }

    fn assign(&mut self, owner: TableOwner, occupancy: &Occupancy) {
        if self.0.iter().any(|assigned| assigned.owner == owner) {
            return;
        }
        let first = TableId::first_for(owner.max_instances);
        let free = first.and_following().find(|table| !self.lists(*table));
        if let Some(table) = free.filter(|_| self.0.len() < MAX_TABLES) {
            let is_mixed = occupancy.account(table).in_use() > 0;
            self.0.push(Assignment {
                table,
                owner,
                is_mixed,
            });
        } else if let Some(shared) = self.0.iter_mut().find(|assigned| assigned.table == first) {
            shared.is_mixed = true;
        }
    }

    /// The table in which `owner` counts.
    pub(super) fn table_of(&self, owner: TableOwner) -> TableId {
        let own = self.0.iter().find(|assigned| assigned.owner == owner);
        own.map_or(TableId::first_for(owner.max_instances), |own| own.table)
    }

    pub(super) fn lists(&self, table: TableId) -> bool {
        self.find(table).is_some()
    }

    /// Whether the table was assigned to a web ACL of `owner`'s name, with any `MaxInstances`.
    pub(super) fn has_name_of(&self, table: TableId, owner: TableOwner) -> bool {
        self.find(table)
            .is_some_and(|assigned| assigned.owner.name_hash == owner.name_hash)
    }

    /// Whether an earlier configuration of `owner`'s web ACL can have left records in the table.
    pub(super) fn may_hold_records_of(&self, table: TableId, owner: TableOwner) -> bool {
        self.find(table).is_none_or(|assigned| assigned.is_mixed) || self.has_name_of(table, owner)
    }

    fn find(&self, table: TableId) -> Option<&Assignment> {
        self.0.iter().find(|assigned| assigned.table == table)
    }

    fn encode(&self) -> Vec<u8> {
        let mut out = vec![VERSION];
        for assigned in &self.0 {
            wire::put(&mut out, assigned.table.code());
            out.extend(assigned.owner.name_hash.to_le_bytes());
            wire::put(&mut out, assigned.owner.max_instances);
            wire::put(&mut out, assigned.is_mixed.into());
        }
        wire::with_checksum(out)
    }

    /// A damaged directory reads as empty.
    fn decode(bytes: &[u8]) -> Self {
        let checked = wire::without_checksum(bytes);
        let mut bytes = checked.strip_prefix(&[VERSION]).unwrap_or_default();
        let assignments = std::iter::from_fn(|| {
            Some(Assignment {
                table: TableId::from_code(wire::take(&mut bytes)?)?,
                owner: TableOwner {
                    name_hash: wire::take_hash(&mut bytes)?,
                    max_instances: wire::take(&mut bytes)?,
                },
                is_mixed: wire::take(&mut bytes)? != 0,
            })
        });
        Self(assignments.collect())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::store::InMemory;

    #[test]
    fn owners_past_the_bound_share_a_table_in_which_all_of_them_look() {
        let shared = InMemory::default();
        let owner = |number: usize| TableOwner::new(&number.to_string(), 1000);
        let register = |number| Directory::register(&shared, owner(number), &Occupancy::default());
        let table = |number| register(number).unwrap().table_of(owner(number));
        let tables: BTreeSet<_> = (0..MAX_TABLES).map(table).collect();
        assert_eq!(tables.len(), MAX_TABLES);
        assert!(!register(1).unwrap().may_hold_records_of(table(0), owner(1)));

        assert_eq!(table(MAX_TABLES), table(0));
        assert!(register(1).unwrap().may_hold_records_of(table(0), owner(1)));
    }
}
