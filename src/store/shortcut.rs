//! Counts a request whose instances all stay within their limits, without decoding their records.
//!
//! This is the store's half of `acl::shortcut`. It writes the same bytes as [`super::Counting`]
//! would, and leaves to that every record which holds more than counts of requests.

use super::Store;
use super::hot::may_lend;
use super::ledger::{Ledger, LedgerEntry};
use super::location::Location;
use super::policy::{Policy, Standing};
use super::record::{ONLY_TALLY, Record};
use super::replication::Change;
use super::table::OpenShard;
use super::tally::encoded;
use super::window::SLOTS;
use crate::Micros;

impl Store {
    /// Adds a request to each policy's instance with this key, in one write. False if it has added none.
    pub(crate) fn count_within_limits<'p>(
        &mut self,
        policies: impl Iterator<Item = &'p Policy> + Clone,
        key: &[u8],
        mut ledger: Option<&mut Ledger>,
        now: Micros,
    ) -> bool {
        let Ok(key_hash) = self.table.hash(key) else {
            return false;
        };
        let counts = policies.map(|policy| (policy, Location::new(policy.id, key_hash)));
        let is_counted = |fingerprint| counts.clone().any(|(_, at)| at.fingerprint == fingerprint);
        let mut write = || {
            let mut open = None;
            for (policy, location) in counts.clone() {
                if self.hot.unreported(location.fingerprint).is_some() {
                    return None;
                }
                let open = match &mut open {
                    Some(open) => open,
                    none => none.insert(
                        self.table
                            .open(self.table.id, location.shard_hash, now)
                            .ok()?,
                    ),
                };
                let added = self.add_request(open, policy, location, now)?;
                if let Some(ledger) = &mut ledger {
                    ledger.counted.push(added.ledger_entry(policy, location));
                }
            }
            self.table.commit(open?, is_counted).ok()
        };
        if write() != Some(true) {
            ledger.into_iter().for_each(|ledger| ledger.counted.clear());
            return false;
        }
        if let Some(replicator) = &mut self.replicator {
            for (policy, location) in counts {
                replicator.report(policy, location, now, Change::Requests(1));
            }
        }
        true
    }

    /// `None` if the count needs more than an addition: a ban, a loan or a listed key, for example.
    fn add_request(
        &self,
        open: &mut OpenShard,
        policy: &Policy,
        location: Location,
        now: Micros,
    ) -> Option<encoded::Summary> {
        let stored = open.shard.find(location.fingerprint);
        let tally = match &stored {
            Some(stored) => Some(stored.bytes.strip_prefix(&[ONLY_TALLY])?),
            None if self
                .table
                .may_have_record_elsewhere(policy, location, &open.shard) =>
            {
                return None;
            }
            None => None,
        };
        let mut bytes = Vec::with_capacity(tally.map_or(0, <[u8]>::len) + encoded::SPARE_BYTES);
        bytes.push(ONLY_TALLY);
        let added = encoded::add_request(tally, policy.window, now, &mut bytes)?;
        if added.count > policy.lowest() || may_lend(added.count, added.in_newest_slot, policy) {
            return None;
        }
        let ends = policy.window.after(added.stamp, SLOTS);
        let retention = Record::retention_of_count(added.count, policy.eviction_limit(), ends);
        open.shard.put(location.fingerprint, retention, &bytes);
        Some(added)
    }
}

impl encoded::Summary {
    fn ledger_entry(&self, policy: &Policy, location: Location) -> LedgerEntry {
        LedgerEntry {
            policy_id: policy.id,
            id: location.fingerprint,
            standing: Standing {
                count: self.count,
                clear_at: policy.window.after(self.stamp, SLOTS - self.oldest_age),
                ..Standing::default()
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use proptest::prelude::*;

    use super::*;
    use crate::SECOND;
    use crate::store::{Event, InMemory, Threshold};

    /// Mostly short steps, some as long as a window, and some backwards.
    fn time_step() -> impl Strategy<Value = i64> {
        prop_oneof![
            40 => 0..2_000_i64,
            8 => 0..3_000_000_i64,
            1 => -5_000_000..70_000_000_i64,
        ]
    }

    fn policy() -> impl Strategy<Value = Policy> {
        let limit = prop_oneof![0..40_u64, 100..300_u64, Just(2000)];
        (any::<u64>(), 1..61_u32, any::<bool>(), limit, any::<bool>()).prop_map(
            |(id, seconds, fixed, limit, bans)| {
                let mut policy = Policy::sliding(id, seconds, limit);
                policy.window.fixed = fixed;
                policy.thresholds.extend(bans.then_some(Threshold {
                    limit: limit + 5,
                    ban_seconds: Some(3),
                }));
                policy
            },
        )
    }

    fn shards(store: &Store) -> Vec<Vec<u8>> {
        let keys = (0..store.table.id.shards()).map(|number| store.table.id.shard_key(number));
        keys.map(|key| store.shared().get(&key).unwrap().value)
            .collect()
    }

    proptest! {
        #![proptest_config(crate::arbitrary::seeded(200))]
        #[test]
        fn it_stores_the_same_bytes_and_gives_the_same_results_as_full_counting(
            policies in prop::collection::vec(policy(), 1..4),
            requests in prop::collection::vec((time_step(), 0..4_u8, 0..30_u8), 1..400),
            max_instances in prop_oneof![Just(5), Just(200)],
        ) {
            let [mut with, mut without] = [(); 2].map(|()| Store::new(Rc::new(InMemory::default()), max_instances));
            let mut now = 1_000_000 * SECOND;
            for (number, (step, client, tick)) in requests.into_iter().enumerate() {
                now = now.saturating_add_signed(step);
                let count_in_full = |store: &mut Store, ledger: &mut Ledger| {
                    store.count(now, ledger, |counting| {
                        for policy in &policies {
                            counting.add(policy, &[client], Event::Request);
                        }
                    });
                };
                let [mut ledger, mut expected] = [(); 2].map(|()| Ledger::default());
                if !with.count_within_limits(policies.iter(), &[client], Some(&mut ledger), now) {
                    prop_assert!(number > 0 || policies.iter().any(|policy| policy.lowest() == 0));
                    count_in_full(&mut with, &mut ledger);
                }
                count_in_full(&mut without, &mut expected);
                let results = |ledger: &Ledger| {
                    Vec::from_iter(ledger.counted.iter().map(|entry| (entry.policy_id, entry.id, entry.standing)))
                };
                prop_assert_eq!(results(&ledger), results(&expected));
                if tick == 0 {
                    prop_assert_eq!(with.tick(now), without.tick(now));
                }
                prop_assert_eq!(shards(&with), shards(&without));
            }
        }
    }
}
