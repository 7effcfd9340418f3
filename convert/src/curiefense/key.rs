//! What a limit counts by, and its event, as custom keys.

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

use crate::native::transformed;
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
pub(super) enum Part {
    Keys(Vec<Value>),
    /// What the security policy says a session is.
    Session,
    /// These two have few values, all known, so each value gets a rule of its own.
    Policy,
    PolicyEntry,
}

pub(super) fn part(selector: &Value) -> Result<Part> {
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
    Ok(Part::Keys(vec![key]))
}

fn attribute(name: &str) -> Result<Part> {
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
        "path" => return Ok(Part::Keys(vec![path])),
        "uri" => {
            return Ok(Part::Keys(vec![
                path,
                optional(json!({ "QueryString": {} })),
            ]));
        }
        // The address is always among a request's tags.
        "tags" => {
            return Ok(Part::Keys(vec![
                json!({ "IP": {} }),
                optional(json!({ "LabelNamespace": { "Namespace": "tag:" } })),
            ]));
        }
        "session" => return Ok(Part::Session),
        "secpolid" | "securitypolicyid" | "securitypolicy" => return Ok(Part::Policy),
        "secpolentryid" | "securitypolicyentryid" | "securitypolicyentry" => {
            return Ok(Part::PolicyEntry);
        }
        "subregion" => bail!("ratewall does not know a request's subregion"),
        _ => bail!("unknown attribute {name:?}{}", nearest(name, &ATTRIBUTES)),
    };
    Ok(Part::Keys(vec![json!({ key: {} })]))
}

impl Part {
    /// `session` is the policy's list of selectors.
    pub fn keys(&self, session: &Value) -> Result<Vec<Value>> {
        Ok(match self {
            Part::Keys(keys) => keys.clone(),
            Part::Policy | Part::PolicyEntry => Vec::new(),
            Part::Session => {
                let key = |selector: &Value| match part(selector)? {
                    Part::Keys(mut keys) if keys.len() == 1 => Ok(keys.remove(0)),
                    _ => bail!("{selector} cannot be a session"),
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
