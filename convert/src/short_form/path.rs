//! The condition `path`.

use anyhow::Result;
use ratewall::inspect::spelling::canonical_path;
use serde_json::{Value, json};

use super::conditions::{Effect, METHODS};
use super::node::Node;
use super::statements::{byte_match, position_of};

/// The path in every spelling that a client could limit itself with, or in only the plain ones if a match exempts it.
pub(super) fn field(effect: Effect) -> Value {
    match effect {
        Effect::Limits => json!({ "CanonicalPath": {} }),
        Effect::Exempts => json!({ "CanonicalPath": { "Strict": true } }),
    }
}

pub(super) fn statement(node: &Node, effect: Effect) -> Result<Value> {
    let written = node.text()?;
    if let Some(mistake) = mistake_in(written) {
        return node.fail(mistake);
    }
    // The field has each path without its final slash too.
    let pattern = match written.trim_end_matches('/') {
        "" => "/",
        "*" | "**" => "/*",
        pattern => pattern,
    };
    // With its `*`, a final `/.` is the start of a name, and is not resolved.
    let mut canonical = canonical_path(pattern);
    let (position, text) = position_of(pattern);
    let stars = pattern.len() - text.len();
    match position {
        "STARTS_WITH" => canonical.truncate(canonical.len().saturating_sub(stars)),
        "ENDS_WITH" => drop(canonical.drain(..stars.min(canonical.len()))),
        _ => {}
    }
    Ok(byte_match(field(effect), position, &canonical, &[]))
}

/// Why this is not what its writer meant. Taken literally, each would match no request.
fn mistake_in(path: &str) -> Option<&'static str> {
    let has = |pieces: &[&str]| pieces.iter().any(|piece| path.contains(piece));
    let is_method = |word: &str| METHODS.contains(&word);
    let is_placeholder = |segment: &str| {
        segment.contains(['{', '}', '<', '>'])
            || segment.starts_with([':', '[']) && segment.len() > 1
    };
    Some(if has(&["://"]) {
        "give only the path, such as /login, and the host in `host`"
    } else if path.contains(' ') && path.split(' ').any(is_method) {
        "give only the path, such as /login, and the method in `method`"
    } else if has(&[", ", ",/", " /", "|/", ";/", "、", "，"]) || path.ends_with(',') {
        "write several paths as a list, such as [/login, /signup]"
    } else if path.contains(['^', '|'])
        || has(&["\\.", "\\d", "\\w", ".+", "]+", "(.*"])
        || path.ends_with('$')
    {
        "a path is no regular expression; write * for any text, and a list such as [/a, /b] for alternatives"
    } else if path.ends_with("/.*") {
        "a path is no regular expression; write /* for all that follows, or /%2E* for names that start with a dot"
    } else if !path.starts_with(['/', '*']) {
        "a path starts with /"
    } else if path.split('/').any(is_placeholder) {
        "a path has no placeholders; write * for the part that varies, as in /users/*, or percent-encode a character that is really there"
    } else if path.contains(['?', '#']) {
        "a path ends before its ? or #"
    } else if path.contains([';', '\\', '"'])
        || has(&["//", "%3b", "%3B"])
        || path.split('/').any(|segment| matches!(segment, "." | ".."))
    {
        "write the plain path, without ; \\ \" // . or .. in it; its other spellings are matched too"
    } else {
        return None;
    })
}
