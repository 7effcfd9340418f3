//! What a limit counts by, and its event, as custom keys.

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

use crate::native::transformed;
use crate::report::unsupported;
use crate::value::{items, nearest, only_member, text};

const SOURCES: [&str; 4] = ["attrs", "headers", "cookies", "args"];
const ATTRIBUTES: [&str; 14] = [
    "ip",
    "method",
    "authority",
    "path",
    "uri",
    "query",
    "country",
    "asn",
    "company",
    "network",
    "region",
    "session",
    "tags",
    "secpolid",
];

/// One of a limit's selectors.
#[derive(PartialEq)]
pub(super) enum Selector {
    Keys(Vec<Value>),
    /// What the security policy says a session is.
    Session,
    /// These two have few values, all known, so each value gets a rule of its own.
    Policy,
    PolicyEntry,
}

pub(super) fn selector_of(selector: &Value) -> Result<Selector> {
    let (source, name) = only_member(selector)
        .with_context(|| format!("{selector} is not a selector such as {{\"attrs\": \"ip\"}}"))?;
    let name = text(name).unwrap_or_default();
    let key = match source {
        "headers" if name.eq_ignore_ascii_case("host") => json!({ "Host": {} }),
        "headers" => json!({ "Header": { "Name": name } }),
        "cookies" => json!({ "Cookie": { "Name": name } }),
        "args" | "arguments" => json!({ "Argument": { "Name": name } }),
        "attrs" | "attributes" => return attribute(&name),
        _ => bail!("unknown selector {source:?}{}", nearest(source, &SOURCES)),
    };
    Ok(Selector::Keys(vec![key]))
}

fn attribute(name: &str) -> Result<Selector> {
    let path = json!({ "UriPath": transformed(json!({}), &["URL_DECODE", "NORMALIZE_PATH"]) });
    // A request without the part shares one value, rather than going uncounted.
    let optional = |key: Value| json!({ "Session": { "Keys": [key] } });
    let key = match name {
        "ip" => "IP",
        "method" => "HTTPMethod",
        "authority" => "Host",
        "query" => "QueryString",
        "country" => "Country",
        "region" => "Region",
        "asn" => "ASN",
        "company" => "Organization",
        "network" => "Network",
        "path" => return Ok(Selector::Keys(vec![path])),
        "uri" => {
            return Ok(Selector::Keys(vec![
                path,
                optional(json!({ "QueryString": {} })),
            ]));
        }
        // The address is always among a request's tags.
        "tags" => {
            return Ok(Selector::Keys(vec![
                json!({ "IP": {} }),
                optional(json!({ "LabelNamespace": { "Namespace": "tag:" } })),
            ]));
        }
        "session" => return Ok(Selector::Session),
        "secpolid" | "securitypolicyid" | "securitypolicy" => return Ok(Selector::Policy),
        "secpolentryid" | "securitypolicyentryid" | "securitypolicyentry" => {
            return Ok(Selector::PolicyEntry);
        }
        "subregion" => return Err(unsupported("ratewall does not know a request's subregion")),
        _ => bail!("unknown attribute {name:?}{}", nearest(name, &ATTRIBUTES)),
    };
    Ok(Selector::Keys(vec![json!({ key: {} })]))
}

impl Selector {
    /// `session` is the policy's list of selectors.
    pub(crate) fn keys(&self, session: &Value) -> Result<Vec<Value>> {
        Ok(match self {
            Selector::Keys(keys) => keys.clone(),
            Selector::Policy | Selector::PolicyEntry => Vec::new(),
            Selector::Session => {
                let key = |selector: &Value| match selector_of(selector)? {
                    Selector::Keys(mut keys) if keys.len() == 1 => Ok(keys.remove(0)),
                    _ => Err(unsupported(format!("{selector} cannot be a session"))),
                };
                let keys = items(session)
                    .iter()
                    .map(key)
                    .collect::<Result<Vec<_>>>()
                    .context("the policy's session")?;
                let is_address = keys.first().is_none_or(|key| *key == json!({ "IP": {} }));
                vec![if is_address {
                    json!({ "IP": {} })
                } else {
                    json!({ "Session": { "Keys": keys } })
                }]
            }
        })
    }
}
