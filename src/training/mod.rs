//! Trains a model on the traffic of all workers, though each worker sees only its own share.
//!
//! The workers exchange three values through shared data:
//!
//! 1. When a period ends, each worker appends its [`Report`] to a list of pending reports.
//! 2. A little later, the first root context to tick folds them into the stored [`Model`].
//! 3. It publishes a [`Snapshot`], which all workers start to judge requests by at the same moment.
//!
//! All of this happens in ticks. No root is elected, so any may die, and a reload loses nothing.

mod sampling;
mod schedule;

use std::hash::Hasher;

use serde::Serialize;
use serde::de::DeserializeOwned;
use siphasher::sip::SipHasher13;

use crate::store::{Shared, Unavailable};
use crate::{Micros, SECOND};
pub(crate) use sampling::Sampling;
pub(crate) use schedule::{PERIOD_SECONDS, Period, Schedule, period_at};

/// The first byte of every stored value.
const VERSION: u8 = 1;
/// The last parts of the shared-data keys. They are part of the stored format.
const REPORTS_KEY: &str = "inbox";
const MODEL_KEY: &str = "learnt";
const SNAPSHOT_KEY: &str = "bulletin";
/// Further reports are dropped. Sampling keeps one period's reports to about a quarter of this.
const MAX_REPORTS_BYTES: usize = 1 << 20;

/// How long after the end of a period a root updates the model. A root that serves requests waits
/// longer, so that Envoy's main thread does the work as long as it is alive.
const IDLE_WAIT: Micros = 2 * SECOND;
const SERVING_WAIT: Micros = 3 * SECOND;
/// How long after the end of a period its snapshot takes effect. Logs have whole seconds, so half
/// a second keeps a replay's result independent of when exactly the ticks come.
const SNAPSHOT_WAIT: Micros = 9 * SECOND / 2;

/// A value in shared data. If it is absent or damaged, the default takes its place.
pub(crate) trait Stored: Default + Serialize + DeserializeOwned {}

impl<T: Default + Serialize + DeserializeOwned> Stored for T {}

/// What is learnt from the traffic.
pub(crate) trait Model: Stored {
    /// The part of its shared-data keys that tells it from other kinds of model.
    const NAME: &'static str;
    /// Its thresholds.
    type Settings;
    /// What a worker collects for it.
    type Report: Report;
    /// What it publishes to the workers.
    type Snapshot: Snapshot;

    /// The first period that it has not yet learnt from.
    fn until(&self) -> Period;
    /// Learns from the periods before `until`. One call must give the same result as several.
    fn advance(&mut self, until: Period, reports: &[Self::Report], settings: &Self::Settings);
    /// What requests are to be judged by now.
    fn snapshot(&self, settings: &Self::Settings) -> Self::Snapshot;
}

/// What one worker saw in one period.
pub(crate) trait Report: Stored {
    /// An empty report.
    fn new(period: Period) -> Self;
    /// The period that it covers.
    fn period(&self) -> Period;
    /// Whether there is nothing to send.
    fn is_empty(&self) -> bool;
}

/// The small part of a model that a worker needs to judge requests.
pub(crate) trait Snapshot: Stored {
    /// The model's [`Model::until`] when this was made.
    fn until(&self) -> Period;
}

/// One root context's part in training a model.
pub(crate) struct Trainer<M: Model> {
    /// Identifies one use of a rule group, and is the same after a reload.
    id: u64,
    /// The model's thresholds.
    pub settings: M::Settings,
    /// The snapshot in effect.
    pub snapshot: M::Snapshot,
    current_report: M::Report,
    /// The report of a period that has ended, until the next tick sends it.
    finished_report: Option<M::Report>,
    has_served_requests: bool,
    /// The last periods for which this root updated the model, and fetched the snapshot.
    advanced: Option<Period>,
    fetched: Option<Period>,
    /// Its key is random, so that clients can neither stay out of a sample nor crowd into it.
    hasher: Option<SipHasher13>,
}

impl<M: Model> Trainer<M> {
    /// Reads no shared data yet.
    pub(crate) fn new(id: u64, settings: M::Settings) -> Self {
        Self {
            id,
            settings,
            snapshot: M::Snapshot::default(),
            current_report: M::Report::default(),
            finished_report: None,
            has_served_requests: false,
            advanced: None,
            fetched: None,
            hasher: None,
        }
    }

    /// Fetches the snapshot and the hash key on the first call. A new root can get requests before
    /// its first tick, and must judge them by what has been learnt.
    pub(crate) fn prepare(&mut self, shared: &dyn Shared) -> Result<(), Unavailable> {
        if self.hasher.is_none() {
            self.snapshot = self.published(shared)?;
            let key = shared.agreed_random(&Self::sampling_key())?;
            self.hasher = Some(SipHasher13::new_with_key(&key));
        }
        Ok(())
    }

    /// An address's keyed hash, which is the same in all workers. `None` before [`Self::prepare`].
    pub(crate) fn hash(&self, address: &[u8]) -> Option<u64> {
        let mut hasher = self.hasher?;
        hasher.write(address);
        Some(hasher.finish())
    }

    /// The report to record a request in.
    pub(crate) fn report(&mut self, now: Micros) -> &mut M::Report {
        self.has_served_requests = true;
        self.begin_period(period_at(now));
        &mut self.current_report
    }

    /// Sends reports, updates the model and fetches the snapshot, each when it is due.
    pub(crate) fn tick(&mut self, shared: &dyn Shared, now: Micros) -> Result<(), Unavailable> {
        self.send_report(shared)?;
        self.begin_period(period_at(now));
        self.send_report(shared)?;
        let in_effect = period_at(now.saturating_sub(SNAPSHOT_WAIT));
        if self.fetched.replace(in_effect) != Some(in_effect) {
            self.snapshot = self.advance(shared, in_effect)?;
        }
        let wait = if self.has_served_requests {
            SERVING_WAIT
        } else {
            IDLE_WAIT
        };
        let due = period_at(now.saturating_sub(wait));
        if self.advanced.replace(due) != Some(due) && due != in_effect {
            self.advance(shared, due)?;
        }
        Ok(())
    }

    /// Sends all that this root has seen, before it is destroyed.
    pub(crate) fn flush(&mut self, shared: &dyn Shared) -> Result<(), Unavailable> {
        self.send_report(shared)?;
        self.finished_report = Some(std::mem::take(&mut self.current_report));
        self.send_report(shared)
    }

    /// The full shared-data key of one of this model's values.
    pub(crate) fn key(&self, name: &str) -> String {
        format!("ratewall/1/{}/{:016x}/{name}", M::NAME, self.id)
    }

    /// The shared-data keys of all that it has learnt.
    pub(crate) fn saved_keys(&self) -> Vec<String> {
        let own = [REPORTS_KEY, MODEL_KEY, SNAPSHOT_KEY].map(|name| self.key(name));
        own.into_iter().chain([Self::sampling_key()]).collect()
    }

    fn sampling_key() -> String {
        format!("ratewall/1/{}/sampling-key", M::NAME)
    }

    fn begin_period(&mut self, period: Period) {
        if self.current_report.period() != period {
            let finished = std::mem::replace(&mut self.current_report, M::Report::new(period));
            self.finished_report = Some(finished);
        }
    }

    fn send_report(&mut self, shared: &dyn Shared) -> Result<(), Unavailable> {
        let Some(report) = self
            .finished_report
            .take()
            .filter(|report| !report.is_empty())
        else {
            return Ok(());
        };
        let report = encode(&report);
        let append = |pending: &[u8]| {
            (pending.len() < MAX_REPORTS_BYTES).then(|| [pending, &report].concat())
        };
        shared.update(&self.key(REPORTS_KEY), append).map(drop)
    }

    /// Updates the model up to `until`, unless another root has, and returns its snapshot.
    fn advance(&self, shared: &dyn Shared, until: Period) -> Result<M::Snapshot, Unavailable> {
        // Another root may be one period ahead. Any more means that the clock has stepped back.
        let is_current = |period: Period| (until..=until.saturating_add(1)).contains(&period);
        let published = self.published(shared)?;
        if is_current(published.until()) {
            return Ok(published);
        }
        // Reports are read before the model, since they are removed only after it has been written.
        let reports = decode_all(&shared.get(&self.key(REPORTS_KEY))?.value);
        let stored = shared.get(&self.key(MODEL_KEY))?;
        let mut model: M = decode(&mut &*stored.value).unwrap_or_default();
        if !is_current(model.until()) {
            model.advance(until, &reports, &self.settings);
            // If another root wrote first, it computed the same model.
            shared.swap(&self.key(MODEL_KEY), &encode(&model), stored.version)?;
        }
        let snapshot = model.snapshot(&self.settings);
        shared.update(&self.key(SNAPSHOT_KEY), |mut old| {
            let is_published =
                decode(&mut old).is_some_and(|old: M::Snapshot| is_current(old.until()));
            (!is_published).then(|| encode(&snapshot))
        })?;
        shared.update(&self.key(REPORTS_KEY), |pending| {
            let reports = decode_all::<M::Report>(pending).into_iter();
            let unread = reports.filter(|report| is_current(report.period()));
            let unread: Vec<u8> = unread.flat_map(|report| encode(&report)).collect();
            (unread != pending).then_some(unread)
        })?;
        Ok(snapshot)
    }

    fn published(&self, shared: &dyn Shared) -> Result<M::Snapshot, Unavailable> {
        let entry = shared.get(&self.key(SNAPSHOT_KEY))?;
        Ok(decode(&mut &*entry.value).unwrap_or_default())
    }
}

/// The version, then the value in postcard's format: fields by position, without their names.
pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_extend(value, vec![VERSION]).unwrap_or_default()
}

/// Takes one value off the front of `bytes`. `None` if it is damaged or of another version.
pub(crate) fn decode<T: DeserializeOwned>(bytes: &mut &[u8]) -> Option<T> {
    let (value, rest) = postcard::take_from_bytes(bytes.strip_prefix(&[VERSION])?).ok()?;
    *bytes = rest;
    Some(value)
}

fn decode_all<T: DeserializeOwned>(mut bytes: &[u8]) -> Vec<T> {
    std::iter::from_fn(|| decode(&mut bytes)).collect()
}
