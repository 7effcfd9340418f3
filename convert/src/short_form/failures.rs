//! `failures`: which of the origin's answers count.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use anyhow::Result;
use serde_json::{Value, json};

use super::node::Node;

/// A `ResponseInspection`.
pub(super) fn inspection(failures: &Node) -> Result<Value> {
    if failures.is_object() {
        failures.allow_only(&["unless", "header", "json", "values", "contains"])?;
    }
    let Some(successes) = failures.optional("unless") else {
        return signs(failures, "Failure");
    };
    if failures.members()?.len() > 1 {
        return successes
            .fail("this stands alone: say either what a failure is, or what a success is");
    }
    if successes.is_object() {
        successes.allow_only(&["header", "json", "values", "contains"])?;
    }
    signs(&successes, "Success")
}

/// `outcome` is what they are signs of, as the native members spell it.
fn signs(given: &Node, outcome: &str) -> Result<Value> {
    let list = |noun: &str| format!("{outcome}{noun}");
    if !given.is_object() {
        let codes: BTreeSet<_> = given.each(statuses)?.into_iter().flatten().collect();
        return Ok(json!({ "StatusCode": { list("Codes"): codes } }));
    }
    let values = given.member("values");
    Ok(
        match ["header", "json", "contains"].map(|name| given.optional(name)) {
            [Some(name), None, None] => {
                json!({ "Header": { "Name": name.header()?, list("Values"): values.each(whole_value)? } })
            }
            [None, Some(at), None] => {
                json!({ "Json": { "Identifier": at.pointer()?, list("Values"): values.each(json_value)? } })
            }
            [None, None, Some(_)] if !values.is_null() => {
                return values.fail("this goes with header or json; give the texts in `contains`");
            }
            [None, None, Some(texts)] => {
                json!({ "BodyContains": { list("Strings"): texts.each(part_of_body)? } })
            }
            _ => return given.fail("give exactly one of header, json and contains"),
        },
    )
}

/// `401`, or the class `4xx`.
fn statuses(node: &Node) -> Result<RangeInclusive<u64>> {
    let class = || node.keyword().ok()?.strip_suffix("xx")?.parse().ok();
    match (node.number(), class()) {
        (Ok(status @ 100..=599), _) => Ok(status..=status),
        (_, Some(class @ 1..=5u64)) => Ok(class * 100..=class * 100 + 99),
        _ => node.expected(
            "a status such as 401, a class such as 4xx, a list such as [401, 403], \
             or one of {unless: ...}, {header: NAME, values: [...]}, {json: /POINTER, values: [...]} and {contains: TEXT}",
        ),
    }
}

fn whole_value(node: &Node) -> Result<String> {
    match node.text()? {
        text if text.contains('*') => {
            node.fail("a response's value is compared whole, without *; list each value")
        }
        text => Ok(text.into()),
    }
}

/// YAML has more spellings of `false` and `null` than JSON.
fn json_value(node: &Node) -> Result<String> {
    match node.to_value() {
        word @ (Value::Null | Value::Bool(_)) => Ok(word.to_string()),
        Value::String(text) if text.is_empty() => Ok(text),
        _ => whole_value(node),
    }
}

fn part_of_body<'a>(node: &Node<'a>) -> Result<&'a str> {
    match node.text()?.trim_matches('*') {
        text if text.is_empty() || text.contains('*') => {
            node.fail("the body is searched for plain text; give a part that has no *")
        }
        text => Ok(text),
    }
}
