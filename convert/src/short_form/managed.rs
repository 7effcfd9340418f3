//! One item of `managed`, as a reference to a managed rule group.

use anyhow::Result;
use serde_json::{Value, json};

use super::conditions::{Effect, scope};
use super::failures;
use super::lists::Lists;
use super::node::Node;
use crate::value::nearest;

const ACCOUNT_TAKEOVER: &str = "AWSManagedRulesATPRuleSet";
/// Each group's short name, and AWS's.
const GROUPS: [(&str, &str); 12] = [
    ("common", "AWSManagedRulesCommonRuleSet"),
    ("admin_protection", "AWSManagedRulesAdminProtectionRuleSet"),
    ("known_bad_inputs", "AWSManagedRulesKnownBadInputsRuleSet"),
    ("sqli", "AWSManagedRulesSQLiRuleSet"),
    ("linux", "AWSManagedRulesLinuxRuleSet"),
    ("unix", "AWSManagedRulesUnixRuleSet"),
    ("windows", "AWSManagedRulesWindowsRuleSet"),
    ("php", "AWSManagedRulesPHPRuleSet"),
    ("wordpress", "AWSManagedRulesWordPressRuleSet"),
    ("ip_reputation", "AWSManagedRulesAmazonIpReputationList"),
    ("anonymous_ip", "AWSManagedRulesAnonymousIpList"),
    ("account_takeover", ACCOUNT_TAKEOVER),
];

pub(super) fn rule(item: &Node, lists: &Lists) -> Result<Value> {
    let (short, name) = if item.is_object() {
        item.allow_only(&["name", "when", "unless", "count", "login"])?;
        group(&item.member("name"))?
    } else {
        group(item)?
    };
    let mut statement = json!({ "VendorName": "AWS", "Name": name });
    if let Some(scope) = scope(item, Effect::Limits, lists)? {
        statement["ScopeDownStatement"] = scope;
    }
    match (item.optional("login"), name == ACCOUNT_TAKEOVER) {
        (Some(given), true) => {
            statement["ManagedRuleGroupConfigs"] = json!([{ name: login(&given)? }])
        }
        (Some(given), false) => return given.fail("only account_takeover takes this"),
        (None, true) => {
            return item.fail(
                "this group needs the login: write {name: account_takeover, login: {path: /login}}",
            );
        }
        (None, false) => {}
    }
    let mut action = "None";
    match item.optional("count").map(|count| (count.flag(), count)) {
        None | Some((Ok(false), _)) => {}
        Some((Ok(true), _)) => action = "Count",
        Some((_, names)) => {
            let counted =
                |name: &Node| Ok(json!({ "Name": name.text()?, "ActionToUse": { "Count": {} } }));
            statement["RuleActionOverrides"] = names.each(counted)?.into();
        }
    }
    Ok(json!({
        "Name": format!("managed-{short}"),
        "Statement": { "ManagedRuleGroupStatement": statement },
        "OverrideAction": { action: {} },
    }))
}

/// A name without its case, its punctuation and the words that all of AWS's have.
fn stem(name: &str) -> String {
    let letters = name.to_ascii_lowercase().replace(['_', '-', ' '], "");
    let rest = letters
        .trim_start_matches("awsmanagedrules")
        .trim_start_matches("amazon");
    rest.trim_end_matches("ruleset")
        .trim_end_matches("list")
        .into()
}

fn group(node: &Node) -> Result<(&'static str, &'static str)> {
    let (written, wanted) = (node.text()?, stem(node.text()?));
    let mut groups = GROUPS.into_iter();
    if let Some(found) = groups.find(|(short, full)| stem(short) == wanted || stem(full) == wanted)
    {
        return Ok(found);
    }
    let (short, full): (Vec<_>, Vec<_>) = GROUPS.into_iter().unzip();
    node.fail(match &*wanted {
        "botcontrol" | "bots" => "write `bots: common` or `bots: targeted`, which also let in the programs that a site needs".into(),
        "antiddos" => "write `bots: {challenge: during_attacks}`, which adds this group".into(),
        _ => format!(
            "no managed group is named {}{}; the groups are {}",
            node.shown(),
            nearest(written, &[&short[..], &full].concat()).trim_end_matches('?'),
            short.join(", ")
        ),
    })
}

fn login(given: &Node) -> Result<Value> {
    given.allow_only(&["path", "username", "password", "failures"])?;
    let path = given.member("path");
    if !path.text()?.starts_with('/') || path.text()?.contains(['*', '?']) {
        return path.expected("the start of the login's path, such as /login");
    }
    let mut config = json!({ "LoginPath": path.text()? });
    if given
        .optional("username")
        .or(given.optional("password"))
        .is_some()
    {
        config["RequestInspection"] = json!({
            "UsernameField": { "Identifier": given.member("username").text()? },
            "PasswordField": { "Identifier": given.member("password").text()? },
        });
    }
    if let Some(signs) = given.optional("failures") {
        config["ResponseInspection"] = failures::inspection(&signs)?;
    }
    Ok(config)
}
