//! The cohorts that are taken for botnets, and the level that they give to a request.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::cohort::{CohortKey, Grouping, Sender};
use super::features::Features;
use crate::bot::targeted::level::Level;

/// An address is persistent with this many actions.
const PERSISTENT_ACTIONS: u64 = 3;
/// The groupings in which [`Suspects::regulars`] are looked for.
pub(crate) const REGULAR_GROUPINGS: [Grouping; 2] = [Grouping::CLIENT, Grouping::NARROWEST];

/// A cohort that is taken for a botnet, or for part of one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Suspect {
    /// People seldom send such requests.
    pub is_rare: bool,
    /// Most of its new addresses behave like scripts.
    pub is_scripted: bool,
    /// It runs one kind of software, which makes up nearly all of the surge, and is scripted or browses.
    pub is_uniform: bool,
    /// Its addresses are scripted, and far outnumber its people.
    pub is_certain: bool,
}

/// What one address has done since workers began to count, including the current request.
#[derive(Clone, Copy)]
pub(crate) struct History {
    /// Its requests for pages. Those in one minute, with one user agent and one kind of method, are one.
    pub actions: u64,
    /// It has fetched an asset.
    pub has_assets: bool,
    /// The current request has a genuine token.
    pub has_token: bool,
}

/// The result of one search for botnets.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Suspects {
    /// There are suspects, or may soon be, so every address's [`History`] is counted.
    pub counts_history: bool,
    /// How many addresses are in all suspect cohorts together.
    pub addresses: u64,
    /// The level that this number reaches. `None` if there is no attack.
    pub level: Option<Level>,
    /// The suspect cohorts.
    pub cohorts: BTreeMap<CohortKey, Suspect>,
    /// Monitors and the like in their usual numbers. They are exempt, even inside a suspect cohort.
    pub regulars: BTreeSet<CohortKey>,
}

impl Suspects {
    /// The request's level, if it is part of a botnet. `history` is called only for a request in a
    /// suspect cohort.
    pub(crate) fn judge(
        &self,
        features: &Features,
        poses_as_browser: bool,
        history: impl FnOnce() -> History,
    ) -> Option<Level> {
        let level = self.level?;
        let found = Grouping::all().filter_map(|grouping| {
            let suspect = self.cohorts.get(&grouping.key(features))?;
            // A feed reader that says what it is persists like a bot, and is no part of a botnet of others.
            (poses_as_browser || suspect.is_rare || grouping.sender == Sender::Client)
                .then_some(suspect)
        });
        let found: Vec<_> = found.collect();
        let is_regular = |grouping: &Grouping| self.regulars.contains(&grouping.key(features));
        if found.is_empty() || REGULAR_GROUPINGS.iter().any(is_regular) {
            return None;
        }
        let history = history();
        let levels = found
            .into_iter()
            .filter_map(|suspect| suspect.highest_level(features, history));
        Some(levels.max()?.min(level))
    }
}

impl Suspect {
    fn highest_level(self, features: &Features, history: History) -> Option<Level> {
        let fetches_assets = self.is_uniform && !self.is_scripted;
        if history.has_assets && !fetches_assets {
            return None;
        }
        // People who all reload one page are scripted too. They pass the challenge, and differ.
        if self.is_rare && self.is_certain && (self.is_uniform || !history.has_token) {
            return Some(Level::High);
        }
        let persists = history.actions >= PERSISTENT_ACTIONS;
        let submits_without_page =
            self.is_scripted && features.is_submission && history.actions == 1;
        (self.is_rare || persists || submits_without_page).then_some(Level::Medium)
    }
}
