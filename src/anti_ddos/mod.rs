//! The anti-DDoS group's detector: whether the site is under attack, and which requests are part of it.
//!
//! Workers report a sample of the addresses. The `model` compares them with the site's baseline,
//! and declares an [`Event`]. `docs/bots-targeted.md` explains the method.

/// The full name of one of the group's labels.
macro_rules! label {
    ($name:literal) => {
        concat!("awswaf:managed:aws:anti-ddos:", $name)
    };
}

mod baseline;
mod event;
mod flood;
mod heavy;
mod hit;
mod manual;
mod model;
mod report;
pub(crate) mod rules;
mod sample;
mod scraping;

use std::cell::{Cell, RefCell};
use std::net::IpAddr;

use crate::address::embedded::client_network;
use crate::request::Request;
use crate::store::{Shared, Unavailable};
use crate::token::Token;
use crate::training::Trainer;
use crate::{Micros, SECOND};
pub use event::{Cause, Event};
use hit::Hit;
use manual::Manual;
pub(crate) use manual::Mode;
use model::Model;
pub(crate) use model::Settings;
use rules::Suspicion;

/// The name of the managed rule group.
pub const GROUP: &str = "AWSManagedRulesAntiDDoSRuleSet";
/// The prefix of all of that group's labels.
pub const PREFIX: &str = label!("");

/// The last parts of two shared-data keys. They are part of the stored format.
const MANUAL_KEY: &str = "manual";
const LOGGED_KEY: &str = "logged";

/// The detector of one use of the group.
pub(crate) struct Detector {
    /// The name of the web ACL's rule that refers to the group.
    pub name: String,
    /// Its position among the web ACL's detectors.
    index: usize,
    trainer: RefCell<Trainer<Model>>,
    /// This root's copy of the operator's override, and the second in which it was read.
    manual: Cell<(Manual, Option<u64>)>,
    /// Whether there was an event at this root's last tick.
    had_event: Cell<bool>,
}

/// What the admin route and `replay` show of a detector.
pub(crate) struct Status {
    /// Whether the warm-up is over.
    pub is_ready: bool,
    /// The event in progress.
    pub event: Option<Event>,
    /// The operator's override and when it lapses, in seconds since 1970.
    pub manual: Option<(Mode, u64)>,
}

impl Detector {
    /// `id` identifies this use of the group, and must be the same after a reload.
    pub(crate) fn new(name: &str, index: usize, id: u64, settings: Settings) -> Self {
        Self {
            name: name.into(),
            index,
            trainer: Trainer::new(id, settings).into(),
            manual: Cell::default(),
            had_event: Cell::new(false),
        }
    }

    /// Whether there is an event. A new root can get requests before its first tick, so this reads
    /// shared data the first time.
    pub(crate) fn has_event(&self, shared: &dyn Shared, now: Micros) -> bool {
        // Without shared data there is no baseline, and so no event.
        let _ = self.trainer.borrow_mut().prepare(shared);
        if self.manual.get().1.is_none() {
            let _ = self.read_manual(shared, now);
        }
        self.event(now).is_some()
    }

    /// Reports a request to the model. A request that is evaluated again is reported once.
    pub(crate) fn observe(&self, request: &Request, now: Micros) {
        let trainer = &mut *self.trainer.borrow_mut();
        if !request.is_first_seen_by(self.index) {
            return;
        }
        let address = address_hash(trainer, request);
        let sampled = address.filter(|hash| trainer.snapshot.sampling.includes(*hash));
        let report = trainer.report(now);
        report.requests = report.requests.saturating_add(1);
        if let Some(address) = sampled {
            report.add(address, &Hit::of(request, now));
        }
    }

    /// During an event, counts the request towards its client's rate and says how suspect it is.
    /// Call it before [`Self::observe`].
    pub(crate) fn suspicion(
        &self,
        request: &Request,
        token: Option<&Token>,
        now: Micros,
    ) -> Option<Suspicion> {
        let trainer = &mut *self.trainer.borrow_mut();
        // People behind one address are told apart by their tokens.
        let client = match token {
            Some(token) => trainer.hash(&token.id.0),
            None => address_hash(trainer, request),
        };
        let is_asset = hit::is_asset(request);
        if let Some(client) = client.filter(|_| !request.was_seen_by(self.index)) {
            let weight = heavy::weight(is_asset, token.is_some());
            trainer.report(now).clients.add(client, weight);
        }
        let by_rate = client.and_then(|client| trainer.snapshot.heavy.get(&client).copied());
        let is_bare_landing = token.is_none() && !is_asset && request.header("referer").is_none();
        by_rate.or(is_bare_landing.then_some(Suspicion::Low))
    }

    /// Whether the warm-up is over.
    pub(crate) fn is_ready(&self) -> bool {
        self.trainer.borrow().snapshot.is_ready
    }

    /// Whether there was an event at the last tick.
    pub(crate) fn had_event(&self) -> bool {
        self.had_event.get()
    }

    /// The detector's state.
    pub(crate) fn status(&self, now: Micros) -> Status {
        let (manual, _) = self.manual.get();
        Status {
            is_ready: self.is_ready(),
            event: self.event(now),
            manual: manual.mode(now).map(|mode| (mode, manual.until)),
        }
    }

    /// Overrides detection in every worker of the proxy for some seconds. `None` ends the override.
    pub(crate) fn set_manual(
        &self,
        shared: &dyn Shared,
        mode: Option<Mode>,
        seconds: u64,
        now: Micros,
    ) -> Result<(), Unavailable> {
        let key = self.trainer.borrow().key(MANUAL_KEY);
        Manual::new(mode, seconds, now).write(shared, &key)?;
        self.read_manual(shared, now)
    }

    /// Does this root's share of the training, and logs the start or end of an event.
    pub(crate) fn tick(&self, shared: &dyn Shared, now: Micros) -> Result<(), Unavailable> {
        self.trainer.borrow_mut().tick(shared, now)?;
        if self.manual.get().1 != Some(now / SECOND) {
            self.read_manual(shared, now)?;
        }
        let event = self.event(now);
        if self.had_event.get() != event.is_some() {
            let key = self.trainer.borrow().key(LOGGED_KEY);
            event::log_once(shared, &key, &self.name, event)?;
            self.had_event.set(event.is_some());
        }
        Ok(())
    }

    /// Reports what this root has seen, before it is destroyed.
    pub(crate) fn leave(&self, shared: &dyn Shared) -> Result<(), Unavailable> {
        self.trainer.borrow_mut().flush(shared)
    }

    /// The shared-data keys of what it has learnt, and of an operator's override.
    pub(crate) fn saved_keys(&self) -> Vec<String> {
        let trainer = self.trainer.borrow();
        let mut keys = trainer.saved_keys();
        keys.extend([MANUAL_KEY, LOGGED_KEY].map(|name| trainer.key(name)));
        keys
    }

    fn event(&self, now: Micros) -> Option<Event> {
        let (manual, _) = self.manual.get();
        let detected = self.trainer.borrow().snapshot.event;
        match manual.mode(now) {
            None => detected,
            Some(Mode::Off) => None,
            Some(Mode::On) => detected.or(Some(Event {
                cause: Cause::Manual,
                started_at: manual.since,
            })),
        }
    }

    fn read_manual(&self, shared: &dyn Shared, now: Micros) -> Result<(), Unavailable> {
        let manual = Manual::read(shared, &self.trainer.borrow().key(MANUAL_KEY))?;
        self.manual.set((manual, Some(now / SECOND)));
        Ok(())
    }
}

fn address_hash(trainer: &Trainer<Model>, request: &Request) -> Option<u64> {
    // Whoever has one IPv6 address has its whole /64.
    match client_network(request.client()?, 64) {
        (IpAddr::V4(address), _) => trainer.hash(&address.octets()),
        (IpAddr::V6(first), length) => trainer.hash(first.octets().get(..usize::from(length / 8))?),
    }
}
