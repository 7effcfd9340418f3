//! Where an instance's record is: in which table, in which shard, and under which fingerprint.

use crate::wire;

const SHARD_PREFIX: &str = "ratewall/1/s/";
/// In a full table. With fewer, the lightest record of a shard is often not light; with more, a
/// shard is expensive to copy.
const RECORDS_PER_SHARD: u64 = 64;
const MAX_BITS: u8 = 24;
/// In [`TableId::code`], the bits below this one are the size, and the others are the index.
const INDEX_SHIFT: u32 = 5;

/// Identifies one table among those in a proxy's shared data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TableId {
    /// Tells tables of one size apart. Version 0.1.0 has only index 0, and stops reading a list of
    /// tables at any other, so index 0 must sort first.
    index: u8,
    /// The table has 2 to this power of shards.
    bits: u8,
}

impl TableId {
    /// The first table of the size that suits this many instances.
    pub(crate) fn first_for(instances: u64) -> Self {
        let shards = instances.div_ceil(RECORDS_PER_SHARD).next_power_of_two();
        let bits = (shards.ilog2() as u8).min(MAX_BITS);
        Self { index: 0, bits }
    }

    /// This table, then the further ones of its size.
    pub(crate) fn and_following(self) -> impl Iterator<Item = Self> {
        (self.index..=u8::MAX).map(move |index| Self { index, ..self })
    }

    /// The number that stands for it in stored data.
    pub(crate) fn code(self) -> u64 {
        u64::from(self.index) << INDEX_SHIFT | u64::from(self.bits)
    }

    pub(crate) fn from_code(code: u64) -> Option<Self> {
        let index = u8::try_from(code >> INDEX_SHIFT).ok()?;
        let bits = (code % (1 << INDEX_SHIFT)) as u8;
        (bits <= MAX_BITS).then_some(Self { index, bits })
    }

    pub(crate) fn shards(self) -> u32 {
        1 << self.bits
    }

    /// A shard's key in shared data: two hexadecimal digits for the size, six for the shard's
    /// number, and two more for an index other than 0.
    pub(crate) fn shard_key(self, number: u32) -> String {
        let digits = |value: u32, count: u32| {
            let digit = move |place: u32| char::from_digit(value >> (place * 4) & 0xF, 16);
            (0..count).rev().filter_map(digit)
        };
        let mut key = String::with_capacity(SHARD_PREFIX.len() + 10);
        key.push_str(SHARD_PREFIX);
        key.extend(digits(u32::from(self.bits) << 24 | number, 8));
        if self.index > 0 {
            key.extend(digits(self.index.into(), 2));
        }
        key
    }

    /// The table of a [`TableId::shard_key`]. `None` for any other key.
    #[cfg(feature = "tools")]
    pub(crate) fn of_shard_key(key: &str) -> Option<Self> {
        let digits = key.strip_prefix(SHARD_PREFIX)?;
        let byte = |at: usize| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
        let (bits, index) = (byte(0)?, byte(8).unwrap_or(0));
        (bits <= MAX_BITS).then_some(Self { index, bits })
    }
}

/// Where an instance is in a table of any size. The instances of all rules that have the same key
/// are in one shard, so that a request needs one read and one write for them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Location {
    /// Its low bits are the number of the shard.
    pub(crate) shard_hash: u32,
    /// Identifies the rule and the key.
    pub(crate) fingerprint: u64,
}

impl Location {
    pub(crate) fn new(policy_id: u64, key_hash: [u64; 2]) -> Self {
        let [for_shard, for_fingerprint] = key_hash;
        Self {
            shard_hash: for_shard as u32,
            fingerprint: for_fingerprint ^ policy_id,
        }
    }

    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        out.extend(self.shard_hash.to_le_bytes());
        out.extend(self.fingerprint.to_le_bytes());
    }

    pub(crate) fn decode(bytes: &mut &[u8]) -> Option<Self> {
        Some(Self {
            shard_hash: u32::from_le_bytes(wire::take_array(bytes)?),
            fingerprint: wire::take_hash(bytes)?,
        })
    }
}

/// A location in one particular table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Place {
    pub(crate) table: TableId,
    pub(crate) location: Location,
}
