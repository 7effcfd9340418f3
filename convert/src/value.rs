//! Accessors for JSON values that accept the loose types of hand-written files and templates.

use anyhow::{Result, ensure};
use serde_json::{Map, Value};

use crate::unresolved::is_placeholder;

/// The items of a list, and nothing for any other value.
pub(crate) fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// The items of a member that must be a list, if it is there. Anything else would be read as an empty list by [`items`].
pub(crate) fn list<'a>(object: &'a Value, member: &str) -> Result<&'a [Value]> {
    let value = &object[member];
    // A value that is not known is reported as that.
    ensure!(
        value.is_array() || value.is_null() || is_placeholder(value),
        "{member} must be a list"
    );
    Ok(items(value))
}

/// The members of an object, and nothing for any other value.
pub fn members(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

/// The name and value of an object's only member.
pub(crate) fn only_member(value: &Value) -> Option<(&str, &Value)> {
    let object = value.as_object().filter(|object| object.len() == 1)?;
    object
        .iter()
        .next()
        .map(|(name, value)| (name.as_str(), value))
}

/// Whether `value` is an object with this member, and the member is not null.
pub fn has(value: &Value, member: &str) -> bool {
    !value[member].is_null()
}

/// Any scalar as text, because YAML makes a number of `name: 404`.
pub(crate) fn text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string()),
        _ => None,
    }
}

/// A whole number, also when written as `"100"`, `100.0` or `1e2`.
pub fn number(value: &Value) -> Option<u64> {
    let text = text(value)?;
    let is_whole = |number: &f64| number.fract() == 0.0 && (0.0..9e15).contains(number);
    let rounded = || Some(text.trim().parse().ok().filter(is_whole)? as u64);
    text.trim().parse().ok().or_else(rounded)
}

pub(crate) fn boolean(value: &Value) -> Option<bool> {
    text(value)?.to_ascii_lowercase().parse().ok()
}

/// Calls `visit` on every object, outermost first.
pub(crate) fn each_object(value: &mut Value, visit: &mut impl FnMut(&mut Map<String, Value>)) {
    match value {
        Value::Object(object) => {
            visit(object);
            object
                .values_mut()
                .for_each(|inner| each_object(inner, visit));
        }
        Value::Array(list) => list.iter_mut().for_each(|inner| each_object(inner, visit)),
        _ => {}
    }
}

/// Whether `test` holds for any member, at any depth.
pub(crate) fn any_member(value: &Value, test: &impl Fn(&str, &Value) -> bool) -> bool {
    members(value).any(|(name, inner)| test(name, inner) || any_member(inner, test))
        || items(value).iter().any(|inner| any_member(inner, test))
}

/// A message for each member that is not one of `known`.
pub(crate) fn unknown_members<'a>(
    object: &'a Value,
    known: &'a [&str],
) -> impl Iterator<Item = String> {
    let unknown = members(object).filter(|(name, _)| !known.contains(&name.as_str()));
    unknown.map(|(name, _)| format!("unknown member {name:?}{}", nearest(name, known)))
}

/// `; did you mean "X"?` if a known word is spelt almost like this one, and otherwise empty.
pub(crate) fn nearest(word: &str, known: &[&str]) -> String {
    let meant = ratewall::typo::meant(word, known.iter().copied());
    meant.map_or_else(String::new, |meant| format!("; did you mean {meant:?}?"))
}
