//! How a relay sums the proxies' counts, apart from HTTP and Redis.
//!
//! A round serves one lane of many calls. It locks the lane, reads what the batches touch, sums, and
//! writes everything back at once. So a batch's counts are stored if and only if its number is, and
//! a batch that is sent again is not counted twice.

mod buckets;
mod change_log;
mod head;
mod messages;
mod storage;
mod total;

use std::collections::BTreeMap;

use crate::fleet::{Cursor, LANES, LaneCall, LaneReply};
use crate::store::replication::{Change, Update};
use crate::store::shard::Shard;
use crate::wire;
use crate::{Micros, SECOND};
use buckets::{BUCKETS, Buckets};
use change_log::ChangeLog;
pub use storage::{Item, Read, Storage, Write};

const SENDER_VERSION: u8 = 1;
/// How long a sender's last batch number is kept.
const SENDER_LIFE: Micros = 3600 * SECOND;
/// An older batch may have been counted and its number forgotten, so its counts are dropped.
const MAX_BATCH_AGE: Micros = SENDER_LIFE - 600 * SECOND;
/// A call is counted only if its reading of Redis's clock is at most this old. That keeps the drift
/// between the clocks small, and a recorded call cannot be counted later.
const MAX_CLOCK_AGE: Micros = 30 * SECOND;
/// Room in each bucket or segment for records with many distinct values, in units of 256 bytes.
const SPARE_UNITS: u64 = 512;

/// The result of [`Lane::serve`].
#[derive(Default)]
pub struct Round {
    /// One for each call, in their order.
    pub replies: Vec<LaneReply>,
    /// How many updates were applied.
    pub updates: u64,
    /// How many batches had been counted before, or were too old to tell.
    pub repeats: u64,
    /// How many totals were evicted from full buckets.
    pub evictions: u64,
}

/// Serves one lane. Its only state is a cached copy of the lane's change log.
pub struct Lane {
    instances_per_bucket: usize,
    log: ChangeLog,
}

impl Lane {
    /// The lowest bound that can be kept: one instance in each bucket.
    pub const LEAST_INSTANCES: u64 = BUCKETS * LANES as u64;

    /// `max_instances` is the bound for all lanes together.
    pub fn new(max_instances: u64) -> Self {
        Self {
            instances_per_bucket: (max_instances / Self::LEAST_INSTANCES).max(1) as usize,
            log: ChangeLog::default(),
        }
    }

    /// Runs one round. Each call comes with its sender's id.
    pub async fn serve<S: Storage>(
        &mut self,
        storage: &mut S,
        calls: &[(u64, LaneCall)],
    ) -> Result<Round, S::Error> {
        // If the round fails or is cancelled, the cached log may be ahead of the storage. Taking it
        // out of `self` drops it in those cases.
        let mut log = std::mem::take(&mut self.log);
        let updates_of = |call: &LaneCall| Update::decode_all(&call.batch.updates).collect();
        let batches: Vec<Vec<Update>> = calls.iter().map(|(_, call)| updates_of(call)).collect();
        let items = items_to_read(calls, &batches);
        let is_writing = items.len() > 1;
        let Read { now, values } = storage.read(&items, is_writing).await?;
        let mut values: BTreeMap<_, _> = items.into_iter().zip(values).collect();
        let stale = log.refresh(&values.remove(&Item::Head).unwrap_or_default());
        if !stale.is_empty() {
            let read = storage.read(&stale, false).await?;
            for (item, bytes) in stale.into_iter().zip(read.values) {
                log.load(item, bytes);
            }
        }
        let is_rolled_back: Vec<bool> = (calls.iter())
            .map(|(_, call)| log.is_rolled_back_for(call.cursor))
            .collect();

        let mut senders = Senders::new(values.split_off(&Item::Sender(0)));
        let mut buckets = Buckets::new(values, self.instances_per_bucket, now);
        let mut round = Round::default();
        for ((sender, call), mut updates) in calls.iter().zip(batches) {
            let mut reply = LaneReply {
                now,
                is_counted: now.abs_diff(call.clock.fleet) <= MAX_CLOCK_AGE,
                ..LaneReply::default()
            };
            if reply.is_counted && !updates.is_empty() {
                let age = now.saturating_sub(call.clock.earliest_in_fleet(call.batch.formed_at));
                if !senders.advance(*sender, call.batch.number) {
                    round.repeats += 1;
                    updates.clear();
                } else if age > MAX_BATCH_AGE {
                    // Bans, releases and keys do no harm if they are applied twice.
                    round.repeats += 1;
                    updates.retain(|update| {
                        !matches!(update.change, Change::Requests(_) | Change::Value(_))
                    });
                }
                reply.notices = buckets.count(&updates, call, &mut log);
                round.updates += updates.len() as u64;
            }
            round.replies.push(reply);
        }
        // The log is read after all batches, so that a reply ends with each instance's latest state.
        let replies = round.replies.iter_mut().zip(is_rolled_back);
        for ((_, call), (reply, is_rolled_back)) in calls.iter().zip(replies) {
            // A proxy whose epoch changes sends its bans and releases again, and reads from zero.
            reply.cursor = if is_rolled_back {
                Cursor::default()
            } else {
                log.read(call.cursor, now, &mut reply.notices)
            };
        }
        round.evictions = buckets.evictions;
        if is_writing {
            let mut writes = buckets.into_writes();
            writes.extend(log.take_writes(now));
            writes.extend(senders.into_writes());
            storage.commit(writes).await?;
        }
        self.log = log;
        Ok(round)
    }
}

/// The head, and the buckets and the sender of each batch that is not empty.
fn items_to_read(calls: &[(u64, LaneCall)], batches: &[Vec<Update>]) -> Vec<Item> {
    let mut items = vec![Item::Head];
    for ((sender, _), updates) in calls.iter().zip(batches) {
        items.extend(updates.first().map(|_| Item::Sender(*sender)));
        items.extend(updates.iter().map(|update| buckets::item(update.location)));
    }
    items.sort_unstable();
    items.dedup();
    items
}

/// The number of each sender's last batch.
struct Senders(BTreeMap<Item, u64>);

impl Senders {
    fn new(values: BTreeMap<Item, Vec<u8>>) -> Self {
        let number = |bytes: &[u8]| wire::take(&mut bytes.strip_prefix(&[SENDER_VERSION])?);
        let numbers = (values.iter()).filter_map(|(item, bytes)| Some((*item, number(bytes)?)));
        Self(numbers.collect())
    }

    /// Records a batch's number. False if that batch has been counted before.
    fn advance(&mut self, sender: u64, number: u64) -> bool {
        let last = self.0.entry(Item::Sender(sender)).or_default();
        number > std::mem::replace(last, number.max(*last))
    }

    fn into_writes(self) -> impl Iterator<Item = Write> {
        self.0.into_iter().map(|(item, number)| {
            let mut value = vec![SENDER_VERSION];
            wire::put(&mut value, number);
            Write {
                item,
                value,
                lifetime: SENDER_LIFE,
            }
        })
    }
}

/// Evicts the lightest records until `most` are left, but not the one with the fingerprint
/// `protected`. Returns how many it evicted.
fn trim(shard: &mut Shard, most: usize, protected: u64) -> u64 {
    let is_full =
        |shard: &Shard| shard.records().count() > most || shard.units() > most as u64 + SPARE_UNITS;
    let mut evictions = 0;
    while is_full(shard) && shard.evict(1, most as u64, |fingerprint| fingerprint == protected) > 0
    {
        evictions += 1;
    }
    evictions
}
