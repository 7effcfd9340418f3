//! Walks AWS's own model of WAFv2, and loads a web ACL for each member and each value of a choice.

use std::collections::BTreeSet;
use std::process::Command;

use ratewall::config::{Environment, load};
use ratewall_testkit::prelude::*;
use ratewall_testkit::repository;

/// Objects that hold exactly one of their members. The model does not mark them.
const CHOICES: &[&str] = &[
    "CookieMatchPattern",
    "DefaultAction",
    "FieldToMatch",
    "FirewallManagerStatement",
    "HeaderMatchPattern",
    "JsonMatchPattern",
    "OverrideAction",
    "RateBasedStatementCustomKey",
    "ResponseInspection",
    "RuleAction",
    "Statement",
];

fn printed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

struct Walk {
    shapes: Value,
    visited: BTreeSet<String>,
}

impl Walk {
    fn members(&self, shape: &str) -> Vec<(String, String)> {
        let members = self.shapes[shape]["members"].as_object().unwrap().iter();
        members
            .map(|(name, it)| (name.clone(), shape_of(it).into()))
            .collect()
    }

    /// A small valid value. Every name and reference is `x`.
    fn sample(&self, name: &str) -> Value {
        let shape = &self.shapes[name];
        match (name, shape["type"].as_str().unwrap()) {
            ("Statement", _) => acl::path_starts_with("/"),
            ("FirewallManagerStatement", _) => group_reference(),
            ("RuleAction", _) => acl::block(),
            ("IPAddress", _) => json!("192.0.2.0/24"),
            ("JsonPointerPath", _) => json!("/x"),
            ("RegexPatternSet", _) => json!({ "Name": "x", "RegularExpressionList": [] }),
            ("Regex", _) => json!({ "RegexString": "x" }),
            (_, "structure") => {
                let is_choice = CHOICES.contains(&name);
                let required = shape["required"].as_array().cloned().unwrap_or_default();
                let members = self.members(name).into_iter().enumerate();
                members
                    .filter(|(at, (it, _))| {
                        if is_choice {
                            *at == 0
                        } else {
                            required.contains(&json!(it))
                        }
                    })
                    .map(|(_, (member, shape))| (member, self.sample(&shape)))
                    .collect()
            }
            (_, "list") => json!([self.sample(shape_of(&shape["member"]))]),
            (_, "map") => json!({ "x": self.sample(shape_of(&shape["value"])) }),
            (_, "string" | "blob") => shape["enum"].get(0).cloned().unwrap_or(json!("x")),
            (_, "boolean") => json!(true),
            _ => json!(shape["min"].as_u64().unwrap_or(0).max(300)),
        }
    }

    /// One value for each thing within the shape that has not been visited, with its path.
    fn variants(&mut self, name: &str) -> Vec<(String, Value)> {
        let (shape, sample) = (self.shapes[name].clone(), self.sample(name));
        if !self.visited.insert(name.into()) {
            return vec![(String::new(), sample)];
        }
        let mut within = |step: &str, shape: &str, wrap: &dyn Fn(Value) -> Value| -> Vec<_> {
            let variants = self.variants(shape).into_iter();
            variants
                .map(|(path, value)| (format!("{step}{path}"), wrap(value)))
                .collect()
        };
        let variants = match shape["type"].as_str().unwrap() {
            "structure" => {
                let base = if CHOICES.contains(&name) {
                    json!({})
                } else {
                    sample.clone()
                };
                let members = shape["members"].as_object().unwrap().iter();
                let each = members.flat_map(|(member, it)| {
                    let wrap = |value| acl::with(base.clone(), json!({ member: value }));
                    within(&format!(".{member}"), shape_of(it), &wrap)
                });
                each.collect()
            }
            "list" => within("", shape_of(&shape["member"]), &|item| json!([item])),
            "map" => within(
                "",
                shape_of(&shape["value"]),
                &|value| json!({ "x": value }),
            ),
            _ => {
                let words = shape["enum"].as_array().into_iter().flatten();
                words
                    .map(|word| (format!("={word}"), word.clone()))
                    .collect()
            }
        };
        if variants.is_empty() {
            vec![(String::new(), sample)]
        } else {
            variants
        }
    }
}

fn shape_of(member: &Value) -> &str {
    member["shape"].as_str().unwrap()
}

fn group_reference() -> Value {
    json!({ "RuleGroupReferenceStatement": { "ARN": "x" } })
}

/// Adds what AWS's documentation requires beside a member, and its model does not.
fn complete(value: &mut Value) {
    let has = |value: &Value, name: &str| value.get(name).is_some();
    if has(value, "Statement") && has(value, "Priority") {
        let statement = &value["Statement"];
        let is_group = has(statement, "RuleGroupReferenceStatement")
            || has(statement, "ManagedRuleGroupStatement");
        if has(value, "OverrideAction") {
            value["Statement"] = group_reference();
        } else if !is_group && !has(value, "Action") {
            value["Action"] = acl::block();
        }
    }
    if has(value, "AggregateKeyType") {
        if has(value, "CustomKeys") {
            value["AggregateKeyType"] = json!("CUSTOM_KEYS");
        } else if value["AggregateKeyType"] == "CUSTOM_KEYS" {
            value["CustomKeys"] = json!([{ "IP": {} }]);
        }
        let forwarded = json!({ "HeaderName": "x", "FallbackBehavior": "MATCH" });
        let usual = json!({ "ForwardedIPConfig": forwarded, "ScopeDownStatement": acl::path_starts_with("/") });
        *value = acl::with(usual, value.take());
    }
    if has(value, "TokenDomains") {
        value["TokenDomains"] = json!(["example.com"]);
    }
    if has(value, "PreParseTextTransformations") {
        value["FieldToMatch"] = json!({ "AllQueryArguments": {} });
    }
    match value {
        Value::Array(items) => items.iter_mut().for_each(complete),
        Value::Object(members) => members.values_mut().for_each(complete),
        _ => {}
    }
}

/// With everything that a reference to `x` can mean.
fn document(members: Value) -> Value {
    let bodies = json!({ "x": { "ContentType": "TEXT_PLAIN", "Content": "x" } });
    let rule = acl::rule("x", acl::path_starts_with("/"), acl::block());
    let surroundings = json!({
        "CustomResponseBodies": bodies,
        "IPSets": [{ "Name": "x", "Addresses": [] }],
        "RegexPatternSets": [{ "Name": "x", "RegularExpressionList": [] }],
        "RuleGroups": [{ "Name": "x", "Rules": [rule] }],
        "Settings": {},
    });
    let mut document = acl::with(surroundings, members);
    complete(&mut document);
    document
}

#[test]
fn all_of_awss_model_loads_but_monetize_which_is_refused_by_name() {
    let path = printed(Command::new(repository().join("scripts/tool")).arg("botocore"));
    let mut model: Value =
        serde_json::from_str(&printed(Command::new("gzip").args(["-dc", path.trim()]))).unwrap();
    let mut walk = Walk {
        shapes: model["shapes"].take(),
        visited: BTreeSet::new(),
    };
    let (mut paths, mut failures) = (Vec::new(), Vec::new());
    // A rule first, so that statements are met at the top of one, where all of them may be.
    for (shape, list) in [
        ("Rule", Some("Rules")),
        ("IPSet", Some("IPSets")),
        ("RegexPatternSet", Some("RegexPatternSets")),
        ("RuleGroup", Some("RuleGroups")),
        ("WebACL", None),
    ] {
        for (path, value) in walk.variants(shape) {
            let text =
                document(list.map_or(value.clone(), |list| json!({ list: [value] }))).to_string();
            let refusal = load(text.as_bytes(), Environment::default())
                .err()
                .map(|problem| problem.to_string());
            let is_right = if path.contains(".Monetize") {
                refusal
                    .as_ref()
                    .is_some_and(|message| message.contains("does not have the Monetize action"))
            } else {
                refusal.is_none()
            };
            failures.extend((!is_right).then(|| format!("{shape}{path}: {refusal:?}")));
            paths.push(path);
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    for met in [
        ".XssMatchStatement",
        ".UriFragment",
        "=\"UTF8_TO_UNICODE\"",
        ".CustomKeys.ASN",
        ".Monetize",
    ] {
        assert!(
            paths.iter().any(|path| path.contains(met)),
            "the walk missed {met}"
        );
    }
}
