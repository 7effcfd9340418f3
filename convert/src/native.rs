//! Builds pieces of native configuration.

use std::collections::BTreeSet;

use serde_json::{Value, json};

/// Which requests something applies to: all, none, or those that match a statement.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Match {
    Always,
    Never,
    Statement(Value),
}

impl Match {
    pub(crate) fn new(kind: &str, members: Value) -> Match {
        Match::Statement(json!({ kind: members }))
    }

    /// A statement on one part of the request.
    pub(crate) fn on_field(
        kind: &str,
        field: Value,
        transformations: &[&str],
        mut members: Value,
    ) -> Match {
        members["FieldToMatch"] = field;
        Match::new(kind, transformed(members, transformations))
    }

    /// Requests with this label, or with any label in a namespace if it ends in a colon.
    pub(crate) fn label(label: &str) -> Match {
        let scope = if label.ends_with(':') {
            "NAMESPACE"
        } else {
            "LABEL"
        };
        Match::new(
            "LabelMatchStatement",
            json!({ "Scope": scope, "Key": label }),
        )
    }

    pub(crate) fn all(parts: impl IntoIterator<Item = Match>) -> Match {
        Match::combine(parts, "AndStatement", Match::Always, Match::Never)
    }

    pub(crate) fn any(parts: impl IntoIterator<Item = Match>) -> Match {
        Match::combine(parts, "OrStatement", Match::Never, Match::Always)
    }

    /// `neutral` parts are dropped, and one `decisive` part is the whole result. Nested lists of this kind are flattened.
    fn combine(
        parts: impl IntoIterator<Item = Match>,
        kind: &str,
        neutral: Match,
        decisive: Match,
    ) -> Match {
        let mut statements = Vec::new();
        for part in parts {
            match part {
                Match::Statement(statement) => match statement[kind]["Statements"].as_array() {
                    Some(inner) => statements.extend(inner.iter().cloned()),
                    None => statements.push(statement),
                },
                known if known == decisive => return decisive,
                _ => {}
            }
        }
        match statements.len() {
            0 => neutral,
            1 => Match::Statement(statements.remove(0)),
            _ => Match::new(kind, json!({ "Statements": statements })),
        }
    }

    pub(crate) fn negated(self) -> Match {
        match self {
            Match::Always => Match::Never,
            Match::Never => Match::Always,
            Match::Statement(statement) => match statement["NotStatement"].get("Statement") {
                Some(inner) => Match::Statement(inner.clone()),
                None => Match::new("NotStatement", json!({ "Statement": statement })),
            },
        }
    }

    pub(crate) fn negated_if(self, negate: bool) -> Match {
        if negate { self.negated() } else { self }
    }

    /// AWS has no statement for true or false, so those compare the length of the method with 0.
    pub(crate) fn into_statement(self) -> Value {
        let operator = match self {
            Match::Statement(statement) => return statement,
            Match::Always => "GE",
            Match::Never => "LT",
        };
        json!({ "SizeConstraintStatement": {
            "FieldToMatch": { "Method": {} }, "ComparisonOperator": operator, "Size": 0,
        }})
    }
}

/// Adds `TextTransformations`, if there are any.
pub(crate) fn transformed(mut members: Value, transformations: &[&str]) -> Value {
    let steps = transformations
        .iter()
        .filter(|kind| **kind != "NONE")
        .enumerate();
    let steps: Vec<_> = steps
        .map(|(index, kind)| json!({ "Priority": index, "Type": kind }))
        .collect();
    if !steps.is_empty() {
        members["TextTransformations"] = steps.into();
    }
    members
}

/// Makes names that AWS allows and that differ from each other.
#[derive(Default)]
pub(crate) struct UniqueNames(BTreeSet<String>);

impl UniqueNames {
    pub(crate) fn reserve(&mut self, preferred: &str) -> String {
        let words = preferred.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        let mut base = words
            .filter(|word| !word.is_empty())
            .collect::<Vec<_>>()
            .join("-");
        base.truncate(120);
        if base.is_empty() {
            base.push_str("unnamed");
        }
        let mut name = base.clone();
        let mut copy = 1;
        while !self.0.insert(name.clone()) {
            copy += 1;
            name = format!("{base}-{copy}");
        }
        name
    }
}
