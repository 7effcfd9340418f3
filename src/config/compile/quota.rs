//! `Settings.RateLimitHeaders`: which limits clients are told about.

use super::Compiler;
use crate::acl::{ActionKind, Outcome, Rule, RuleKind};
use crate::config::model::RateLimitHeaders;
use crate::config::problem::{Problem, suggest};
use crate::rate::{Quota, RateStatement};
use crate::terminal::quoted;

impl Compiler<'_> {
    pub(super) fn advertise(&mut self, rules: &mut [Rule]) -> Result<(), Problem> {
        let (path, settings) = &self.document.settings;
        let (path, Some(given)) = (
            path.member("RateLimitHeaders"),
            &settings.rate_limit_headers,
        ) else {
            return Ok(());
        };
        let mut fit = Vec::new();
        // A client that slowed down for a rule in shadow would be changed by it.
        advertise(rules, given, settings.shadow != Some(true), &mut fit);
        for (path, name) in path.items("Rules", given.rules.as_deref().unwrap_or_default()) {
            if !fit.contains(name) {
                let advice = suggest(name, fit.iter().map(String::as_str));
                return path.fail(format!(
                    "{} is not a rate rule that refuses by the number of requests; {advice}",
                    quoted(name)
                ));
            }
        }
        if fit.is_empty() {
            let message = "no rate rule refuses by the number of requests, so no headers are sent";
            self.warn(&path, message);
        }
        Ok(())
    }
}

/// Adds to `fit` the name of each rule that could be advertised.
fn advertise(rules: &mut [Rule], given: &RateLimitHeaders, is_live: bool, fit: &mut Vec<String>) {
    for Rule { name, kind, .. } in rules {
        match kind {
            RuleKind::Group(group) if !group.only_counts => {
                advertise(&mut group.rules, given, is_live, fit);
            }
            RuleKind::Rate(statement, outcomes) => {
                let quota = quota(name, statement, outcomes, given);
                fit.extend(quota.is_some().then(|| name.clone()));
                let is_chosen = given
                    .rules
                    .as_ref()
                    .is_none_or(|names| names.contains(name));
                statement.quota = quota.filter(|_| is_live && is_chosen);
            }
            _ => {}
        }
    }
}

/// The headers tell of requests in a window, and not of distinct values or of requests under way.
fn quota(
    name: &str,
    statement: &RateStatement,
    outcomes: &[Outcome],
    given: &RateLimitHeaders,
) -> Option<Quota> {
    let refuses =
        |outcome: &Outcome| !matches!(outcome.action.kind(), ActionKind::Count | ActionKind::Allow);
    let threshold = outcomes.iter().position(refuses);
    let threshold =
        threshold.filter(|_| statement.distinct.is_none() && !statement.policy.is_concurrent())?;
    let is_unfit =
        |character: char| !matches!(character, ' '..='~') || matches!(character, '"' | '\\');
    Some(Quota {
        name: name.replace(is_unfit, "_"),
        threshold,
        window_seconds: statement.policy.window.seconds,
        only_on_refusals: given.only_on_refusals == Some(true),
    })
}
