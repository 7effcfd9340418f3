//! Starts and ends events, and learns the baseline between them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::baseline::Pressure;
use super::event::{Cause, Event};
use super::heavy::RecentCounts;
use super::report::Report;
use super::rules::Suspicion;
use super::sample::Sample;
use super::{flood, scraping};
use crate::training::{self, PERIOD_SECONDS, Period, Report as _, Sampling, Schedule};

/// An event ends when the traffic has been normal for this many seconds.
const QUIET_SECONDS: u32 = 300;

/// The members of `Settings.AntiDDoS`.
pub(crate) struct Settings {
    /// No event is declared before this much traffic has been seen.
    pub warm_up_seconds: u32,
}

/// What workers judge requests by.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Snapshot {
    until: Period,
    /// Which addresses workers are to report.
    pub sampling: Sampling,
    /// Whether the warm-up is over.
    pub is_ready: bool,
    /// The event that the traffic shows. An operator may have overridden it.
    pub event: Option<Event>,
    /// The clients that send the most, by keyed hash.
    pub heavy: BTreeMap<u64, Suspicion>,
}

impl training::Snapshot for Snapshot {
    fn until(&self) -> Period {
        self.until
    }
}

/// The model, as it is stored in shared data. Its times are in seconds since 1970.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Model {
    until: Period,
    schedule: Schedule,
    sample: Sample,
    scraping: scraping::Baseline,
    flood: flood::Baseline,
    clients: RecentCounts,
    event: Option<Event>,
    /// When the traffic was last above normal.
    elevated_at: u32,
    /// When the traffic started, or the last event ended.
    calm_since: u32,
}

impl Model {
    fn add_period(&mut self, report: Report, settings: &Settings) {
        let end = self.until.saturating_add(1).saturating_mul(PERIOD_SECONDS);
        if self.sample.is_idle() {
            self.calm_since = end.saturating_sub(PERIOD_SECONDS);
        }
        self.sample.advance(end, &report.addresses);
        let landings = scraping::Measurement::of(&self.sample, end, self.calm_since);
        let requests = flood::Measurement::of(&self.sample, &report, end);
        let is_warm = self.schedule.is_warm(settings.warm_up_seconds);
        if is_warm {
            let (flood, scraping) = (
                self.flood.judge(&requests),
                self.scraping.pressure(&landings),
            );
            let cause = if flood > scraping {
                Cause::Flood
            } else {
                Cause::Scraping
            };
            self.update_event(flood.max(scraping), cause, end);
        }
        // Nothing is learnt during an event, however long it lasts.
        if self.event.is_none() && !(self.sample.is_idle() && report.is_empty()) {
            let seconds = end.saturating_sub(self.calm_since);
            self.scraping.learn(&landings, seconds, is_warm);
            self.flood.learn(&requests, is_warm);
            self.schedule.count_period();
        }
        self.clients.push(report.clients);
    }

    fn update_event(&mut self, pressure: Pressure, cause: Cause, now: u32) {
        if pressure >= Pressure::Elevated {
            self.elevated_at = now;
        }
        if pressure == Pressure::Surge {
            let started_at = now.into();
            self.event.get_or_insert(Event { cause, started_at });
        } else if now.abs_diff(self.elevated_at) >= QUIET_SECONDS && self.event.take().is_some() {
            self.calm_since = now;
        }
    }
}

impl training::Model for Model {
    const NAME: &'static str = "anti-ddos";
    type Settings = Settings;
    type Report = Report;
    type Snapshot = Snapshot;

    fn until(&self) -> Period {
        self.until
    }

    fn advance(&mut self, until: Period, reports: &[Report], settings: &Settings) {
        if self.until > until {
            // The clock has stepped back, so the sample's times are wrong.
            self.until = until.saturating_sub(1);
            self.sample = Sample::default();
        }
        while self.until < until {
            let mut merged = Report::default();
            let of_period = reports
                .iter()
                .filter(|report| report.period() == self.until);
            of_period.for_each(|report| merged.merge(report));
            self.add_period(merged, settings);
            self.until += 1;
            // Skip ahead over periods in which nothing can change.
            if self.sample.is_idle() && self.event.is_none() {
                let later = reports.iter().map(Report::period);
                let later = later.filter(|period| *period >= self.until);
                self.until = later.fold(until, Period::min);
            }
        }
    }

    fn snapshot(&self, settings: &Settings) -> Snapshot {
        Snapshot {
            until: self.until,
            sampling: self.sample.sampling,
            is_ready: self.schedule.is_warm(settings.warm_up_seconds),
            event: self.event,
            heavy: self.clients.levels(),
        }
    }
}
