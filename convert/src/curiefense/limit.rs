//! Rate limits as rate-based rules.
//!
//! In Curiefense every limit counts a request, even one that another limit blocks, whereas a block ends a web ACL. So
//! limits that compete for requests only add labels, and rules after the last of them take the strongest action.

use std::collections::BTreeMap;

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};

use super::action::Action;
use super::documents::Entry;
use super::key::{self, Part};
use super::route::Route;
use super::{Converter, Deferred, labelled, tag};
use crate::Include;
use crate::native::Test;
use crate::value::{boolean, has, items, number, text, unknown_members};

const MAX_TIMEFRAME: u64 = 604_800;

struct Limit<'a> {
    entry: &'a Entry,
    /// Empty if there are no policies, and it applies everywhere.
    routes: Vec<Route>,
    /// Ascending, and not empty.
    thresholds: Vec<(u64, Action)>,
}

impl Limit<'_> {
    fn may_end(&self) -> bool {
        self.thresholds.iter().any(|(_, action)| action.may_end())
    }

    fn meets(&self, other: &Limit) -> bool {
        self.routes.is_empty() || self.routes.iter().any(|route| other.routes.contains(route))
    }

    /// The tags of a request on which it acts.
    fn tags(&self, is_later: bool) -> Vec<String> {
        let mut tags = tag::list(&self.entry.value["tags"]);
        match is_later {
            true => tags.extend([
                format!("limit-id:{}", self.entry.id()),
                format!("limit-name:{}", self.entry.name()),
            ]),
            false => tags.push(self.entry.name()),
        }
        tags
    }

    fn looks_for(&self, tags: &[String]) -> bool {
        let mut wanted = ["include", "exclude"]
            .into_iter()
            .flat_map(|member| tag::list(&self.entry.value[member]));
        wanted.any(|wanted| {
            tags.iter()
                .any(|tag| tag::normalized(tag) == tag::normalized(&wanted))
        })
    }
}

impl<'a> Converter<'a> {
    pub(super) fn add_limits(&mut self) {
        let mut limits = Vec::new();
        for entry in &self.documents.limits {
            match self.limit(entry) {
                Ok(limit) => limits.extend(limit),
                Err(error) => self
                    .report
                    .unsupported(&entry.title("limit"), format!("{error:#}")),
            }
        }
        // Policies say in which order limits run. Those that only tag may go first, unless they wait for another's tag.
        let tags: Vec<_> = limits
            .iter()
            .flat_map(|limit| limit.tags(self.is_later))
            .collect();
        limits.sort_by_key(|limit| (limit.may_end() || limit.looks_for(&tags), self.turn(limit)));
        let mut deferred = Vec::new();
        for (index, limit) in limits.iter().enumerate() {
            let competes = |(at, other): (usize, &Limit)| {
                at != index && (at > index || other.may_end()) && limit.meets(other)
            };
            // A rate-based rule cannot allow.
            let allows = limit
                .thresholds
                .iter()
                .any(|(_, action)| has(&action.native, "Allow"));
            let defers = allows || limits.iter().enumerate().any(competes);
            if let Err(error) = self.add_limit(limit, defers.then_some(&mut deferred)) {
                self.report
                    .unsupported(&limit.entry.title("limit"), format!("{error:#}"));
            }
        }
        self.add_deferred(deferred);
    }

    fn turn(&self, limit: &Limit) -> Option<usize> {
        let ids = |route: &Route| tag::list(&self.routes.entry(*route).value["limit_ids"]);
        limit
            .routes
            .iter()
            .filter_map(|route| ids(route).iter().position(|id| *id == limit.entry.id()))
            .max()
    }

    /// Gives nothing for a limit that Curiefense would never apply.
    fn limit(&mut self, entry: &'a Entry) -> Result<Option<Limit<'a>>> {
        let (value, title, id) = (&entry.value, entry.title("limit"), entry.id());
        let is_global = boolean(&value["global"]) == Some(true);
        let routes = self
            .routes
            .select(|_, entry| is_global || tag::list(&entry["limit_ids"]).contains(&id));
        if !boolean(&value["active"]).unwrap_or(!self.documents.limits_default_to_off()) {
            self.report
                .remark(format!("{title} lacks \"active\": true, and is left out"));
            return Ok(None);
        }
        if self.routes.policies.is_empty() && !is_global {
            self.report.remark(format!(
                "{title} applies to every request, as no securitypolicy.json was given to say where"
            ));
        } else if !self.routes.policies.is_empty() && routes.is_empty() {
            self.report.remark(format!(
                "{title} is in no security policy's limit_ids, so it does nothing and is left out"
            ));
            return Ok(None);
        }
        let mut thresholds = Vec::new();
        for (index, threshold) in items(&value["thresholds"]).iter().enumerate() {
            if let Some(problem) = unknown_members(threshold, &["limit", "action"]).next() {
                bail!("thresholds[{index}]: {problem}");
            }
            let limit = number(&threshold["limit"]).with_context(|| {
                format!(
                    "thresholds[{index}].limit is {}, not a number",
                    threshold["limit"]
                )
            })?;
            let action = self.action(
                &threshold["action"],
                &format!("{}.thresholds[{index}].action", entry.place),
            );
            thresholds.push((
                limit,
                action.with_context(|| format!("thresholds[{index}].action"))?,
            ));
        }
        ensure!(!thresholds.is_empty(), "it has no \"thresholds\"");
        thresholds.sort_by_key(|(limit, action)| {
            (*limit, std::cmp::Reverse((action.strength, action.ban_sec)))
        });
        let written = thresholds.len();
        thresholds.dedup_by_key(|(limit, _)| *limit);
        if thresholds.len() < written {
            self.report.remark(format!(
                "{title}: of thresholds with the same limit, only the strongest is kept"
            ));
        }
        if !thresholds.is_sorted_by_key(|(_, action)| action.strength) {
            self.report.remark(format!("{title}: the highest threshold passed acts, as Curiefense's manual says. Its code prefers a lower one here, whose action it ranks higher"));
        }
        Ok(Some(Limit {
            entry,
            routes,
            thresholds,
        }))
    }

    fn add_limit(&mut self, limit: &Limit, mut deferred: Option<&mut Vec<Deferred>>) -> Result<()> {
        let value = &limit.entry.value;
        let timeframe =
            number(&value["timeframe"]).filter(|seconds| (1..=MAX_TIMEFRAME).contains(seconds));
        let timeframe = timeframe.with_context(|| {
            format!(
                "\"timeframe\" is {}, not from 1 to {MAX_TIMEFRAME} seconds",
                value["timeframe"]
            )
        })?;
        let parts = items(&value["key"])
            .iter()
            .map(key::part)
            .collect::<Result<Vec<_>>>()
            .context("key")?;
        let counts_requests = !has(value, "pairwith")
            || has(&value["pairwith"], "self")
            || value["pairwith"] == json!({});
        let event = (!counts_requests)
            .then(|| key::part(&value["pairwith"]))
            .transpose()
            .context("pairwith")?;
        let tagged = self.tag_scope(limit.entry)?;
        if tagged == Test::Never {
            self.report.remark(format!(
                "{} can never apply, and is left out",
                limit.entry.title("limit")
            ));
            return Ok(());
        }
        let counters = self.counters(limit, &parts, event.as_ref());
        for routes in &counters {
            let session =
                routes.first().map_or(
                    &Value::Null,
                    |route| &self.routes.policy(*route).value["session"],
                );
            let keys = parts
                .iter()
                .map(|part| part.keys(session))
                .collect::<Result<Vec<_>>>()?
                .concat();
            let mut statement = json!({ "EvaluationWindowSec": timeframe, "WindowType": "FIXED" });
            if let Some(event) = &event {
                let mut keys = event.keys(session)?;
                ensure!(
                    !keys.is_empty(),
                    "pairwith: distinct policies or entries cannot be counted"
                );
                if keys.len() > 1 {
                    self.report.remark(format!(
                        "{}: of {}, only the distinct values of {} are counted",
                        limit.entry.title("limit"),
                        value["pairwith"],
                        keys[0]
                    ));
                }
                statement["DistinctKey"] = keys.remove(0);
            }
            let scope = Test::all([
                if routes.is_empty() {
                    Test::Always
                } else {
                    self.routes.test(routes)
                },
                tagged.clone(),
            ]);
            if scope != Test::Always || keys.is_empty() {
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
    fn counters(&self, limit: &Limit, parts: &[Part], event: Option<&Part>) -> Vec<Vec<Route>> {
        let uses = |part: Part| parts.contains(&part) || event == Some(&part);
        let mut groups: BTreeMap<_, Vec<Route>> = BTreeMap::new();
        for &route in &limit.routes {
            let (policy, entry) = (
                self.routes.policy(route).value,
                self.routes.entry(route).value,
            );
            let identity = [
                (!self.is_later, &entry["name"]),
                (
                    uses(Part::PolicyEntry),
                    entry.get("id").unwrap_or(&entry["name"]),
                ),
                (uses(Part::Policy), &policy["id"]),
                (uses(Part::Session), &policy["session"]),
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

    fn tag_scope(&mut self, entry: &Entry) -> Result<Test> {
        let title = entry.title("limit");
        let mut tests = |member: &str| {
            let tags = items(&entry.value[member]).iter().filter_map(text);
            tags.map(|tag| self.tagged(&tag, &title))
                .collect::<Result<Vec<_>>>()
                .context(member.to_owned())
        };
        let (included, excluded) = (tests("include")?, tests("exclude")?);
        let all = Test::all(included.clone());
        let any = if included.is_empty() {
            Test::Always
        } else {
            Test::any(included)
        };
        if all != any && self.include.is_none() {
            self.report.remark(format!(
                "{title} applies to requests with all of the tags {}, as Curiefense's manual says. \
                 Its code applies it to those with any; for that, pass --include any",
                entry.value["include"]
            ));
        }
        Ok(Test::all([
            if self.include == Some(Include::Any) {
                any
            } else {
                all
            },
            Test::any(excluded).negated(),
        ]))
    }

    fn add_rate_rule(
        &mut self,
        name: &str,
        mut statement: Value,
        limit: &Limit,
        mut deferred: Option<&mut Vec<Deferred>>,
    ) {
        let name = self.names.claim(name);
        let mut tiers = Vec::new();
        let marker = |count: &u64| format!("limit:{name}:over-{count}");
        for (index, (count, action)) in limit.thresholds.iter().enumerate() {
            // A tier's labels are added along with the rule's own.
            let own_tags = if index == 0 {
                limit.tags(self.is_later)
            } else {
                Vec::new()
            };
            let mut labels: Vec<_> = own_tags
                .iter()
                .chain(&action.tags)
                .map(|tag| self.tags.set(tag))
                .collect();
            let mut tier = json!({ "Limit": count, "Action": action.native });
            if let Some(deferred) = deferred.as_deref_mut().filter(|_| limit.may_end()) {
                labels.push(marker(count));
                if action.may_end() {
                    let higher = limit.thresholds[1..]
                        .iter()
                        .filter(|_| index == 0)
                        .map(|(count, _)| Test::label(&marker(count)));
                    let test =
                        Test::all([Test::label(&marker(count)), Test::any(higher).negated()]);
                    deferred.push(Deferred {
                        name: format!("{name}-over-{count}"),
                        test,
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
