//! Markers for the values that a template leaves open.

use serde_json::{Value, json};

use crate::report::Need;
use crate::value::{items, members};

const MARKER: &str = "ratewall:open";

/// Why a value is not known.
pub type Open = Vec<Need>;

pub fn parameter(name: &str, about: String) -> Open {
    vec![Need {
        parameter: Some(name.to_owned()),
        about,
        certain: true,
    }]
}

pub fn fault(about: String) -> Open {
    vec![Need {
        parameter: None,
        about,
        certain: true,
    }]
}

pub fn marker(open: &Open) -> Value {
    json!({ MARKER: open })
}

/// What the markers anywhere in `value` stand for.
pub fn within(value: &Value) -> Open {
    if let Some(needs) = value.get(MARKER) {
        return serde_json::from_value(needs.clone()).unwrap_or_default();
    }
    let mut open: Open = items(value).iter().flat_map(within).collect();
    for (name, inner) in members(value) {
        let mut needs = within(inner);
        if ["RuleId", "DataId", "Arn", "ARN"].contains(&name.as_str())
            && inner.get(MARKER).is_some()
        {
            for need in needs.iter_mut().filter(|need| need.parameter.is_some()) {
                need.about += "; the name or id of a rule or set, whose file you must give too";
            }
        }
        open.append(&mut needs);
    }
    open
}

/// The value, if all of it is known.
pub fn known(value: Value) -> Result<Value, Open> {
    let open = within(&value);
    if open.is_empty() {
        Ok(value)
    } else {
        Err(distinct(open))
    }
}

/// Conditions that refer to each other would otherwise multiply their needs.
pub fn distinct(mut open: Open) -> Open {
    let mut seen = std::collections::BTreeSet::new();
    open.retain(|need| seen.insert((need.parameter.clone(), need.about.clone(), need.certain)));
    open
}
