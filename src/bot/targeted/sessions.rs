//! Learns how many requests this site's sessions usually send in five minutes.
//!
//! The model is a histogram. Each update adds every session's peak count as one observation, however
//! much the session sent, so that no single client can move the result.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::training::Schedule;

/// An update uses the sessions with the lowest ids. Ids are random, so that is a fair sample.
const MAX_SESSIONS: usize = 1024;
/// The usual volume is the one that this share of the histogram's weight reaches.
const TOP_SHARE: f32 = 0.05;
/// The least weight that must reach it, so that a few sessions on a quiet site cannot set it.
const MIN_TOP_WEIGHT: f32 = 5.0;
/// Applied at each update, so that an observation fades over about a day.
const DECAY: f32 = 1.0 - 1.0 / 288.0;
/// In one update, all sessions over the Low limit together get at most this share of the weight
/// needed to move the usual volume. So heavy sessions need hours to become usual.
const UNUSUAL_SHARE: f32 = 0.02;

/// How far a session is over the usual volume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Volume {
    Low,
    Medium,
    High,
    Maximum,
}

/// In ascending order.
pub(crate) const VOLUMES: [Volume; 4] =
    [Volume::Low, Volume::Medium, Volume::High, Volume::Maximum];

/// The thresholds in `Targeted.VolumetricSession`.
pub(crate) struct Settings {
    /// No session is judged before this much traffic has been seen.
    pub warm_up_seconds: u32,
    /// The usual volume is never taken to be less.
    pub floor: u64,
    /// The limit for each of [`VOLUMES`], as a multiple of the usual volume. They ascend.
    pub multiples: [u64; 4],
}

impl Settings {
    /// The request limit for each of [`VOLUMES`].
    pub(crate) fn limits(&self, usual: u64) -> [u64; 4] {
        let usual = usual.max(self.floor);
        self.multiples
            .map(|multiple| multiple.saturating_mul(usual))
    }
}

/// The highest count that each session has had in its window.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Peaks(BTreeMap<u64, u64>);

impl Peaks {
    /// Records a session's current count.
    pub(crate) fn add(&mut self, session: u64, count: u64) {
        let peak = self.0.entry(session).or_default();
        *peak = count.max(*peak);
        if self.0.len() > MAX_SESSIONS {
            self.0.pop_last();
        }
    }

    /// Adds another worker's peaks.
    pub(crate) fn merge(&mut self, other: &Self) {
        for (session, count) in &other.0 {
            self.add(*session, *count);
        }
    }

    /// Whether no session was seen.
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// The histogram of sessions' volumes.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Model {
    /// Those since the last update.
    peaks: Peaks,
    /// The weight of each volume. Volumes are rounded up to four significant bits, which leaves a
    /// few hundred at most.
    weights: BTreeMap<u64, f32>,
    schedule: Schedule,
}

impl Model {
    /// Adds one period's sessions, and updates the histogram when that is due.
    pub(crate) fn advance(&mut self, peaks: &Peaks, settings: &Settings) {
        self.peaks.merge(peaks);
        let usual = self.usual(settings);
        if !self.is_idle() && self.schedule.count_period() {
            self.learn(usual.map(|usual| settings.limits(usual)));
        }
    }

    /// Whether a period without traffic would change nothing.
    pub(crate) fn is_idle(&self) -> bool {
        self.peaks.is_empty()
    }

    /// The usual volume. `None` during the warm-up, and 0 with too few sessions.
    pub(crate) fn usual(&self, settings: &Settings) -> Option<u64> {
        let (wanted, mut sum) = (self.top_weight(), 0.0);
        let found = self.weights.iter().rfind(|(_, weight)| {
            sum += **weight;
            sum >= wanted
        });
        let is_warm = self.schedule.is_warm(settings.warm_up_seconds);
        is_warm.then(|| found.map_or(0, |(volume, _)| *volume))
    }

    fn top_weight(&self) -> f32 {
        (self.weights.values().sum::<f32>() * TOP_SHARE).max(MIN_TOP_WEIGHT)
    }

    fn learn(&mut self, limits: Option<[u64; 4]>) {
        let Peaks(peaks) = std::mem::take(&mut self.peaks);
        let is_unusual = |peak: u64| limits.is_some_and(|[low, ..]| peak > low);
        let unusual = peaks.values().filter(|peak| is_unusual(**peak)).count();
        let unusual_weight = (self.top_weight() * UNUSUAL_SHARE / unusual.max(1) as f32).min(1.0);
        self.weights
            .values_mut()
            .for_each(|weight| *weight *= DECAY);
        for peak in peaks.into_values() {
            let weight = if is_unusual(peak) {
                unusual_weight
            } else {
                1.0
            };
            *self.weights.entry(rounded_up(peak)).or_default() += weight;
        }
    }
}

fn rounded_up(volume: u64) -> u64 {
    let step = 1 << volume.max(1).ilog2().saturating_sub(3);
    volume.div_ceil(step).saturating_mul(step)
}
