//! Expressions, against the results of `tofu console`.

use std::path::Path;

use super::evaluator::{Context, Evaluator, Scope};
use super::failure::Result;
use super::module::{Module, Reader};
use super::syntax::{Place, native};

/// Each line is an expression, a tab, and its value as JSON or the word `error`. OpenTofu gave those.
/// `unknown` is for what ratewall cannot evaluate, which `try` and `can` must not take for an error.
const CASES: &str = include_str!("expressions.tsv");
const UNKNOWN: &str = "unknown";

fn evaluate(text: &str) -> Result<serde_json::Value> {
    let evaluator = Evaluator::new(Reader::default(), Path::new(""), Default::default(), &[]);
    let scope = Scope::root(Module::empty(Path::new("")));
    let expression = native::expression(Place::start_of("test"), text)?;
    let value = evaluator.expression(&expression, &Context::of(&scope))?;
    Ok(value.to_json(&|_| UNKNOWN.into()))
}

#[test]
fn expressions_have_the_values_that_opentofu_gives() {
    let mut wrong = Vec::new();
    for (expression, listed) in CASES.lines().map(|line| line.split_once('\t').unwrap()) {
        let found = evaluate(expression);
        let unknown = || (listed == UNKNOWN).then(|| UNKNOWN.into());
        let expected = serde_json::from_str(listed).ok().or_else(unknown);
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
