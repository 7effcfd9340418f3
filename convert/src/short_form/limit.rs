//! One item of `limits`, as a rate rule.

use anyhow::Result;
use serde_json::{Value, json};

use super::conditions::{Effect, scope};
use super::lists::Lists;
use super::node::Node;
use super::rate::{Rate, Window};
use super::statements::{always, object};
use super::{counting, keys};
use crate::value::nearest;

const MEMBERS: [&str; 11] = [
    "name",
    "when",
    "unless",
    "by",
    "distinct",
    "ignore_case",
    "limit",
    "calendar",
    "concurrent",
    "then",
    "ban",
];
const DEFAULT_STATUS: u64 = 429;
const DEFAULT_BAN_FACTOR: u64 = 2;
const DAY_SECONDS: u64 = 86_400;

pub(super) fn rule(limit: &Node, lists: &Lists) -> Result<Value> {
    limit.allow_only(&[&MEMBERS[..], &counting::MEMBERS].concat())?;
    let rate = Rate::of(limit)?;
    let mut statement = rate.statement();
    keys::add(&mut statement, limit)?;
    counting::add(&mut statement, limit, rate, lists)?;
    let needs_scope = statement["AggregateKeyType"] == "CONSTANT";
    if let Some(scope) = scope(limit, Effect::Limits, lists)?.or_else(|| needs_scope.then(always)) {
        statement["ScopeDownStatement"] = scope;
    }
    let then = limit.optional("then");
    let mut rule = object([
        ("Name", limit.member("name").text()?.into()),
        ("Statement", object([("RateBasedStatement", statement)])),
        (
            "Action",
            then.map_or_else(|| Ok(block(DEFAULT_STATUS)), |then| action(&then))?,
        ),
    ]);
    if let Some(ban) = limit.optional("ban") {
        if matches!(rate.window, Window::Calendar(_)) {
            return ban.fail("a ban would start the quota from zero; ban in a limit of its own");
        }
        add_ban(&mut rule, &ban, rate.count)?;
        if let Some(everywhere) = ban.optional("everywhere") {
            ban_address(&mut rule, &everywhere)?;
        }
    }
    Ok(rule)
}

pub(super) fn block(status: u64) -> Value {
    json!({ "Block": { "CustomResponse": { "ResponseCode": status } } })
}

fn action(then: &Node) -> Result<Value> {
    Ok(match then.keyword()?.as_str() {
        "count" => json!({ "Count": {} }),
        "challenge" => json!({ "Challenge": {} }),
        "captcha" => json!({ "Captcha": {} }),
        status => {
            match status.parse() {
                Ok(status @ 200..=599) => block(status),
                _ => {
                    let advice = nearest(status, &["count", "challenge", "captcha"]);
                    return then.fail(format!("expected a status such as 429, or count, challenge or captcha, not {}{advice}", then.shown()));
                }
            }
        }
    })
}

/// A ban above the limit blocks, since a challenge has not stopped that client. A limit that only counts still only counts.
fn add_ban(rule: &mut Value, ban: &Node, limit: u64) -> Result<()> {
    ban.allow_only(&["over", "for", "factor", "max", "forget", "everywhere"])?;
    let length = ban.member("for").seconds()?;
    let [factor, max, forget] = ["factor", "max", "forget"].map(|name| ban.optional(name));
    if factor.is_some() || max.is_some() || forget.is_some() {
        let seconds = |time: Option<Node>, default| time.map_or(Ok(default), |time| time.seconds());
        rule["BanEscalation"] = json!({
            "Factor": factor.map_or(Ok(DEFAULT_BAN_FACTOR.into()), |factor| ban_factor(&factor))?,
            "MaxSec": seconds(max, length.max(DAY_SECONDS))?,
            "ForgetSec": seconds(forget, DAY_SECONDS)?,
        });
    }
    let over = ban
        .optional("over")
        .map_or(Ok(limit), |over| over.number())?;
    if over < limit {
        return ban
            .member("over")
            .expected(&format!("a number from the limit, {limit}"));
    } else if over == limit {
        rule["BanSec"] = length.into();
    } else {
        let keeps_action = ["Block", "Count"]
            .iter()
            .any(|kind| rule["Action"].get(kind).is_some());
        let action = if keeps_action {
            rule["Action"].clone()
        } else {
            block(DEFAULT_STATUS)
        };
        rule["Tiers"] = json!([{ "Limit": over, "BanSec": length, "Action": action }]);
    }
    Ok(())
}

fn ban_address(rule: &mut Value, everywhere: &Node) -> Result<()> {
    if !everywhere.flag()? {
        return Ok(());
    }
    if rule["Statement"]["RateBasedStatement"]["AggregateKeyType"] != "IP" {
        return everywhere.fail("this bans an address, so the limit must be by ip alone");
    }
    let only_challenges = ["Challenge", "Captcha"]
        .iter()
        .any(|kind| rule["Action"].get(kind).is_some());
    if only_challenges && rule.get("Tiers").is_none() {
        return everywhere.fail(
            "this blocks an address, and the limit only challenges; give an `over` above the limit",
        );
    }
    rule["BanScope"] = "WEB_ACL".into();
    Ok(())
}

fn ban_factor(node: &Node) -> Result<Value> {
    match node.text()?.parse::<serde_json::Number>() {
        Ok(factor) if factor.as_f64() >= Some(1.0) => Ok(factor.into()),
        _ => node.expected("a number from 1"),
    }
}
