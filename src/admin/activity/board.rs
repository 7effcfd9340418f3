//! The sums of what roots have seen, as they are kept in shared data.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Micros;

const VERSION: u8 = 1;
/// How many keys of each kind are kept.
pub(super) const KEPT_KEYS: usize = 200;
/// Likewise for the counts by rule and time, of which the latest are kept.
const KEPT_POINTS: usize = 2000;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Counts {
    pub requests: u64,
    pub refused: u64,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Board {
    /// When an operator asked, or when the first of its roots left.
    pub time: Micros,
    /// By address, network, path and user agent.
    pub tables: [BTreeMap<String, Counts>; 4],
    /// By the second at which a bin starts, and the rule. The empty name is for all requests.
    pub series: BTreeMap<(u64, String), Counts>,
}

impl Counts {
    pub(super) fn of(requests: u64, is_refused: bool) -> Self {
        Self {
            requests,
            refused: if is_refused { requests } else { 0 },
        }
    }

    pub(super) fn add(&mut self, more: Self) {
        self.requests = self.requests.saturating_add(more.requests);
        self.refused = self.refused.saturating_add(more.refused);
    }
}

impl Board {
    /// Empties it, unless it is already that of the question asked at this time.
    pub(super) fn begin(&mut self, time: Micros) {
        if self.time != time {
            *self = Self {
                time,
                ..Self::default()
            };
        }
    }

    pub(super) fn add(&mut self, other: &Self) {
        for (ours, theirs) in self.tables.iter_mut().zip(&other.tables) {
            for (key, counts) in theirs {
                ours.entry(key.clone()).or_default().add(*counts);
            }
            if ours.len() > KEPT_KEYS {
                *ours = heaviest_first(std::mem::take(ours))
                    .into_iter()
                    .take(KEPT_KEYS)
                    .collect();
            }
        }
        for (point, counts) in &other.series {
            self.series.entry(point.clone()).or_default().add(*counts);
        }
        while self.series.len() > KEPT_POINTS {
            self.series.pop_first();
        }
    }

    pub(super) fn encode(&self) -> Option<Vec<u8>> {
        postcard::to_extend(self, vec![VERSION]).ok()
    }

    pub(super) fn decode(bytes: &[u8]) -> Self {
        let body = bytes.strip_prefix(&[VERSION]).unwrap_or_default();
        postcard::from_bytes(body).unwrap_or_default()
    }
}

pub(super) fn heaviest_first(table: BTreeMap<String, Counts>) -> Vec<(String, Counts)> {
    let mut rows = Vec::from_iter(table);
    rows.sort_by_key(|(_, counts)| u64::MAX - counts.requests);
    rows
}
