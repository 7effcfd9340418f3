//! Joins a WAFv2 web ACL with the sets and groups that it refers to.

use std::collections::{BTreeSet, HashMap, HashSet};

use serde_json::{Value, json};

use super::catalog::{Catalog, Kind, Object, name_in};
use super::search_strings;
use crate::native::UniqueNames;
use crate::report::{Report, missing_reference};
use crate::value::{each_object, items, only_member};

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
/// Each costs a search of all names for a misspelling. Further ones are errors that no flag skips.
const MAX_MISSING_REFERENCES: usize = 200;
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

pub(crate) fn web_acl(mut acl: Value, file: &str, catalog: &Catalog, report: &mut Report) -> Value {
    let mut linker = Linker::new(&acl, catalog, report);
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
    let mut linker = Linker::new(&Value::Null, catalog, report);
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
    /// The list and the `Name` or `ARN` of each set and group that a native web ACL holds itself.
    own: BTreeSet<(&'static str, String)>,
    catalog: &'a Catalog,
    report: &'a mut Report,
    /// Each object taken from the catalog: its list, and how it is written there.
    included: Vec<(&'static str, Value)>,
    /// How rules refer to each of those.
    references: HashMap<*const Object, String>,
    /// Their lists and names.
    taken: HashSet<(&'static str, String)>,
    missing_references: usize,
    left_out: BTreeSet<&'static str>,
}

impl<'a> Linker<'a> {
    fn new(acl: &Value, catalog: &'a Catalog, report: &'a mut Report) -> Linker<'a> {
        let mut own = BTreeSet::new();
        for (_, _, list, _) in REFERENCES {
            let objects = items(&acl[list]).iter();
            let keys = objects.flat_map(|object| [&object["Name"], &object["ARN"]]);
            own.extend(keys.filter_map(|key| Some((list, key.as_str()?.to_owned()))));
        }
        Linker {
            own,
            catalog,
            report,
            included: Vec::new(),
            references: HashMap::new(),
            taken: HashSet::new(),
            missing_references: 0,
            left_out: BTreeSet::new(),
        }
    }

    fn finish(mut self, mut acl: Value) -> Value {
        for (list, body) in self.included.drain(..) {
            match &mut acl[list] {
                Value::Array(bodies) => bodies.push(body),
                absent @ Value::Null => *absent = json!([body]),
                // The loader says that it is no list.
                _ => {}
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
                if [arn, name_in(arn)]
                    .iter()
                    .any(|key| self.own.contains(&(list, (*key).to_owned())))
                {
                    continue;
                }
                match self.catalog.find(kind, arn, file) {
                    Ok(Some(object)) => *arn = self.include(object, list),
                    Ok(None) if self.missing_references == MAX_MISSING_REFERENCES => {
                        problems.push(anyhow::Error::msg(missing(kind, arn, command)));
                    }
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
    fn known_names(&mut self, kind: Kind, list: &str, reference: &str) -> Vec<String> {
        self.missing_references += 1;
        if reference.starts_with("arn:") {
            return Vec::new();
        }
        let own = self.own.iter().filter(|(known, _)| *known == list);
        let own = own.map(|(_, name)| Some(name.as_str()));
        let others = self
            .catalog
            .of(kind)
            .flat_map(|object| [object.name(), object.id.as_deref()]);
        own.chain(others).flatten().map(str::to_owned).collect()
    }

    /// Adds the object to the result, once. Returns the ARN or name by which rules refer to it there.
    fn include(&mut self, object: &'a Object, list: &'static str) -> String {
        if let Some(reference) = self.references.get(&std::ptr::from_ref(object)) {
            return reference.clone();
        }
        let mut body = object.use_body(self.report);
        let place = self.included.len();
        let is_free = |name: &&str| self.taken.insert((list, (*name).to_owned()));
        if body["Name"].as_str().filter(is_free).is_none() && body.is_object() {
            body["Name"] = format!("{}-{}", object.name_or_id(), place + 1).into();
        }
        let reference = body.get("ARN").unwrap_or(&body["Name"]).as_str();
        let reference = reference.unwrap_or_default().to_owned();
        // Listed before its own references are followed, or a group that refers to itself would recurse forever.
        self.references.insert(object, reference.clone());
        self.included.push((list, Value::Null));
        self.link_rules(&mut body, &object.file);
        self.included[place].1 = body;
        reference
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
