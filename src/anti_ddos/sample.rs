//! A sample of the addresses of the last half hour, and whether each has browsed.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::hit::{Hit, Referrer};
use crate::training::Sampling;

/// The most addresses in the sample.
pub(super) const MAX_VISITORS: usize = 4096;
/// For how many seconds an address stays in the sample after its last request.
pub(super) const MEMORY: u32 = 1800;

/// What one address has done over some time.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Activity {
    /// Its first page, or its first asset if it has asked for no page.
    pub landing: Hit,
    /// Its requests for anything but assets.
    pub pages: u32,
    /// Its requests for assets.
    pub assets: u32,
    /// One of its pages was referred by this site.
    has_link: bool,
    /// The time of its last request.
    pub last_at: u32,
}

impl Activity {
    /// The activity of a single request.
    pub(super) fn of(hit: &Hit) -> Self {
        Self {
            landing: *hit,
            pages: (!hit.is_asset).into(),
            assets: hit.is_asset.into(),
            has_link: !hit.is_asset && hit.referrer == Referrer::SameHost,
            last_at: hit.time,
        }
    }

    /// Adds more of the same address's requests. Their order makes no difference.
    pub(super) fn merge(&mut self, other: &Self) {
        self.landing = self.landing.min(other.landing);
        self.pages = self.pages.saturating_add(other.pages);
        self.assets = self.assets.saturating_add(other.assets);
        self.has_link |= other.has_link;
        self.last_at = self.last_at.max(other.last_at);
    }

    /// Whether it has fetched a page and an asset, or followed a link to a further page. No single
    /// request shows that, whatever its headers say.
    pub(super) fn browses(&self) -> bool {
        self.pages > 0 && self.assets > 0 || self.pages > 1 && self.has_link
    }
}

/// The sampled addresses.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Sample {
    /// By the keyed hash of their addresses.
    pub visitors: BTreeMap<u64, Activity>,
    /// Which addresses belong in it.
    pub sampling: Sampling,
}

impl Sample {
    /// Adds the activity of the period that ends at `end`, and drops the addresses that have left.
    pub(super) fn advance(&mut self, end: u32, period: &BTreeMap<u64, Activity>) {
        for (address, activity) in period {
            if self.sampling.includes(*address) {
                let entry = self.visitors.entry(*address);
                entry
                    .and_modify(|known| known.merge(activity))
                    .or_insert(*activity);
            }
        }
        let start = end.saturating_sub(MEMORY);
        self.visitors.retain(|_, visitor| visitor.last_at >= start);
        self.sampling.fit(&mut self.visitors, MAX_VISITORS);
    }

    /// Whether a period without traffic would change nothing.
    pub(super) fn is_idle(&self) -> bool {
        self.visitors.is_empty() && self.sampling == Sampling::default()
    }
}
