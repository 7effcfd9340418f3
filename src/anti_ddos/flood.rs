//! Detects a flood: far more requests than usual, of which browsing accounts for few.
//!
//! Requests are counted exactly, and only those of people are estimated from the sample. So a flood
//! from one address is seen even if that address is not in the sample.

use serde::{Deserialize, Serialize};

use super::baseline::{Average, Pressure};
use super::report::Report;
use super::sample::{Activity, Sample};
use crate::training::PERIOD_SECONDS;

/// The most pages and assets that one address's browsing accounts for in a period.
const BROWSING_PAGES: u32 = 30;
const BROWSING_ASSETS: u32 = 200;
/// An address that does not browse may be a person who reloads, or whose assets are elsewhere. It
/// may send this many requests, and one more in each interval.
const FREE_REQUESTS: u32 = 5;
const FREE_INTERVAL: u32 = 30;
/// A flood has at least this many requests in a period, which is 3 a second.
const LEAST_REQUESTS: f32 = 3.0 * PERIOD_SECONDS as f32;
/// It is this many times the usual requests of its kind, and this many times all usual requests.
const TIMES_USUAL: f32 = 8.0;
const TIMES_SITE: f32 = 1.5;
/// Where this share of new addresses usually fetches assets, a crowd of people would fetch them too.
const ASSET_SHARE: f32 = 0.25;
/// New addresses are then a flood if there are this many for each one that browses.
const BOUNCES_PER_BROWSER: f32 = 20.0;
/// No more than this many times the usual requests are learnt from one period.
const LEARNT_TIMES: f32 = 4.0;
/// An event starts when this many of the last eight periods had a flood.
const PERIODS_TO_START: u32 = 3;

/// One period's traffic, scaled up to the whole site.
#[derive(Default)]
pub(super) struct Measurement {
    requests: f32,
    /// The requests of addresses that browse or fetch assets, within what a person sends.
    browsing: f32,
    /// The free requests of the other addresses.
    free: f32,
    /// The addresses that landed in the period, those of them that browse, and those with assets.
    arrivals: f32,
    browsing_arrivals: f32,
    arrivals_with_assets: f32,
}

impl Measurement {
    /// Measures the period that ends at `end`. The sample must already include its `report`.
    pub(super) fn of(sample: &Sample, report: &Report, end: u32) -> Self {
        let mut measurement = Self {
            requests: report.requests as f32,
            ..Self::default()
        };
        for (address, in_period) in &report.addresses {
            if let Some(visitor) = sample.visitors.get(address) {
                measurement.add(visitor, in_period, end, sample.sampling.scale());
            }
        }
        measurement
    }

    fn add(&mut self, visitor: &Activity, in_period: &Activity, end: u32, scale: f32) {
        let age = end.saturating_sub(visitor.landing.time);
        if visitor.browses() || visitor.assets > 0 {
            let requests =
                in_period.pages.min(BROWSING_PAGES) + in_period.assets.min(BROWSING_ASSETS);
            self.browsing += requests as f32 * scale;
        } else {
            let earlier = visitor.pages.saturating_sub(in_period.pages);
            let left = (FREE_REQUESTS + age / FREE_INTERVAL).saturating_sub(earlier);
            self.free += in_period.pages.min(left) as f32 * scale;
        }
        if age <= PERIOD_SECONDS {
            self.arrivals += scale;
            self.browsing_arrivals += f32::from(visitor.browses()) * scale;
            self.arrivals_with_assets += f32::from(visitor.assets > 0) * scale;
        }
    }

    /// The requests that browsing does not account for.
    fn not_browsing(&self) -> f32 {
        (self.requests - self.browsing).max(0.0)
    }

    /// Those of them that are not free either.
    fn repeated(&self) -> f32 {
        (self.not_browsing() - self.free).max(0.0)
    }
}

/// The usual traffic of a period, and which of the last periods had a flood.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Baseline {
    requests: Average,
    not_browsing: Average,
    repeated: Average,
    arrivals: Average,
    arrivals_with_assets: Average,
    /// One bit for each period, the latest lowest.
    recent_floods: u8,
}

impl Baseline {
    /// Records whether the period had a flood, and says how the last periods compare with what is
    /// usual.
    pub(super) fn judge(&mut self, period: &Measurement) -> Pressure {
        let is_flood = self.is_flood(period, 1.0);
        self.recent_floods = self.recent_floods << 1 | u8::from(is_flood);
        if is_flood && self.recent_floods.count_ones() >= PERIODS_TO_START {
            Pressure::Surge
        } else if self.is_flood(period, 0.75) {
            Pressure::Elevated
        } else {
            Pressure::Normal
        }
    }

    /// `share` lowers every threshold.
    fn is_flood(&self, period: &Measurement, share: f32) -> bool {
        let least = LEAST_REQUESTS.max(self.requests.value * TIMES_SITE);
        let exceeds = |requests: f32, usual: Average, bound: f32| {
            requests >= least.max(usual.value * TIMES_USUAL).max(bound) * share
        };
        let sees_assets = self.arrivals_with_assets.value > self.arrivals.value * ASSET_SHARE;
        let people = period.browsing_arrivals * BOUNCES_PER_BROWSER;
        exceeds(
            period.repeated(),
            self.repeated,
            period.browsing + period.free,
        ) || sees_assets
            && exceeds(
                period.not_browsing(),
                self.not_browsing,
                people.max(period.browsing),
            )
    }

    /// Learns from a period without an event.
    pub(super) fn learn(&mut self, period: &Measurement, is_warm: bool) {
        for (usual, value) in [
            (&mut self.requests, period.requests),
            (&mut self.not_browsing, period.not_browsing()),
            (&mut self.repeated, period.repeated()),
            (&mut self.arrivals, period.arrivals),
            (&mut self.arrivals_with_assets, period.arrivals_with_assets),
        ] {
            let most = (usual.value * LEARNT_TIMES).max(LEAST_REQUESTS);
            usual.learn(if is_warm { value.min(most) } else { value });
        }
    }
}
