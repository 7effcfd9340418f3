//! Finds AWS's objects in what the CLI and the SDKs print or take, and in native configuration.

use anyhow::Result;
use serde_json::Value;

use super::catalog::{CLASSIC_TYPES, Catalog, Kind, Object};
use super::{firewall_manager, search_strings, spelling};
use crate::document::Document;
use crate::report::Report;
use crate::value::{any_member, has, items, members, only_member, text};

/// Members of a reply beside the object that it is about.
const REPLY_MEMBERS: [&str; 6] = [
    "LockToken",
    "ChangeToken",
    "ResponseMetadata",
    "$metadata",
    "NextMarker",
    "ApplicationIntegrationURL",
];

/// Adds the document's objects to the catalog, and its `Settings` to `settings`. False if it has neither.
pub(crate) fn read(
    document: Document,
    catalog: &mut Catalog,
    settings: &mut Value,
    report: &mut Report,
) -> Result<bool> {
    let Document {
        file, mut value, ..
    } = document;
    if spelling::has_lower_case_names(&value) {
        value = spelling::to_pascal_case(value);
    }
    search_strings::decode(&mut value, &file, report)?;
    let mut reader = Reader {
        file: &file,
        catalog,
        settings,
        report,
        last_classic_group: None,
        unrecognized: Vec::new(),
    };
    let found = reader.read(value, "")?;
    if found && !reader.unrecognized.is_empty() {
        let what = format!("{file}: {}", reader.unrecognized.join(", "));
        report.unsupported(&what, "not a web ACL, a rule, a rule group or a set");
    }
    Ok(found)
}

/// Whether it holds something of AWS's that the filter does not read by itself.
pub(crate) fn needs_conversion(value: &Value) -> bool {
    let is_classic = |value: &Value| {
        classic_type(value).is_some()
            || items(value).iter().any(|item| classic_type(item).is_some())
    };
    let is_reply = |value: &Value| {
        ["RuleGroup", "IPSet", "RegexPatternSet", "Policy"]
            .iter()
            .any(|member| has(value, member))
    };
    let is_statement = wafv2_kind(value, "") == Some(Kind::Rule) && only_member(value).is_some();
    is_statement
        || is_classic(value)
        || any_member(value, &|_, inner| is_classic(inner))
        || is_reply(value)
        || items(value)
            .iter()
            .any(|item| is_reply(item) || has(item, "WebACL"))
        || firewall_manager::is_policy(value)
        || spelling::has_lower_case_names(value)
}

/// The type of a WAF Classic object.
fn classic_type(value: &Value) -> Option<&'static str> {
    let is_rule = ["Predicates", "MatchPredicates", "RateLimit"]
        .iter()
        .any(|member| has(value, member));
    if has(value, "WebACLId") || has(&value["DefaultAction"], "Type") {
        Some("WebACL")
    } else if is_rule && !has(value, "Updates") {
        Some("Rule")
    } else if has(value, "RuleGroupId") {
        Some("RuleGroup")
    } else {
        CLASSIC_TYPES[3..]
            .iter()
            .find(|(_, list)| has(value, list))
            .map(|(name, _)| *name)
    }
}

fn wafv2_kind(value: &Value, member: &str) -> Option<Kind> {
    let is_group = matches!(member, "RuleGroup" | "RuleGroups")
        || (has(value, "Capacity") && !has(value, "DefaultAction"));
    let holds_classic_rules = items(&value["Rules"])
        .iter()
        .any(|rule| has(rule, "RuleId") || has(rule, "Rule"));
    if has(value, "Addresses") {
        Some(Kind::IpSet)
    } else if has(value, "RegularExpressionList") {
        Some(Kind::RegexPatternSet)
    } else if is_group && has(value, "Rules") {
        Some(Kind::RuleGroup)
    } else if has(value, "DefaultAction") || (has(value, "Rules") && !holds_classic_rules) {
        Some(Kind::WebAcl)
    } else if has(value, "Statement")
        && ["Name", "Action", "OverrideAction"]
            .iter()
            .any(|member| has(value, member))
    {
        Some(Kind::Rule)
    } else {
        only_member(value)
            .filter(|(name, _)| name.ends_with("Statement") && *name != "Statement")
            .map(|_| Kind::Rule)
    }
}

struct Reader<'a> {
    file: &'a str,
    catalog: &'a mut Catalog,
    settings: &'a mut Value,
    report: &'a mut Report,
    /// Classic returns a group's rules in a separate reply that does not name the group, so they go to the last one read.
    last_classic_group: Option<Value>,
    /// The names of values that stand beside AWS's objects and are none themselves.
    unrecognized: Vec<String>,
}

impl Reader<'_> {
    /// `member` is the name under which the value, or its list, was found.
    fn read(&mut self, mut value: Value, member: &str) -> Result<bool> {
        if let Some(settings) = value
            .as_object_mut()
            .and_then(|object| object.remove("Settings"))
        {
            anyhow::ensure!(
                settings.is_object(),
                "{}: Settings must be an object",
                self.file
            );
            for (name, setting) in
                members(&settings).filter(|(name, _)| *name != "SearchStringEncoding")
            {
                let known = &mut self.settings[name];
                anyhow::ensure!(
                    known.is_null() || known == setting,
                    "{}: Settings.{name} is also set elsewhere in the input, to another value; keep one",
                    self.file
                );
                *known = setting.clone();
            }
            let rest: Vec<_> = members(&value).map(|(name, _)| name.clone()).collect();
            if !self.read(value, member)? {
                let lost = rest.into_iter().filter(|name| name != "$schema");
                self.unrecognized.extend(lost);
            }
        } else if let Some(name) = classic_type(&value) {
            self.add_classic(name, value);
        } else if let Some(kind) = wafv2_kind(&value, member) {
            self.catalog.add(Object::new(kind, self.file, value));
        } else if has(&value, "ActivatedRules") {
            let mut group = self.last_classic_group.take().unwrap_or_default();
            group["ActivatedRules"] = value["ActivatedRules"].take();
            self.add_classic("RuleGroup", group);
        } else if firewall_manager::is_policy(&value) {
            let name = value["PolicyName"].as_str().unwrap_or("policy");
            let data = value.get("SecurityServicePolicyData").unwrap_or(&value);
            if let Some((kind, body)) =
                firewall_manager::policy(name, data, self.file, self.report)?
            {
                self.catalog.add(Object::new(kind, self.file, body));
            }
        } else {
            return self.read_inside(value, member);
        }
        Ok(true)
    }

    fn read_inside(&mut self, value: Value, member: &str) -> Result<bool> {
        let entries: Vec<(String, &str, Value)> = match value {
            Value::Array(list) => list
                .into_iter()
                .enumerate()
                .map(|(index, item)| (format!("{member}[{index}]"), member, item))
                .collect(),
            Value::Object(object) => object
                .into_iter()
                .map(|(name, inner)| (name, "", inner))
                .collect(),
            _ => return Ok(false),
        };
        let (mut found, mut unrecognized) = (false, Vec::new());
        for (place, member, inner) in entries {
            let is_reply_member =
                |name: &str| REPLY_MEMBERS.contains(&name) || name.ends_with("Arn");
            let is_harmless = is_reply_member(&place)
                || members(&inner).all(|(name, _)| is_reply_member(name)) && inner.is_object()
                || inner == Value::Array(Vec::new());
            if self.read(inner, if member.is_empty() { &place } else { member })? {
                found = true;
            } else if !is_harmless {
                unrecognized.push(place);
            }
        }
        if found {
            self.unrecognized.append(&mut unrecognized);
        }
        Ok(found)
    }

    fn add_classic(&mut self, name: &'static str, body: Value) {
        if name == "RuleGroup" && !has(&body, "ActivatedRules") {
            self.last_classic_group = Some(body);
            return;
        }
        let id = text(&body[format!("{name}Id")]);
        self.catalog.add(Object {
            id,
            ..Object::new(Kind::Classic(name), self.file, body)
        });
    }
}
