//! Curiefense's rate limits, with the security policies that place them and the global filters that tag for them.
//!
//! The rules come out in Curiefense's order of evaluation: those that label a request with its policy and entry, then
//! the global filters, then the limits. A tag becomes the label `tag:NAME`.

mod action;
mod condition;
mod countries;
mod documents;
mod filter;
mod key;
mod limit;
mod older;
mod route;
mod tag;

use std::collections::BTreeSet;

use anyhow::Result;
use serde_json::{Map, Value, json};

use super::Include;
use super::native::{Names, Test};
use super::report::Report;
use action::Action;
pub use documents::Documents;
use route::Routes;
use tag::Tags;

struct Converter<'a> {
    documents: &'a Documents,
    /// Whether they are in the format that came after 1.5.
    is_later: bool,
    include: Option<Include>,
    report: &'a mut Report,
    routes: Routes<'a>,
    tags: Tags,
    names: Names,
    rules: Vec<Value>,
    ip_sets: Vec<Value>,
    set_names: Names,
    bodies: Map<String, Value>,
}

/// An action that is taken only once all the rules that compete for a request have seen it.
struct Deferred {
    name: String,
    test: Test,
    action: Action,
}

pub fn convert(
    documents: &Documents,
    include: Option<Include>,
    report: &mut Report,
) -> Result<Value> {
    documents.check(report)?;
    let is_later = documents.is_later();
    let mut converter = Converter {
        documents,
        is_later,
        include,
        routes: Routes::new(&documents.policies, is_later),
        report,
        tags: Tags::default(),
        names: Names::default(),
        rules: Vec::new(),
        ip_sets: Vec::new(),
        set_names: Names::default(),
        bodies: Map::new(),
    };
    converter.add_filters();
    converter.add_limits();
    Ok(converter.finish())
}

impl Converter<'_> {
    fn finish(mut self) -> Value {
        let later_rules = std::mem::take(&mut self.rules);
        for (name, test, label) in self.routes.labelling_rules(self.report) {
            self.add_rule(&name, test, json!({ "Count": {} }), [label]);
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
        test: Test,
        action: Value,
        labels: impl IntoIterator<Item = String>,
    ) {
        let rule = json!({ "Name": self.names.claim(name), "Statement": test.into_statement(), "Action": action });
        self.rules.push(labelled(rule, labels));
    }

    /// Of several actions the strongest is taken. Among equals it is the first in 1.5, and later the last.
    fn add_deferred(&mut self, mut deferred: Vec<Deferred>) {
        if self.is_later {
            deferred.reverse();
        }
        deferred.sort_by_key(|deferred| std::cmp::Reverse(deferred.action.strength));
        for Deferred { name, test, action } in deferred {
            self.add_rule(&name, test, action.native, []);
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
