//! Counts many distinct values in bounded memory.
//!
//! Up to a limit of [`MAX_EXACT_VALUES`], every value is kept and the count is exact. For a higher
//! limit, only the values whose hash is below a bound are kept, and their number is scaled up. With a
//! limit of 40,000, for example, about one value in ten is kept.

/// The highest limit that is counted exactly, which is also the limit of every sample.
const MAX_EXACT_VALUES: u64 = 4000;
/// A sample is made a little too small, so that on average it fills when the true count is at this
/// percentage of the limit. The extra 5% are three standard errors, so a client that is within its
/// limit is seldom refused by chance.
const MARGIN_PERCENT: u128 = 105;
/// Hashes are cut to 56 bits, so that a hash and an age are stored in 8 bytes.
pub(super) const HASH_RANGE: u64 = 1 << 56;

/// The values that are counted for one limit.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    hash_bound: u64,
    /// The rule's limit counts as exceeded when the sample has more values than this.
    pub(super) limit: u64,
}

impl Sample {
    pub(super) fn for_limit(limit: u64) -> Self {
        if limit <= MAX_EXACT_VALUES {
            let hash_bound = HASH_RANGE;
            return Self { hash_bound, limit };
        }
        // The share of all hashes that is kept is MAX_EXACT_VALUES / (limit * 1.05).
        let numerator = u128::from(HASH_RANGE) * u128::from(MAX_EXACT_VALUES) * 100;
        Self {
            hash_bound: (numerator / (u128::from(limit) * MARGIN_PERCENT)) as u64,
            limit: MAX_EXACT_VALUES,
        }
    }

    pub(super) fn includes(self, hash: u64) -> bool {
        hash < self.hash_bound
    }
}
