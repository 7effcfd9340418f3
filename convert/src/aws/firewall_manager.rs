//! A Firewall Manager policy, as the web ACL that it would create.

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};

use super::catalog::{Kind, name_in};
use super::spelling::to_pascal_case;
use crate::document::parse_one;
use crate::native::UniqueNames;
use crate::report::Report;
use crate::unresolved;
use crate::value::{has, items, list, members, nearest};

pub(crate) fn is_policy(value: &Value) -> bool {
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
pub(crate) fn policy(
    name: &str,
    data: &Value,
    file: &str,
    report: &mut Report,
) -> Result<Option<(Kind, Value)>> {
    let service = data["Type"]
        .as_str()
        .or(data["type"].as_str())
        .unwrap_or("WAFV2");
    if !matches!(service, "WAFV2" | "WAF") {
        report.warn(format!(
            "{file}: the policy {name} is for {service}, and is not carried over"
        ));
        return Ok(None);
    }
    if let Err(values) = unresolved::require_known(data.clone()) {
        return Ok(Some((
            Kind::WebAcl,
            json!({ "Name": name, "Rules": unresolved::placeholder(&values) }),
        )));
    }
    let data = to_pascal_case(match data.get("ManagedServiceData").unwrap_or(data) {
        Value::String(text) => {
            parse_one(
                text,
                &format!("{file}: the ManagedServiceData of {name}"),
                report,
            )?
            .0
        }
        data => data.clone(),
    });
    check_lists(&data).with_context(|| format!("{file}: the policy {name}"))?;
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
    let mut names = UniqueNames::default();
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
        report.warn(format!(
            "{file}: not carried over from the policy {name}: {}",
            left_out.join(", ")
        ));
    }
    Ok(Some((Kind::WebAcl, acl)))
}

/// A list of groups with a misspelt name or the wrong type would leave the web ACL without them.
fn check_lists(data: &Value) -> Result<()> {
    const LISTS: [&str; 3] = [
        "PreProcessRuleGroups",
        "PostProcessRuleGroups",
        "RuleGroups",
    ];
    ensure!(data.is_object(), "ManagedServiceData must be an object");
    for (member, value) in members(data) {
        if LISTS.contains(&member.as_str()) {
            list(data, member)?;
        } else if items(value)
            .iter()
            .any(|item| has(item, "OverrideAction") || has(item, "RuleGroupType"))
        {
            bail!("unknown member {member:?}{}", nearest(member, &LISTS));
        }
    }
    Ok(())
}

fn rule(group: &Value, priority: usize, names: &mut UniqueNames) -> Value {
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
        "Name": names.reserve(name_in(name.as_str().unwrap_or_default())),
        "Priority": priority,
        "Statement": { kind: statement },
        "OverrideAction": action(&group["OverrideAction"], "None"),
    })
}

/// `{"Type": "COUNT"}` as `{"Count": {}}`.
fn action(action: &Value, default: &str) -> Value {
    match action["Type"].as_str() {
        Some(kind) => to_pascal_case(json!({ kind.to_ascii_lowercase(): {} })),
        None => json!({ default: {} }),
    }
}
