//! `by` and `ignore_case`: what one client is.

use anyhow::Result;
use serde_json::{Value, json};

use super::conditions::holds_credentials;
use super::node::Node;
use super::statements::transformations;

/// One IPv6 client usually has a network of this size.
const IPV6_PREFIX_LENGTH: u8 = 64;
const CHOICES: &str = "ip, path, segment:NUMBER, header:NAME, cookie:NAME, query:NAME or argument:NAME, \
                       or several as a list in [ ]; or alone, everyone";

/// Adds a limit's keys to its rate statement.
pub(super) fn add(statement: &mut Value, limit: &Node) -> Result<()> {
    let ignores_case = limit
        .optional("ignore_case")
        .map_or(Ok(false), |flag| flag.flag())?;
    let address = json!({ "IP": {} });
    let keys = match limit.optional("by") {
        None => Vec::new(),
        Some(by) if matches!(&by.items()[..], [only] if only.keyword().is_ok_and(|word| word == "everyone")) =>
        {
            statement["AggregateKeyType"] = "CONSTANT".into();
            return Ok(());
        }
        Some(by) => by.each(|item| key(item, ignores_case))?,
    };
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

fn key(node: &Node, ignores_case: bool) -> Result<Value> {
    // With a space after the colon, YAML reads `header: NAME` as an object.
    let (kind, name) = match &node.members().unwrap_or_default()[..] {
        [(kind, name)] => (*kind, Some(name.text()?)),
        [_, _, ..] => return node.expected(CHOICES),
        [] => match node.text()?.split_once(':') {
            Some((kind, name)) => (kind, Some(name.trim())),
            None => (node.text()?, None),
        },
    };
    let is_one_name =
        |name: &str| !name.is_empty() && !name.contains([' ', ',', ';', '=', '&', '*']);
    let named = |kind: &str, name: &str, first: &[&str], last: &[&str]| {
        let folding = &["FOLD_CASE"][..usize::from(ignores_case)];
        let steps = transformations(&[first, &["TRIM_VALUE"], folding, last].concat());
        json!({ kind: { "Name": name, "TextTransformations": steps } })
    };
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
        _ => return node.expected(CHOICES),
    })
}
