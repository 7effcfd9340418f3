//! Curiefense's rate limits, with the security policies that place them and the global filters that tag for them.
//!
//! The rules come out in Curiefense's order of evaluation: those that label a request with its policy and entry, then
//! the global filters, then the limits. A tag becomes the label `tag:NAME`.

mod action;
mod condition;
pub(crate) mod countries;
mod documents;
mod expression;
mod filter;
mod key;
mod legacy;
mod limit;
mod protections;
mod rate_rule;
mod route;
mod tag;

use std::collections::BTreeSet;

use anyhow::Result;
use serde_json::{Map, Value, json};

use super::native::{Match, UniqueNames};
use super::options::Include;
use super::report::Report;
use action::Action;
pub(crate) use documents::Documents;
use route::Routes;
use tag::Tags;

struct Converter<'a> {
    documents: &'a Documents,
    /// Whether they are in the format that came after 1.5.
    is_after_1_5: bool,
    include: Option<Include>,
    report: &'a mut Report,
    routes: Routes<'a>,
    tags: Tags,
    names: UniqueNames,
    rules: Vec<Value>,
    ip_sets: Vec<Value>,
    set_names: UniqueNames,
    bodies: Map<String, Value>,
}

/// An action that gets a rule of its own, after all the rules that must see the request before it is blocked.
struct DeferredAction {
    name: String,
    matched: Match,
    action: Action,
}

pub(crate) fn convert(
    documents: &Documents,
    include: Option<Include>,
    report: &mut Report,
) -> Result<Value> {
    documents.check(report)?;
    let is_after_1_5 = documents.is_after_1_5();
    let mut converter = Converter {
        documents,
        is_after_1_5,
        include,
        routes: Routes::new(&documents.policies, is_after_1_5),
        report,
        tags: Tags::default(),
        names: UniqueNames::default(),
        rules: Vec::new(),
        ip_sets: Vec::new(),
        set_names: UniqueNames::default(),
        bodies: Map::new(),
    };
    converter.add_filters();
    converter.add_limits();
    Ok(converter.finish())
}

impl Converter<'_> {
    fn finish(mut self) -> Value {
        let later_rules = std::mem::take(&mut self.rules);
        for (name, matched, label) in self.routes.labelling_rules(self.report) {
            self.add_rule(&name, matched, json!({ "Count": {} }), [label]);
        }
        self.rules.extend(later_rules);
        for (index, rule) in self.rules.iter_mut().enumerate() {
            // Leaves room for rules that are added by hand.
            rule["Priority"] = (index * 10).into();
        }
        let mut acl =
            json!({ "Name": "curiefense", "DefaultAction": { "Allow": {} }, "Rules": self.rules });
        if !self.ip_sets.is_empty() {
            acl["IPSets"] = self.ip_sets.into();
        }
        if !self.bodies.is_empty() {
            acl["CustomResponseBodies"] = self.bodies.into();
        }
        acl
    }

    fn add_rule(
        &mut self,
        name: &str,
        matched: Match,
        action: Value,
        labels: impl IntoIterator<Item = String>,
    ) {
        let rule = json!({ "Name": self.names.reserve(name), "Statement": matched.into_statement(), "Action": action });
        self.rules.push(labelled(rule, labels));
    }

    /// The action of the highest rank wins. Among equal ranks, 1.5 takes the first and later versions take the last.
    fn add_deferred(&mut self, mut deferred: Vec<DeferredAction>) {
        if self.is_after_1_5 {
            deferred.reverse();
        }
        deferred.sort_by_key(|deferred| std::cmp::Reverse(deferred.action.rank));
        for DeferredAction {
            name,
            matched,
            action,
        } in deferred
        {
            self.add_rule(&name, matched, action.native, []);
        }
    }
}

fn labelled(mut rule: Value, labels: impl IntoIterator<Item = String>) -> Value {
    let labels = BTreeSet::from_iter(labels);
    if !labels.is_empty() {
        rule["RuleLabels"] = labels
            .into_iter()
            .map(|label| json!({ "Name": label }))
            .collect();
    }
    rule
}
