//! The store's part of [`crate::saved_state`]: which of its keys are saved, and what is restored from them.

use super::location::TableId;
use super::shared::Unavailable;
use super::{Store, directory, table};
use crate::wire;

/// One page of a save ends at whichever of these comes first, so that it takes well under a millisecond.
const SHARDS_IN_PAGE: u32 = 512;
const BYTES_IN_PAGE: usize = 192 << 10;

/// The keys that say where each instance's record is.
pub(crate) const LAYOUT_KEYS: [&str; 2] = [table::HASH_KEY, directory::KEY];

impl Store {
    /// The first page of each table that holds records, whichever web ACL it belongs to. This web
    /// ACL's own comes last, so a record that moves into it during a save is not missed.
    pub(crate) fn first_pages(&mut self) -> Result<Vec<u64>, Unavailable> {
        self.table.all_tables()?;
        let own = self.table.id;
        let occupied = || self.table.permits.occupancy.occupied();
        let others = occupied().filter(|table| *table != own);
        let tables = others.chain(occupied().filter(|table| *table == own));
        Ok(tables.map(|table| page(table, 0)).collect())
    }

    /// Appends the keys and values of a page's shards. Returns the table's next page, if it has one.
    pub(crate) fn save_page(
        &self,
        page: u64,
        out: &mut Vec<u8>,
    ) -> Result<Option<u64>, Unavailable> {
        let table = TableId::from_code(page >> 32).ok_or(Unavailable)?;
        let first = page as u32;
        for number in first..table.shards() {
            if number - first == SHARDS_IN_PAGE || out.len() >= BYTES_IN_PAGE {
                return Ok(Some(self::page(table, number)));
            }
            let key = table.shard_key(number);
            let shard = self.shared().get(&key)?.value;
            // A shard with no records still has its version byte.
            if shard.len() > 1 {
                wire::put_bytes(out, key.as_bytes());
                wire::put_bytes(out, &shard);
            }
        }
        Ok(None)
    }
}

/// Names the page that starts at this shard.
fn page(table: TableId, first_shard: u32) -> u64 {
    table.code() << 32 | u64::from(first_shard)
}

#[cfg(feature = "tools")]
pub(crate) use restoring::Restoration;

#[cfg(feature = "tools")]
mod restoring {
    use crate::Micros;
    use crate::store::location::TableId;
    use crate::store::occupancy::{self, Occupancy};
    use crate::store::record::Record;
    use crate::store::shard::Shard;

    /// Makes saved values fit for a new proxy.
    #[derive(Default)]
    pub(crate) struct Restoration {
        occupancy: Occupancy,
    }

    impl Restoration {
        /// The value to restore. A shard loses its expired records, and what belonged to the
        /// workers of the old proxy: their loans, and the places of their requests in flight.
        pub(crate) fn value(&mut self, key: &str, saved: &[u8], now: Micros) -> Vec<u8> {
            let Some(table) = TableId::of_shard_key(key) else {
                return saved.into();
            };
            let (mut shard, _) = Shard::open(saved.into());
            shard.drop_expired(now);
            let held = shard.records().filter_map(|stored| {
                let record = Record::decode_if_held_by_a_worker(stored.bytes)?;
                Some((stored.fingerprint, stored.retention, record))
            });
            for (fingerprint, retention, mut record) in held.collect::<Vec<_>>() {
                (record.loans, record.in_flight) = Default::default();
                shard.put(fingerprint, retention, &record.encode());
            }
            self.occupancy.add(table, shard.units());
            shard.as_bytes().into()
        }

        /// The key and the value that say how many records the restored shards have.
        pub(crate) fn census(&self) -> (&'static str, Vec<u8>) {
            (occupancy::KEY, self.occupancy.encode())
        }
    }
}
