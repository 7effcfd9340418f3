//! Curiefense's documents, told apart by their content and checked for misspellings.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail};
use serde_json::Value;

use super::legacy;
use super::protections::{self, Protection};
use crate::report::{Report, missing_reference};
use crate::value::{boolean, has, items, members, text, unknown_members};

/// Members that its console and API put on any entry.
const METADATA: &str = "id name description notes mdate source";
const LIMIT: &str = "timeframe thresholds include exclude key pairwith active global tags";
const POLICY: &str = "match map tags session session_ids";
const POLICY_ENTRY: &str = "match limit_ids acl_profile acl_active content_filter_profile content_filter_active waf_profile waf_active isnew";
const FILTER: &str = "active tags rule action entries_relation";
const ACTION: &str = "type params tags";

/// One item of a document.
pub(crate) struct Entry {
    /// Its file and index.
    pub location: String,
    pub value: Value,
}

impl Entry {
    pub(crate) fn id(&self) -> String {
        text(&self.value["id"]).unwrap_or_default()
    }

    pub(crate) fn name(&self) -> String {
        text(&self.value["name"]).unwrap_or_else(|| self.id())
    }

    pub(crate) fn title(&self, noun: &str) -> String {
        format!("the {noun} {:?} ({})", self.id(), self.location)
    }
}

#[derive(Default)]
pub(crate) struct Documents {
    pub(super) limits: Vec<Entry>,
    pub(super) policies: Vec<Entry>,
    pub(super) filters: Vec<Entry>,
    pub(super) actions: Vec<Entry>,
    pub(super) virtual_tags: Vec<Entry>,
    /// What Curiefense does besides limiting rates.
    protections: Vec<(Protection, Entry)>,
}

impl Documents {
    pub(crate) fn is_empty(&self) -> bool {
        [&self.limits, &self.policies, &self.filters, &self.actions]
            .iter()
            .all(|entries| entries.is_empty())
    }

    /// Reports the ACL profiles and the like that would act on traffic.
    pub(crate) fn report_protections(&self, report: &mut Report) {
        protections::report(&self.protections, &self.policies, report);
    }

    /// Takes a document, one entry of one, or several documents by name, as the API returns them. False if it is none.
    pub(crate) fn add(&mut self, file: &str, value: &Value) -> bool {
        if let Some(actions) = legacy::listed_actions(value) {
            return self.add(file, &actions);
        }
        let entries = value
            .as_array()
            .map_or(std::slice::from_ref(value), Vec::as_slice);
        let entry = |(index, value): (usize, &Value)| {
            let (location, mut value) = (format!("{file}[{index}]"), value.clone());
            if legacy::is_limit(&value) {
                legacy::update_limit(&mut value);
            }
            Entry { location, value }
        };
        let (protections, others): (Vec<_>, Vec<_>) = entries
            .iter()
            .enumerate()
            .partition(|(_, value)| Protection::of(value).is_some());
        let mut found = !protections.is_empty();
        let classified = |found: (usize, &Value)| Some((Protection::of(found.1)?, entry(found)));
        self.protections
            .extend(protections.into_iter().filter_map(classified));
        if let Some(list) = self.list_for(file, &others) {
            list.extend(others.into_iter().map(entry));
            return true;
        }
        for (name, inner) in members(value.get("documents").unwrap_or(value))
            .filter(|(_, inner)| inner.is_array() && Protection::of(value).is_none())
        {
            found |= self.add(&format!("{file}: {name}"), inner);
        }
        found
    }

    /// The list that these entries, each with its index, belong in.
    fn list_for(&mut self, file: &str, entries: &[(usize, &Value)]) -> Option<&mut Vec<Entry>> {
        let holds = |member: &str| {
            let mut entries = entries.iter();
            entries.any(|(_, entry)| has(entry, "id") && has(entry, member))
        };
        Some(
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
                || holds("type") && file.contains("actions")
            {
                &mut self.actions
            } else {
                return None;
            },
        )
    }

    pub(super) fn is_after_1_5(&self) -> bool {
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
    pub(super) fn limits_need_active_flag(&self) -> bool {
        let has_1_5_type = |action: &Entry| {
            matches!(
                action.value["type"].as_str(),
                Some("default" | "response" | "redirect" | "request_header" | "ban")
            )
        };
        self.is_after_1_5() && !self.actions.iter().any(has_1_5_type)
    }

    /// Curiefense ignores what it does not know, so a misspelt limit does nothing there. This reports it.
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
                    bail!("{}: \"id\" is missing", entry.location);
                }
                // Nothing refers to a filter by its id.
                if !ids.insert(entry.id()) && known != FILTER {
                    bail!(
                        "{}: the id {:?} is used twice. Give one configuration at a time",
                        entry.location,
                        entry.id()
                    );
                }
                check_members(&entry.location, &entry.value, known, report);
                legacy::check_limit(&entry.value).with_context(|| entry.location.clone())?;
                for list in [
                    "thresholds",
                    "include",
                    "exclude",
                    "key",
                    "tags",
                    "map",
                    "session",
                ] {
                    check_list(&entry.location, &entry.value, list)?;
                }
                for flag in ["active", "global"] {
                    let value = &entry.value[flag];
                    if !value.is_null() && boolean(value).is_none() {
                        bail!("{}.{flag} is {value}, not true or false", entry.location);
                    }
                }
            }
        }
        let limits: BTreeSet<_> = self.limits.iter().map(Entry::id).collect();
        for policy in &self.policies {
            for (index, entry) in items(&policy.value["map"]).iter().enumerate() {
                let location = format!("{}.map[{index}]", policy.location);
                check_members(&location, entry, POLICY_ENTRY, report);
                check_list(&location, entry, "limit_ids")?;
                for id in items(&entry["limit_ids"]).iter().filter_map(text) {
                    if !limits.contains(&id) {
                        report.failed(
                            &format!("{location}.limit_ids"),
                            &missing_entry("limit", &id, &self.limits),
                        );
                    }
                }
            }
        }
        Ok(())
    }
}

/// The error for an id that none of `entries` has. `noun` is "limit" or "action".
pub(super) fn missing_entry(noun: &str, id: &str, entries: &[Entry]) -> anyhow::Error {
    let message = format!("there is no {noun} {id:?}. Give the {noun}s.json that has it");
    missing_reference(message, id, entries.iter().map(Entry::id))
}

fn check_list(location: &str, value: &Value, member: &str) -> Result<()> {
    if has(value, member) && !value[member].is_array() {
        bail!("{location}.{member} must be a list, as Curiefense writes it from 1.5 on");
    }
    let holds_names = ["include", "exclude", "tags", "limit_ids"].contains(&member);
    let mut items = items(&value[member]).iter();
    if let Some(item) = items.find(|item| holds_names && text(item).is_none()) {
        bail!("{location}.{member} has {item}, which is not a name");
    }
    Ok(())
}

fn check_members(location: &str, value: &Value, known: &str, report: &mut Report) {
    let known: Vec<_> = known.split(' ').chain(METADATA.split(' ')).collect();
    for problem in unknown_members(value, &known) {
        report.warn(format!("{location}: ignored, as by Curiefense: {problem}"));
    }
}
