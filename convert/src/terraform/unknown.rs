//! Values that cannot be known offline. Each remembers why, in case a rule turns out to depend on it.

use std::rc::Rc;

use super::types::Type;
use super::value::Value;
use crate::unresolved::MissingValue;

/// More reasons than this for one value would not help the user, and merging them would take time.
const MAX_NEEDS: usize = 16;

#[derive(Clone, Debug, Default)]
pub(super) struct Unknown {
    /// What the user must supply or fix to make it known.
    pub(super) needs: Vec<Rc<MissingValue>>,
    /// Text to use in its place in a name, which decides nothing: `env-login` for `"${var.env}-login"`.
    pub(super) placeholder: String,
    pub(super) detail: Detail,
}

/// What is known about an unknown value.
#[derive(Clone, Debug, Default)]
pub(super) enum Detail {
    #[default]
    Nothing,
    /// It has this address, so `--parameter` can supply an attribute or an element of it.
    Address { address: String, place: String },
    /// It is `jsonencode` of this value, some of which is known.
    Encodes(Value),
}

impl Unknown {
    /// A value that `--parameter NAME=VALUE` supplies.
    pub(super) fn parameter(name: &str, description: String) -> Unknown {
        Unknown {
            needs: vec![Rc::new(MissingValue {
                parameter: Some(name.to_owned()),
                description,
                is_certain: true,
            })],
            placeholder: name.rsplit('.').next().unwrap_or(name).to_owned(),
            detail: Detail::Nothing,
        }
    }

    /// The result of a fault, which no parameter can fix.
    pub(super) fn fault(description: impl ToString) -> Unknown {
        Unknown {
            needs: vec![Rc::new(MissingValue {
                parameter: None,
                description: description.to_string(),
                is_certain: true,
            })],
            ..Unknown::default()
        }
    }

    /// A value computed from `inputs`, which needs whatever any part of them needs.
    pub(super) fn derived<'a>(inputs: impl IntoIterator<Item = &'a Value>) -> Unknown {
        let mut derived = Unknown::default();
        inputs
            .into_iter()
            .for_each(|input| derived.add_needs_of(input));
        derived
    }

    fn add_needs_of(&mut self, value: &Value) {
        match value {
            _ if !value.has_unknown() => {}
            Value::List(_, list) => list.content.iter().for_each(|item| self.add_needs_of(item)),
            Value::Map(_, map) => map
                .content
                .values()
                .for_each(|member| self.add_needs_of(member)),
            Value::Unknown(unknown) => {
                if self.placeholder.is_empty() {
                    self.placeholder.clone_from(&unknown.placeholder);
                }
                for need in &unknown.needs {
                    if self.needs.len() < MAX_NEEDS && !self.needs.contains(need) {
                        self.needs.push(need.clone());
                    }
                }
            }
            _ => {}
        }
    }

    /// Keeps the placeholder no longer than AWS lets a name be.
    pub(super) fn with_placeholder(self, placeholder: &str) -> Unknown {
        Unknown {
            placeholder: placeholder.chars().take(128).collect(),
            ..self
        }
    }

    /// The JSON that stands for it until a rule is found to need it.
    pub(super) fn to_json(&self) -> serde_json::Value {
        crate::unresolved::placeholder(&self.needs.iter().map(|need| (**need).clone()).collect())
    }

    pub(super) fn encoded(&self) -> Option<&Value> {
        match &self.detail {
            Detail::Encodes(value) => Some(value),
            _ => None,
        }
    }
}

impl From<Unknown> for Value {
    fn from(unknown: Unknown) -> Value {
        Value::Unknown(Rc::new(unknown))
    }
}

/// The value with each unknown part replaced by its placeholder.
pub(super) fn with_placeholders(value: &Value) -> Value {
    match value {
        _ if !value.has_unknown() => value.clone(),
        Value::Unknown(unknown) => unknown.placeholder.as_str().into(),
        Value::List(kind, list) => {
            Value::collection(*kind, Type::Any, list.content.iter().map(with_placeholders))
        }
        Value::Map(kind, map) => Value::mapping(
            *kind,
            Type::Any,
            map.content
                .iter()
                .map(|(key, member)| (key.clone(), with_placeholders(member))),
        ),
        _ => value.clone(),
    }
}
