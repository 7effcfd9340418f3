//! The error for a value that does not fit its type.

use std::fmt;

use serde::de;
use serde_json::Value;

use crate::config::problem::{Path, Problem, Step, suggest};
use crate::terminal::plain;
use crate::terminal::quoted;

/// It is boxed because every member of the model has code that moves one.
#[derive(Debug)]
pub(super) struct Mismatch(Box<Details>);

#[derive(Debug)]
struct Details {
    /// From the value outwards.
    steps: Vec<Step>,
    kind: Kind,
}

#[derive(Debug)]
enum Kind {
    Unknown(String),
    Expected(String),
    Other(String),
}

impl Mismatch {
    fn of(kind: Kind) -> Self {
        let steps = Vec::new();
        Self(Box::new(Details { steps, kind }))
    }

    #[inline(never)]
    pub(super) fn within(mut self, step: Step) -> Self {
        self.0.steps.push(step);
        self
    }

    /// `value` is what was being read, and `path` its place.
    pub(super) fn into_problem(self, value: &Value, path: &Path) -> Problem {
        let Details { steps, kind } = *self.0;
        let inner = Path(steps.into_iter().rev().collect());
        let found = inner.find(value);
        let path = Path([&path.0[..], &inner.0].concat().into());
        let shown = found.filter(|found| !may_be_secret(&path, found));
        let shown = shown.map(|found| plain(&found.to_string()));
        path.problem(match (kind, shown) {
            (Kind::Unknown(advice), Some(value)) => {
                format!("unknown member, with the value {value}; {advice}")
            }
            (Kind::Unknown(advice), None) => format!("unknown member; {advice}"),
            (Kind::Expected(what), Some(value)) => format!("expected {what}, not {value}"),
            (Kind::Expected(what), None) => format!("expected {what}"),
            (Kind::Other(message), _) => message,
        })
    }
}

/// Errors are logged, and a secret under a misspelt or misplaced name is still a secret.
fn may_be_secret(path: &Path, value: &Value) -> bool {
    let is_under = |names: &[&str]| {
        let is_named = |step: &Step| matches!(step, Step::Member(name) if names.contains(&&**name));
        path.0.iter().any(is_named)
    };
    if is_under(&["Statement"]) {
        return false;
    }
    let is_in_rules = matches!(path.0.first(), Some(Step::Index(_)))
        || is_under(&[
            "Rules",
            "RuleGroups",
            "IPSets",
            "RegexPatternSets",
            "DefaultAction",
            "Action",
        ]);
    let text = format!("{:?}{value}", path.0).to_lowercase();
    let words = ["secret", "key", "token", "admin", "fleet", "password"];
    words.iter().any(|word| text.contains(word))
        || !(is_in_rules || value.is_number() || value.is_boolean())
}

#[inline(never)]
pub(super) fn expected<T>(what: &str) -> Result<T, Mismatch> {
    Err(Mismatch::of(Kind::Expected(what.into())))
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (Kind::Unknown(text) | Kind::Expected(text) | Kind::Other(text)) = &self.0.kind;
        f.write_str(text)
    }
}

impl std::error::Error for Mismatch {}

impl de::Error for Mismatch {
    #[inline(never)]
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::of(Kind::Other(message.to_string()))
    }

    #[inline(never)]
    fn invalid_value(_: de::Unexpected, wanted: &dyn de::Expected) -> Self {
        Self::of(Kind::Expected(match wanted.to_string().as_str() {
            "u8" | "u16" | "u32" => "a smaller number".into(),
            other => other.into(),
        }))
    }

    #[inline(never)]
    fn invalid_type(found: de::Unexpected, wanted: &dyn de::Expected) -> Self {
        Self::invalid_value(found, wanted)
    }

    #[inline(never)]
    fn unknown_field(name: &str, names: &'static [&'static str]) -> Self {
        Self::of(Kind::Unknown(match names {
            [] => "this object takes no members".into(),
            _ => suggest(name, names.iter().copied()),
        }))
    }

    #[inline(never)]
    fn unknown_variant(name: &str, names: &'static [&'static str]) -> Self {
        let advice = suggest(name, names.iter().copied());
        Self::custom(format!("unknown value {}; {advice}", quoted(name)))
    }

    #[inline(never)]
    fn missing_field(name: &'static str) -> Self {
        Self::custom(format!("\"{name}\" is missing; add it"))
    }
}
