//! The targeted level's two models, the reports that they learn from, and the snapshot that they publish.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::coordination::{self, Activity, Features, MAX_VISITORS, Suspects};
use super::sessions::{self, Peaks};
use crate::training::{self, Model, Period, Sampling};

/// The thresholds of both models.
pub(crate) struct Settings {
    /// For the volume of a session.
    pub sessions: sessions::Settings,
    /// For coordinated activity. `None` if `EnableMachineLearning` is false.
    pub coordination: Option<coordination::Settings>,
}

/// What one worker saw in one period.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Report {
    period: Period,
    /// By keyed hash. The lowest hashes are kept: one more than the sample holds, so that the model
    /// notices the overflow and samples less.
    addresses: BTreeMap<u64, Activity>,
    /// The highest request count of each session.
    pub sessions: Peaks,
}

impl Report {
    /// Records a request of a sampled address. `time` is in seconds, and an asset has no
    /// `features`.
    pub(crate) fn add_request(&mut self, address: u64, time: u32, features: Option<Features>) {
        self.addresses
            .entry(address)
            .or_default()
            .add(time, features);
        self.trim();
    }

    fn merge(&mut self, other: &Self) {
        for (address, activity) in &other.addresses {
            self.addresses.entry(*address).or_default().merge(activity);
            self.trim();
        }
        self.sessions.merge(&other.sessions);
    }

    fn trim(&mut self) {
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
        self.addresses.is_empty() && self.sessions.is_empty()
    }
}

/// What workers judge requests by.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Snapshot {
    until: Period,
    /// Which addresses workers are to report.
    pub sampling: Sampling,
    /// The usual requests of a session in five minutes. `None` during the warm-up.
    pub usual_session: Option<u64>,
    /// The result of the search for botnets. `None` during the warm-up.
    pub suspects: Option<Suspects>,
}

impl training::Snapshot for Snapshot {
    fn until(&self) -> Period {
        self.until
    }
}

impl Snapshot {
    /// The suspects, if workers are to count each address's requests at present.
    pub(crate) fn suspects_to_count_for(&self) -> Option<&Suspects> {
        self.suspects
            .as_ref()
            .filter(|suspects| suspects.counts_history)
    }
}

/// Both models, as they are stored in shared data.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Models {
    until: Period,
    sessions: sessions::Model,
    coordination: coordination::Model,
}

impl Model for Models {
    const NAME: &'static str = "targeted";
    type Settings = Settings;
    type Report = Report;
    type Snapshot = Snapshot;

    fn until(&self) -> Period {
        self.until
    }

    fn advance(&mut self, until: Period, reports: &[Report], settings: &Settings) {
        if self.until > until {
            // The clock has stepped back.
            self.until = until.saturating_sub(1);
            self.coordination.forget_visitors();
        }
        while self.until < until {
            let mut merged = Report::default();
            let of_period = reports.iter().filter(|report| report.period == self.until);
            of_period.for_each(|report| merged.merge(report));
            self.sessions.advance(&merged.sessions, &settings.sessions);
            match &settings.coordination {
                Some(settings) => {
                    self.coordination
                        .advance(self.until, &merged.addresses, settings)
                }
                None => self.coordination.forget_visitors(),
            }
            self.until += 1;
            // Skip ahead over periods in which nothing can change.
            if self.sessions.is_idle() && self.coordination.is_idle() {
                let later = reports.iter().map(|report| report.period);
                let later = later.filter(|period| *period >= self.until);
                self.until = later.fold(until, Period::min);
            }
        }
    }

    fn snapshot(&self, settings: &Settings) -> Snapshot {
        let suspects = settings.coordination.as_ref();
        let suspects = suspects.and_then(|settings| self.coordination.suspects(settings));
        Snapshot {
            until: self.until,
            sampling: self.coordination.sampling(),
            usual_session: self.sessions.usual(&settings.sessions),
            suspects,
        }
    }
}
