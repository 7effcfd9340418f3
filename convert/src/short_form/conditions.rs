//! `when` and `unless`: which requests a limit is for.

use anyhow::Result;
use ratewall::inspect::spelling::canonical_credentials;
use serde_json::{Value, json};

use super::node::Node;
use super::path;
use super::statements::{
    all, any, byte_match, has_field, header_field, is_method, not, position_of,
};

pub(super) const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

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

/// What a match does to a client. A doubtful request counts as a match only where that limits it.
#[derive(Clone, Copy)]
pub(super) enum Effect {
    Limits,
    Exempts,
}

/// The statement for an object's `when` and `unless`. `None` if it has neither. `effect` is that of `when`.
pub(super) fn scope(owner: &Node, effect: Effect) -> Result<Option<Value>> {
    let opposite = match effect {
        Effect::Limits => Effect::Exempts,
        Effect::Exempts => Effect::Limits,
    };
    let mut parts = Vec::new();
    if let Some(when) = owner.optional("when") {
        parts.push(any_of(&when, |node| condition(node, effect))?);
    }
    if let Some(unless) = owner.optional("unless") {
        parts.push(not(any_of(&unless, |node| condition(node, opposite))?));
    }
    Ok((!parts.is_empty()).then(|| all(parts)))
}

fn any_of(list: &Node, statement: impl Fn(&Node) -> Result<Value>) -> Result<Value> {
    list.each(statement).map(any)
}

fn condition(node: &Node, effect: Effect) -> Result<Value> {
    node.allow_only(&["method", "path", "host", "header"])?;
    let parts = [
        node.optional("header").map(|list| any_of(&list, headers)),
        node.optional("host").map(|list| any_of(&list, host)),
        node.optional("method").map(|list| methods(&list)),
        node.optional("path")
            .map(|list| any_of(&list, |it| path::statement(it, effect))),
    ];
    match parts.into_iter().flatten().collect::<Result<Vec<_>>>()? {
        parts if parts.is_empty() => node.fail("give a method, path, host or header"),
        parts => Ok(all(parts)),
    }
}

/// Origins answer HEAD by running the handler for GET.
fn methods(list: &Node) -> Result<Value> {
    let mut methods = list.each(method)?;
    let has = |wanted| methods.iter().any(|method| method == wanted);
    if has("GET") && !has("HEAD") {
        methods.push("HEAD".into());
    }
    Ok(any(methods
        .iter()
        .map(|method| is_method(method))
        .collect()))
}

fn method(node: &Node) -> Result<String> {
    let method = node.text()?.to_ascii_uppercase();
    if ["*", "ANY", "ALL"].contains(&&*method) {
        return node.fail("to match every method, leave `method` out");
    }
    if !method
        .bytes()
        .all(|byte| byte.is_ascii_alphabetic() || byte == b'-')
    {
        return node.expected("one method, or a list such as [GET, POST]");
    }
    match ratewall::typo::nearest(&method, METHODS.iter().copied()) {
        Some((meant, 1)) => node.fail(format!(
            "there is no method {method}; did you mean {meant}?"
        )),
        _ => Ok(method),
    }
}

fn host(node: &Node) -> Result<Value> {
    let written = node.keyword()?;
    if !written.is_ascii() {
        return node.expected("a host's name in its xn-- form, which is what browsers send");
    }
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-_*".contains(&byte);
    let (position, name) = position_of(written.trim_end_matches('.'));
    if name.is_empty() || written.starts_with('.') || !written.bytes().all(is_allowed) {
        return node.expected(
            "one host's name without a scheme or a port, such as shop.example.com or *.example.com",
        );
    }
    Ok(byte_match(
        json!({ "Host": {} }),
        position,
        name.as_bytes(),
        &["NONE"],
    ))
}

/// `NAME` asks only that the header is there. `NAME: VALUE` may be text or an object.
fn headers(node: &Node) -> Result<Value> {
    if !node.is_object() {
        let text = node.text()?;
        let (name, value) = text.split_once([':', '=']).unwrap_or((text, "*"));
        return Ok(header(node.header_name(name.trim())?, value.trim()));
    }
    let one_header = |(name, values): (&str, Node)| {
        let name = values.header_name(name.trim())?;
        any_of(&values, |value| Ok(header(name, value.text()?)))
    };
    let parts = node.members()?.into_iter().map(one_header);
    match parts.collect::<Result<Vec<_>>>()? {
        parts if parts.is_empty() => node.fail("name a header"),
        parts => Ok(all(parts)),
    }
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
        matching(position, text.as_bytes(), &["NONE"])
    }
}
