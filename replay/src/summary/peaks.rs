//! How the peak rates of a rule's instances are spread, and the limit that this suggests.

use std::collections::BTreeMap;

/// Among fewer, the busiest 1% is less than one.
const ENOUGH_FOR_A_PERCENTILE: u64 = 100;
const ENOUGH_FOR_A_GAP: u64 = 20;
/// A peak lies beyond a gap if it is this many times the next lower one, and at least this high.
const GAP_FACTOR: u64 = 5;
const LEAST_BEYOND_A_GAP: u64 = 20;
/// A page that is reloaded makes this many.
const LEAST_LIMIT: u64 = 5;

/// How many clients had each peak, which is a client's highest count in one window.
pub struct Peaks {
    /// How many instances had each peak.
    counts: BTreeMap<u64, u64>,
    /// The numbers for peaks up to this are estimates.
    estimated_to: Option<u64>,
}

/// A limit that would suit the traffic.
pub struct Suggestion {
    /// The suggested limit.
    pub limit: u64,
    /// The highest peak that is taken for usual.
    pub usual: u64,
    /// How the usual peak was chosen.
    pub basis: Basis,
}

/// A way to choose the highest usual peak.
pub enum Basis {
    /// A few instances are far above all others. This is the lowest peak among them.
    Gap(u64),
    /// The 99th percentile.
    Percentile,
    /// The highest peak of all, since there are few clients.
    Highest,
}

impl Peaks {
    /// Takes each peak with the number of clients that it stands for.
    pub fn new(weighted: impl Iterator<Item = (u64, u64)>, estimated_to: Option<u64>) -> Self {
        let mut counts = BTreeMap::new();
        weighted.for_each(|(peak, weight)| *counts.entry(peak).or_default() += weight);
        Self {
            counts,
            estimated_to,
        }
    }

    /// How many clients there are.
    pub fn clients(&self) -> u64 {
        self.counts.values().sum()
    }

    /// How many would pass this limit.
    pub fn over(&self, limit: u64) -> u64 {
        let above = self.counts.range(limit.saturating_add(1)..);
        above.map(|(_, count)| count).sum()
    }

    /// Whether [`Self::over`] is an estimate.
    pub fn is_estimate(&self, limit: u64) -> bool {
        self.estimated_to.is_some_and(|floor| limit < floor)
    }

    /// The highest peak of any client.
    pub fn highest(&self) -> u64 {
        self.counts.last_key_value().map_or(0, |(peak, _)| *peak)
    }

    /// The lowest limit that this many in a thousand keep to.
    pub fn kept_by(&self, per_mille: u64) -> u64 {
        let mut wanted = (self.clients() * per_mille).div_ceil(1000);
        let reaches = |(_, count): &(&u64, &u64)| {
            wanted = wanted.saturating_sub(**count);
            wanted == 0
        };
        self.counts.iter().find(reaches).map_or(0, |entry| *entry.0)
    }

    /// Twice the highest usual peak. On a login route, more than 1% of the clients are often
    /// attackers, so a gap among the busiest fifth counts for more than the 99th percentile.
    pub fn suggestion(&self) -> Suggestion {
        let (clients, percentile) = (self.clients(), self.kept_by(990));
        let busiest = self.counts.range(self.kept_by(800)..=percentile);
        let busiest: Vec<u64> = busiest.map(|(peak, _)| *peak).collect();
        let is_gap = |[low, high]: &&[u64; 2]| *high >= (low * GAP_FACTOR).max(LEAST_BEYOND_A_GAP);
        let (usual, basis) = match busiest.array_windows().find(is_gap) {
            Some(&[low, high]) if clients >= ENOUGH_FOR_A_GAP => (low, Basis::Gap(high)),
            _ if clients >= ENOUGH_FOR_A_PERCENTILE => (percentile, Basis::Percentile),
            _ => (percentile, Basis::Highest),
        };
        Suggestion {
            limit: round_up(usual * 2).max(LEAST_LIMIT),
            usual,
            basis,
        }
    }
}

/// To a number that a person would write.
fn round_up(number: u64) -> u64 {
    if number <= 10 {
        return number;
    }
    let unit = 10_u64.pow(number.ilog10() - 1);
    let mut candidates = [10, 15, 20, 25, 30, 40, 50, 60, 80].into_iter();
    candidates
        .find(|candidate| candidate * unit >= number)
        .unwrap_or(100)
        * unit
}
