//! Finds the clients that send the most during an event, in fixed memory and with no lock.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::rules::Suspicion;
use crate::training::PERIOD_SECONDS;

const MAX_CLIENTS: usize = 2048;
/// The weight of a request for a page without a token.
const PAGE: u32 = 40;
/// The weight in one period that each level needs: a page every two seconds, and three a second.
const MEDIUM: u32 = PAGE * PERIOD_SECONDS / 2;
const HIGH: u32 = PAGE * PERIOD_SECONDS * 3;

/// What a request adds to its client's count. A page has many assets, and an application that has
/// passed a challenge may make many calls.
pub(super) fn weight(is_asset: bool, has_token: bool) -> u32 {
    PAGE / if is_asset { 10 } else { 1 } / if has_token { 4 } else { 1 }
}

/// Each client's weight in one period, by keyed hash. This is the Misra-Gries summary: a count is
/// never too high, so no client is suspected for what others sent.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct ClientCounts(BTreeMap<u64, u32>);

impl ClientCounts {
    /// Adds to a client's count.
    pub(super) fn add(&mut self, client: u64, weight: u32) {
        let count = self.0.entry(client).or_default();
        *count = count.saturating_add(weight);
        if self.0.len() > MAX_CLIENTS {
            // Taking off the median frees half of the table, so this is seldom needed.
            let mut counts: Vec<u32> = self.0.values().copied().collect();
            let (_, &mut median, _) = counts.select_nth_unstable(MAX_CLIENTS / 2);
            self.0.retain(|_, count| {
                *count = count.saturating_sub(median);
                *count > 0
            });
        }
    }

    /// Adds another worker's counts.
    pub(super) fn merge(&mut self, other: &Self) {
        for (client, weight) in &other.0 {
            self.add(*client, *weight);
        }
    }

    fn level(&self, client: u64) -> Option<Suspicion> {
        match *self.0.get(&client)? {
            HIGH.. => Some(Suspicion::High),
            MEDIUM.. => Some(Suspicion::Medium),
            _ => None,
        }
    }
}

/// The counts of the last two periods.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct RecentCounts([ClientCounts; 2]);

impl RecentCounts {
    /// Adds a period, and forgets the oldest.
    pub(super) fn push(&mut self, mut counts: ClientCounts) {
        counts.0.retain(|_, count| *count >= MEDIUM);
        let [_, latest] = std::mem::take(&mut self.0);
        self.0 = [latest, counts];
    }

    /// The level that each client has kept up in both periods. One burst, such as a browser that
    /// restores its tabs, gives none.
    pub(super) fn levels(&self) -> BTreeMap<u64, Suspicion> {
        let [earlier, latest] = &self.0;
        let level = |client| Some((client, earlier.level(client).min(latest.level(client))?));
        latest.0.keys().copied().filter_map(level).collect()
    }
}
