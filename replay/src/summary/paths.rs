//! The paths that a rule's limited requests asked for, in bounded memory.

use std::cmp::Reverse;
use std::collections::HashMap;

const MAX_PATHS: usize = 512;
const MAX_PATH_BYTES: usize = 200;

/// The Misra-Gries summary: a path with more than 1/512 of the requests is never lost.
#[derive(Default)]
pub struct Paths {
    counts: HashMap<Box<[u8]>, u64>,
    /// Whether the table has been full. Counts are then lower bounds.
    pub has_overflowed: bool,
}

impl Paths {
    pub(super) fn add(&mut self, path: &[u8]) {
        let path = &path[..path.len().min(MAX_PATH_BYTES)];
        if let Some(count) = self.counts.get_mut(path) {
            *count += 1;
        } else if self.counts.len() < MAX_PATHS {
            self.counts.insert(path.into(), 1);
        } else {
            self.has_overflowed = true;
            self.counts.values_mut().for_each(|count| *count -= 1);
            self.counts.retain(|_, count| *count > 0);
        }
    }

    /// The most requested paths, with their counts.
    pub fn top(&self, most: usize) -> Vec<(&[u8], u64)> {
        let mut all: Vec<_> = self
            .counts
            .iter()
            .map(|(path, count)| (&**path, *count))
            .collect();
        all.sort_unstable_by_key(|(path, count)| (Reverse(*count), *path));
        all.truncate(most);
        all
    }
}
