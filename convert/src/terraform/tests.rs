//! Expressions, against the results of `tofu console`.

use std::path::Path;

use super::evaluator::{Context, Evaluator};
use super::module::{Module, Reader};
use super::syntax::{Place, native};
use super::unknown::Unknown;

/// Each line is an expression, a tab, and its value as JSON or the word `error`. OpenTofu gave the values.
const CASES: &str = include_str!("expressions.tsv");

fn evaluate(text: &str) -> Result<serde_json::Value, String> {
    let evaluator = Evaluator::new(Reader::default(), Path::new(""), Default::default(), &[]);
    let scope = Evaluator::root_scope(Module {
        folder: "".into(),
        declarations: Vec::new(),
    });
    let expression = native::expression(Place::start_of("test"), text)?;
    let value = evaluator.expression(&expression, &Context::of(&scope))?;
    // An unknown function gives an unknown value, which is an error once a rule needs it.
    if value.has_unknown() {
        return Err("unknown".into());
    }
    Ok(value.to_json(&Unknown::to_json))
}

#[test]
fn expressions_have_the_values_that_opentofu_gives() {
    let mut wrong = Vec::new();
    for (expression, expected) in CASES.lines().map(|line| line.split_once('\t').unwrap()) {
        let (found, expected) = (evaluate(expression), serde_json::from_str(expected).ok());
        if found.as_ref().ok() != expected.as_ref() {
            wrong.push(format!("{expression} is {found:?}, not {expected:?}"));
        }
    }
    assert!(
        CASES.lines().count() > 100 && wrong.is_empty(),
        "{}",
        wrong.join("\n")
    );
}
