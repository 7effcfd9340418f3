//! Curiefense's documents, told apart by their content and checked for misspellings.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail};
use serde_json::Value;

use super::older;
use crate::report::Report;
use crate::value::{has, items, members, text, unknown_members};

/// What its console and API keep on any entry.
const NOTES: &str = "id name description notes mdate source";
const LIMIT: &str = "timeframe thresholds include exclude key pairwith active global tags";
const POLICY: &str = "match map tags session session_ids";
const POLICY_ENTRY: &str = "match limit_ids acl_profile acl_active content_filter_profile content_filter_active waf_profile waf_active isnew";
const FILTER: &str = "active tags rule action entries_relation";
const ACTION: &str = "type params tags";

/// One item of a document.
pub struct Entry {
    /// Its file and index.
    pub place: String,
    pub value: Value,
}

impl Entry {
    pub fn id(&self) -> String {
        text(&self.value["id"]).unwrap_or_default()
    }

    pub fn name(&self) -> String {
        text(&self.value["name"]).unwrap_or_else(|| self.id())
    }

    pub fn title(&self, noun: &str) -> String {
        format!("the {noun} {:?} ({})", self.id(), self.place)
    }
}

#[derive(Default)]
pub struct Documents {
    pub(super) limits: Vec<Entry>,
    pub(super) policies: Vec<Entry>,
    pub(super) filters: Vec<Entry>,
    pub(super) actions: Vec<Entry>,
    pub(super) virtual_tags: Vec<Entry>,
    /// What Curiefense does besides limiting rates, each with its file.
    other_features: BTreeSet<String>,
}

impl Documents {
    pub fn is_empty(&self) -> bool {
        [&self.limits, &self.policies, &self.filters, &self.actions]
            .iter()
            .all(|entries| entries.is_empty())
    }

    /// Takes a document, one entry of one, or several documents by name, as the API returns them. False if it is none.
    pub fn add(&mut self, origin: &str, value: &Value) -> bool {
        if let Some(actions) = older::listed_actions(value) {
            return self.add(origin, &actions);
        }
        let Some(list) = self.list_for(origin, value) else {
            let mut found = false;
            for (name, inner) in members(value.get("documents").unwrap_or(value))
                .filter(|(_, inner)| inner.is_array())
            {
                found |= self.add(&format!("{origin}: {name}"), inner);
            }
            return found;
        };
        let Some(list) = list else { return true };
        let entries = value
            .as_array()
            .map_or(std::slice::from_ref(value), Vec::as_slice);
        let entry = |(index, value): (usize, &Value)| {
            let (place, mut value) = (format!("{origin}[{index}]"), value.clone());
            if older::is_limit(&value) {
                older::update_limit(&mut value);
            }
            Entry { place, value }
        };
        list.extend(entries.iter().enumerate().map(entry));
        true
    }

    /// `Some(None)` for a document that is Curiefense's, but not about rate limits.
    fn list_for(&mut self, origin: &str, value: &Value) -> Option<Option<&mut Vec<Entry>>> {
        let holds = |member: &str| {
            items(value)
                .iter()
                .chain([value])
                .any(|entry| has(entry, "id") && has(entry, member))
        };
        let other = [
            ("force_deny", "ACL profiles"),
            ("sequence", "flow control policies"),
            ("operand", "content filter rules"),
            ("ignore_alphanum", "content filter profiles"),
        ];
        if let Some((_, feature)) = other.iter().find(|(member, _)| holds(member)) {
            self.other_features
                .insert(format!("{origin}: {feature} are not carried over"));
            return Some(None);
        }
        Some(Some(
            if holds("thresholds") || holds("timeframe") || holds("pairwith") {
                &mut self.limits
            } else if holds("map") {
                &mut self.policies
            } else if holds("rule") {
                &mut self.filters
            } else if holds("vmatch") {
                &mut self.virtual_tags
            } else if holds("params")
                || holds("type") && holds("tags")
                || holds("type") && origin.contains("actions")
            {
                &mut self.actions
            } else {
                return None;
            },
        ))
    }

    pub(super) fn is_later(&self) -> bool {
        let names_action = |value: &Value| value["action"].is_string();
        let thresholds = || {
            self.limits
                .iter()
                .flat_map(|limit| items(&limit.value["thresholds"]))
        };
        if thresholds().any(|threshold| threshold["action"].is_object()) {
            return false;
        }
        !self.actions.is_empty()
            || thresholds().any(names_action)
            || self
                .filters
                .iter()
                .any(|filter| names_action(&filter.value) || has(&filter.value["rule"], "entries"))
    }

    /// Whether a limit needs `"active": true`. It does not where actions still have the types of 1.5.
    pub(super) fn limits_default_to_off(&self) -> bool {
        let is_early = |action: &Entry| {
            matches!(
                action.value["type"].as_str(),
                Some("default" | "response" | "redirect" | "request_header" | "ban")
            )
        };
        self.is_later() && !self.actions.iter().any(is_early)
    }

    /// Curiefense ignores what it does not know, and so a misspelt limit does nothing. Here it is named.
    pub(super) fn check(&self, report: &mut Report) -> Result<()> {
        for (entries, known) in [
            (&self.limits, LIMIT),
            (&self.policies, POLICY),
            (&self.filters, FILTER),
            (&self.actions, ACTION),
        ] {
            let mut ids = BTreeSet::new();
            for entry in entries {
                if !has(&entry.value, "id") {
                    bail!("{}: \"id\" is missing", entry.place);
                }
                // Nothing refers to a filter by its id.
                if !ids.insert(entry.id()) && known != FILTER {
                    bail!(
                        "{}: the id {:?} is used twice. Give one configuration at a time",
                        entry.place,
                        entry.id()
                    );
                }
                check_members(&entry.place, &entry.value, known, report);
                older::check_limit(&entry.value).with_context(|| entry.place.clone())?;
                for list in [
                    "thresholds",
                    "include",
                    "exclude",
                    "key",
                    "tags",
                    "map",
                    "session",
                ] {
                    check_list(&entry.place, &entry.value, list)?;
                }
            }
        }
        let mut profiles = BTreeSet::new();
        for policy in &self.policies {
            for (index, entry) in items(&policy.value["map"]).iter().enumerate() {
                let place = format!("{}.map[{index}]", policy.place);
                check_members(&place, entry, POLICY_ENTRY, report);
                check_list(&place, entry, "limit_ids")?;
                for (switch, feature) in [
                    ("acl_active", "ACL profiles"),
                    ("content_filter_active", "content filter profiles"),
                ] {
                    profiles.extend((entry[switch] == true).then_some(feature));
                }
                for id in items(&entry["limit_ids"]).iter().filter_map(text) {
                    if self.limits.iter().all(|limit| limit.id() != id) {
                        report.unsupported(
                            &format!("{place}.limit_ids"),
                            format!("there is no limit {id:?}. Give the limits.json that has it"),
                        );
                    }
                }
            }
        }
        self.other_features
            .iter()
            .for_each(|remark| report.remark(remark));
        if !profiles.is_empty() {
            report.remark(format!(
                "the security policies turn on {}, which are not carried over",
                Vec::from_iter(profiles).join(" and ")
            ));
        }
        Ok(())
    }
}

fn check_list(place: &str, value: &Value, member: &str) -> Result<()> {
    if has(value, member) && !value[member].is_array() {
        bail!("{place}.{member} must be a list, as Curiefense writes it from 1.5 on");
    }
    Ok(())
}

fn check_members(place: &str, value: &Value, known: &str, report: &mut Report) {
    let known: Vec<_> = known.split(' ').chain(NOTES.split(' ')).collect();
    for problem in unknown_members(value, &known) {
        report.remark(format!("{place}: ignored, as by Curiefense: {problem}"));
    }
}
