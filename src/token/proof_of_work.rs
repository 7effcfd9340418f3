//! The proof of work. `web/proof-of-work.js` does it, and this checks it.
//!
//! With `seed = SHA-256(challenge, report)`, a solution is 16 rising counters for each of which
//! `SHA-256(seed, counter)` starts with `difficulty - 4` zero bits: 2^difficulty hashes in all, on
//! average. Sixteen small searches take a far steadier time than one large one, and can show progress.

use std::ops::RangeInclusive;

use sha2::{Digest, Sha256};

/// The allowed values of `Settings.Challenge.Difficulty`.
pub(crate) const DIFFICULTIES: RangeInclusive<u8> = 8..=24;
/// Its default.
pub(crate) const DEFAULT_DIFFICULTY: u8 = 16;
const PARTS: usize = 16;

/// `solution` is the counters in decimal, with commas between. The report is part of the seed so that
/// a client must do the work again to submit a different report.
pub(super) fn is_valid(challenge: &[u8], report: &[u8], difficulty: u8, solution: &[u8]) -> bool {
    let Some(counters) = counters(solution) else {
        return false;
    };
    let zeros = u32::from(difficulty).saturating_sub(PARTS.ilog2());
    let seed = Sha256::new_with_prefix(challenge)
        .chain_update(report)
        .finalize();
    counters.iter().all(|counter| {
        let hash = Sha256::new_with_prefix(seed).chain_update(counter.to_be_bytes());
        let hash: [u8; 32] = hash.finalize().into();
        let [a, b, c, d, ..] = hash;
        u32::from_be_bytes([a, b, c, d]).leading_zeros() >= zeros
    })
}

fn counters(solution: &[u8]) -> Option<Vec<u32>> {
    let parts = str::from_utf8(solution).ok()?.splitn(PARTS, ',');
    let counters: Vec<u32> = parts.map(|part| part.parse().ok()).collect::<Option<_>>()?;
    (counters.len() == PARTS && counters.is_sorted_by(|a, b| a < b)).then_some(counters)
}
