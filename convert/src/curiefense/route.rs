//! Security policies: exactly one policy applies to a request, by host, and one of its entries, by path.
//!
//! The longest expression goes first. Each becomes a rule that adds a label unless an earlier one has.

use anyhow::{Result, ensure};
use serde_json::Value;

use super::condition::{host_matches, uri_matches};
use super::documents::Entry;
use crate::native::{Names, Test};
use crate::report::Report;
use crate::value::{items, text};

const FALLBACK: &str = "__default__";

/// A policy, or one of its entries.
pub(super) struct Choice<'a> {
    pub value: &'a Value,
    place: String,
    /// Unique among policies, or among entries.
    pub name: String,
    /// `None` for the one that applies when no other does.
    pattern: Option<String>,
    /// Whether a rule looks for its label.
    wanted: bool,
}

pub(super) struct Policy<'a> {
    pub choice: Choice<'a>,
    pub entries: Vec<Choice<'a>>,
}

/// The indexes of a policy and of one of its entries.
pub(super) type Route = (usize, usize);

pub(super) struct Routes<'a> {
    pub policies: Vec<Policy<'a>>,
}

impl<'a> Routes<'a> {
    pub fn new(policies: &'a [Entry], is_later: bool) -> Routes<'a> {
        let (mut policy_names, mut entry_names) = (Names::default(), Names::default());
        let policy = |policy: &'a Entry| {
            let entry = |(index, value): (usize, &'a Value)| {
                let is_named = |member: &str, name: &str| value[member] == name;
                let is_fallback = is_named("match", FALLBACK)
                    || is_later && is_named("id", FALLBACK)
                    || is_named("match", "/")
                        && (is_named("name", "default")
                            || is_later
                                && (is_named("id", "default") || is_named("name", FALLBACK)));
                Choice::new(
                    value,
                    format!("{}.map[{index}]", policy.place),
                    is_fallback,
                    &mut entry_names,
                )
            };
            let mut entries: Vec<_> = items(&policy.value["map"])
                .iter()
                .enumerate()
                .map(entry)
                .collect();
            entries.sort_by_key(Choice::turn);
            let is_fallback = policy.value["match"] == FALLBACK;
            Policy {
                choice: Choice::new(
                    &policy.value,
                    policy.place.clone(),
                    is_fallback,
                    &mut policy_names,
                ),
                entries,
            }
        };
        let mut policies: Vec<_> = policies.iter().map(policy).collect();
        policies.sort_by_key(|policy| policy.choice.turn());
        Routes { policies }
    }

    /// Those for which `test` holds, given the policy and the entry.
    pub fn select(&self, test: impl Fn(&Value, &Value) -> bool) -> Vec<Route> {
        let routes = self
            .policies
            .iter()
            .enumerate()
            .flat_map(|(index, policy)| (0..policy.entries.len()).map(move |entry| (index, entry)));
        routes
            .filter(|&route| test(self.policy(route).value, self.entry(route).value))
            .collect()
    }

    pub fn policy(&self, (policy, _): Route) -> &Choice<'a> {
        &self.policies[policy].choice
    }

    pub fn entry(&self, (policy, entry): Route) -> &Choice<'a> {
        &self.policies[policy].entries[entry]
    }

    /// Whether a request takes any of these routes.
    pub fn test(&mut self, routes: &[Route]) -> Test {
        let entries_in = |index: usize| {
            routes
                .iter()
                .filter(move |(policy, _)| *policy == index)
                .map(|(_, entry)| *entry)
        };
        let is_whole = |index: usize, policy: &Policy| {
            has_fallback(policy.entries.iter()) && entries_in(index).count() == policy.entries.len()
        };
        let catches_all = has_fallback(self.policies.iter().map(|policy| &policy.choice));
        if catches_all
            && self
                .policies
                .iter()
                .enumerate()
                .all(|(index, policy)| is_whole(index, policy))
        {
            return Test::Always;
        }
        let mut tests = Vec::new();
        for (index, policy) in self.policies.iter_mut().enumerate() {
            if is_whole(index, policy) {
                tests.push(policy.choice.want("policy"));
            } else {
                tests.extend(entries_in(index).map(|entry| policy.entries[entry].want("entry")));
            }
        }
        Test::any(tests)
    }

    /// The name, test and label of each rule that the tests handed out depend on.
    pub fn labelling_rules(&mut self, report: &mut Report) -> Vec<(String, Test, String)> {
        let is_one_for_all = matches!(&self.policies[..], [only] if only.choice.pattern.is_none());
        let mut entry_rules = Vec::new();
        for policy in self
            .policies
            .iter_mut()
            .filter(|policy| policy.entries.iter().any(|entry| entry.wanted))
        {
            let scope = if is_one_for_all {
                Test::Always
            } else {
                policy.choice.want("policy")
            };
            entry_rules.extend(rules(
                "entry",
                &Vec::from_iter(&policy.entries),
                &scope,
                report,
            ));
        }
        let policies: Vec<_> = self.policies.iter().map(|policy| &policy.choice).collect();
        [
            rules("policy", &policies, &Test::Always, report),
            entry_rules,
        ]
        .concat()
    }
}

fn has_fallback<'a>(mut choices: impl Iterator<Item = &'a Choice<'a>>) -> bool {
    choices.any(|choice| choice.pattern.is_none())
}

/// A choice that nothing wants gets a rule only if it could take requests from a later one that is wanted.
fn rules(
    kind: &str,
    choices: &[&Choice],
    scope: &Test,
    report: &mut Report,
) -> Vec<(String, Test, String)> {
    let mut rules = Vec::new();
    for (index, choice) in choices.iter().enumerate() {
        if !choices[index..]
            .iter()
            .any(|later| later.wanted && choice.may_overlap(later))
        {
            continue;
        }
        match choice.test(kind) {
            Ok(test) => {
                let is_taken = if rules.is_empty() {
                    Test::Never
                } else {
                    Test::label(&format!("{kind}:"))
                };
                let test = Test::all([scope.clone(), is_taken.negated(), test]);
                rules.push((
                    format!("{kind}-{}", choice.name),
                    test,
                    format!("{kind}:{}", choice.name),
                ));
            }
            Err(error) => {
                report.unsupported(&format!("{}.match", choice.place), format!("{error:#}"))
            }
        }
    }
    rules
}

impl<'a> Choice<'a> {
    fn new(value: &'a Value, place: String, is_fallback: bool, names: &mut Names) -> Choice<'a> {
        let name = text(&value["name"])
            .or_else(|| text(&value["id"]))
            .unwrap_or_default();
        let pattern = (!is_fallback).then(|| text(&value["match"]).unwrap_or_default());
        Choice {
            value,
            place,
            name: names.claim(name.trim_matches('_')),
            pattern,
            wanted: false,
        }
    }

    fn turn(&self) -> std::cmp::Reverse<Option<usize>> {
        std::cmp::Reverse(self.pattern.as_ref().map(String::len))
    }

    fn want(&mut self, kind: &str) -> Test {
        self.wanted = true;
        Test::label(&format!("{kind}:{}", self.name))
    }

    fn test(&self, kind: &str) -> Result<Test> {
        let Some(pattern) = &self.pattern else {
            return Ok(Test::Always);
        };
        ensure!(self.value["match"].is_string(), "it is missing");
        let positive = pattern.strip_prefix('!');
        let expression = positive.unwrap_or(pattern);
        let test = if kind == "policy" {
            host_matches(expression)
        } else {
            uri_matches(expression)
        };
        Ok(test?.negated_if(positive.is_some()))
    }

    fn may_overlap(&self, other: &Choice) -> bool {
        let (mine, theirs) = (
            self.fixed_start().to_ascii_lowercase(),
            other.fixed_start().to_ascii_lowercase(),
        );
        mine.starts_with(&theirs) || theirs.starts_with(&mine)
    }

    /// Text with which everything that it matches begins.
    fn fixed_start(&self) -> &str {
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
