//! Caches the classification of recent user agents, since most requests repeat one.

use std::cell::RefCell;

use super::user_agent::MAX_LENGTH;

const SLOT_BITS: u32 = 9;

/// A direct-mapped cache of fixed size. A client that forces collisions only causes cache misses.
pub(crate) struct UserAgentCache<T>(RefCell<Vec<(Vec<u8>, Option<T>)>>);

impl<T: Copy> UserAgentCache<T> {
    /// An empty cache.
    pub(crate) fn new() -> Self {
        Self(vec![(Vec::new(), None); 1 << SLOT_BITS].into())
    }

    /// The cached value for `text`, or else the result of `classify`, which must depend on `text`
    /// alone.
    pub(crate) fn get_or_insert_with(&self, text: &[u8], classify: impl FnOnce() -> T) -> T {
        let mut slots = self.0.borrow_mut();
        match (text.len() <= MAX_LENGTH).then(|| slots.get_mut(slot(text))) {
            Some(Some((known, Some(value)))) if is_same(known, text) => *value,
            Some(Some((known, value))) => {
                text.clone_into(known);
                *value.insert(classify())
            }
            _ => classify(),
        }
    }
}

fn slot(text: &[u8]) -> usize {
    let mix = |hash: u64, word: &[u8; 8]| {
        (hash.rotate_left(5) ^ u64::from_le_bytes(*word)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    };
    let words = text.as_chunks().0.iter().chain(text.last_chunk());
    (words.fold(0, mix) >> (64 - SLOT_BITS)) as usize
}

/// Compares eight bytes at a time, because `memcmp` in the wasm module compares one at a time.
fn is_same(a: &[u8], b: &[u8]) -> bool {
    let ((a_words, a_rest), (b_words, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let number = |word: &[u8; 8]| u64::from_le_bytes(*word);
    a_rest == b_rest && a_words.iter().map(number).eq(b_words.iter().map(number))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_text_gets_its_own_value_though_they_share_slots() {
        let recent = UserAgentCache::new();
        for number in (0..2000_usize).chain(0..2000) {
            let text = format!("{}/{number}", "a".repeat(number % 20));
            assert_eq!(
                recent.get_or_insert_with(text.as_bytes(), || number),
                number
            );
            assert_eq!(recent.get_or_insert_with(text.as_bytes(), || 9999), number);
        }
    }
}
