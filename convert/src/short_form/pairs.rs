//! The conditions on named values: `header`, `user_agent`, `query`, `cookie` and `claim`.

use anyhow::Result;
use percent_encoding::percent_decode_str;
use ratewall::inspect::spelling::canonical_credentials;
use serde_json::{Value, json};

use super::conditions::Effect;
use super::node::Node;
use super::statements::{
    all, any, byte_match, has_field, header_field, not, position_of, regex_match,
};

/// Headers whose values have no case, by their definitions or to the frameworks that read them.
const CASELESS_HEADERS: [&str; 12] = [
    "accept",
    "accept-encoding",
    "accept-language",
    "cache-control",
    "connection",
    "content-encoding",
    "host",
    "origin",
    "transfer-encoding",
    "upgrade",
    "x-http-method-override",
    "x-requested-with",
];
const SCHEMES: [&str; 6] = ["basic", "bearer", "digest", "negotiate", "ntlm", "token"];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Header,
    Query,
    Cookie,
    Claim,
}

/// `NAME` asks only that it is there. `NAME: VALUE` may be text or an object.
pub(super) fn statement(node: &Node, kind: Kind, effect: Effect) -> Result<Value> {
    if !node.is_object() {
        let text = node.text()?;
        // The name of a claim is often a URL.
        let pair = match kind {
            Kind::Header => text.split_once([':', '=']),
            _ => text.split_once('=').or_else(|| text.split_once(": ")),
        };
        let (name, value) = pair.unwrap_or((text, "*"));
        if kind == Kind::Query && value.contains('&') {
            return node.expected("one argument, and several as in {a: 1, b: 2}");
        }
        return Ok(kind.has_any(kind.name(node, name)?, &[value.trim()], effect));
    }
    let one = |(name, values): (&str, Node)| {
        Ok(kind.has_any(kind.name(&values, name)?, &values.each(Node::text)?, effect))
    };
    match node
        .members()?
        .into_iter()
        .map(one)
        .collect::<Result<Vec<_>>>()?
    {
        parts if parts.is_empty() => node.fail("give a name, or {NAME: VALUE}"),
        parts => Ok(all(parts)),
    }
}

impl Kind {
    fn name<'n>(self, node: &Node, written: &'n str) -> Result<&'n str> {
        match written.trim() {
            name if self == Kind::Header => node.header_name(name),
            name if is_one_name(name) && !name.starts_with('?') => Ok(name),
            _ => node.fail("give one whole name, without * or ?, and several as a list in [ ]"),
        }
    }

    fn has_any(self, name: &str, patterns: &[&str], effect: Effect) -> Value {
        let one = |pattern: &&str| match self {
            Kind::Header => header(name, pattern),
            Kind::Query => decoded(
                json!({ "SingleQueryArgument": { "Name": name } }),
                pattern,
                &["URL_DECODE"],
            ),
            Kind::Cookie => cookie(name, pattern, effect),
            Kind::Claim => plain(json!({ "Claim": { "Name": name } }), pattern, &[]),
        };
        let mut parts = vec![any(patterns.iter().map(one).collect())];
        if effect == Effect::Exempts {
            parts.extend(self.is_unambiguous(name, !patterns.contains(&"*")));
        }
        all(parts)
    }

    /// The filter finds an argument in any case, and tries each of several values. The origin reads one value, under
    /// one name. So `?mode=free&mode=costly` and `?MODE=free` must not earn what `?mode=free` does.
    fn is_unambiguous(self, name: &str, has_value: bool) -> Vec<Value> {
        let spell = |byte: u8| match byte {
            _ if byte.is_ascii_alphanumeric() => char::from(byte).into(),
            _ => format!(r"(\x{byte:02x}|%(?i:{byte:02x}))"),
        };
        let (name, query) = (
            String::from_iter(name.bytes().map(spell)),
            || json!({ "QueryString": {} }),
        );
        let mut tests = Vec::new();
        if self == Kind::Query {
            tests.push(regex_match(query(), &format!("(^|&){name}([=&]|$)"), &[]));
        }
        if self == Kind::Query && has_value {
            let twice = format!(r"(?is)(^|[&;]){name}([=&;\[].*)?[&;]{name}([=&;\[]|$)");
            tests.push(not(regex_match(query(), &twice, &["URL_DECODE"])));
        } else if self == Kind::Cookie && has_value {
            let twice = format!(r"(^|;)\s*{name}\s*=.*;\s*{name}\s*=");
            tests.push(not(regex_match(header_field("cookie"), &twice, &[])));
        }
        tests
    }
}

pub(super) fn is_one_name(name: &str) -> bool {
    !name.is_empty() && !name.contains([' ', ',', ';', '=', '&', '*'])
}

pub(super) fn user_agent(node: &Node) -> Result<Value> {
    Ok(plain(
        header_field("user-agent"),
        &node.keyword()?,
        &["LOWERCASE"],
    ))
}

fn plain(field: Value, pattern: &str, steps: &[&str]) -> Value {
    match position_of(pattern) {
        ("STARTS_WITH", "") => has_field(field),
        (position, text) => byte_match(field, position, text.as_bytes(), steps),
    }
}

/// The pattern may be written with escapes or without. Its `+` may be a space, as it is in the request.
fn decoded(field: Value, pattern: &str, steps: &[&str]) -> Value {
    let (position, text) = position_of(pattern);
    if text.is_empty() {
        return plain(field, pattern, steps);
    }
    let mut spellings = vec![text.to_owned(), text.replace('+', " ")];
    spellings.dedup();
    let matching = |text: &String| {
        byte_match(
            field.clone(),
            position,
            &Vec::from_iter(percent_decode_str(text)),
            steps,
        )
    };
    any(spellings.iter().map(matching).collect())
}

/// Padding can push a cookie out of the part that is inspected, and some origins drop the quotes around a value.
fn cookie(name: &str, pattern: &str, effect: Effect) -> Value {
    let (oversize, steps) = match effect {
        Effect::Limits => ("MATCH", &["URL_DECODE", "TRIM_VALUE"][..]),
        Effect::Exempts => ("NO_MATCH", &["URL_DECODE"][..]),
    };
    let cookies = json!({ "MatchPattern": { "IncludedCookies": [name] }, "MatchScope": "VALUE", "OversizeHandling": oversize });
    decoded(json!({ "Cookies": cookies }), pattern, steps)
}

pub(super) fn holds_credentials(header: &str) -> bool {
    let names = ["authorization", "proxy-authorization"];
    names.iter().any(|name| name.eq_ignore_ascii_case(header))
}

fn header(name: &str, pattern: &str) -> Value {
    let (position, text) = match pattern {
        // This is Accept's own wildcard, and not ours.
        "*/*" => ("STARTS_WITH", "*/"),
        _ => position_of(pattern),
    };
    let matching = |position, text: &[u8], steps: &[&str]| {
        byte_match(header_field(name), position, text, steps)
    };
    let (small_name, small) = (name.to_ascii_lowercase(), text.to_ascii_lowercase());
    let has_scheme = !pattern.starts_with('*') && text.contains(' ');
    if text.is_empty() && pattern.contains('*') {
        has_field(header_field(name))
    } else if holds_credentials(name) && has_scheme {
        matching(position, &canonical_credentials(text), &["AUTH_SCHEME"])
    } else if CASELESS_HEADERS.contains(&&*small_name)
        || holds_credentials(name) && SCHEMES.contains(&&*small)
    {
        matching(position, small.as_bytes(), &["LOWERCASE"])
    } else if small_name == "content-type" {
        let (media_type, steps) = (small.replace(' ', ""), ["LOWERCASE", "REMOVE_WHITESPACE"]);
        let mut choices = vec![matching(position, media_type.as_bytes(), &steps)];
        if position == "EXACTLY" {
            // An origin reads `application/json; charset=utf-8` as JSON too.
            choices.push(matching(
                "STARTS_WITH",
                (media_type + ";").as_bytes(),
                &steps,
            ));
        }
        any(choices)
    } else {
        matching(position, text.as_bytes(), &[])
    }
}
