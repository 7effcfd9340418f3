//! `Allow`: the programs that a site wants, although Bot Control's rules would refuse them.
//!
//! Anyone can claim to be git. So a preset admits a client only to its own kind of request, and under a limit for
//! each address, which bounds what a false claim gains.

mod kinds;

use super::catalogue::{Bot, Catalogue};
use super::user_agent::UserAgent;
use super::version::Version;
use super::{Verification, rules};
use crate::request::Request;
use crate::statement::matcher::matches_wildcard;
use crate::statement::transform::path;
use kinds::{KINDS, Kind, Who};

/// The namespace of the labels of admitted requests.
pub const NAMESPACE: &str = label!("bot:allowed:");
/// The label of an admitted bot whose claim is verified. It has no limit.
pub(crate) const VERIFIED: &str = label!("bot:allowed:verified");

/// A reason to admit a client whose claim cannot be verified.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Allowance {
    Packages,
    Git,
    Webhooks,
    /// `Allow` has the bot's name or its category.
    Named,
    Feeds,
    Monitors,
    Previews,
    Search,
}

/// How an [`Allowance`] is named and limited.
pub(crate) struct Terms {
    pub allowance: Allowance,
    pub label: &'static str,
    /// The name of the group's rule that limits it.
    pub rule: &'static str,
    /// Requests a minute from one address.
    pub limit: u64,
    /// What it admits, in plain words.
    pub admits: &'static str,
}

macro_rules! terms {
    ($allowance:ident, $name:literal, $limit:literal, $admits:literal) => {
        Terms {
            allowance: Allowance::$allowance,
            label: concat!(label!("bot:allowed:"), $name),
            rule: concat!("Allowed", stringify!($allowance)),
            limit: $limit,
            admits: $admits,
        }
    };
}

/// By falling limit, so that a request which has several allowances gets the largest. One install can fetch
/// thousands of packages, while the last two reach every page and so must stay slow.
#[rustfmt::skip]
pub(crate) static TERMS: [Terms; 8] = [
    terms!(Packages, "packages", 6000, "package managers, to a registry's paths"),
    terms!(Git, "git", 600, "git, to git's endpoints"),
    terms!(Webhooks, "webhooks", 600, "the POST of a webhook"),
    terms!(Named, "named", 600, "the bots and categories that are allowed by name"),
    terms!(Feeds, "feeds", 120, "feed readers, to feeds"),
    terms!(Monitors, "monitors", 120, "health checks and uptime monitors"),
    terms!(Previews, "previews", 60, "the fetchers of link previews"),
    terms!(Search, "search", 60, "search engines that publish no addresses"),
];

impl Terms {
    /// The name of its preset. [`Allowance::Named`] is no preset.
    fn preset(&self) -> Option<&'static str> {
        let name = self.label.strip_prefix(NAMESPACE);
        name.filter(|_| self.allowance != Allowance::Named)
    }
}

/// The names of all presets.
pub fn presets() -> impl Iterator<Item = &'static str> {
    TERMS.iter().rev().filter_map(Terms::preset)
}

/// Everything that `Allow` can name, but for a configuration's own bots.
#[cfg(feature = "tools")]
pub fn built_in_names() -> Vec<String> {
    names(&Catalogue::new()).map(String::from).collect()
}

/// The presets, the categories, and the names of these bots.
pub(crate) fn names(catalogue: &Catalogue) -> impl Iterator<Item = &str> {
    let fixed = presets()
        .chain(rules::categories())
        .map(|name| -> &str { name });
    fixed.chain(catalogue.bots.iter().map(|bot| &*bot.name))
}

/// What one use of the group allows.
#[derive(Default)]
pub(crate) struct Allow {
    allowances: Vec<Allowance>,
    /// Indexes into [`rules::COMMON`].
    categories: Vec<usize>,
    bots: Vec<String>,
}

/// What a request says of its sender, and how far that is true.
pub(crate) struct Claim<'a> {
    pub bot: Option<(&'a Bot, Verification)>,
    pub is_automated_browser: bool,
}

impl Allow {
    /// Adds a preset, a category or a bot. False if nothing has this name.
    pub(crate) fn add(&mut self, name: &str, catalogue: &Catalogue) -> bool {
        if let Some(terms) = TERMS.iter().find(|terms| terms.preset() == Some(name)) {
            self.allowances.push(terms.allowance);
            return true;
        } else if let Some(category) = rules::category_named(name) {
            self.categories.push(category);
        } else if catalogue.position(name).is_some() {
            self.bots.push(name.into());
        } else {
            return false;
        }
        self.allowances.push(Allowance::Named);
        true
    }

    /// The terms of each allowance that is in force.
    pub(crate) fn terms(&self) -> impl Iterator<Item = &'static Terms> {
        let all = TERMS.iter();
        all.filter(|terms| self.allowances.contains(&terms.allowance))
    }

    /// The label that admits the request, if anything does.
    #[inline(never)]
    pub(crate) fn admit(&self, request: &Request, claim: &Claim) -> Option<&'static str> {
        let raw_path = request.path().filter(|_| !self.allowances.is_empty())?;
        // Where `..` leads depends on the origin, so such a path is of no kind.
        let path = (!path::has_step_up(raw_path)).then(|| path::canonical(raw_path.into()));
        let agent = UserAgent::new(request.header("user-agent").unwrap_or_default());
        let believed = claim.bot.filter(|(bot, found)| !bot.is_doubtful(*found));
        let believed = believed.map(|(bot, _)| bot);
        let is_of = |kind: &Kind| {
            let method = request.method().unwrap_or_default();
            (kind.methods.iter()).any(|known| known.as_bytes() == method)
                && kind.who.includes(agent.text(), believed, claim)
                && path
                    .as_ref()
                    .is_some_and(|path| any_matches(kind.paths, path) && (kind.also)(request, path))
        };
        let terms = self.terms().find(|terms| match terms.allowance {
            Allowance::Named => believed.is_some_and(|bot| self.names(bot)),
            wanted => KINDS
                .iter()
                .any(|kind| kind.allowance == wanted && is_of(kind)),
        })?;
        let is_verified = claim.bot.is_some_and(|(_, found)| found.is_proven());
        Some(if is_verified { VERIFIED } else { terms.label })
    }

    /// A bot's labels have its older category unless the group's version is new, so either counts.
    fn names(&self, bot: &Bot) -> bool {
        let versions = [Version::DEFAULT, Version::NEWER_CATEGORIES];
        let has_category = |version| self.categories.contains(&bot.category(version));
        versions.into_iter().any(has_category) || self.bots.iter().any(|name| *name == bot.name)
    }
}

impl Who {
    /// `believed` is the claim's bot, unless the claim is doubtful.
    fn includes(&self, agent: &[u8], believed: Option<&Bot>, claim: &Claim) -> bool {
        let is_in = |categories: &[&str], bot: &Bot| {
            rules::category_name(bot.category(Version::NEWER_CATEGORIES))
                .is_some_and(|name| categories.contains(&name))
        };
        match self {
            Who::AgentsFromAnywhere(patterns) => any_matches(patterns, agent),
            _ if claim.bot.is_some() && believed.is_none() => false,
            Who::Agents(patterns) => any_matches(patterns, agent),
            Who::Categories(categories) => believed.is_some_and(|bot| is_in(categories, bot)),
            Who::AnyoneBut(categories) => {
                !claim.is_automated_browser
                    && believed
                        .is_none_or(|bot| !is_in(kinds::UNWANTED, bot) && !is_in(categories, bot))
            }
        }
    }
}

fn any_matches(patterns: &[&str], text: &[u8]) -> bool {
    let mut patterns = patterns.iter();
    patterns.any(|pattern| matches_wildcard(pattern.as_bytes(), text))
}
