//! Inputs for the parsers' property tests.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// The same cases at every run. `PROPTEST_CASES` asks for more of them.
pub(crate) fn seeded(cases: u32) -> ProptestConfig {
    let asked = std::env::var("PROPTEST_CASES").ok();
    ProptestConfig {
        cases: asked.and_then(|cases| cases.parse().ok()).unwrap_or(cases),
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

/// Text made of the space-separated `pieces`, with spaces and arbitrary bytes among them.
pub(crate) fn text_of(pieces: &'static str) -> impl Strategy<Value = Vec<u8>> {
    let pieces: Vec<_> = pieces.split(' ').chain([" "]).map(Vec::from).collect();
    let piece = prop_oneof![
        12 => prop::sample::select(pieces),
        1 => any::<u8>().prop_map(|byte| vec![byte]),
    ];
    prop::collection::vec(piece, 0..40).prop_map(|pieces| pieces.concat())
}
