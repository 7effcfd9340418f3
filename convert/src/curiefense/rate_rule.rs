//! Writes the rate-based rules for one Curiefense limit.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::action::Action;
use super::key::{self, Selector};
use super::limit::Limit;
use super::route::Route;
use super::{Converter, DeferredAction, labelled};
use crate::native::Match;
use crate::report::unsupported;
use crate::value::{has, items, number, text};

const MAX_TIMEFRAME: u64 = 604_800;

impl Converter<'_> {
    /// With `deferred`, the rules only count and label, and their actions are added to that list.
    pub(super) fn add_limit(
        &mut self,
        limit: &Limit,
        mut deferred: Option<&mut Vec<DeferredAction>>,
    ) -> Result<()> {
        let value = &limit.entry.value;
        let timeframe = number(&value["timeframe"]).filter(|seconds| *seconds > 0);
        let timeframe = timeframe.with_context(|| {
            format!(
                "\"timeframe\" is {}, not from 1 to {MAX_TIMEFRAME} seconds",
                value["timeframe"]
            )
        })?;
        ensure!(
            timeframe <= MAX_TIMEFRAME,
            unsupported(format!(
                "\"timeframe\" is {timeframe}, not from 1 to {MAX_TIMEFRAME} seconds"
            ))
        );
        let selectors = items(&value["key"])
            .iter()
            .map(key::selector_of)
            .collect::<Result<Vec<_>>>()
            .context("key")?;
        let counts_requests = !has(value, "pairwith")
            || has(&value["pairwith"], "self")
            || value["pairwith"] == json!({});
        let event = (!counts_requests)
            .then(|| key::selector_of(&value["pairwith"]))
            .transpose()
            .context("pairwith")?;
        let tagged = self.tag_scope(limit.entry)?;
        if tagged == Match::Never {
            self.report.warn(format!(
                "{} can never apply, and is left out",
                limit.entry.title("limit")
            ));
            return Ok(());
        }
        let counters = self.routes_by_counter(limit, &selectors, event.as_ref());
        for routes in &counters {
            let session =
                routes.first().map_or(
                    &Value::Null,
                    |route| &self.routes.policy(*route).value["session"],
                );
            let keys = selectors
                .iter()
                .map(|selector| selector.keys(session))
                .collect::<Result<Vec<_>>>()?
                .concat();
            let mut statement = json!({ "EvaluationWindowSec": timeframe, "WindowType": "FIXED" });
            if let Some(event) = &event {
                let mut keys = event.keys(session)?;
                ensure!(
                    !keys.is_empty(),
                    unsupported("pairwith: distinct policies or entries cannot be counted")
                );
                if keys.len() > 1 {
                    self.report.warn(format!(
                        "{}: of {}, only the distinct values of {} are counted",
                        limit.entry.title("limit"),
                        value["pairwith"],
                        keys[0]
                    ));
                }
                statement["DistinctKey"] = keys.remove(0);
            }
            let scope = Match::all([
                if routes.is_empty() {
                    Match::Always
                } else {
                    self.routes.match_any(routes)
                },
                tagged.clone(),
            ]);
            if scope != Match::Always || keys.is_empty() {
                statement["ScopeDownStatement"] = scope.into_statement();
            }
            statement["AggregateKeyType"] = match &keys[..] {
                [] => "CONSTANT".into(),
                [only] if has(only, "IP") => "IP".into(),
                _ => {
                    statement["CustomKeys"] = keys.into();
                    "CUSTOM_KEYS".into()
                }
            };
            let mut name = limit.entry.name();
            if self
                .documents
                .limits
                .iter()
                .filter(|other| other.name() == name)
                .count()
                > 1
            {
                name = limit.entry.id();
            }
            if let [_, _, ..] = counters[..] {
                name = format!("{name}-{}", self.routes.entry(routes[0]).name);
            }
            self.add_rate_rule(&name, statement, limit, deferred.as_deref_mut());
        }
        Ok(())
    }

    /// The groups of routes that share counts. In 1.5, entries of different names never do.
    fn routes_by_counter(
        &self,
        limit: &Limit,
        selectors: &[Selector],
        event: Option<&Selector>,
    ) -> Vec<Vec<Route>> {
        let uses = |selector: Selector| selectors.contains(&selector) || event == Some(&selector);
        let mut groups: BTreeMap<_, Vec<Route>> = BTreeMap::new();
        for &route in &limit.routes {
            let (policy, entry) = (
                self.routes.policy(route).value,
                self.routes.entry(route).value,
            );
            let identity = [
                (!self.is_after_1_5, &entry["name"]),
                (
                    uses(Selector::PolicyEntry),
                    entry.get("id").unwrap_or(&entry["name"]),
                ),
                (uses(Selector::Policy), &policy["id"]),
                (uses(Selector::Session), &policy["session"]),
            ];
            groups
                .entry(identity.map(|(matters, value)| matters.then(|| value.to_string())))
                .or_default()
                .push(route);
        }
        if groups.is_empty() {
            vec![Vec::new()]
        } else {
            groups.into_values().collect()
        }
    }

    fn add_rate_rule(
        &mut self,
        name: &str,
        mut statement: Value,
        limit: &Limit,
        mut deferred: Option<&mut Vec<DeferredAction>>,
    ) {
        let name = self.names.reserve(name);
        let mut tiers = Vec::new();
        let marker = |count: &u64| format!("limit:{name}:over-{count}");
        for (index, (count, action)) in limit.thresholds.iter().enumerate() {
            // A tier's labels are added along with the rule's own.
            let own_tags = if index == 0 {
                limit.tags(self.is_after_1_5)
            } else {
                Vec::new()
            };
            let mut labels: Vec<_> = own_tags
                .iter()
                .chain(&action.tags)
                .map(|tag| self.tags.set(tag))
                .collect();
            let mut tier = json!({ "Limit": count, "Action": action.native });
            if let Some(deferred) = deferred.as_deref_mut().filter(|_| limit.can_terminate()) {
                labels.push(marker(count));
                if action.can_terminate() {
                    let higher = limit.thresholds[1..]
                        .iter()
                        .filter(|_| index == 0)
                        .map(|(count, _)| Match::label(&marker(count)));
                    let matched =
                        Match::all([Match::label(&marker(count)), Match::any(higher).negated()]);
                    deferred.push(DeferredAction {
                        name: format!("{name}-over-{count}"),
                        matched,
                        action: action.clone(),
                    });
                    tier["Action"] = Action::monitor().native;
                }
            }
            if let Some(seconds) = action.ban_sec.filter(|seconds| *seconds > 0) {
                tier["BanSec"] = seconds.into();
            }
            tiers.push(labelled(tier, labels));
        }
        // The lowest threshold is the rule's own.
        let mut rule = tiers.remove(0);
        statement["Limit"] = rule
            .as_object_mut()
            .and_then(|rule| rule.remove("Limit"))
            .unwrap_or_default();
        rule["Name"] = name.into();
        rule["Statement"] = json!({ "RateBasedStatement": statement });
        if let Some(description) =
            text(&limit.entry.value["description"]).filter(|text| !text.is_empty())
        {
            rule["Description"] = description.into();
        }
        if !tiers.is_empty() {
            rule["Tiers"] = tiers.into();
        }
        self.rules.push(rule);
    }
}
