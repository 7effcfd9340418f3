//! Picks out, 64 at a time, the values that have the bytes which an expression needs.
//!
//! A JSON body can hold thousands of short values, and starting a search costs more than reading one of them.
//! Most lack some byte that every match has, such as the `<` of a tag, and need no search.

use regex_syntax::hir::{Class, Hir, HirKind};

/// All bytes from this one up are taken as one.
const LAST_BYTE: u8 = 127;
/// The values in one block of a [`ByteIndex`].
pub(crate) const BLOCK: usize = 64;
/// With more, testing them costs more than a search.
const MAX_ALTERNATIVES: usize = 64;
const MAX_SETS: usize = 10;

/// Some bytes, as bits. A match must have at least one of them.
type ByteSet = u128;

/// For each block of values and each byte, which of those values have that byte.
pub(crate) struct ByteIndex(Vec<[u64; LAST_BYTE as usize + 1]>);

impl ByteIndex {
    pub(crate) fn of(values: &[impl AsRef<[u8]>]) -> Self {
        let mut blocks = vec![[0; _]; values.len().div_ceil(BLOCK)];
        for (block, values) in blocks.iter_mut().zip(values.chunks(BLOCK)) {
            for (position, value) in values.iter().enumerate() {
                for byte in value.as_ref() {
                    if let Some(holders) = block.get_mut(usize::from(*byte.min(&LAST_BYTE))) {
                        *holders |= 1 << position;
                    }
                }
            }
        }
        Self(blocks)
    }
}

/// For each alternative of some expressions, sets of bytes. A value that it matches has a byte of each set.
pub(super) struct Required(Vec<Vec<Vec<u8>>>);

impl Required {
    pub(super) fn of(expressions: &[Hir]) -> Self {
        let alternatives = expressions.iter().flat_map(|hir| match hir.kind() {
            HirKind::Alternation(branches) => branches,
            _ => std::slice::from_ref(hir),
        });
        if alternatives.clone().nth(MAX_ALTERNATIVES).is_some() {
            return Self(vec![Vec::new()]);
        }
        let as_list = |set: ByteSet| (0..=LAST_BYTE).filter(|it| set >> it & 1 != 0).collect();
        let lists = |hir| sets(hir).into_iter().map(as_list).collect();
        Self(alternatives.map(lists).collect())
    }

    /// For each block, the values that may match, as bits.
    pub(super) fn candidates<'a>(&'a self, index: &'a ByteIndex) -> impl Iterator<Item = u64> + 'a {
        index.0.iter().map(|block| {
            let mut candidates = 0;
            for sets in &self.0 {
                let mut with_all = u64::MAX;
                for set in sets {
                    let holders = set.iter().filter_map(|byte| block.get(usize::from(*byte)));
                    with_all &= holders.fold(0, |all, holders| all | holders);
                    if with_all == 0 {
                        break;
                    }
                }
                candidates |= with_all;
            }
            candidates
        })
    }
}

/// The sets that rule out the most text, with the best first.
fn sets(hir: &Hir) -> Vec<ByteSet> {
    let range = |first: u32, last: u32| {
        let [first, last] = [first, last].map(|end| end.min(LAST_BYTE.into()));
        (ByteSet::MAX << first) & (ByteSet::MAX >> (u32::from(LAST_BYTE) - last))
    };
    let union = |all, set| all | set;
    match hir.kind() {
        HirKind::Literal(literal) => best(literal.0.iter().map(|it| 1 << it.min(&LAST_BYTE))),
        HirKind::Class(Class::Bytes(class)) => {
            let ranges = class
                .iter()
                .map(|it| range(it.start().into(), it.end().into()));
            vec![ranges.fold(0, union)]
        }
        HirKind::Class(Class::Unicode(class)) => {
            let ranges = class
                .iter()
                .map(|it| range(it.start().into(), it.end().into()));
            vec![ranges.fold(0, union)]
        }
        HirKind::Repetition(repetition) if repetition.min > 0 => sets(&repetition.sub),
        HirKind::Capture(capture) => sets(&capture.sub),
        HirKind::Concat(parts) => best(parts.iter().flat_map(sets)),
        // Whichever branch matches, the value has a byte of one of that branch's sets.
        HirKind::Alternation(branches) => {
            let either = |left: Vec<ByteSet>, right: Vec<ByteSet>| {
                best(left.iter().flat_map(|a| right.iter().map(move |b| a | b)))
            };
            branches.iter().map(sets).reduce(either).unwrap_or_default()
        }
        HirKind::Empty | HirKind::Look(_) | HirKind::Repetition(_) => Vec::new(),
    }
}

fn best(sets: impl Iterator<Item = ByteSet>) -> Vec<ByteSet> {
    const LETTERS: ByteSet = ((1 << 26) - 1) << b'a';
    const OTHER_COMMON: ByteSet = ((1 << 10) - 1) << b'0' | 1 << b' ' | 1 << b'-' | 1 << b'.';
    let commonness = |set: ByteSet| {
        set.count_ones() + 5 * (set & LETTERS).count_ones() + 4 * (set & OTHER_COMMON).count_ones()
    };
    let mut kept: Vec<ByteSet> = Vec::new();
    for set in sets {
        // A value with a byte of a smaller set has one of this.
        if kept.iter().all(|known| known & !set != 0) {
            kept.retain(|known| set & !known != 0);
            let at = kept.partition_point(|known| commonness(*known) <= commonness(set));
            kept.insert(at, set);
            kept.truncate(MAX_SETS);
        }
    }
    kept
}
