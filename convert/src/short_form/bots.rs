//! `bots`: Bot Control, with the paths that programs must reach left out.

use anyhow::Result;
use serde_json::{Value, json};

use super::conditions::{PATH_TRANSFORMATIONS, not, regex_match};
use super::node::Node;

/// Certificate renewal, `robots.txt`, and the usual health checks.
const OPEN_PATHS: &str =
    r"^/(\.well-known/acme-challenge/[a-z0-9_-]+|robots\.txt|(healthz?|readyz|livez)(/[a-z]*)?)$";

pub(super) fn rules(level: &Node) -> Result<Vec<Value>> {
    let inspection_level = match level.text()?.as_str() {
        "common" => "COMMON",
        "targeted" => "TARGETED",
        _ => return level.expected("common or targeted"),
    };
    let group = json!({
        "VendorName": "AWS",
        "Name": "AWSManagedRulesBotControlRuleSet",
        "ManagedRuleGroupConfigs": [{ "AWSManagedRulesBotControlRuleSet": { "InspectionLevel": inspection_level } }],
        "ScopeDownStatement": not(regex_match(json!({ "UriPath": {} }), OPEN_PATHS, &PATH_TRANSFORMATIONS)),
    });
    Ok(vec![
        json!({ "Name": "bots", "Statement": { "ManagedRuleGroupStatement": group }, "OverrideAction": { "None": {} } }),
    ])
}
