//! The statements that the short form is expanded to.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Map, Value, json};

/// An object of these members. `json!` would copy each of them, at every level of nesting.
pub(super) fn object<const N: usize>(members: [(&str, Value); N]) -> Value {
    let members = members
        .into_iter()
        .map(|(name, value)| (name.to_owned(), value));
    Value::Object(Map::from_iter(members))
}

pub(super) fn transformations(types: &[&str]) -> Value {
    let step = |(priority, name)| json!({ "Priority": priority, "Type": name });
    types.iter().enumerate().map(step).collect()
}

pub(super) fn not(statement: Value) -> Value {
    object([("NotStatement", object([("Statement", statement)]))])
}

/// There must be at least one.
pub(super) fn all(statements: Vec<Value>) -> Value {
    joined("AndStatement", statements)
}

/// There must be at least one.
pub(super) fn any(statements: Vec<Value>) -> Value {
    joined("OrStatement", statements)
}

fn joined(kind: &str, statements: Vec<Value>) -> Value {
    match <[Value; 1]>::try_from(statements) {
        Ok([only]) => only,
        Err(several) => object([(kind, object([("Statements", several.into())]))]),
    }
}

/// Matches every request.
pub(super) fn always() -> Value {
    has_field(json!({ "Method": {} }))
}

pub(super) fn header_field(name: &str) -> Value {
    json!({ "SingleHeader": { "Name": name } })
}

pub(super) fn has_field(field: Value) -> Value {
    let test = json!({ "ComparisonOperator": "GE", "Size": 0 });
    on_field("SizeConstraintStatement", field, &[], test)
}

pub(super) fn is_method(method: &str) -> Value {
    byte_match(json!({ "Method": {} }), "EXACTLY", method.as_bytes(), &[])
}

/// Where a text with `*` must be in a value, and what to search for there.
pub(super) fn position_of(pattern: &str) -> (&'static str, &str) {
    let (head, tail) = (
        pattern.trim_end_matches('*'),
        pattern.trim_start_matches('*'),
    );
    if !pattern.contains('*') {
        ("EXACTLY", pattern)
    } else if !head.contains('*') {
        ("STARTS_WITH", head)
    } else if !tail.contains('*') {
        ("ENDS_WITH", tail)
    } else {
        ("WILDCARD", pattern)
    }
}

pub(super) fn byte_match(field: Value, position: &str, text: &[u8], steps: &[&str]) -> Value {
    let search = match str::from_utf8(text) {
        Ok(text) => ("SearchString", text.into()),
        Err(_) => ("SearchStringBase64", BASE64_STANDARD.encode(text).into()),
    };
    let test = object([("PositionalConstraint", position.into()), search]);
    on_field("ByteMatchStatement", field, steps, test)
}

pub(super) fn regex_match(field: Value, expression: &str, steps: &[&str]) -> Value {
    on_field(
        "RegexMatchStatement",
        field,
        steps,
        json!({ "RegexString": expression }),
    )
}

fn on_field(kind: &str, field: Value, steps: &[&str], mut test: Value) -> Value {
    test["FieldToMatch"] = field;
    if !steps.is_empty() {
        test["TextTransformations"] = transformations(steps);
    }
    object([(kind, test)])
}
