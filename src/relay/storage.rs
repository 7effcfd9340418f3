//! What a relay needs from the place where a lane is stored. `ratewall relay` implements it for Redis.

use crate::store::shard::Shard;
use crate::{Micros, SECOND};

/// Names one value in a lane's storage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Item {
    /// The head of the change log.
    Head,
    /// One segment of the change log.
    Board(u8),
    /// One bucket of totals.
    Bucket(u16),
    /// The number of the last batch of the proxy with this sender id.
    Sender(u64),
}

/// A value to store.
pub struct Write {
    /// Which value it is.
    pub item: Item,
    /// Its new bytes.
    pub value: Vec<u8>,
    /// How long from now it must be kept.
    pub lifetime: Micros,
}

impl Write {
    /// A shard is kept until its last record expires.
    pub(super) fn shard(item: Item, shard: &Shard, now: Micros) -> Self {
        let expires = shard.records().map(|stored| stored.retention.expires).max();
        let expires = Micros::from(expires.unwrap_or(0)) * SECOND;
        Self {
            item,
            value: shard.bytes_expiring_after(0),
            lifetime: expires.saturating_sub(now).max(SECOND),
        }
    }
}

/// The result of [`Storage::read`].
pub struct Read {
    /// The time by the storage's clock.
    pub now: Micros,
    /// One for each item, in their order. It is empty if the item is absent.
    pub values: Vec<Vec<u8>>,
}

/// Where one lane is stored.
pub trait Storage {
    /// Why the storage could not be used.
    type Error;

    /// Reads the items at one moment. With `lock`, it first waits for the lane's lock and takes it.
    fn read(
        &mut self,
        items: &[Item],
        lock: bool,
    ) -> impl Future<Output = Result<Read, Self::Error>>;

    /// Writes all values and unlocks the lane. If the lock has been lost, it writes none and fails.
    fn commit(&mut self, writes: Vec<Write>) -> impl Future<Output = Result<(), Self::Error>>;
}
