//! A Firewall Manager policy, as the web ACL that it would create.

use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::catalog::{Kind, name_in};
use super::spelling::capitalized;
use crate::cloudformation::open;
use crate::native::Names;
use crate::report::Report;
use crate::value::{has, items, members};

pub fn is_policy(value: &Value) -> bool {
    [
        "SecurityServicePolicyData",
        "ManagedServiceData",
        "preProcessRuleGroups",
        "postProcessRuleGroups",
    ]
    .iter()
    .any(|member| has(value, member))
}

/// `data` is the policy's `SecurityServicePolicyData`, or what its `ManagedServiceData` holds.
pub fn policy(
    name: &str,
    data: &Value,
    origin: &str,
    report: &mut Report,
) -> Result<Option<(Kind, Value)>> {
    let service = data["Type"]
        .as_str()
        .or(data["type"].as_str())
        .unwrap_or("WAFV2");
    if !matches!(service, "WAFV2" | "WAF") {
        report.remark(format!(
            "{origin}: the policy {name} is for {service}, and is not carried over"
        ));
        return Ok(None);
    }
    if let Err(needs) = open::known(data.clone()) {
        return Ok(Some((
            Kind::WebAcl,
            json!({ "Name": name, "Rules": open::marker(&needs) }),
        )));
    }
    let data = capitalized(match data.get("ManagedServiceData").unwrap_or(data) {
        Value::String(text) => serde_json::from_str(text).with_context(|| {
            format!("{origin}: the ManagedServiceData of {name} is not valid JSON")
        })?,
        data => data.clone(),
    });
    if service == "WAF" {
        let rule = |(priority, group): (usize, &Value)| json!({ "Priority": priority, "RuleId": group["Id"], "Type": "GROUP", "OverrideAction": group["OverrideAction"] });
        let rules: Vec<_> = items(&data["RuleGroups"])
            .iter()
            .enumerate()
            .map(rule)
            .collect();
        return Ok(Some((
            Kind::CLASSIC_WEB_ACL,
            json!({ "Name": name, "DefaultAction": data["DefaultAction"], "Rules": rules }),
        )));
    }
    let mut names = Names::default();
    let groups = items(&data["PreProcessRuleGroups"])
        .iter()
        .chain(items(&data["PostProcessRuleGroups"]));
    let rules: Vec<_> = groups
        .enumerate()
        .map(|(priority, group)| rule(group, priority, &mut names))
        .collect();
    let mut acl = json!({ "Name": name, "Rules": rules, "DefaultAction": action(&data["DefaultAction"], "Allow") });
    let mut left_out = Vec::new();
    for (member, value) in members(&data).filter(|(_, value)| !value.is_null()) {
        match member.as_str() {
            "Type" | "DefaultAction" | "PreProcessRuleGroups" | "PostProcessRuleGroups" => {}
            "CaptchaConfig" | "ChallengeConfig" | "TokenDomains" | "AssociationConfig" => {
                acl[member] = value.clone()
            }
            "CustomRequestHandling" if has(&acl["DefaultAction"], "Allow") => {
                let header =
                    |header: &Value| json!({ "Name": header["Name"], "Value": header["Value"] });
                let headers = items(
                    value
                        .get("InsertHeaders")
                        .unwrap_or(&value["CustomHeaders"]),
                );
                acl["DefaultAction"]["Allow"][member] =
                    json!({ "InsertHeaders": headers.iter().map(header).collect::<Vec<_>>() });
            }
            _ => left_out.push(member.as_str()),
        }
    }
    if !left_out.is_empty() {
        report.remark(format!(
            "{origin}: not carried over from the policy {name}: {}",
            left_out.join(", ")
        ));
    }
    Ok(Some((Kind::WebAcl, acl)))
}

fn rule(group: &Value, priority: usize, names: &mut Names) -> Value {
    let managed = &group["ManagedRuleGroupIdentifier"];
    let (kind, name, mut statement) = if managed.is_object() {
        let name = &managed["ManagedRuleGroupName"];
        let statement = json!({
            "VendorName": managed.get("VendorName").unwrap_or(&managed["Vendor"]),
            "Name": name,
            "Version": managed["Version"],
            "ManagedRuleGroupConfigs": managed["ManagedRuleGroupConfigs"],
        });
        ("ManagedRuleGroupStatement", name, statement)
    } else {
        (
            "RuleGroupReferenceStatement",
            &group["RuleGroupARN"],
            json!({ "ARN": group["RuleGroupARN"] }),
        )
    };
    statement["ExcludedRules"] = group
        .get("ExcludeRules")
        .unwrap_or(&group["ExcludedRules"])
        .clone();
    statement["RuleActionOverrides"] = group["RuleActionOverrides"].clone();
    statement["ScopeDownStatement"] = group["ScopeDownStatement"].clone();
    json!({
        "Name": names.claim(name_in(name.as_str().unwrap_or_default())),
        "Priority": priority,
        "Statement": { kind: statement },
        "OverrideAction": action(&group["OverrideAction"], "None"),
    })
}

/// `{"Type": "COUNT"}` as `{"Count": {}}`.
fn action(action: &Value, default: &str) -> Value {
    match action["Type"].as_str() {
        Some(kind) => capitalized(json!({ kind.to_ascii_lowercase(): {} })),
        None => json!({ default: {} }),
    }
}
