//! Detects distributed scraping: a surge of addresses that land on rarely read pages and do not browse.
//!
//! Such addresses are called bounces here. Some people bounce too, so the bounces that are expected
//! grow with the addresses that browse. That allows for the time of day, and for a site that grows.

use serde::{Deserialize, Serialize};

use super::baseline::{Average, Pressure};
use super::hit::Referrer;
use super::sample::{Activity, MEMORY, Sample};
use crate::training::PERIOD_SECONDS;

/// A sudden attack shows in the short window, and a slow one on a small site in the long one.
const SHORT_WINDOW: u32 = 300;
const LONG_WINDOW: u32 = MEMORY - PERIOD_SECONDS;
/// A crowd or a newsletter sends its readers to a few pages. So this many of the most visited pages
/// are left out, and all others count as rarely read.
const POPULAR_PAGES: usize = 40;

/// Bounces in the sample must be over `times` the expected number, plus `deviations` standard
/// deviations of a Poisson count, plus `extra`.
struct Threshold {
    times: f32,
    deviations: f32,
    extra: f32,
}

const SURGE: Threshold = Threshold {
    times: 2.5,
    deviations: 4.0,
    extra: 24.0,
};
const ELEVATED: Threshold = Threshold {
    times: 1.75,
    deviations: 2.0,
    extra: 3.0,
};
/// No more than this is learnt from one period, so that a slow rise does not become usual.
const LEARNT: Threshold = Threshold {
    times: 1.25,
    deviations: 2.0,
    extra: 1.0,
};

impl Threshold {
    fn over(&self, expected: f32) -> f32 {
        expected * self.times + expected.sqrt() * self.deviations + self.extra
    }
}

/// The sampled addresses that landed on rarely read pages within a window.
pub(super) struct Landings {
    /// What turns a count into addresses a second on the whole site.
    to_rate: f32,
    browsing: f32,
    /// The bounces without a referrer, and then all bounces. The first has fewer people in it, and
    /// the second is not avoided by forging a referrer.
    bounces: [f32; 2],
}

impl Landings {
    /// Those that were active in the `seconds` before `end`, and after `since`. An address that comes
    /// back counts again, so a scraper does not hide by reusing its addresses.
    fn within(sample: &Sample, seconds: u32, end: u32, since: u32) -> Self {
        // An address that has only just landed has had no time to fetch an asset.
        let end = end.saturating_sub(PERIOD_SECONDS / 2);
        let start = end.saturating_sub(seconds).max(since);
        let visitors = sample.visitors.values();
        let mut visitors: Vec<&Activity> = visitors
            .filter(|visitor| visitor.landing.time < end && visitor.last_at >= start)
            .collect();
        visitors.sort_unstable_by_key(|visitor| visitor.landing.page);
        let mut pages: Vec<_> = visitors
            .chunk_by(|a, b| a.landing.page == b.landing.page)
            .collect();
        pages.sort_by_key(|landings| std::cmp::Reverse(landings.len()));
        let popular = pages.iter().take(POPULAR_PAGES);
        let popular = popular.take_while(|landings| landings.len() > 1).count();

        let (mut browsing, mut direct, mut all) = (0.0, 0.0, 0.0);
        for visitor in pages.into_iter().skip(popular).flatten() {
            if visitor.browses() {
                browsing += 1.0;
            } else {
                all += 1.0;
                direct += f32::from(visitor.landing.referrer == Referrer::None);
            }
        }
        Self {
            to_rate: sample.sampling.scale() / seconds as f32,
            browsing,
            bounces: [direct, all],
        }
    }
}

/// The usual landings in one window, in addresses a second.
#[derive(Default, Serialize, Deserialize)]
struct Usual {
    browsing: Average,
    bounces: [Average; 2],
}

impl Usual {
    /// The bounces that the sample would usually have, in the order of [`Landings::bounces`].
    fn expected(&self, landings: &Landings) -> [f32; 2] {
        let usually_browsing = self.browsing.value / landings.to_rate;
        // Bots bounce at all hours, so fewer are not expected when people are away. The 1 steadies
        // the ratio where few addresses browse.
        let growth = ((landings.browsing + 1.0) / (usually_browsing + 1.0)).max(1.0);
        self.bounces
            .map(|usual| usual.value / landings.to_rate * growth)
    }

    fn is_over(&self, landings: &Landings, threshold: &Threshold) -> bool {
        let mut counts = landings.bounces.into_iter().zip(self.expected(landings));
        counts.any(|(bounces, expected)| bounces > threshold.over(expected))
    }

    fn learn(&mut self, landings: &Landings, is_warm: bool) {
        let counts = landings.bounces.into_iter().zip(self.expected(landings));
        for (usual, (bounces, expected)) in self.bounces.iter_mut().zip(counts) {
            let most = if is_warm {
                LEARNT.over(expected)
            } else {
                bounces
            };
            usual.learn(bounces.min(most) * landings.to_rate);
        }
        self.browsing.learn(landings.browsing * landings.to_rate);
    }
}

/// The landings in both windows.
pub(super) struct Measurement {
    short: Landings,
    long: Landings,
}

impl Measurement {
    /// Measures at `end`. Landings before `since` belong to an event that is over.
    pub(super) fn of(sample: &Sample, end: u32, since: u32) -> Self {
        Self {
            short: Landings::within(sample, SHORT_WINDOW, end, since),
            long: Landings::within(sample, LONG_WINDOW, end, since),
        }
    }
}

/// What is usual in each window. They differ, since more pages are popular in the longer one.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Baseline {
    short: Usual,
    long: Usual,
}

impl Baseline {
    /// How the measurement compares with what is usual.
    pub(super) fn pressure(&self, Measurement { short, long }: &Measurement) -> Pressure {
        if !self.short.is_over(short, &ELEVATED) {
            Pressure::Normal
        } else if self.short.is_over(short, &SURGE) || self.long.is_over(long, &SURGE) {
            Pressure::Surge
        } else {
            Pressure::Elevated
        }
    }

    /// Learns from a period without an event. `seconds` of traffic have been measured since the
    /// start or the last event, and a window that is not yet full would count too few.
    pub(super) fn learn(&mut self, measurement: &Measurement, seconds: u32, is_warm: bool) {
        if seconds >= SHORT_WINDOW {
            self.short.learn(&measurement.short, is_warm);
        }
        if seconds >= LONG_WINDOW {
            self.long.learn(&measurement.long, is_warm);
        }
    }
}
