//! Conditions: which requests a limit, a plan, `allow`, `block` or `bots` is for.

use anyhow::Result;
use serde_json::{Value, json};

use super::lists::{self, Lists};
use super::node::Node;
use super::pairs::{self, Kind};
use super::path;
use super::statements::{all, any, byte_match, is_method, not, position_of};

/// In the order in which they are tested.
const MEMBERS: [&str; 11] = [
    "header",
    "host",
    "method",
    "path",
    "ip",
    "user_agent",
    "query",
    "cookie",
    "country",
    "asn",
    "claim",
];
pub(super) const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];

/// What a match does to a client. A doubtful request counts as a match only where that limits it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Effect {
    Limits,
    Exempts,
}

/// The statement for an object's `when` and `unless`. `None` if it has neither. `effect` is that of `when`.
pub(super) fn scope(owner: &Node, effect: Effect, lists: &Lists) -> Result<Option<Value>> {
    let opposite = match effect {
        Effect::Limits => Effect::Exempts,
        Effect::Exempts => Effect::Limits,
    };
    let mut parts = Vec::new();
    if let Some(when) = owner.optional("when") {
        parts.push(any_of(&when, effect, lists)?);
    }
    if let Some(unless) = owner.optional("unless") {
        parts.push(not(any_of(&unless, opposite, lists)?));
    }
    Ok((!parts.is_empty()).then(|| all(parts)))
}

/// The statement for one condition, or for a list of them.
pub(super) fn any_of(list: &Node, effect: Effect, lists: &Lists) -> Result<Value> {
    list.each(|node| condition(node, effect, lists)).map(any)
}

fn condition(node: &Node, effect: Effect, lists: &Lists) -> Result<Value> {
    if !node.is_object() && !node.is_null() {
        // YAML reads `path: /a` as text if its space is a no-break one. This names that character.
        if node.to_value().is_string() {
            node.text()?;
        }
        return node.expected("a condition such as {path: /login} or {ip: 192.0.2.0/24}");
    }
    node.allow_only(&MEMBERS)?;
    let part = |name: &str, list: Node| {
        let named = |kind| list.each(|it| pairs::statement(it, kind, effect)).map(any);
        match name {
            "header" => named(Kind::Header),
            "host" => list.each(host).map(any),
            "method" => methods(&list),
            "path" => list.each(|it| path::statement(it, effect)).map(any),
            "ip" => lists.condition(&list),
            "user_agent" => list.each(pairs::user_agent).map(any),
            "query" => named(Kind::Query),
            "cookie" => named(Kind::Cookie),
            "country" => lists::country(&list),
            "asn" => lists::asn(&list),
            _ => named(Kind::Claim),
        }
    };
    let parts = MEMBERS
        .iter()
        .filter_map(|name| Some(part(name, node.optional(name)?)));
    match parts.collect::<Result<Vec<_>>>()? {
        parts if parts.is_empty() => node.fail("give a method, path, host, header, query, cookie, ip, user_agent, country, asn or claim"),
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
        &[],
    ))
}
