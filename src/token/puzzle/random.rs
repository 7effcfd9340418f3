//! The random numbers of one puzzle. They are SipHash of a counter, so that the visible noise reveals
//! nothing about the answer.

use std::ops::Range;

use siphasher::sip::SipHasher24;

pub(super) struct Random {
    hasher: SipHasher24,
    counter: u64,
}

impl Random {
    pub(super) fn new(seed: [u8; 16]) -> Random {
        Random {
            hasher: SipHasher24::new_with_key(&seed),
            counter: 0,
        }
    }

    pub(super) fn next_u64(&mut self) -> u64 {
        self.counter += 1;
        self.hasher.hash(&self.counter.to_le_bytes())
    }

    pub(super) fn index(&mut self, range: Range<usize>) -> usize {
        range.start + (self.next_u64() % range.len().max(1) as u64) as usize
    }

    pub(super) fn between(&mut self, low: f32, high: f32) -> f32 {
        low + (high - low) * f32::from(self.next_u64() as u16) / 65536.0
    }
}
