//! Security policies: exactly one policy applies to a request, by host, and one of its entries, by path.
//!
//! The longest expression goes first. Each becomes a rule that adds a label unless an earlier one has.

use anyhow::{Result, ensure};
use serde_json::Value;

use super::documents::Entry;
use super::expression::{host_matches, uri_matches};
use crate::native::{Match, UniqueNames};
use crate::report::Report;
use crate::value::{items, text};

const FALLBACK: &str = "__default__";

/// A policy or one of its entries. Of the candidates that match a request, the first applies.
pub(super) struct Candidate<'a> {
    pub value: &'a Value,
    location: String,
    /// Unique among policies, or among entries.
    pub name: String,
    /// `None` for the one that applies when no other does.
    pattern: Option<String>,
    /// Whether a rule looks for its label.
    is_label_used: bool,
}

pub(super) struct Policy<'a> {
    pub candidate: Candidate<'a>,
    pub entries: Vec<Candidate<'a>>,
}

/// The indexes of a policy and of one of its entries.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Route {
    policy: usize,
    entry: usize,
}

pub(super) struct Routes<'a> {
    pub policies: Vec<Policy<'a>>,
}

impl<'a> Routes<'a> {
    pub(crate) fn new(policies: &'a [Entry], is_after_1_5: bool) -> Routes<'a> {
        let (mut policy_names, mut entry_names) = (UniqueNames::default(), UniqueNames::default());
        let policy = |policy: &'a Entry| {
            let entry = |(index, value): (usize, &'a Value)| {
                let is_named = |member: &str, name: &str| value[member] == name;
                let is_fallback = is_named("match", FALLBACK)
                    || is_after_1_5 && is_named("id", FALLBACK)
                    || is_named("match", "/")
                        && (is_named("name", "default")
                            || is_after_1_5
                                && (is_named("id", "default") || is_named("name", FALLBACK)));
                Candidate::new(
                    value,
                    format!("{}.map[{index}]", policy.location),
                    is_fallback,
                    &mut entry_names,
                )
            };
            let mut entries: Vec<_> = items(&policy.value["map"])
                .iter()
                .enumerate()
                .map(entry)
                .collect();
            entries.sort_by_key(Candidate::evaluation_order);
            let is_fallback = policy.value["match"] == FALLBACK;
            Policy {
                candidate: Candidate::new(
                    &policy.value,
                    policy.location.clone(),
                    is_fallback,
                    &mut policy_names,
                ),
                entries,
            }
        };
        let mut policies: Vec<_> = policies.iter().map(policy).collect();
        policies.sort_by_key(|policy| policy.candidate.evaluation_order());
        Routes { policies }
    }

    /// The routes for which `is_selected` holds, given the policy and the entry.
    pub(crate) fn select(&self, is_selected: impl Fn(&Value, &Value) -> bool) -> Vec<Route> {
        let routes = self
            .policies
            .iter()
            .enumerate()
            .flat_map(|(index, policy)| {
                (0..policy.entries.len()).map(move |entry| Route {
                    policy: index,
                    entry,
                })
            });
        routes
            .filter(|&route| is_selected(self.policy(route).value, self.entry(route).value))
            .collect()
    }

    pub(crate) fn policy(&self, route: Route) -> &Candidate<'a> {
        &self.policies[route.policy].candidate
    }

    pub(crate) fn entry(&self, route: Route) -> &Candidate<'a> {
        &self.policies[route.policy].entries[route.entry]
    }

    /// Whether a request takes any of these routes.
    pub(crate) fn match_any(&mut self, routes: &[Route]) -> Match {
        let entries_in = |index: usize| {
            routes
                .iter()
                .filter(move |route| route.policy == index)
                .map(|route| route.entry)
        };
        let is_whole = |index: usize, policy: &Policy| {
            has_fallback(policy.entries.iter()) && entries_in(index).count() == policy.entries.len()
        };
        let catches_all = has_fallback(self.policies.iter().map(|policy| &policy.candidate));
        if catches_all
            && self
                .policies
                .iter()
                .enumerate()
                .all(|(index, policy)| is_whole(index, policy))
        {
            return Match::Always;
        }
        let mut matches = Vec::new();
        for (index, policy) in self.policies.iter_mut().enumerate() {
            if is_whole(index, policy) {
                matches.push(policy.candidate.label_match("policy"));
            } else {
                matches.extend(
                    entries_in(index).map(|entry| policy.entries[entry].label_match("entry")),
                );
            }
        }
        Match::any(matches)
    }

    /// The name, statement and label of each rule that adds a label which [`Routes::match_any`] has used.
    pub(crate) fn labelling_rules(&mut self, report: &mut Report) -> Vec<(String, Match, String)> {
        let is_one_for_all =
            matches!(&self.policies[..], [only] if only.candidate.pattern.is_none());
        let mut entry_rules = Vec::new();
        for policy in self
            .policies
            .iter_mut()
            .filter(|policy| policy.entries.iter().any(|entry| entry.is_label_used))
        {
            let scope = if is_one_for_all {
                Match::Always
            } else {
                policy.candidate.label_match("policy")
            };
            entry_rules.extend(rules(
                "entry",
                &Vec::from_iter(&policy.entries),
                &scope,
                report,
            ));
        }
        let policies: Vec<_> = self
            .policies
            .iter()
            .map(|policy| &policy.candidate)
            .collect();
        [
            rules("policy", &policies, &Match::Always, report),
            entry_rules,
        ]
        .concat()
    }
}

fn has_fallback<'a>(mut candidates: impl Iterator<Item = &'a Candidate<'a>>) -> bool {
    candidates.any(|candidate| candidate.pattern.is_none())
}

/// A candidate whose label is unused gets a rule only if it could take requests from a later one whose label is used.
fn rules(
    kind: &str,
    candidates: &[&Candidate],
    scope: &Match,
    report: &mut Report,
) -> Vec<(String, Match, String)> {
    let mut rules = Vec::new();
    for (index, candidate) in candidates.iter().enumerate() {
        if !candidates[index..]
            .iter()
            .any(|later| later.is_label_used && candidate.may_overlap(later))
        {
            continue;
        }
        match candidate.match_any(kind) {
            Ok(matched) => {
                let is_taken = if rules.is_empty() {
                    Match::Never
                } else {
                    Match::label(&format!("{kind}:"))
                };
                let matched = Match::all([scope.clone(), is_taken.negated(), matched]);
                rules.push((
                    format!("{kind}-{}", candidate.name),
                    matched,
                    format!("{kind}:{}", candidate.name),
                ));
            }
            Err(error) => report.failed(&format!("{}.match", candidate.location), &error),
        }
    }
    rules
}

impl<'a> Candidate<'a> {
    fn new(
        value: &'a Value,
        location: String,
        is_fallback: bool,
        names: &mut UniqueNames,
    ) -> Candidate<'a> {
        let name = text(&value["name"])
            .or_else(|| text(&value["id"]))
            .unwrap_or_default();
        let pattern = (!is_fallback).then(|| text(&value["match"]).unwrap_or_default());
        Candidate {
            value,
            location,
            name: names.reserve(name.trim_matches('_')),
            pattern,
            is_label_used: false,
        }
    }

    fn evaluation_order(&self) -> std::cmp::Reverse<Option<usize>> {
        std::cmp::Reverse(self.pattern.as_ref().map(String::len))
    }

    fn label_match(&mut self, kind: &str) -> Match {
        self.is_label_used = true;
        Match::label(&format!("{kind}:{}", self.name))
    }

    fn match_any(&self, kind: &str) -> Result<Match> {
        let Some(pattern) = &self.pattern else {
            return Ok(Match::Always);
        };
        ensure!(self.value["match"].is_string(), "it is missing");
        let positive = pattern.strip_prefix('!');
        let expression = positive.unwrap_or(pattern);
        let matched = if kind == "policy" {
            host_matches(expression)
        } else {
            uri_matches(expression)
        };
        Ok(matched?.negated_if(positive.is_some()))
    }

    fn may_overlap(&self, other: &Candidate) -> bool {
        let (mine, theirs) = (
            self.literal_prefix().to_ascii_lowercase(),
            other.literal_prefix().to_ascii_lowercase(),
        );
        mine.starts_with(&theirs) || theirs.starts_with(&mine)
    }

    /// Text with which everything that it matches begins.
    fn literal_prefix(&self) -> &str {
        let anchored = self
            .pattern
            .as_deref()
            .filter(|pattern| !pattern.contains('|'))
            .and_then(|pattern| pattern.strip_prefix('^'));
        let anchored = anchored.unwrap_or_default();
        let end = anchored
            .find(|c: char| !c.is_ascii_alphanumeric() && !"/-_".contains(c))
            .unwrap_or(anchored.len());
        let last_is_optional = anchored[end..].starts_with(['?', '*', '{']);
        &anchored[..end.saturating_sub(last_is_optional.into())]
    }
}
