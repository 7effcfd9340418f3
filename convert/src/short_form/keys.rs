//! `by`, `distinct` and `ignore_case`: what one client is, and what is counted for it.

use anyhow::Result;
use serde_json::{Value, json};

use super::node::Node;
use super::pairs::{holds_credentials, is_one_name};
use super::statements::transformations;
use crate::value::nearest;

/// One IPv6 client usually has a network of this size.
const IPV6_PREFIX_LENGTH: u8 = 64;
const KINDS: [&str; 10] = [
    "ip",
    "path",
    "segment",
    "header",
    "cookie",
    "query",
    "argument",
    "claim",
    "basic_user",
    "everyone",
];
const CHOICES: &str = "ip, path, basic_user, segment:NUMBER, header:NAME, cookie:NAME, query:NAME, argument:NAME or claim:NAME";

/// Adds a limit's keys to its rate statement.
pub(super) fn add(statement: &mut Value, limit: &Node) -> Result<()> {
    let ignores_case = limit
        .optional("ignore_case")
        .map_or(Ok(false), |flag| flag.flag())?;
    let address = json!({ "IP": {} });
    let keys = match limit.optional("by") {
        None => vec![address.clone()],
        Some(by) if matches!(&by.items()[..], [only] if only.keyword().is_ok_and(|word| word == "everyone")) => {
            Vec::new()
        }
        Some(by) => by.each(|item| {
            key(
                item,
                ignores_case,
                ", or several as a list in [ ]; or alone, everyone",
            )
        })?,
    };
    if let Some(distinct) = limit.optional("distinct") {
        match &distinct.each(|item| key(item, ignores_case, ""))?[..] {
            [only] if keys.contains(only) => {
                return distinct.fail(
                    "the limit is by this too, so each client has one value; give another `by`",
                );
            }
            [only] => statement["DistinctKey"] = only.clone(),
            _ => return distinct.expected("one key"),
        }
    }
    if keys.contains(&address) || statement.get("DistinctKey") == Some(&address) {
        statement["IPv6PrefixLength"] = IPV6_PREFIX_LENGTH.into();
    }
    if keys.is_empty() {
        statement["AggregateKeyType"] = "CONSTANT".into();
    } else if keys.iter().all(|key| *key == address) {
        statement["AggregateKeyType"] = "IP".into();
    } else {
        statement["AggregateKeyType"] = "CUSTOM_KEYS".into();
        statement["CustomKeys"] = keys.into();
    }
    Ok(())
}

/// `more_choices` ends the list of what may be written here.
fn key(node: &Node, ignores_case: bool, more_choices: &str) -> Result<Value> {
    let choices = || [CHOICES, more_choices].concat();
    // With a space after the colon, YAML reads `header: NAME` as an object.
    let (kind, name) = match &node.members().unwrap_or_default()[..] {
        [(kind, name)] => (*kind, Some(name.text()?)),
        [_, _, ..] => return node.expected(&choices()),
        [] => match node.text()?.split_once(':') {
            Some((kind, name)) => (kind, Some(name.trim())),
            None => (node.text()?, None),
        },
    };
    let steps = |first: &[&str], last: &[&str]| {
        let folding = &["FOLD_CASE"][..usize::from(ignores_case)];
        transformations(&[first, &["TRIM_VALUE"], folding, last].concat())
    };
    let named = |kind: &str, name: &str, first: &[&str], last: &[&str]| json!({ kind: { "Name": name, "TextTransformations": steps(first, last) } });
    Ok(match (&*kind.trim().to_ascii_lowercase(), name) {
        ("ip", None) => json!({ "IP": {} }),
        ("path", None) => {
            json!({ "UriPath": { "TextTransformations": transformations(&["CANONICAL_PATH"]) } })
        }
        ("segment", Some(index)) if let Ok(index @ 1..=1000) = index.parse::<u32>() => {
            let steps = transformations(&["TRIM_VALUE", "FOLD_CASE"]);
            json!({ "PathSegment": { "Index": index, "TextTransformations": steps } })
        }
        ("header", Some(name)) if holds_credentials(name) => {
            named("Header", name, &[], &["AUTH_SCHEME"])
        }
        ("header", Some(name)) => named("Header", node.header_name(name)?, &[], &[]),
        ("cookie", Some(name)) if is_one_name(name) => named("Cookie", name, &["URL_DECODE"], &[]),
        ("query", Some(name)) if is_one_name(name) => {
            named("QueryArgument", name, &["URL_DECODE"], &[])
        }
        ("argument", Some(name)) if is_one_name(name) => named("Argument", name, &[], &[]),
        ("claim", Some(name)) if is_one_name(name) => named("Claim", name, &[], &[]),
        ("basic_user", None) => json!({ "BasicUser": { "TextTransformations": steps(&[], &[]) } }),
        (kind, _) if KINDS.contains(&kind) => return node.expected(&choices()),
        (kind, _) => {
            return node.fail(format!(
                "expected {}, not {}{}",
                choices(),
                node.shown(),
                nearest(kind, &KINDS)
            ));
        }
    })
}
