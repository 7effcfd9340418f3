//! Turns the AWS provider's resources into the objects of AWS's API.

use serde_json::{Map, Value, json};

use super::Resource;
use crate::aws::catalog::{Catalog, Kind, Object};
use crate::aws::spelling::aws_name;
use crate::report::Report;
use crate::unresolved;
use crate::value::{items, members};

/// A resource's members that say nothing about requests.
pub(super) const IGNORED: [&str; 17] = [
    "application_integration_url",
    "arn",
    "capacity",
    "count",
    "depends_on",
    "description",
    "for_each",
    "id",
    "lifecycle",
    "lock_token",
    "name_prefix",
    "provider",
    "region",
    "scope",
    "tags",
    "tags_all",
    "timeouts",
];

/// Blocks that may repeat, each with the name of its list in the API.
const REPEATED: [(&str, &str); 15] = [
    ("custom_key", "CustomKeys"),
    ("custom_keys", "CustomKeys"),
    ("data_protection", "DataProtections"),
    ("excluded_rule", "ExcludedRules"),
    (
        "exempt_uri_regular_expression",
        "ExemptUriRegularExpressions",
    ),
    ("insert_header", "InsertHeaders"),
    ("managed_rule_group_configs", "ManagedRuleGroupConfigs"),
    (
        "pre_parse_text_transformation",
        "PreParseTextTransformations",
    ),
    ("regular_expression", "RegularExpressionList"),
    ("response_header", "ResponseHeaders"),
    ("rule", "Rules"),
    ("rule_action_override", "RuleActionOverrides"),
    ("rule_label", "RuleLabels"),
    ("statements", "Statements"),
    ("text_transformation", "TextTransformations"),
];

/// Resources that attach a web ACL to something, or configure its logs.
const WITHOUT_RULES: [&str; 3] = ["_web_acl_association", "_logging_configuration", "_api_key"];

pub(super) fn add_to_catalog(resources: Vec<Resource>, catalog: &mut Catalog, report: &mut Report) {
    let (mut objects, mut rules) = (Vec::new(), Vec::new());
    for resource in resources {
        let kind = match resource.kind.trim_start_matches("aws_wafv2_") {
            "web_acl" => Kind::WebAcl,
            "rule_group" => Kind::RuleGroup,
            "ip_set" => Kind::IpSet,
            "regex_pattern_set" => Kind::RegexPatternSet,
            "web_acl_rule" | "web_acl_rule_group_association" => {
                rules.push(resource);
                continue;
            }
            other
                if WITHOUT_RULES
                    .iter()
                    .any(|ending| format!("_{other}").ends_with(ending)) =>
            {
                continue;
            }
            _ => {
                let advice = "of Terraform's WAF resources, only WAFv2's are read; for WAF Classic, convert what `aws waf` prints";
                report.unsupported(&format!("{}: {}", resource.file, resource.address), advice);
                continue;
            }
        };
        objects.push(object(kind, &resource));
    }
    for resource in rules {
        add_separate_rule(resource, &mut objects);
    }
    objects.into_iter().for_each(|object| catalog.add(object));
}

fn object(kind: Kind, resource: &Resource) -> Object {
    let mut values = resource.values.clone();
    let arn = values["arn"].as_str().map(str::to_owned);
    let mut take = |name| {
        values
            .as_object_mut()
            .and_then(|values| values.remove(name))
            .unwrap_or_default()
    };
    let json_rules = [take("rule_json"), take("rules_json")]
        .into_iter()
        .find(is_set);
    IGNORED.iter().for_each(|name| drop(take(name)));
    let mut body = to_api("", &values);
    if let Some(rules) = json_rules {
        let invalid = |error| {
            unresolved::placeholder(&unresolved::error(format!(
                "{}: {}: the rules are not JSON: {error}",
                resource.file, resource.address
            )))
        };
        body["Rules"] = rules.as_str().map_or(rules.clone(), |text| {
            serde_json::from_str(text).unwrap_or_else(invalid)
        });
    }
    if !body["Name"].is_string() {
        body["Name"] = resource.address.rsplit('.').next().into();
    }
    if let Some(arn) = arn {
        body["ARN"] = arn.into();
    }
    if kind == Kind::IpSet && body["Addresses"].is_null() {
        body["Addresses"] = json!([]);
    }
    Object {
        id: Some(resource.address.clone()),
        ..Object::new(kind, &resource.file, body)
    }
}

/// Adds a rule that is a resource of its own to its web ACL, in place of an inline rule of that name.
fn add_separate_rule(mut resource: Resource, objects: &mut Vec<Object>) {
    let reference = resource
        .values
        .as_object_mut()
        .and_then(|values| values.remove("web_acl_arn"))
        .unwrap_or_default();
    if resource.kind.ends_with("association") {
        resource.values = association_as_rule(&resource.values);
    }
    let mut rule = object(Kind::Rule, &resource);
    let mut web_acls: Vec<_> = objects
        .iter_mut()
        .filter(|object| object.kind == Kind::WebAcl)
        .collect();
    if let Some(reference) = reference.as_str() {
        web_acls.retain(|web_acl| web_acl.has_id(reference));
    } else if web_acls.len() > 1 {
        // It may belong to any of them, so each must ask which.
        rule.body = reference;
    }
    if web_acls.is_empty() {
        return objects.push(rule);
    }
    for web_acl in web_acls {
        let mut rules = items(&web_acl.body["Rules"]).to_vec();
        rules.retain(|inline| inline["Name"] != rule.body["Name"]);
        rules.push(rule.body.clone());
        web_acl.body["Rules"] = rules.into();
    }
}

fn association_as_rule(values: &Value) -> Value {
    let action = values["override_action"]
        .as_str()
        .filter(|action| !action.is_empty())
        .unwrap_or("none");
    json!({
        "name": values["rule_name"],
        "priority": values["priority"],
        "exists": values["exists"],
        "override_action": if values["override_action"].is_object() { values["override_action"].clone() } else { json!([{ action: [{}] }]) },
        "visibility_config": values["visibility_config"],
        "statement": [{
            "rule_group_reference_statement": values["rule_group_reference"],
            "managed_rule_group_statement": values["managed_rule_group"],
        }],
    })
}

/// A plan or a state has null, an empty string or an empty array for what is left out.
fn is_set(value: &Value) -> bool {
    !(value.is_null() || value == "" || value.as_array().is_some_and(Vec::is_empty))
}

/// One block, whose kind is `parent`, as the API's object.
fn to_api(parent: &str, block: &Value) -> Value {
    if !block.is_object() || unresolved::is_placeholder(block) {
        // An empty block can be null in a state.
        return if block.is_null() {
            json!({})
        } else {
            block.clone()
        };
    }
    let mut object = Map::new();
    for (name, value) in members(block) {
        let may_be_empty =
            ["search_string", "value", "content"].contains(&name.as_str()) && value == "";
        if !(is_set(value) || may_be_empty) || name == "evaluation_window_sec" && value == 0 {
            continue;
        }
        let name = if name == "statement" && ["and_statement", "or_statement"].contains(&parent) {
            "statements"
        } else {
            name
        };
        let blocks = match value {
            Value::Array(blocks) => &blocks[..],
            // Terraform's JSON syntax may leave out the array.
            single => std::slice::from_ref(single),
        };
        let converted = blocks.iter().map(|block| to_api(name, block));
        let is_block = |block: &Value| {
            block.is_null() || block.is_object() && !unresolved::is_placeholder(block)
        };
        if let Some((_, list)) = REPEATED.iter().find(|(repeated, _)| *repeated == name) {
            object.insert((*list).into(), converted.collect());
        } else if name == "custom_response_body" {
            object.insert(
                "CustomResponseBodies".into(),
                converted.map(by_key).collect(),
            );
        } else if name == "request_body" {
            let limits = blocks
                .iter()
                .flat_map(members)
                .filter(|(_, limit)| is_set(limit));
            let limit = |(resource, limit): (&String, &Value)| {
                (
                    resource.to_uppercase(),
                    to_api(resource, items(limit).first().unwrap_or(limit)),
                )
            };
            object.insert("RequestBody".into(), limits.map(limit).collect());
        } else if blocks.len() == 1 && is_block(&blocks[0]) {
            object.insert(api_name(name), to_api(name, &blocks[0]));
        } else {
            object.insert(api_name(name), value.clone());
        }
    }
    if parent == "rate_based_statement" {
        object.entry("AggregateKeyType").or_insert("IP".into());
    }
    Value::Object(object)
}

/// A response body as a member of `CustomResponseBodies`.
fn by_key(mut body: Value) -> (String, Value) {
    let key = body["Key"].as_str().map(str::to_owned);
    if let (Some(_), Some(members)) = (&key, body.as_object_mut()) {
        members.remove("Key");
    }
    (key.unwrap_or_default(), body)
}

fn api_name(name: &str) -> String {
    aws_name(name)
        .replace("Cloudwatch", "CloudWatch")
        .replace("Ddos", "DDoS")
}
