//! Finds coordinated activity: many addresses that each send little, but act alike.
//!
//! The model follows a [`sample`] of addresses and groups them into [`cohort`]s. [`detect`] compares
//! each cohort's size with the [`baseline`], and gives the [`Suspects`] that requests are checked
//! against. `docs/bots-targeted.md` explains the method.

mod baseline;
mod cohort;
mod detect;
mod features;
mod sample;
mod suspects;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::level::Limits;
use crate::training::{PERIOD_SECONDS, Period, Sampling, Schedule};
use baseline::{Baseline, Phase};
use cohort::Table;
pub(crate) use features::Features;
use sample::Sample;
pub(crate) use sample::{Activity, MAX_VISITORS, WINDOW};
pub(crate) use suspects::{History, Suspects};

/// The thresholds in `Targeted.CoordinatedActivity`.
pub(crate) struct Settings {
    /// Nothing is judged before this much traffic has been seen.
    pub warm_up_seconds: u32,
    /// How many addresses must act together for each level.
    pub limits: Limits,
}

/// The recent addresses, and what is usual on the site.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Model {
    sample: Sample,
    baseline: Baseline,
    schedule: Schedule,
}

impl Model {
    /// Adds one period's activity, and updates the baseline when that is due.
    pub(crate) fn advance(
        &mut self,
        period: Period,
        activity: &BTreeMap<u64, Activity>,
        settings: &Settings,
    ) {
        let end = period.saturating_add(1).saturating_mul(PERIOD_SECONDS);
        self.sample.advance(end, activity);
        let is_warm = self.schedule.is_warm(settings.warm_up_seconds);
        if !self.is_idle() && self.schedule.count_period() {
            let is_attack = |suspects: Suspects| suspects.level.is_some();
            let phase = if !is_warm {
                Phase::WarmUp
            } else if self.suspects(settings).is_some_and(is_attack) {
                Phase::UnderAttack
            } else {
                Phase::Normal
            };
            self.baseline.learn(&Table::of(&self.sample), phase);
        }
    }

    /// Whether a period without traffic would change nothing.
    pub(crate) fn is_idle(&self) -> bool {
        self.sample.visitors().len() == 0 && self.sample.sampling == Sampling::default()
    }

    /// Which addresses workers are to report.
    pub(crate) fn sampling(&self) -> Sampling {
        self.sample.sampling
    }

    /// Searches the sample for botnets. `None` during the warm-up.
    pub(crate) fn suspects(&self, settings: &Settings) -> Option<Suspects> {
        let detect = || detect::detect(&Table::of(&self.sample), &self.baseline, &settings.limits);
        self.schedule.is_warm(settings.warm_up_seconds).then(detect)
    }

    /// Empties the sample, as when the clock has stepped back and its times are wrong.
    pub(crate) fn forget_visitors(&mut self) {
        self.sample = Sample::default();
    }
}
