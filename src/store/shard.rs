//! One entry of shared data: a few dozen records, from the oldest to the newest.
//!
//! After a version byte, each record is its fingerprint (8 bytes), its expiry (4), its weight (2),
//! and its bytes with their length before them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::counting::fingerprints::{self, Fingerprints, MANY};
use crate::wire;
use crate::{Micros, SECOND};

const VERSION: u8 = 1;
/// A record counts as one instance for each this many bytes, so that `MaxInstances` bounds memory.
const UNIT_BYTES: usize = 256;
const REMOVED: u32 = 0;
/// The least weight of a quota's record. Only a new quota can evict one.
pub(super) const QUOTA_WEIGHT: u16 = 0xF000;
/// The weight of an operator's ban, which is never evicted.
pub(super) const PERMANENT_WEIGHT: u16 = u16::MAX;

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
    fn is_of_quota(self) -> bool {
        (QUOTA_WEIGHT..PERMANENT_WEIGHT).contains(&self.weight)
    }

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
    /// How many records have been put or removed since then.
    edits: usize,
    /// Whether one of those was the first record of a quota.
    has_new_quota: bool,
    /// Where each record starts, once there have been [`MANY`] edits. From then on, a record that is removed
    /// is only given the expiry [`REMOVED`], and its bytes stay until the shard is written.
    starts: Option<Box<Fingerprints>>,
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
        for record in records(&bytes, 1) {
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
            edits: 0,
            has_new_quota: false,
            starts: None,
        };
        (shard, is_damaged)
    }

    pub(crate) fn as_bytes(&mut self) -> &[u8] {
        if self.starts.is_some() {
            self.keep_expiring_after(0);
        }
        &self.bytes
    }

    /// How many instances its records count as.
    pub(crate) fn units(&self) -> u64 {
        self.units
    }

    pub(crate) fn records(&self) -> impl Iterator<Item = StoredRecord<'_>> {
        records(&self.bytes, 1)
            .filter(|record| self.starts.is_none() || record.retention.expires != REMOVED)
    }

    pub(crate) fn find(&self, fingerprint: u64) -> Option<StoredRecord<'_>> {
        match &self.starts {
            None => records(&self.bytes, 1).find(|record| record.fingerprint == fingerprint),
            Some(starts) => {
                let record = records(&self.bytes, *starts.get(&fingerprint)?).next();
                record.filter(|record| record.retention.expires != REMOVED)
            }
        }
    }

    /// Writes a record as the newest, in place of any with its fingerprint.
    pub(crate) fn put(&mut self, fingerprint: u64, retention: Retention, record: &[u8]) {
        self.has_new_quota |= !self.remove(fingerprint) && retention.is_of_quota();
        let start = self.bytes.len();
        self.bytes.reserve(record.len() + 15);
        self.bytes.extend(fingerprint.to_le_bytes());
        self.bytes.extend(retention.expires.to_le_bytes());
        self.bytes.extend(retention.weight.to_le_bytes());
        wire::put_bytes(&mut self.bytes, record);
        self.units += (self.bytes.len() - start).div_ceil(UNIT_BYTES) as u64;
        if let Some(starts) = &mut self.starts {
            fingerprints::insert(starts, fingerprint, start);
        }
    }

    /// Makes each further [`Shard::find`] and edit take constant time.
    #[cold]
    pub(super) fn index(&mut self) {
        if self.starts.is_none() {
            let starts = self.starts.insert(Box::default());
            for record in records(&self.bytes, 1) {
                fingerprints::insert(starts, record.fingerprint, record.span.start);
            }
        }
    }

    fn mark_removed(&mut self, start: usize) {
        if let Some(expiry) = self.bytes.get_mut(start + 8..start + 12) {
            expiry.copy_from_slice(&REMOVED.to_le_bytes());
        }
    }

    pub(crate) fn remove(&mut self, fingerprint: u64) -> bool {
        self.edits += 1;
        if self.edits == MANY {
            self.index();
        }
        let Some((units, span)) = self.find(fingerprint).map(|old| (old.units(), old.span)) else {
            return false;
        };
        self.units -= units;
        match self.starts {
            Some(_) => self.mark_removed(span.start),
            None => drop(self.bytes.drain(span)),
        }
        true
    }

    /// Removes the lightest records that are not protected, until they come to `units` instances.
    /// Of equally light ones, it takes those that were written longest ago. Returns how many it removed.
    ///
    /// It spares the heaviest records up to half of the shard's `share` of the table, unless they
    /// weigh nothing. With many rules for one key, a shard holds only a client or two, and a
    /// newcomer must not push out a ban just because no lighter record is in the same shard.
    ///
    /// Quotas and other records each have such a half. Quotas are evicted only for a new quota, and
    /// only while they fill more than their half.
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
        let is_quota = |record: &StoredRecord| record.retention.is_of_quota();
        let evicts_quotas = self.has_new_quota
            && self
                .records()
                .filter(is_quota)
                .map(|it| it.units())
                .sum::<u64>()
                > share / 2 + 1;
        for record in self.records() {
            if record.retention.is_of_quota() == evicts_quotas
                && record.retention.weight != PERMANENT_WEIGHT
                && !is_protected(record.fingerprint)
            {
                left += record.units();
                let Range { start, end } = record.span;
                candidates.push(Reverse((record.retention.weight, start, end)));
            }
        }
        let (mut lightest, mut count) = (BinaryHeap::from(candidates), 0);
        let before = self.units;
        while before - self.units < units
            && let Some(Reverse((weight, start, end))) = lightest.pop()
            && (weight == 0 || left > share / 2)
        {
            let size = (end - start).div_ceil(UNIT_BYTES) as u64;
            (left, self.units) = (left - size, self.units - size);
            self.mark_removed(start);
            count += 1;
        }
        if count > 0 {
            self.keep_expiring_after(0);
        }
        count
    }

    /// Removes the expired records, and returns whether there were any.
    pub(crate) fn drop_expired(&mut self, now: Micros) -> bool {
        let has_expired = Micros::from(self.first_expiry) * SECOND <= now;
        if has_expired {
            self.keep_expiring_after(now);
        }
        has_expired
    }

    #[inline(never)]
    fn keep_expiring_after(&mut self, now: Micros) {
        (*self, _) = Self::open(self.bytes_expiring_after(now));
    }

    /// The shard as it would be stored without the records that have expired by `now`.
    pub(crate) fn bytes_expiring_after(&self, now: Micros) -> Vec<u8> {
        let mut kept = vec![VERSION];
        for record in records(&self.bytes, 1) {
            if Micros::from(record.retention.expires) * SECOND > now {
                kept.extend_from_slice(self.bytes.get(record.span).unwrap_or_default());
            }
        }
        kept
    }
}

/// The records from the one that starts at `from`.
fn records(shard: &[u8], from: usize) -> impl Iterator<Item = StoredRecord<'_>> {
    let mut rest = shard.get(from..).unwrap_or_default();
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::arbitrary::seeded(64))]
        #[test]
        fn many_edits_of_one_copy_store_the_same_bytes_as_one_edit_of_each_copy(
            edits in prop::collection::vec((0..60_u64, 0..4_usize), 0..200),
        ) {
            let (mut batched, mut single) = (Shard::open(Vec::new()).0, Shard::open(Vec::new()).0);
            for (fingerprint, length) in edits {
                let [found, expected] = [&mut batched, &mut single].map(|shard| {
                    let found = shard.find(fingerprint).map(|record| record.bytes.len());
                    match length {
                        0 => drop(shard.remove(fingerprint)),
                        _ => shard.put(fingerprint, Retention::until(SECOND, 1), &vec![7; length * 100]),
                    }
                    (found, shard.units(), shard.records().count())
                });
                prop_assert_eq!(found, expected);
                single = Shard::open(single.as_bytes().into()).0;
            }
            prop_assert_eq!(batched.as_bytes(), single.as_bytes());
        }
    }
}
