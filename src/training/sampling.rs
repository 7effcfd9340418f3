//! Keeps a model's memory fixed on a busy site, by following only a random share of the addresses.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Which addresses are in the sample: those whose keyed hash starts with this many zero bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sampling(u8);

impl Sampling {
    /// Whether the address with this keyed hash is in the sample.
    pub(crate) fn includes(self, address: u64) -> bool {
        address.leading_zeros() >= self.0.into()
    }

    /// How many addresses each one in the sample stands for.
    pub(crate) fn scale(self) -> f32 {
        (1_u64 << self.0.min(63)) as f32
    }

    /// Halves the share until `sample` has at most `capacity` addresses, or doubles it if `sample`
    /// is under a quarter full. Addresses that join then have no history, so counts are too low
    /// for a while, which cannot cause a false alarm.
    pub(crate) fn fit<T>(&mut self, sample: &mut BTreeMap<u64, T>, capacity: usize) {
        if sample.len() < capacity / 4 {
            self.0 = self.0.saturating_sub(1);
        }
        while sample.len() > capacity {
            self.0 = self.0.saturating_add(1);
            sample.retain(|address, _| self.includes(*address));
        }
    }
}
