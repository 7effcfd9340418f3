//! Converts Curiefense's regular expressions for hosts, paths and queries to statements.

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use crate::native::Match;
use crate::report::unsupported;
use crate::validate::check_expression;

pub(super) fn regex(field: Value, transformations: &[&str], expression: &str) -> Result<Match> {
    check_expression(expression)?;
    let expression = if expression.is_empty() {
        ".*"
    } else {
        expression
    };
    Ok(Match::on_field(
        "RegexMatchStatement",
        field,
        transformations,
        json!({ "RegexString": expression }),
    ))
}

/// Ignores case, and ignores the port unless the expression has one.
pub(super) fn host_matches(expression: &str) -> Result<Match> {
    let field = if expression.replace("(?:", "").contains(':') {
        json!({ "SingleHeader": { "Name": "host" } })
    } else {
        json!({ "Host": {} })
    };
    regex(field, &[], &format!("(?i){expression}"))
}

/// Curiefense matches the path and the query as one string. AWS has a field for each, so the expression is split.
pub(super) fn uri_matches(expression: &str) -> Result<Match> {
    let on_path = |expression: &str| {
        regex(
            json!({ "UriPath": {} }),
            path_transformations(expression),
            expression,
        )
    };
    let Some((path, query)) = expression.split_once(r"\?") else {
        return on_path(expression);
    };
    let is_divided = check_expression(path).is_ok()
        && !query.starts_with(['?', '*'])
        && !has_outer_alternative(expression);
    if !is_divided {
        // As in `^/login(\?.*)?$`, where the query is merely allowed.
        let mentions_arguments = query.contains(|c: char| c.is_ascii_alphanumeric() || c == '=');
        ensure!(
            !mentions_arguments,
            unsupported(format!(
                "{expression:?} cannot be divided into a path and a query; write it as PATH\\?QUERY"
            ))
        );
        return on_path(expression);
    }
    let case = if expression.starts_with("(?i)") {
        "(?i)"
    } else {
        ""
    };
    let query = if query.is_empty() { "." } else { query };
    Ok(Match::all([
        on_path(&format!("{path}$"))?,
        regex(
            json!({ "QueryString": {} }),
            &[],
            &format!("{case}^{query}"),
        )?,
    ]))
}

fn has_outer_alternative(expression: &str) -> bool {
    expression
        .match_indices('|')
        .any(|(at, _)| check_expression(&expression[..at]).is_ok())
}

/// Decodes and normalises the path, so that `/%6cogin` and `//login` match `/login`.
/// An expression that looks for such spellings gets the raw path.
pub(super) fn path_transformations(expression: &str) -> &'static [&'static str] {
    if ["%", "//", r"\.\."]
        .iter()
        .any(|raw| expression.contains(raw))
    {
        &[]
    } else {
        &["URL_DECODE", "NORMALIZE_PATH"]
    }
}
