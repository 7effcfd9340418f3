//! Joins a WAFv2 web ACL with the sets and groups that it refers to.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::catalog::{Catalog, Kind, Object, name_in};
use super::search_strings;
use crate::native::UniqueNames;
use crate::report::{Report, missing_reference};
use crate::value::{each_object, has, items, only_member};

/// Each statement that refers to an object, the object's kind, its list in a configuration, and its CLI command.
const REFERENCES: [(&str, Kind, &str, &str); 3] = [
    (
        "IPSetReferenceStatement",
        Kind::IpSet,
        "IPSets",
        "get-ip-set",
    ),
    (
        "RegexPatternSetReferenceStatement",
        Kind::RegexPatternSet,
        "RegexPatternSets",
        "get-regex-pattern-set",
    ),
    (
        "RuleGroupReferenceStatement",
        Kind::RuleGroup,
        "RuleGroups",
        "get-rule-group",
    ),
];
const RULE_LISTS: [&str; 3] = [
    "PreProcessFirewallManagerRuleGroups",
    "Rules",
    "PostProcessFirewallManagerRuleGroups",
];
/// Members of a web ACL, a group, a set or a rule that do not affect matching.
const METADATA: [&str; 12] = [
    "VisibilityConfig",
    "Tags",
    "Capacity",
    "Id",
    "Scope",
    "LockToken",
    "ManagedByFirewallManager",
    "RetrofittedByFirewallManager",
    "ApplicationConfig",
    "AvailableLabels",
    "ConsumedLabels",
    "IPAddressVersion",
];

pub(crate) fn web_acl(acl: Value, file: &str, catalog: &Catalog, report: &mut Report) -> Value {
    let mut linker = Linker::new(acl.clone(), catalog, report);
    let mut acl = acl;
    linker.link_rules(&mut acl, file);
    if let Some(Value::Array(groups)) = acl.get_mut("RuleGroups") {
        groups
            .iter_mut()
            .for_each(|group| linker.link_rules(group, file));
    }
    linker.finish(acl)
}

/// A web ACL that runs each of the groups.
pub(crate) fn of_groups<'a>(
    groups: &[&'a Object],
    catalog: &'a Catalog,
    report: &'a mut Report,
) -> Value {
    let mut linker = Linker::new(Value::Null, catalog, report);
    let mut names = UniqueNames::default();
    let rule = |(priority, group): (usize, &'a Object)| {
        json!({
            "Name": names.reserve(group.name_or_id()),
            "Priority": priority,
            "Statement": { "RuleGroupReferenceStatement": { "ARN": linker.include(group, "RuleGroups") } },
            "OverrideAction": { "None": {} },
        })
    };
    let rules: Vec<_> = groups.iter().copied().enumerate().map(rule).collect();
    linker.finish(json!({ "Rules": rules }))
}

/// A rule as it is, or a bare statement as a rule named after its file.
pub(crate) fn standalone_rule(object: &Object, index: usize, report: &mut Report) -> Value {
    let body = object.use_body(report);
    let Some((kind, _)) = only_member(&body) else {
        return body;
    };
    let (member, action) = match kind {
        "RateBasedStatement" => ("Action", "Block"),
        "ManagedRuleGroupStatement" | "RuleGroupReferenceStatement" => ("OverrideAction", "None"),
        _ => ("Action", "Count"),
    };
    let file = &object.file;
    report.warn(format!("{file} holds a statement and no action, so its rule has the {member} {action}. Edit that if you mean another"));
    let file = file
        .rsplit('/')
        .next()
        .and_then(|file| file.split('.').next());
    json!({ "Name": UniqueNames::default().reserve(file.unwrap_or_default()), "Priority": index, "Statement": body, member: { action: {} } })
}

/// Copies the sets and groups that rules refer to from the catalog into the web ACL.
struct Linker<'a> {
    /// The web ACL as it came. If it is native, it may hold sets and groups of its own.
    own: Value,
    catalog: &'a Catalog,
    report: &'a mut Report,
    /// Each object taken from the catalog, its list, and how it is written there.
    included: Vec<(&'a Object, &'static str, Value)>,
    left_out: BTreeSet<&'static str>,
}

impl<'a> Linker<'a> {
    fn new(own: Value, catalog: &'a Catalog, report: &'a mut Report) -> Linker<'a> {
        Linker {
            own,
            catalog,
            report,
            included: Vec::new(),
            left_out: BTreeSet::new(),
        }
    }

    fn finish(mut self, mut acl: Value) -> Value {
        for (_, list, body) in self.included.drain(..) {
            match &mut acl[list] {
                Value::Array(bodies) => bodies.push(body),
                other => *other = json!([body]),
            }
        }
        search_strings::make_readable(&mut acl);
        if !self.left_out.is_empty() {
            let members = Vec::from_iter(self.left_out).join(", ").replace(
                "VisibilityConfig",
                "VisibilityConfig (but for rules' metric names)",
            );
            self.report.warn(format!(
                "left out, as they do not affect matching: {members}"
            ));
        }
        acl
    }

    /// `owner` is a web ACL or a rule group.
    fn link_rules(&mut self, owner: &mut Value, file: &str) {
        self.drop_metadata(owner);
        for list in RULE_LISTS {
            let Some(Value::Array(rules)) = owner.get_mut(list) else {
                continue;
            };
            rules.sort_by_key(|rule| rule["Priority"].as_u64());
            rules.retain_mut(|rule| {
                self.drop_metadata(rule);
                let problems = self.link_statements(rule, file);
                let what = format!(
                    "the rule {}",
                    rule["Name"].as_str().unwrap_or("without a name")
                );
                problems
                    .iter()
                    .for_each(|problem| self.report.failed(&what, problem));
                problems.is_empty()
            });
        }
    }

    fn drop_metadata(&mut self, value: &mut Value) {
        if let Some(object) = value.as_object_mut() {
            let metric = object
                .get("VisibilityConfig")
                .and_then(|config| config.get("MetricName"))
                .cloned();
            self.left_out.extend(
                METADATA
                    .into_iter()
                    .filter(|member| object.remove(*member).is_some()),
            );
            object.retain(|member, value| member != "Description" || value != "");
            // The metric name is kept, because the filter names a rule's metrics after it.
            if let Some(metric) = metric.filter(|metric| {
                object.contains_key("Priority") && object.get("Name") != Some(metric)
            }) {
                object.insert(
                    "VisibilityConfig".to_owned(),
                    json!({ "MetricName": metric }),
                );
            }
        }
    }

    /// Includes the sets and groups that the rule refers to. Returns an error for each that cannot be found.
    fn link_statements(&mut self, rule: &mut Value, file: &str) -> Vec<anyhow::Error> {
        let mut problems = Vec::new();
        each_object(rule, &mut |statement| {
            // A group of the user's own may stand in for a managed one.
            let managed = statement
                .get("ManagedRuleGroupStatement")
                .and_then(|managed| managed["Name"].as_str());
            if let Some(Ok(Some(group))) =
                managed.map(|name| self.catalog.find(Kind::RuleGroup, name, file))
            {
                self.include(group, "RuleGroups");
            }
            for (name, kind, list, command) in REFERENCES {
                let Some(Value::String(arn)) = statement
                    .get_mut(name)
                    .and_then(|members| members.get_mut("ARN"))
                else {
                    continue;
                };
                if items(&self.own[list])
                    .iter()
                    .any(|own| own["ARN"] == *arn || own["Name"] == name_in(arn))
                {
                    continue;
                }
                match self.catalog.find(kind, arn, file) {
                    Ok(Some(object)) => *arn = self.include(object, list),
                    Ok(None) => problems.push(missing_reference(
                        missing(kind, arn, command),
                        name_in(arn),
                        self.known_names(kind, list, arn),
                    )),
                    Err(ambiguity) => problems.push(anyhow::Error::msg(ambiguity)),
                }
            }
        });
        problems
    }

    /// The names that `reference` could be a misspelling of. An ARN is written by AWS, and has no typos.
    fn known_names(&self, kind: Kind, list: &str, reference: &str) -> Vec<String> {
        if reference.starts_with("arn:") {
            return Vec::new();
        }
        let own = items(&self.own[list])
            .iter()
            .map(|object| object["Name"].as_str());
        let others = self
            .catalog
            .of(kind)
            .flat_map(|object| [object.name(), object.id.as_deref()]);
        own.chain(others).flatten().map(str::to_owned).collect()
    }

    /// Adds the object to the result, once. Returns the ARN or name by which rules refer to it there.
    fn include(&mut self, object: &'a Object, list: &'static str) -> String {
        let reference = |body: &Value| {
            body.get("ARN")
                .unwrap_or(&body["Name"])
                .as_str()
                .unwrap_or_default()
                .to_owned()
        };
        if let Some((_, _, body)) = self
            .included
            .iter()
            .find(|(known, ..)| std::ptr::eq(*known, object))
        {
            return reference(body);
        }
        let mut body = object.use_body(self.report);
        let is_taken = |name: &Value| {
            self.included
                .iter()
                .any(|(_, known, other)| *known == list && other["Name"] == *name)
        };
        if !has(&body, "Name") || is_taken(&body["Name"]) {
            body["Name"] = format!("{}-{}", object.name_or_id(), self.included.len() + 1).into();
        }
        // Listed before its own references are followed, or a group that refers to itself would recurse forever.
        let place = self.included.len();
        self.included.push((object, list, body.clone()));
        self.link_rules(&mut body, &object.file);
        let name = reference(&body);
        self.included[place].2 = body;
        name
    }
}

fn missing(kind: Kind, reference: &str, command: &str) -> String {
    let (noun, name) = (kind.noun(), name_in(reference));
    let arguments = match reference
        .rsplit_once('/')
        .filter(|_| reference.starts_with("arn:"))
    {
        Some((_, id)) if reference.contains(":global/") => {
            format!("--name {name} --id {id} --scope CLOUDFRONT --region us-east-1")
        }
        Some((_, id)) => format!(
            "--name {name} --id {id} --scope REGIONAL --region {}",
            reference.split(':').nth(3).unwrap_or("REGION")
        ),
        None => {
            let content = match kind {
                Kind::IpSet => "\"Addresses\"",
                Kind::RegexPatternSet => "\"RegularExpressionList\"",
                _ => "\"Capacity\": 1, \"Rules\"",
            };
            return format!(
                "the {noun} {name} is missing. Give the template that defines it, or a file with {{\"Name\": {name:?}, {content}: [...]}}"
            );
        }
    };
    format!(
        "the {noun} {name} is missing. Give a file with what `aws wafv2 {command} {arguments}` prints"
    )
}
