//! One item of `limits`, as a rate rule.

use anyhow::Result;
use serde_json::{Value, json};

use super::conditions::{PATH_TRANSFORMATIONS, always, scope, transformations};
use super::counting;
use super::node::{Node, seconds};

const MEMBERS: [&str; 7] = ["name", "when", "unless", "by", "limit", "then", "ban"];
const DEFAULT_STATUS: u64 = 429;
const DEFAULT_BAN_FACTOR: u64 = 2;
const DAY_SECONDS: u64 = 86_400;
const MAX_WINDOW_SECONDS: u64 = 604_800;
/// One IPv6 client usually has a network of this size.
const IPV6_PREFIX_LENGTH: u8 = 64;

pub(super) fn rule(limit: &Node) -> Result<Value> {
    limit.allow_only(&[&MEMBERS[..], &counting::MEMBERS].concat())?;
    let (count, window) = rate(&limit.member("limit"))?;
    let mut statement = json!({ "Limit": count, "EvaluationWindowSec": window });
    add_keys(&mut statement, &limit.member("by"))?;
    counting::add(&mut statement, limit)?;
    let needs_scope = statement["AggregateKeyType"] == "CONSTANT";
    if let Some(scope) = scope(limit)?.or_else(|| needs_scope.then(always)) {
        statement["ScopeDownStatement"] = scope;
    }
    let mut rule = json!({
        "Name": limit.member("name").text()?,
        "Statement": { "RateBasedStatement": statement },
        "Action": limit.member("then").given().map_or(Ok(block(DEFAULT_STATUS)), |then| action(&then))?,
    });
    if let Some(ban) = limit.member("ban").given() {
        add_ban(&mut rule, &ban, count)?;
    }
    Ok(rule)
}

/// The number and the window's seconds in `5/minute`.
pub(super) fn rate(node: &Node) -> Result<(u64, u64)> {
    let text = node.text()?;
    let parsed = text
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

fn add_keys(statement: &mut Value, by: &Node) -> Result<()> {
    let (items, address) = (by.items(), json!({ "IP": {} }));
    if let [only] = &items[..]
        && only.value == "everyone"
    {
        statement["AggregateKeyType"] = "CONSTANT".into();
        return Ok(());
    }
    let keys = items.iter().map(key).collect::<Result<Vec<_>>>()?;
    let is_by_address_alone = keys.iter().all(|key| *key == address);
    if is_by_address_alone || keys.contains(&address) {
        statement["IPv6PrefixLength"] = IPV6_PREFIX_LENGTH.into();
    }
    if is_by_address_alone {
        statement["AggregateKeyType"] = "IP".into();
    } else {
        statement["AggregateKeyType"] = "CUSTOM_KEYS".into();
        statement["CustomKeys"] = keys.into();
    }
    Ok(())
}

fn key(node: &Node) -> Result<Value> {
    // With a space after the colon, YAML reads `header: NAME` as an object.
    let text = match &node.members().unwrap_or_default()[..] {
        [(kind, name)] => format!("{kind}:{}", name.text()?),
        _ => node.text()?,
    };
    let (kind, name) = text
        .split_once(':')
        .map_or((&*text, ""), |(kind, name)| (kind, name.trim()));
    let named = |kind: &str, step| json!({ kind: { "Name": name, "TextTransformations": transformations(&[step]) } });
    Ok(match (kind, name.is_empty()) {
        ("ip", true) => json!({ "IP": {} }),
        ("path", true) => {
            json!({ "UriPath": { "TextTransformations": transformations(&PATH_TRANSFORMATIONS) } })
        }
        ("segment", false) if let Ok(index @ 1..) = name.parse::<u32>() => {
            json!({ "PathSegment": { "Index": index, "TextTransformations": transformations(&["LOWERCASE"]) } })
        }
        ("header", false) => named("Header", "NONE"),
        ("cookie", false) => named("Cookie", "URL_DECODE"),
        ("query", false) => named("QueryArgument", "URL_DECODE"),
        ("argument", false) => named("Argument", "NONE"),
        _ => return node.expected(
            "ip, path, segment:NUMBER, header:NAME, cookie:NAME, query:NAME or argument:NAME; or alone, everyone",
        ),
    })
}

fn block(status: u64) -> Value {
    json!({ "Block": { "CustomResponse": { "ResponseCode": status } } })
}

fn action(then: &Node) -> Result<Value> {
    Ok(match then.text()?.as_str() {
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
    if ["factor", "max", "forget"]
        .iter()
        .any(|name| ban.member(name).given().is_some())
    {
        let factor = ban
            .member("factor")
            .given()
            .map_or(DEFAULT_BAN_FACTOR.into(), |factor| factor.value.clone());
        let seconds = |name, default| {
            ban.member(name)
                .given()
                .map_or(Ok(default), |time| time.seconds())
        };
        rule["BanEscalation"] = json!({
            "Factor": factor,
            "MaxSec": seconds("max", length.max(DAY_SECONDS))?,
            "ForgetSec": seconds("forget", DAY_SECONDS)?,
        });
    }
    let over = ban
        .member("over")
        .given()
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
