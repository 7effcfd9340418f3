//! The instances that a rule is acting on: listing them, and releasing one.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::Store;
use super::ban::Release;
use super::location::TableId;
use super::policy::{Policy, Standing};
use super::record::{Identity, Record};
use super::replication::Change;
use super::shard::StoredRecord;
use super::shared::Unavailable;
use crate::Micros;

/// As many as AWS limits for one rule.
const MAX_LISTED: usize = 10_000;

/// How much one step of a scan reads. A shard counts as 8, a record as 1, and a limited instance as 8 more.
const WORK_IN_STEP: usize = 5_000;

/// A walk through all shards that gathers one rule's limited instances, and can be done in steps.
pub(crate) struct Scan {
    /// The tables that are left, from the last to the first.
    tables: Vec<TableId>,
    next_shard: u32,
    /// The heaviest first, and then in the order in which they were found.
    heaviest: BTreeMap<(Reverse<u64>, u64), Limited>,
    total: u64,
}

impl Scan {
    /// How many instances have been found, kept or not.
    pub(crate) fn total(&self) -> u64 {
        self.total
    }

    pub(crate) fn take_heaviest(&mut self) -> Option<Limited> {
        self.heaviest.pop_first().map(|(_, instance)| instance)
    }

    fn add(&mut self, instance: Limited) {
        let order = (Reverse(instance.standing.count), self.total);
        self.heaviest.insert(order, instance);
        self.total += 1;
        if self.heaviest.len() > MAX_LISTED {
            self.heaviest.pop_last();
        }
    }
}

/// A rule's limited and banned instances.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Listing {
    /// The heaviest first, and at most 10,000.
    pub instances: Vec<Limited>,
    /// How many there are, listed or not.
    pub total: u64,
}

/// An instance that is over a limit, or banned.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Limited {
    /// The bytes of its key.
    pub key: Vec<u8>,
    /// Its count, and the tier that acts on it.
    pub standing: Standing,
    /// The limit of that tier, as it applied to the instance.
    pub limit: u64,
}

impl Store {
    /// Lists a rule's limited instances. It reads every shard, so only an operator's request may
    /// cause it.
    pub fn limited(&mut self, policy: &Policy, now: Micros) -> Result<Listing, Unavailable> {
        let mut scan = self.begin_scan()?;
        while !self.continue_scan(&mut scan, policy, now)? {}
        Ok(Listing {
            total: scan.total,
            instances: scan.heaviest.into_values().collect(),
        })
    }

    pub(crate) fn begin_scan(&mut self) -> Result<Scan, Unavailable> {
        Ok(Scan {
            tables: self.table.all_tables()?.into_iter().rev().collect(),
            next_shard: 0,
            heaviest: BTreeMap::new(),
            total: 0,
        })
    }

    /// Reads some more shards. Returns whether all have been read.
    pub(crate) fn continue_scan(
        &mut self,
        scan: &mut Scan,
        policy: &Policy,
        now: Micros,
    ) -> Result<bool, Unavailable> {
        let mut work = 0;
        while let Some(&table) = scan.tables.last() {
            if work >= WORK_IN_STEP {
                return Ok(false);
            }
            let open = self.table.open(table, scan.next_shard, now)?;
            work += 8;
            for stored in open.shard.records() {
                work += 1;
                let Some(instance) = Limited::of(&stored, policy, now) else {
                    continue;
                };
                work += 8;
                // No request can reach a record that was stored under another fleet key.
                let locations = self.table.locations(policy, &instance.key)?;
                if locations
                    .iter()
                    .any(|location| location.fingerprint == stored.fingerprint)
                {
                    scan.add(instance);
                }
            }
            scan.next_shard += 1;
            if scan.next_shard >= table.shards() {
                scan.next_shard = 0;
                scan.tables.pop();
            }
        }
        Ok(true)
    }

    /// Ends an instance's ban and forgets its counts, in the whole fleet. Returns whether it was
    /// limited or banned in this proxy.
    ///
    /// Another worker that has a local counter for the instance follows at its next tick.
    pub fn release(
        &mut self,
        policy: &Policy,
        key: &[u8],
        now: Micros,
    ) -> Result<bool, Unavailable> {
        let location = self.table.locate(policy.id, key)?;
        self.hot.replace(location.fingerprint, None);
        if let Some(replicator) = &mut self.replicator {
            replicator.report(policy, location, now, Change::Release);
        }
        let locations = self.table.locations(policy, key)?;
        let (mut was_limited, mut ended_ban) = (false, None);
        for table in self.table.all_tables()? {
            for location in &locations {
                self.table.edit(table, location.shard_hash, now, |shard| {
                    let stored = shard.find(location.fingerprint);
                    if let Some(mut record) = stored.and_then(|found| Record::decode(found.bytes)) {
                        record.advance(policy.window, now);
                        was_limited |= record
                            .listed_standing(&record.listed_policy(policy))
                            .passed
                            .is_some();
                        ended_ban = ended_ban.or(record.ban);
                    }
                    shard.remove(location.fingerprint)
                })?;
            }
        }
        if self.replicator.is_some() {
            let record = Record {
                release: Some(Release::new(policy, now, ended_ban)),
                identity: Some(Identity::new(policy, location)),
                ..Record::default()
            };
            let retention = record.retention(policy.window, policy.lowest());
            (self.table).edit(self.table.id, location.shard_hash, now, |shard| {
                shard.put(location.fingerprint, retention, &record.encode());
                true
            })?;
        }
        Ok(was_limited)
    }
}

impl Limited {
    fn of(stored: &StoredRecord, policy: &Policy, now: Micros) -> Option<Self> {
        let mut record = Record::decode_if_identified(stored.bytes)?;
        let listed = record
            .listed_key
            .take_if(|key| policy.ids().any(|id| id == key.policy_id))?;
        record.advance(policy.window, now);
        let policy = record.listed_policy(policy);
        let standing = record.listed_standing(&policy);
        let limit = policy.thresholds.get(standing.passed?)?.limit;
        Some(Self {
            key: listed.key,
            standing,
            limit,
        })
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use super::*;
    use crate::SECOND;
    use crate::store::{Event, InMemory, Ledger};

    const NOW: Micros = 1_700_000_000 * SECOND;

    fn send(store: &mut Store, policy: &Policy, key: &[u8], requests: u64) -> Standing {
        let mut add = |_| {
            store.count(NOW, &mut Ledger::default(), |counting| {
                counting.add(policy, key, Event::Request)
            })
        };
        (0..requests)
            .filter_map(&mut add)
            .fold(Standing::default(), |_, last| last)
    }

    fn keys(store: &mut Store, policy: &Policy, now: Micros) -> Vec<Vec<u8>> {
        let listing = store.limited(policy, now).unwrap();
        listing
            .instances
            .into_iter()
            .map(|instance| instance.key)
            .collect()
    }

    #[test]
    fn only_the_rules_own_limited_instances_are_listed_the_heaviest_first() {
        let mut store = Store::new(Rc::new(InMemory::default()), 1000);
        let (ours, other) = (Policy::sliding(1, 60, 3), Policy::sliding(2, 60, 3));
        send(&mut store, &ours, b"within", 3);
        send(&mut store, &ours, b"over", 4);
        send(&mut store, &ours, b"far", 9);
        send(&mut store, &other, b"other", 9);
        assert_eq!(keys(&mut store, &ours, NOW), [&b"far"[..], b"over"]);
        assert!(keys(&mut store, &ours, NOW + 60 * SECOND).is_empty());
    }

    #[test]
    fn a_long_listing_is_cut_and_still_gives_the_total() {
        let mut store = Store::new(Rc::new(InMemory::default()), 100_000);
        let policy = Policy::sliding(1, 60, 0);
        send(&mut store, &policy, b"heaviest", 2);
        for number in 0..2 * MAX_LISTED {
            send(&mut store, &policy, &number.to_le_bytes(), 1);
        }
        let listing = store.limited(&policy, NOW).unwrap();
        assert_eq!(listing.total, 2 * MAX_LISTED as u64 + 1);
        assert_eq!(listing.instances.len(), MAX_LISTED);
        assert_eq!(listing.instances[0].key, b"heaviest");
    }

    #[test]
    fn a_released_instance_starts_from_zero() {
        let mut store = Store::new(Rc::new(InMemory::default()), 1000);
        let mut policy = Policy::sliding(1, 60, 3);
        policy.thresholds[0].ban_seconds = Some(600);
        assert!(send(&mut store, &policy, b"client", 100).banned);
        assert_eq!(store.release(&policy, b"client", NOW), Ok(true));
        assert_eq!(store.release(&policy, b"client", NOW), Ok(false));
        assert!(keys(&mut store, &policy, NOW).is_empty());
        assert_eq!(send(&mut store, &policy, b"client", 1).count, 1);
    }
}
