//! Turns the AWS provider's resources into the objects of AWS's API.

use std::collections::HashSet;

use anyhow::{Result, bail};
use ratewall::config::search_strings::are_base64;
use serde_json::{Map, Value, json};

use super::Resource;
use crate::aws::catalog::{Catalog, Kind, Object};
use crate::aws::spelling::aws_name;
use crate::parse::parse_json;
use crate::report::Report;
use crate::unresolved;
use crate::value::{each_object, items, members};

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
        let object = object(kind, &resource);
        if ["rule_json", "rules_json"]
            .iter()
            .any(|member| is_set(&resource.values[member]))
        {
            warn_of_base64(&object, report);
        }
        objects.push(object);
    }
    let (mut web_acls, mut objects): (Vec<_>, Vec<_>) = objects
        .into_iter()
        .partition(|object| object.kind == Kind::WebAcl);
    let mut added = vec![Vec::new(); web_acls.len()];
    for resource in rules {
        let (rule, owners) = separate_rule(resource, &web_acls);
        owners
            .iter()
            .for_each(|owner| added[*owner].push(rule.body.clone()));
        objects.extend(owners.is_empty().then_some(rule));
    }
    for (web_acl, added) in web_acls
        .iter_mut()
        .zip(added)
        .filter(|(_, added)| !added.is_empty())
    {
        add_rules(&mut web_acl.body, added);
    }
    objects.extend(web_acls);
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
        body["Rules"] = rules
            .as_str()
            .map_or(rules.clone(), |text| rules_of(text).unwrap_or_else(invalid));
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

fn rules_of(text: &str) -> Result<Value> {
    let mut documents = parse_json(text)?;
    match documents.pop() {
        Some(only) if documents.is_empty() => Ok(only.without_repeats()?.to_value()),
        _ => bail!("expected one list"),
    }
}

/// What `rule_json` means depends on the provider's version, which the files do not settle.
fn warn_of_base64(object: &Object, report: &mut Report) {
    let mut strings = Vec::new();
    each_object(&mut object.body.clone(), &mut |members| {
        strings.extend(
            members
                .get("SearchString")
                .and_then(Value::as_str)
                .map(str::to_owned),
        );
    });
    if are_base64(&Vec::from_iter(strings.iter().map(String::as_str)), false) == Ok(true) {
        report.warn(format!(
            "{}: the search strings of the {}, such as {:?}, are read as plain text, as by the AWS provider since \
             October 2024. If they are base64, write SearchStringBase64",
            object.file,
            object.title(),
            strings[0]
        ));
    }
}

/// Each takes the place of an inline rule of its name.
fn add_rules(web_acl: &mut Value, added: Vec<Value>) {
    let names: HashSet<_> = added
        .iter()
        .filter_map(|rule| rule["Name"].as_str())
        .collect();
    let mut rules = match web_acl["Rules"].take() {
        Value::Array(inline) => inline,
        Value::Null => Vec::new(),
        // What stands for rules that are not known must stay, to be reported.
        other => vec![other],
    };
    rules.retain(|inline| {
        !inline["Name"]
            .as_str()
            .is_some_and(|name| names.contains(name))
    });
    rules.extend(added);
    web_acl["Rules"] = rules.into();
}

/// A rule that is a resource of its own, and the indexes of the web ACLs that it belongs to.
fn separate_rule(mut resource: Resource, web_acls: &[Object]) -> (Object, Vec<usize>) {
    let reference = resource
        .values
        .as_object_mut()
        .and_then(|values| values.remove("web_acl_arn"))
        .unwrap_or_default();
    if resource.kind.ends_with("association") {
        resource.values = association_as_rule(&resource.values);
    }
    let mut rule = object(Kind::Rule, &resource);
    let mut owners = Vec::from_iter(0..web_acls.len());
    if let Some(reference) = reference.as_str() {
        owners.retain(|index| web_acls[*index].has_id(reference));
    } else if owners.len() > 1 {
        // It may belong to any of them, so each must ask which.
        rule.body = reference;
    }
    (rule, owners)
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
