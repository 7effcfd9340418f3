//! `when` and `unless`: which requests a limit is for.

use anyhow::Result;
use serde_json::{Value, json};

use super::node::Node;

/// They undo the spellings of a path that most origins treat alike.
pub(super) const PATH_TRANSFORMATIONS: [&str; 3] =
    ["URL_DECODE", "NORMALIZE_PATH_WIN", "LOWERCASE"];

pub(super) fn transformations(types: &[&str]) -> Value {
    let step = |(priority, name)| json!({ "Priority": priority, "Type": name });
    types.iter().enumerate().map(step).collect()
}

/// The statement for an object's `when` and `unless`. `None` if it has neither.
pub(super) fn scope(owner: &Node) -> Result<Option<Value>> {
    let mut parts = Vec::new();
    if let Some(when) = owner.member("when").given() {
        parts.push(any_of(&when, condition)?);
    }
    if let Some(unless) = owner.member("unless").given() {
        parts.push(not(any_of(&unless, condition)?));
    }
    Ok(joined("AndStatement", parts))
}

pub(super) fn not(statement: Value) -> Value {
    json!({ "NotStatement": { "Statement": statement } })
}

/// Matches every request.
pub(super) fn always() -> Value {
    has_field(json!({ "Method": {} }))
}

fn joined(kind: &str, mut statements: Vec<Value>) -> Option<Value> {
    match statements.len() {
        0 | 1 => statements.pop(),
        _ => Some(json!({ kind: { "Statements": statements } })),
    }
}

fn any_of(list: &Node, statement: impl Fn(&Node) -> Result<Value>) -> Result<Value> {
    let statements = list.items().iter().map(statement).collect::<Result<_>>()?;
    joined("OrStatement", statements)
        .map_or_else(|| list.fail("this is empty, so no request would match"), Ok)
}

fn condition(node: &Node) -> Result<Value> {
    node.allow_only(&["method", "path", "host", "header"])?;
    let mut parts = Vec::new();
    for (name, member) in node.members()? {
        parts.push(match name {
            "method" => any_of(&member, method),
            "path" => any_of(&member, path),
            "host" => any_of(&member, host),
            _ => any_of(&member, headers),
        }?);
    }
    joined("AndStatement", parts)
        .map_or_else(|| node.fail("give a method, path, host or header"), Ok)
}

fn method(node: &Node) -> Result<Value> {
    let method = node.text()?.to_ascii_uppercase();
    if !method
        .bytes()
        .all(|byte| byte.is_ascii_alphabetic() || byte == b'-')
    {
        return node.expected("one method, or a list such as [GET, POST]");
    }
    Ok(byte_match(json!({ "Method": {} }), "EXACTLY", &method, &[]))
}

/// A path without `*` also matches with a final slash or `;` parameters, as it does on most origins.
fn path(node: &Node) -> Result<Value> {
    let written = node.text()?;
    let (stem, is_prefix) = written
        .strip_suffix('*')
        .map_or((&*written, false), |stem| (stem, true));
    if !stem.starts_with('/')
        || stem.contains(['*', '?', '#', '\\'])
        || ["//", "/./", "/../"].iter().any(|part| stem.contains(part))
    {
        return node
            .expected("a plain path that starts with /, has no query, and has * only at its end");
    }
    let decoded = percent_encoding::percent_decode_str(stem)
        .decode_utf8_lossy()
        .to_ascii_lowercase();
    let field = json!({ "UriPath": {} });
    if is_prefix {
        return Ok(byte_match(
            field,
            "STARTS_WITH",
            &decoded,
            &PATH_TRANSFORMATIONS,
        ));
    }
    let escaped: String = decoded
        .trim_end_matches('/')
        .bytes()
        .map(escape_for_regex)
        .collect();
    Ok(regex_match(
        field,
        &format!("^{escaped}/?(;|$)"),
        &PATH_TRANSFORMATIONS,
    ))
}

fn escape_for_regex(byte: u8) -> String {
    match byte {
        b'.' => "\\.".into(),
        _ if byte.is_ascii_alphanumeric() || b"/_-".contains(&byte) => char::from(byte).into(),
        _ => format!("\\x{byte:02x}"),
    }
}

fn host(node: &Node) -> Result<Value> {
    let written = node.text()?.to_ascii_lowercase();
    let (position, name) = written
        .strip_prefix('*')
        .map_or(("EXACTLY", &*written), |suffix| ("ENDS_WITH", suffix));
    if name.is_empty()
        || !name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
    {
        return node.expected(
            "a host's name without a scheme or a port, such as shop.example.com or *.example.com",
        );
    }
    Ok(byte_match(
        json!({ "Host": {} }),
        position,
        name.trim_end_matches('.'),
        &[],
    ))
}

/// `NAME` asks only that the header is there. `NAME: VALUE` may be text or an object.
fn headers(node: &Node) -> Result<Value> {
    let field = |name: &str| json!({ "SingleHeader": { "Name": name.trim() } });
    let has_value = |name: &str, value: &str| match value.strip_suffix('*') {
        Some("") => has_field(field(name)),
        Some(prefix) => byte_match(field(name), "STARTS_WITH", prefix, &[]),
        None => byte_match(field(name), "EXACTLY", value, &[]),
    };
    if !node.value.is_object() {
        let text = node.text()?;
        let (name, value) = text.split_once([':', '=']).unwrap_or((&text, "*"));
        return Ok(has_value(name, value.trim()));
    }
    let one_header =
        |(name, values): (&str, Node)| any_of(&values, |value| Ok(has_value(name, &value.text()?)));
    let parts = node
        .members()?
        .into_iter()
        .map(one_header)
        .collect::<Result<_>>()?;
    joined("AndStatement", parts).map_or_else(|| node.fail("name a header"), Ok)
}

fn has_field(field: Value) -> Value {
    let statement = json!({ "FieldToMatch": field, "ComparisonOperator": "GE", "Size": 0, "TextTransformations": transformations(&["NONE"]) });
    json!({ "SizeConstraintStatement": statement })
}

fn byte_match(field: Value, position: &str, text: &str, steps: &[&str]) -> Value {
    let steps = transformations(if steps.is_empty() { &["NONE"] } else { steps });
    json!({ "ByteMatchStatement": { "FieldToMatch": field, "PositionalConstraint": position, "SearchString": text, "TextTransformations": steps } })
}

pub(super) fn regex_match(field: Value, expression: &str, steps: &[&str]) -> Value {
    json!({ "RegexMatchStatement": { "FieldToMatch": field, "RegexString": expression, "TextTransformations": transformations(steps) } })
}
