//! Why a statement matches a request, or does not.

use serde::Serialize;

use crate::acl::WebAcl;
use crate::inspect::describe::statement::statement as in_words;
use crate::statement::field::Values;
use crate::statement::{Statement, Subject};
use crate::terminal::quoted;

const MAX_SHOWN_VALUES: usize = 5;

/// One simple condition that decided a statement.
#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
pub(super) struct Reason {
    /// In plain words.
    pub condition: String,
    pub holds: bool,
    /// What the request has in the place that the condition tests, after transformations.
    pub found: Option<String>,
}

/// Whether the statement matches. Adds the conditions that decided that to `reasons`: of an AND that
/// fails or an OR that matches, only the first part that does.
pub(super) fn decide(
    acl: &WebAcl,
    statement: &Statement,
    subject: Subject,
    reasons: &mut Vec<Reason>,
) -> bool {
    let holds = statement.matches(subject) == Ok(true);
    let found = match statement {
        Statement::And(parts) | Statement::Or(parts) => {
            let needs_one_part = holds == matches!(statement, Statement::Or(_));
            let deciding = parts
                .iter()
                .filter(|part| part.matches(subject) == Ok(holds));
            for part in deciding.take(if needs_one_part { 1 } else { parts.len() }) {
                decide(acl, part, subject, reasons);
            }
            return holds;
        }
        Statement::Not(inner) => return !decide(acl, inner, subject, reasons),
        Statement::Field(id, _) => Some(match subject.inspector.values(*id) {
            Ok(Values::One(value)) => show(value),
            Ok(Values::Many(values)) if !values.is_empty() => {
                let shown: Vec<_> = values
                    .iter()
                    .take(MAX_SHOWN_VALUES)
                    .map(|value| show(value))
                    .collect();
                let more = if values.len() > MAX_SHOWN_VALUES {
                    " and more"
                } else {
                    ""
                };
                shown.join(", ") + more
            }
            _ => "nothing to inspect".into(),
        }),
        Statement::Address(test) if test.forwarded.is_none() => {
            subject.request().client().map(|client| client.to_string())
        }
        Statement::Address(_) | Statement::Label(_) => None,
    };
    reasons.push(Reason {
        condition: in_words(acl, statement),
        holds,
        found,
    });
    holds
}

fn show(value: &[u8]) -> String {
    quoted(&String::from_utf8_lossy(value))
}
