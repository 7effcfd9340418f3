//! One item of `limits`, as a rate rule.

use anyhow::Result;
use serde_json::{Value, json};

use super::conditions::{Effect, scope};
use super::node::{Node, seconds};
use super::statements::{always, object};
use super::{counting, keys};

const MEMBERS: [&str; 8] = [
    "name",
    "when",
    "unless",
    "by",
    "ignore_case",
    "limit",
    "then",
    "ban",
];
const DEFAULT_STATUS: u64 = 429;
const DEFAULT_BAN_FACTOR: u64 = 2;
const DAY_SECONDS: u64 = 86_400;
const MAX_WINDOW_SECONDS: u64 = 604_800;

pub(super) fn rule(limit: &Node) -> Result<Value> {
    limit.allow_only(&[&MEMBERS[..], &counting::MEMBERS].concat())?;
    let (count, window) = rate(&limit.member("limit"))?;
    let mut statement = json!({ "Limit": count, "EvaluationWindowSec": window });
    keys::add(&mut statement, limit)?;
    counting::add(&mut statement, limit, (count, window))?;
    let needs_scope = statement["AggregateKeyType"] == "CONSTANT";
    if let Some(scope) = scope(limit, Effect::Limits)?.or_else(|| needs_scope.then(always)) {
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
        add_ban(&mut rule, &ban, count)?;
    }
    Ok(rule)
}

/// The number and the window's seconds in `5/minute`.
pub(super) fn rate(node: &Node) -> Result<(u64, u64)> {
    let parsed = node
        .text()?
        .split_once('/')
        .and_then(|(count, window)| Some((count.trim().parse().ok()?, seconds(window.trim())?)));
    match parsed {
        Some((_, window)) if window > MAX_WINDOW_SECONDS => {
            node.expected("a window of at most a week")
        }
        Some(rate) => Ok(rate),
        None => node.expected("a rate such as 5/minute, 100/10s or 1000/day"),
    }
}

pub(super) fn block(status: u64) -> Value {
    json!({ "Block": { "CustomResponse": { "ResponseCode": status } } })
}

fn action(then: &Node) -> Result<Value> {
    Ok(match then.keyword()?.as_str() {
        "count" => json!({ "Count": {} }),
        "challenge" => json!({ "Challenge": {} }),
        "captcha" => json!({ "Captcha": {} }),
        status => match status.parse() {
            Ok(status @ 200..=599) => block(status),
            _ => return then.expected("a status such as 429, or count, challenge or captcha"),
        },
    })
}

/// A ban above the limit blocks, since a challenge has not stopped that client. A limit that only counts still only counts.
fn add_ban(rule: &mut Value, ban: &Node, limit: u64) -> Result<()> {
    ban.allow_only(&["over", "for", "factor", "max", "forget"])?;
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

fn ban_factor(node: &Node) -> Result<Value> {
    match node.text()?.parse::<serde_json::Number>() {
        Ok(factor) if factor.as_f64() >= Some(1.0) => Ok(factor.into()),
        _ => node.expected("a number from 1"),
    }
}
