//! A table of fingerprints, for the rare request that hundreds of rules count.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

/// Up to this many entries, searching a list is quicker than building a table.
pub(in crate::store) const MANY: usize = 32;

/// A position for each fingerprint. It also serves as a set, so that the module has its code once.
pub(in crate::store) type Fingerprints = HashMap<u64, usize, BuildHasherDefault<Unchanged>>;

/// A fingerprint is a keyed hash already.
#[derive(Default)]
pub(in crate::store) struct Unchanged(u64);

impl Hasher for Unchanged {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = u64::from_ne_bytes(bytes.try_into().unwrap_or_default());
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

#[inline(never)]
pub(in crate::store) fn insert(table: &mut Fingerprints, fingerprint: u64, position: usize) {
    table.insert(fingerprint, position);
}
