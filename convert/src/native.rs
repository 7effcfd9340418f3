//! Builds pieces of native configuration.

use std::collections::BTreeSet;

use serde_json::{Value, json};

/// A statement, or a result that is known without one.
#[derive(Clone, Debug, PartialEq)]
pub enum Test {
    Always,
    Never,
    Statement(Value),
}

impl Test {
    pub fn new(kind: &str, members: Value) -> Test {
        Test::Statement(json!({ kind: members }))
    }

    /// A statement on one part of the request.
    pub fn on_field(
        kind: &str,
        field: Value,
        transformations: &[&str],
        mut members: Value,
    ) -> Test {
        members["FieldToMatch"] = field;
        Test::new(kind, transformed(members, transformations))
    }

    pub fn label(label: &str) -> Test {
        let scope = if label.ends_with(':') {
            "NAMESPACE"
        } else {
            "LABEL"
        };
        Test::new(
            "LabelMatchStatement",
            json!({ "Scope": scope, "Key": label }),
        )
    }

    pub fn all(tests: impl IntoIterator<Item = Test>) -> Test {
        Test::combine(tests, "AndStatement", Test::Always, Test::Never)
    }

    pub fn any(tests: impl IntoIterator<Item = Test>) -> Test {
        Test::combine(tests, "OrStatement", Test::Never, Test::Always)
    }

    fn combine(
        tests: impl IntoIterator<Item = Test>,
        kind: &str,
        neutral: Test,
        decisive: Test,
    ) -> Test {
        let mut statements = Vec::new();
        for test in tests {
            match test {
                Test::Statement(statement) => match statement[kind]["Statements"].as_array() {
                    Some(inner) => statements.extend(inner.iter().cloned()),
                    None => statements.push(statement),
                },
                known if known == decisive => return decisive,
                _ => {}
            }
        }
        match statements.len() {
            0 => neutral,
            1 => Test::Statement(statements.remove(0)),
            _ => Test::new(kind, json!({ "Statements": statements })),
        }
    }

    pub fn negated(self) -> Test {
        match self {
            Test::Always => Test::Never,
            Test::Never => Test::Always,
            Test::Statement(statement) => match statement["NotStatement"].get("Statement") {
                Some(inner) => Test::Statement(inner.clone()),
                None => Test::new("NotStatement", json!({ "Statement": statement })),
            },
        }
    }

    pub fn negated_if(self, negate: bool) -> Test {
        if negate { self.negated() } else { self }
    }

    /// AWS's language has no constants, so they are written as tests of the method's length.
    pub fn into_statement(self) -> Value {
        let operator = match self {
            Test::Statement(statement) => return statement,
            Test::Always => "GE",
            Test::Never => "LT",
        };
        json!({ "SizeConstraintStatement": {
            "FieldToMatch": { "Method": {} }, "ComparisonOperator": operator, "Size": 0,
        }})
    }
}

/// Adds `TextTransformations`, if there are any.
pub fn transformed(mut members: Value, transformations: &[&str]) -> Value {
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

/// Hands out names that AWS's spelling allows, each once.
#[derive(Default)]
pub struct Names(BTreeSet<String>);

impl Names {
    pub fn claim(&mut self, wish: &str) -> String {
        let words = wish.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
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
