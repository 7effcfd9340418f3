//! A stable sort whose code is in the module once.
//!
//! The standard library compiles about 10 kB for each type that is sorted, and Envoy compiles all of
//! that at each start. This sorts positions through one function, and then moves the items.

use std::cmp::Ordering;

/// Sorting for slices that are short, or are sorted rarely.
pub(crate) trait CompactSort<T> {
    fn compact_sort_by(&mut self, compare: impl Fn(&T, &T) -> Ordering);

    fn compact_sort_by_key<K: Ord>(&mut self, key: impl Fn(&T) -> K) {
        self.compact_sort_by(|a, b| key(a).cmp(&key(b)));
    }

    fn compact_sort(&mut self)
    where
        T: Ord,
    {
        self.compact_sort_by(T::cmp);
    }
}

impl<T> CompactSort<T> for [T] {
    fn compact_sort_by(&mut self, compare: impl Fn(&T, &T) -> Ordering) {
        if self.is_sorted_by(|a, b| compare(a, b).is_le()) {
            return;
        }
        let compare_at = |a: usize, b: usize| match (self.get(a), self.get(b)) {
            (Some(a), Some(b)) => compare(a, b),
            _ => Ordering::Equal,
        };
        let mut sources = sorted_positions(self.len(), &compare_at);
        // Follows each cycle of the permutation. A position that is its own source is finished.
        for start in 0..self.len() {
            let mut target = start;
            while let Some(slot) = sources.get_mut(target) {
                let source = std::mem::replace(slot, target);
                if source == start || source == target {
                    break;
                }
                self.swap(target, source);
                target = source;
            }
        }
    }
}

#[inline(never)]
fn sorted_positions(length: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut positions = Vec::from_iter(0..length);
    positions.sort_unstable_by(|a, b| compare(*a, *b).then(a.cmp(b)));
    positions
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::arbitrary::seeded(256))]
        #[test]
        fn it_agrees_with_the_standard_stable_sort(items: Vec<(u8, u32)>) {
            let (mut ours, mut standard) = (items.clone(), items);
            ours.compact_sort_by_key(|(key, _)| key % 16);
            standard.sort_by_key(|(key, _)| key % 16);
            prop_assert_eq!(ours, standard);
        }
    }
}
