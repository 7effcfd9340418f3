//! One entry of shared data: a few dozen records, from the oldest to the newest.
//!
//! After a version byte, each record is its fingerprint (8 bytes), its expiry (4), its weight (2),
//! and its bytes with their length before them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::wire;
use crate::{Micros, SECOND};

const VERSION: u8 = 1;
/// A record counts as one instance for each this many bytes, so that `MaxInstances` bounds memory.
const UNIT_BYTES: usize = 256;

/// Decides when a record is removed. It is stored outside the record, so that a sweep or an eviction
/// needs no knowledge of the record's rule.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Retention {
    /// In seconds since 1970.
    pub(crate) expires: u32,
    /// When the table is full, the record with the least weight is evicted.
    pub(crate) weight: u16,
}

impl Retention {
    pub(super) fn until(ends: Micros, weight: u16) -> Self {
        let expires = u32::try_from(ends.div_ceil(SECOND)).unwrap_or(u32::MAX);
        Self { expires, weight }
    }
}

/// A copy of one shard.
pub(crate) struct Shard {
    bytes: Vec<u8>,
    units: u64,
    /// The earliest expiry when it was opened.
    first_expiry: u32,
}

/// A record inside a shard, not yet decoded.
pub(crate) struct StoredRecord<'a> {
    pub(crate) fingerprint: u64,
    pub(crate) retention: Retention,
    pub(crate) bytes: &'a [u8],
    span: Range<usize>,
}

impl StoredRecord<'_> {
    fn units(&self) -> u64 {
        self.span.len().div_ceil(UNIT_BYTES) as u64
    }
}

impl Shard {
    /// Keeps the records that come before any damage. The flag says whether there was damage.
    pub(crate) fn open(mut bytes: Vec<u8>) -> (Self, bool) {
        let is_foreign = bytes.first().is_some_and(|&version| version != VERSION);
        if is_foreign || bytes.is_empty() {
            bytes = vec![VERSION];
        }
        let (mut units, mut first_expiry, mut end) = (0, u32::MAX, 1);
        for record in records(&bytes) {
            units += record.units();
            first_expiry = first_expiry.min(record.retention.expires);
            end = record.span.end;
        }
        let is_damaged = is_foreign || end != bytes.len();
        bytes.truncate(end);
        let shard = Self {
            bytes,
            units,
            first_expiry,
        };
        (shard, is_damaged)
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// How many instances its records count as.
    pub(crate) fn units(&self) -> u64 {
        self.units
    }

    pub(crate) fn records(&self) -> impl Iterator<Item = StoredRecord<'_>> {
        records(&self.bytes)
    }

    pub(crate) fn find(&self, fingerprint: u64) -> Option<StoredRecord<'_>> {
        self.records()
            .find(|record| record.fingerprint == fingerprint)
    }

    /// Writes a record as the newest, in place of any with its fingerprint.
    pub(crate) fn put(&mut self, fingerprint: u64, retention: Retention, record: &[u8]) {
        self.remove(fingerprint);
        let start = self.bytes.len();
        self.bytes.reserve(record.len() + 15);
        self.bytes.extend(fingerprint.to_le_bytes());
        self.bytes.extend(retention.expires.to_le_bytes());
        self.bytes.extend(retention.weight.to_le_bytes());
        wire::put_bytes(&mut self.bytes, record);
        self.units += (self.bytes.len() - start).div_ceil(UNIT_BYTES) as u64;
    }

    pub(crate) fn remove(&mut self, fingerprint: u64) -> bool {
        let Some((units, span)) = self.find(fingerprint).map(|old| (old.units(), old.span)) else {
            return false;
        };
        self.units -= units;
        self.bytes.drain(span);
        true
    }

    /// Removes the lightest records that are not protected, until they come to `units` instances.
    /// Of equally light ones, it takes those that were written longest ago. Returns how many it removed.
    ///
    /// It spares the heaviest records up to half of the shard's `share` of the table, unless they
    /// weigh nothing. With many rules for one key, a shard holds only a client or two, and a
    /// newcomer must not push out a ban just because no lighter record is in the same shard.
    pub(crate) fn evict(
        &mut self,
        units: u64,
        share: u64,
        is_protected: impl Fn(u64) -> bool,
    ) -> u64 {
        if units == 0 {
            return 0;
        }
        let (mut candidates, mut left) = (Vec::new(), 0);
        for record in self.records() {
            if !is_protected(record.fingerprint) {
                left += record.units();
                let Range { start, end } = record.span;
                candidates.push(Reverse((record.retention.weight, start, end)));
            }
        }
        let (mut lightest, mut evicted) = (BinaryHeap::from(candidates), BinaryHeap::new());
        let before = self.units;
        while before - self.units < units
            && let Some(Reverse((weight, start, end))) = lightest.pop()
            && (weight == 0 || left > share / 2)
        {
            let size = (end - start).div_ceil(UNIT_BYTES) as u64;
            (left, self.units) = (left - size, self.units - size);
            evicted.push((start, end));
        }
        let count = evicted.len() as u64;
        // From the last to the first, so that the other positions stay right.
        while let Some((start, end)) = evicted.pop() {
            self.bytes.drain(start..end);
        }
        count
    }

    /// Removes the expired records, and returns whether there were any.
    pub(crate) fn drop_expired(&mut self, now: Micros) -> bool {
        let is_live = |expires: u32| Micros::from(expires) * SECOND > now;
        if is_live(self.first_expiry) {
            return false;
        }
        let mut kept = vec![VERSION];
        for record in self
            .records()
            .filter(|record| is_live(record.retention.expires))
        {
            kept.extend_from_slice(self.bytes.get(record.span).unwrap_or_default());
        }
        (*self, _) = Self::open(kept);
        true
    }
}

fn records(shard: &[u8]) -> impl Iterator<Item = StoredRecord<'_>> {
    let mut rest = shard.get(1..).unwrap_or_default();
    std::iter::from_fn(move || {
        let start = shard.len() - rest.len();
        Some(StoredRecord {
            fingerprint: wire::take_hash(&mut rest)?,
            retention: Retention {
                expires: u32::from_le_bytes(wire::take_array(&mut rest)?),
                weight: u16::from_le_bytes(wire::take_array(&mut rest)?),
            },
            bytes: wire::take_bytes(&mut rest)?,
            span: start..shard.len() - rest.len(),
        })
    })
}
