//! Placeholders for values that cannot be worked out from the input.
//!
//! Evaluation leaves a placeholder where such a value belongs, and goes on. Only the placeholders that end up in the
//! chosen web ACL are reported, so nobody is asked for a parameter that no rule depends on.

use std::collections::BTreeSet;
use std::fmt;

use serde_json::{Value, json};

use crate::value::{items, members};

/// The name of a placeholder's only member.
const PLACEHOLDER: &str = "ratewall:unresolved";

/// One reason why a value is not known.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct MissingValue {
    /// The `K` of the `--parameter K=V` that supplies it. `None` for a mistake in the template.
    pub parameter: Option<String>,
    /// What kind of value the parameter takes, or the error message for a mistake.
    pub description: String,
    /// False if it is needed only in a branch whose condition is not known either.
    pub is_certain: bool,
}

impl fmt::Display for MissingValue {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.parameter {
            Some(name) => write!(f, "--parameter {name}=VALUE  ({})", self.description),
            None => f.write_str(&self.description),
        }
    }
}

/// All the reasons why a value is not known.
pub(crate) type Unresolved = Vec<MissingValue>;

/// A value that `--parameter` can supply.
pub(crate) fn parameter(name: &str, description: String) -> Unresolved {
    vec![MissingValue {
        parameter: Some(name.to_owned()),
        description,
        is_certain: true,
    }]
}

/// A value whose expression has a mistake.
pub(crate) fn error(message: String) -> Unresolved {
    vec![MissingValue {
        parameter: None,
        description: message,
        is_certain: true,
    }]
}

pub(crate) fn placeholder(unresolved: &Unresolved) -> Value {
    json!({ PLACEHOLDER: unresolved })
}

pub(crate) fn is_placeholder(value: &Value) -> bool {
    value.get(PLACEHOLDER).is_some()
}

/// Collects what the placeholders anywhere in `value` stand for.
pub(crate) fn find_in(value: &Value) -> Unresolved {
    if let Some(reasons) = value.get(PLACEHOLDER) {
        return serde_json::from_value(reasons.clone()).unwrap_or_default();
    }
    let mut all: Unresolved = items(value).iter().flat_map(find_in).collect();
    for (name, inner) in members(value) {
        let mut found = find_in(inner);
        let is_reference = ["RuleId", "DataId", "Arn", "ARN"].contains(&name.as_str());
        if is_reference && inner.get(PLACEHOLDER).is_some() {
            for missing in found
                .iter_mut()
                .filter(|missing| missing.parameter.is_some())
            {
                missing.description +=
                    "; the name or id of a rule or set, whose file you must give too";
            }
        }
        all.append(&mut found);
    }
    all
}

/// Returns the value if it holds no placeholder.
pub(crate) fn require_known(value: Value) -> Result<Value, Unresolved> {
    let unresolved = find_in(&value);
    if unresolved.is_empty() {
        Ok(value)
    } else {
        Err(deduplicated(unresolved))
    }
}

/// Without this, conditions that refer to each other would make the list grow exponentially.
pub(crate) fn deduplicated(mut unresolved: Unresolved) -> Unresolved {
    let mut seen = BTreeSet::new();
    unresolved.retain(|missing| {
        seen.insert((
            missing.parameter.clone(),
            missing.description.clone(),
            missing.is_certain,
        ))
    });
    unresolved
}
