//! Bot Control's targeted level: what a client's token and behaviour say about it.
//!
//! Counts by address and by session are kept in the store, like those of rate rules. What is usual on
//! the site is learnt by the [`models`]. `docs/bots-targeted.md` explains each detector.

mod bot_signals;
pub(crate) mod coordination;
mod inspection;
pub(crate) mod level;
pub(crate) mod models;
pub(crate) mod rules;
pub(crate) mod sessions;

use std::cell::RefCell;

use super::version::Version;
use crate::Micros;
use crate::request::Request;
use crate::store::{Counting, Shared, Unavailable};
use crate::token::Token;
use crate::training::Trainer;
use inspection::{Inspection, Policies};
use level::Limits;
use models::Models;
use rules::{SESSION_LOW, SESSION_MEDIUM, Trigger};
use sessions::Volume;

/// The level's thresholds, from `Settings.BotControl.Targeted`.
pub(crate) struct Settings {
    /// `TGT_VolumetricIpTokenAbsent` matches from this many requests without a token.
    pub token_absent: u64,
    /// The limits on token reuse, for each of [`rules::ORIGINS`].
    pub reuse: [Limits; 3],
    /// The thresholds of the models.
    pub learning: models::Settings,
}

/// The detectors of one use of the group.
pub(crate) struct Targeted {
    policies: Policies,
    version: Version,
    has_machine_learning: bool,
    trainer: RefCell<Trainer<Models>>,
}

/// Who a request is from, as far as the token and the common level can tell.
pub(crate) struct Client<'a> {
    /// Its token, even if that has expired, so that expiry does not reset a session's counts.
    pub token: Option<&'a Token>,
    /// Its token's challenge was solved within the immunity time.
    pub is_token_accepted: bool,
    /// The common level has verified it, or cannot check it.
    pub is_verified_bot: bool,
    /// Its user agent is shaped like a browser's, and names no bot.
    pub poses_as_browser: bool,
}

/// What the targeted level has found out about one request.
#[derive(Default)]
pub(crate) struct Findings {
    /// The rules that match, as ascending indexes into [`rules::running`].
    pub rules: Vec<usize>,
    /// A label that belongs to no rule.
    pub label: Option<&'static str>,
}

/// The state of the models, for the gauges.
pub(crate) struct Status {
    /// The volume that the limits on a session are multiples of. 0 during the warm-up.
    pub usual_session: u64,
    /// Whether coordinated activity is judged yet. `None` without machine learning.
    pub is_ready: Option<bool>,
    /// The number of addresses in suspect cohorts.
    pub coordinated_addresses: u64,
}

impl Targeted {
    /// `id` identifies this use of the group, and must be the same after a reload.
    pub(crate) fn new(id: u64, version: Version, settings: Settings) -> Self {
        Self {
            version,
            policies: Policies::new(id, &settings),
            has_machine_learning: settings.learning.coordination.is_some(),
            trainer: Trainer::new(id, settings.learning).into(),
        }
    }

    /// Runs every detector, even if an earlier rule will refuse the request, so that their counts
    /// stay complete. Running it again when the body has arrived does not change what the models
    /// learn.
    pub(crate) fn inspect(
        &self,
        request: &Request,
        client: &Client,
        counting: &mut Counting,
    ) -> Findings {
        let trainer = &mut *self.trainer.borrow_mut();
        // Without shared data it has no models, and so suspects nobody.
        let _ = trainer.prepare(counting.shared());
        let mut inspection = Inspection {
            policies: &self.policies,
            request,
            trainer,
            counting,
        };
        // Counts with the same key are made in a row, so that they share one read and one write.
        let volume = client
            .token
            .and_then(|token| inspection.session_volume(token));
        let label = match volume {
            Some(Volume::Low) => Some(SESSION_LOW),
            Some(Volume::Medium) => Some(SESSION_MEDIUM),
            _ => None,
        };
        if client.is_verified_bot {
            let rules = Vec::new();
            return Findings { rules, label };
        }
        let reuse = client.token.map(|token| inspection.reuse(token));
        let often_lacks_token = inspection.often_lacks_token(!client.is_token_accepted);
        let signals = client.token.map(|token| token.signals).unwrap_or_default();
        let has_bot_signals = self.version >= Version::BOT_SIGNALS;
        let bot_signal = has_bot_signals
            .then(|| bot_signals::level(request))
            .flatten();
        let coordinated = inspection.coordination(client);

        let matches = |trigger| match trigger {
            Trigger::VolumetricIp => often_lacks_token,
            Trigger::TokenAbsent => !client.is_token_accepted,
            Trigger::Session(wanted) => volume == Some(wanted),
            Trigger::AutomatedBrowser => signals.automated_browser,
            Trigger::AutomationExtension => signals.automation_extension,
            Trigger::BrowserInconsistency => signals.inconsistent_browser,
            Trigger::BotSignal(level) => bot_signal == Some(level),
            Trigger::Coordinated(level) => coordinated == Some(level),
            Trigger::Reuse(origin, level) => {
                reuse.is_some_and(|levels| levels.contains(&Some((origin, level))))
            }
        };
        let rules = rules::running(self.version, self.has_machine_learning).enumerate();
        let rules = rules.filter_map(|(index, rule)| matches(rule.trigger).then_some(index));
        let rules = rules.collect();
        Findings { rules, label }
    }

    /// The state of the models.
    pub(crate) fn outlook(&self) -> Status {
        let trainer = self.trainer.borrow();
        let (snapshot, floor) = (&trainer.snapshot, trainer.settings.sessions.floor);
        let suspects = snapshot.suspects.as_ref();
        Status {
            usual_session: snapshot.usual_session.map_or(0, |usual| usual.max(floor)),
            is_ready: self.has_machine_learning.then_some(suspects.is_some()),
            coordinated_addresses: suspects.map_or(0, |suspects| suspects.addresses),
        }
    }

    /// Does this root's share of the training.
    pub(crate) fn tick(&self, shared: &dyn Shared, now: Micros) -> Result<(), Unavailable> {
        self.trainer.borrow_mut().tick(shared, now)
    }

    /// The shared-data keys of what it has learnt.
    pub(crate) fn saved_keys(&self) -> Vec<String> {
        self.trainer.borrow().saved_keys()
    }

    /// Reports what this root has seen, before it is destroyed.
    pub(crate) fn leave(&self, shared: &dyn Shared) -> Result<(), Unavailable> {
        self.trainer.borrow_mut().flush(shared)
    }
}
