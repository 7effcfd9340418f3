//! The id under which a limit's counts and bans were stored before the short form set `KeepCounts`.
//!
//! That id is a hash of the statement that the limit then stood for, so this file must go on making those statements
//! exactly, and shares no code with today's. It reads only limits that are known to be valid. Each function gives
//! `None` for what could not be written then. The members of an object come in the order of their names.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::node::seconds;
use super::statements::object;
use crate::parse::{Content, ScalarKind, Tree};
use crate::value::{boolean, members, number, only_member};

const PATH_STEPS: &[&str] = &["URL_DECODE", "NORMALIZE_PATH_WIN", "LOWERCASE"];

/// `ignores_limits` is `Settings.KeepCountsOnLimitChange`.
pub(super) fn of(limit: &Tree, web_acl: Option<&str>, ignores_limits: bool) -> Option<u64> {
    let limit = as_it_was_read(limit, false);
    let (name, statement) = (text(&limit["name"])?, statement(&limit)?);
    Some(ratewall::config::count_id(
        web_acl.unwrap_or("default"),
        &name,
        &statement,
        ignores_limits,
    ))
}

/// A number was read as one wherever it stood, so `1.10` was `1.1`. The names of members are put in lower case, unless
/// they are those of headers.
fn as_it_was_read(tree: &Tree, keeps_names: bool) -> Value {
    let member = |(name, inner): &(Box<str>, Tree)| {
        let name = if keeps_names {
            name.to_string()
        } else {
            name.to_ascii_lowercase()
        };
        let inner = as_it_was_read(inner, name == "header");
        (name, inner)
    };
    match tree.content() {
        Content::List(items) => items
            .iter()
            .map(|item| as_it_was_read(item, keeps_names))
            .collect(),
        Content::Map(members) => members.iter().map(member).collect(),
        Content::Scalar {
            kind: ScalarKind::Number,
            text,
            ..
        } if text.parse::<u64>().is_err() || text.starts_with('0') => {
            serde_saphyr::from_str(text).unwrap_or_else(|_| tree.to_value())
        }
        _ => tree.to_value(),
    }
}

fn statement(limit: &Value) -> Option<Value> {
    let (count, window) = rate(&limit["limit"])?;
    let mut statement = json!({ "Limit": count, "EvaluationWindowSec": window });
    add_keys(&mut statement, &limit["by"])?;
    for (name, given) in members(limit) {
        let (member, value) = match name.as_str() {
            "name" | "limit" | "by" | "when" | "unless" | "then" | "ban" | "ignore_case" => {
                continue;
            }
            "failures" => {
                statement["CountInFlight"] = true.into();
                ("ResponseInspection", failures(given)?)
            }
            "cost" => ("Cost", cost(given)?),
            "plans" => ("LimitOverrides", each(given, plan)?.into()),
            "limit_header" => (
                "LimitHeader",
                json!({ "Name": text(&given["name"])?, "Max": number(&given["max"])? }),
            ),
            "count_refused" => ("CountRefused", boolean(given)?.into()),
            _ => return None,
        };
        statement[member] = value;
    }
    if limit.get("when").or(limit.get("unless")).is_some() {
        statement["ScopeDownStatement"] = scope(limit)?;
    } else if statement["AggregateKeyType"] == "CONSTANT" {
        statement["ScopeDownStatement"] = has_field(json!({ "Method": {} }));
    }
    Some(statement)
}

fn rate(given: &Value) -> Option<(u64, u64)> {
    let (count, window) = given.as_str()?.split_once('/')?;
    Some((count.trim().parse().ok()?, seconds(window.trim())?))
}

fn add_keys(statement: &mut Value, by: &Value) -> Option<()> {
    if text(by.get(0).unwrap_or(by)).is_some_and(|it| it.eq_ignore_ascii_case("everyone")) {
        statement["AggregateKeyType"] = "CONSTANT".into();
        return Some(());
    }
    let keys = each(by, key)?;
    let addresses = keys.iter().filter(|key| key.get("IP").is_some()).count();
    if keys.is_empty() || addresses > 0 {
        statement["IPv6PrefixLength"] = 64.into();
    }
    if addresses == keys.len() {
        statement["AggregateKeyType"] = "IP".into();
    } else {
        statement["AggregateKeyType"] = "CUSTOM_KEYS".into();
        statement["CustomKeys"] = keys.into();
    }
    Some(())
}

fn key(given: &Value) -> Option<Value> {
    let written = match only_member(given) {
        Some((kind, name)) => format!("{kind}:{}", text(name)?),
        None => text(given)?,
    };
    let (kind, name) = written.split_once(':').unwrap_or((&written, ""));
    let named = |kind: &str, step| json!({ kind: { "Name": name.trim(), "TextTransformations": steps(&[step]) } });
    Some(match &*kind.to_ascii_lowercase() {
        "ip" => json!({ "IP": {} }),
        "path" => json!({ "UriPath": { "TextTransformations": steps(PATH_STEPS) } }),
        "segment" => {
            json!({ "PathSegment": { "Index": name.trim().parse::<u32>().ok()?, "TextTransformations": steps(&["LOWERCASE"]) } })
        }
        "header" => named("Header", "NONE"),
        "cookie" => named("Cookie", "URL_DECODE"),
        "query" => named("QueryArgument", "URL_DECODE"),
        "argument" => named("Argument", "NONE"),
        _ => return None,
    })
}

fn failures(given: &Value) -> Option<Value> {
    Some(if given.is_object() {
        json!({ "Header": { "Name": text(&given["header"])?, "FailureValues": each(&given["values"], text)? } })
    } else {
        json!({ "StatusCode": { "FailureCodes": each(given, number)? } })
    })
}

/// The hash leaves out a member that is null.
fn cost(given: &Value) -> Option<Value> {
    let (kind, name) = match given.get("header") {
        Some(name) => ("Header", name),
        None => ("ResponseHeader", given.get("response_header")?),
    };
    Some(json!({ kind: { "Name": text(name)? }, "Default": number(&given["default"]) }))
}

fn plan(given: &Value) -> Option<Value> {
    let count = number(&given["limit"]).or_else(|| Some(rate(&given["limit"])?.0))?;
    Some(object([
        ("Statement", scope(given)?),
        ("Limit", count.into()),
    ]))
}

fn scope(owner: &Value) -> Option<Value> {
    let mut parts = Vec::new();
    if let Some(when) = owner.get("when") {
        parts.push(any_of(when, condition)?);
    }
    if let Some(unless) = owner.get("unless") {
        parts.push(object([(
            "NotStatement",
            object([("Statement", any_of(unless, condition)?)]),
        )]));
    }
    joined("AndStatement", parts)
}

fn condition(given: &Value) -> Option<Value> {
    let part = |(name, list): (&String, &Value)| match name.as_str() {
        "method" => any_of(list, |it| {
            Some(bytes(
                json!({ "Method": {} }),
                "EXACTLY",
                &text(it)?.to_ascii_uppercase(),
                &["NONE"],
            ))
        }),
        "path" => any_of(list, path),
        "host" => any_of(list, host),
        "header" => any_of(list, headers),
        _ => None,
    };
    joined(
        "AndStatement",
        members(given).map(part).collect::<Option<_>>()?,
    )
}

fn path(given: &Value) -> Option<Value> {
    let written = text(given)?;
    let stem = written.strip_suffix('*').unwrap_or(&written);
    if !stem.starts_with('/') || stem.contains('*') {
        return None;
    }
    let decoded = percent_encoding::percent_decode_str(stem)
        .decode_utf8_lossy()
        .to_ascii_lowercase();
    let field = json!({ "UriPath": {} });
    if stem != written {
        return Some(bytes(field, "STARTS_WITH", &decoded, PATH_STEPS));
    }
    let mut expression = String::from("^");
    for byte in decoded.trim_end_matches('/').bytes() {
        match byte {
            b'.' => expression.push_str("\\."),
            _ if byte.is_ascii_alphanumeric() || b"/_-".contains(&byte) => {
                expression.push(byte.into())
            }
            _ => expression.push_str(&format!("\\x{byte:02x}")),
        }
    }
    let test = object([("RegexString", (expression + "/?(;|$)").into())]);
    Some(on_field("RegexMatchStatement", field, PATH_STEPS, test))
}

fn host(given: &Value) -> Option<Value> {
    let written = text(given)?.to_ascii_lowercase();
    let (position, name) = written
        .strip_prefix('*')
        .map_or(("EXACTLY", &*written), |end| ("ENDS_WITH", end));
    (!name.contains('*')).then(|| {
        bytes(
            json!({ "Host": {} }),
            position,
            name.trim_end_matches('.'),
            &["NONE"],
        )
    })
}

fn headers(given: &Value) -> Option<Value> {
    let header = |name: &str, value: &str| {
        let field = json!({ "SingleHeader": { "Name": name.trim() } });
        match value.strip_suffix('*') {
            Some("") => has_field(field),
            Some(start) => bytes(field, "STARTS_WITH", start, &["NONE"]),
            None => bytes(field, "EXACTLY", value, &["NONE"]),
        }
    };
    if let Some(written) = text(given) {
        let (name, value) = written.split_once([':', '=']).unwrap_or((&written, "*"));
        return Some(header(name, value.trim()));
    }
    let parts =
        members(given).map(|(name, values)| any_of(values, |it| Some(header(name, &text(it)?))));
    joined("AndStatement", parts.collect::<Option<_>>()?)
}

fn text(given: &Value) -> Option<String> {
    Some(crate::value::text(given)?.trim().into())
}

/// A single value is a list of one.
fn each<T>(list: &Value, read: impl Fn(&Value) -> Option<T>) -> Option<Vec<T>> {
    match list {
        Value::Null => Some(Vec::new()),
        Value::Array(items) => items.iter().map(read).collect(),
        only => Some(vec![read(only)?]),
    }
}

fn any_of(list: &Value, read: impl Fn(&Value) -> Option<Value>) -> Option<Value> {
    joined("OrStatement", each(list, read)?)
}

fn joined(kind: &str, mut parts: Vec<Value>) -> Option<Value> {
    match parts.len() {
        0 | 1 => parts.pop(),
        _ => Some(object([(kind, object([("Statements", parts.into())]))])),
    }
}

fn steps(types: &[&str]) -> Value {
    let step = |(priority, name)| json!({ "Priority": priority, "Type": name });
    types.iter().enumerate().map(step).collect()
}

fn has_field(field: Value) -> Value {
    on_field(
        "SizeConstraintStatement",
        field,
        &["NONE"],
        json!({ "ComparisonOperator": "GE", "Size": 0 }),
    )
}

fn bytes(field: Value, position: &str, text: &str, types: &[&str]) -> Value {
    let search = if text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
        ("SearchString", text.into())
    } else {
        ("SearchStringBase64", BASE64_STANDARD.encode(text).into())
    };
    on_field(
        "ByteMatchStatement",
        field,
        types,
        object([("PositionalConstraint", position.into()), search]),
    )
}

fn on_field(kind: &str, field: Value, types: &[&str], mut test: Value) -> Value {
    test["FieldToMatch"] = field;
    test["TextTransformations"] = steps(types);
    object([(kind, test)])
}
