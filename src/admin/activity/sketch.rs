//! Finds the heaviest keys of a stream in fixed memory.
//!
//! A key has a bucket of four slots. A key that is in none of them wears down the weakest, and takes
//! its place once that is spent. So a key that is heavier than the rest of its bucket's traffic stays,
//! and its count is exact from when it came in.

use super::board::Counts;

/// Each takes 0.4% of the light keys' traffic, which wears down no key that has 1%.
const BUCKETS: usize = 256;

pub(super) struct Sketch<K> {
    /// Empty until the first key.
    buckets: Vec<[Slot<K>; 4]>,
}

struct Slot<K> {
    key: Option<K>,
    strength: u32,
    counts: Counts,
}

impl<K> Default for Sketch<K> {
    fn default() -> Self {
        Self {
            buckets: Vec::new(),
        }
    }
}

impl<K> Sketch<K> {
    /// `hash` must be one that clients cannot predict. `make` is called only if the key takes a slot.
    pub(super) fn add(
        &mut self,
        hash: u64,
        is_key: impl Fn(&K) -> bool,
        make: impl FnOnce() -> K,
        counts: Counts,
    ) {
        let empty = |_| Slot {
            key: None,
            strength: 0,
            counts: Counts::default(),
        };
        self.buckets
            .resize_with(BUCKETS, || std::array::from_fn(empty));
        let Some(bucket) = self.buckets.get_mut((hash >> 56) as usize) else {
            return;
        };
        let weight = counts.requests as u32;
        if let Some(slot) = bucket
            .iter_mut()
            .find(|slot| slot.key.as_ref().is_some_and(&is_key))
        {
            slot.strength = slot.strength.saturating_add(weight);
            slot.counts.add(counts);
        } else if let Some(weakest) = bucket.iter_mut().min_by_key(|slot| slot.strength) {
            weakest.strength = weakest.strength.saturating_sub(weight);
            if weakest.strength == 0 {
                *weakest = Slot {
                    key: Some(make()),
                    strength: weight,
                    counts,
                };
            }
        }
    }

    pub(super) fn heaviest(&self, most: usize) -> impl Iterator<Item = (&K, Counts)> {
        let slots = self.buckets.iter().flatten();
        let mut entries =
            Vec::from_iter(slots.filter_map(|slot| Some((slot.key.as_ref()?, slot.counts))));
        if entries.len() > most {
            entries.select_nth_unstable_by_key(most, |(_, counts)| u64::MAX - counts.requests);
        }
        entries.into_iter().take(most)
    }
}

#[cfg(test)]
mod tests {
    use ratewall_testkit::Random;

    use super::*;

    #[test]
    fn fifty_keys_with_one_percent_each_are_counted_within_a_tenth_among_a_million_others() {
        let (mut random, mut sketch, mut truth) = (Random::new(1), Sketch::default(), [0; 50]);
        let hashes = [(); 50].map(|()| random.number());
        for light in 50..1_000_050 {
            let heavy = random.below(50) as usize;
            truth[heavy] += 1;
            for (key, hash) in [(light, random.number()), (heavy, hashes[heavy])] {
                sketch.add(hash, |it| *it == key, || key, Counts::of(1, false));
            }
        }
        let found = Vec::from_iter(sketch.heaviest(50));
        assert_eq!(found.len(), 50);
        for (key, counts) in found {
            assert!((truth[*key] * 9 / 10..=truth[*key]).contains(&counts.requests));
        }
    }
}
