//! What one worker tells the model about one period.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::heavy::ClientCounts;
use super::hit::Hit;
use super::sample::{Activity, MAX_VISITORS};
use crate::training::{self, Period};

/// The requests of one period.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Report {
    period: Period,
    /// All requests, whether or not their addresses are in the sample.
    pub requests: u32,
    /// By keyed hash. The lowest hashes are kept: one more than the sample holds, so that the model
    /// notices the overflow and samples less.
    pub addresses: BTreeMap<u64, Activity>,
    /// The busiest clients. Empty outside an event.
    pub clients: ClientCounts,
}

impl Report {
    /// Records a request of a sampled address.
    pub(super) fn add(&mut self, address: u64, hit: &Hit) {
        self.add_activity(address, &Activity::of(hit));
    }

    /// Adds what another worker saw.
    pub(super) fn merge(&mut self, other: &Self) {
        self.requests = self.requests.saturating_add(other.requests);
        for (address, activity) in &other.addresses {
            self.add_activity(*address, activity);
        }
        self.clients.merge(&other.clients);
    }

    fn add_activity(&mut self, address: u64, activity: &Activity) {
        let entry = self.addresses.entry(address);
        entry
            .and_modify(|known| known.merge(activity))
            .or_insert(*activity);
        if self.addresses.len() > MAX_VISITORS + 1 {
            self.addresses.pop_last();
        }
    }
}

impl training::Report for Report {
    fn new(period: Period) -> Self {
        Self {
            period,
            ..Self::default()
        }
    }

    fn period(&self) -> Period {
        self.period
    }

    fn is_empty(&self) -> bool {
        self.requests == 0
    }
}
