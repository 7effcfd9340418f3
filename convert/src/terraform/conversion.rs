//! Converts values between Terraform's types.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::failure::{Result, not_evaluated};
use super::limits::MAX_ELEMENTS;
use super::types::{Attribute, Type, unify};
use super::value::{Members, Value};

pub(super) fn convert(value: &Value, to: &Type) -> Result<Value> {
    let mut converter = Converter {
        room: MAX_ELEMENTS,
        is_for_variable: false,
    };
    converter.value(value, to)
}

/// Converts a variable's value, and fills in optional attributes. Also returns how many values that made.
pub(super) fn fit(value: &Value, constraint: &Type) -> (Result<Value>, usize) {
    let mut converter = Converter {
        room: MAX_ELEMENTS,
        is_for_variable: true,
    };
    let converted = converter.value(value, constraint);
    (converted, MAX_ELEMENTS - converter.room)
}

/// Converts the values to one type, which it also returns.
pub(super) fn to_one_type(values: &[Value]) -> Result<(Type, Vec<Value>)> {
    let types: Vec<_> = values.iter().map(Type::of).collect();
    if let [first, others @ ..] = &types[..]
        && others.iter().all(|other| other == first)
    {
        return Ok((first.clone(), values.to_vec()));
    }
    let unified = unify(&types).ok_or(NO_COMMON_TYPE)?;
    let converted = values.iter().map(|value| convert(value, &unified));
    let converted = converted.collect::<Result<_>>()?;
    Ok((unified, converted))
}

pub(super) const NO_COMMON_TYPE: &str = "the values have no type in common";

struct Converter {
    /// How many values may still be made. Defaults can make the result far larger than the input.
    room: usize,
    is_for_variable: bool,
}

impl Converter {
    fn value(&mut self, value: &Value, to: &Type) -> Result<Value> {
        let Some(room) = self.room.checked_sub(1) else {
            return not_evaluated("so large a value");
        };
        self.room = room;
        Ok(match (value, to) {
            (_, Type::Any | Type::Opaque) | (Value::Unknown(_) | Value::Instance(_), _) => {
                self.room = self.room.saturating_sub(value.size().elements - 1);
                value.clone()
            }
            (Value::Null(from), _) if from.converts_to(to) || self.is_for_variable => {
                Value::null(to.clone())
            }
            (_, Type::String) => Value::String(value.to_text()?),
            (_, Type::Number) => Value::Number(value.to_number()?),
            (_, Type::Bool) => Value::Bool(value.to_bool()?),
            (_, Type::List(kind, element)) => {
                let items = self.elements(value.items()?.iter(), value, to)?;
                Value::collection(*kind, element_if_empty(value, element), items)
            }
            (_, Type::Map(element)) => {
                let members = value.members()?;
                let values = self.elements(members.values(), value, to)?;
                Value::map(
                    element_if_empty(value, element),
                    members.keys().cloned().zip(values),
                )
            }
            (_, Type::Tuple(elements)) => {
                let items = value.items()?;
                if items.len() != elements.len() {
                    let (wanted, found) = (elements.len(), items.len());
                    return Err(format!("expected {wanted} elements, found {found}").into());
                }
                let converted = elements
                    .iter()
                    .zip(items)
                    .map(|(element, item)| self.value(item, element));
                Value::tuple(converted.collect::<Result<Vec<_>>>()?)
            }
            (_, Type::Object(attributes)) => self.object(attributes, value.members()?)?,
        })
    }

    /// The elements of `whole`, for a collection of the type `to`. Where that leaves their type open, they get one.
    fn elements<'a>(
        &mut self,
        values: impl Iterator<Item = &'a Value>,
        whole: &Value,
        to: &Type,
    ) -> Result<Vec<Value>> {
        let converted = values.map(|value| self.value(value, to.parts()[0]));
        let converted = converted.collect::<Result<Vec<_>>>()?;
        let unified = match &converted[..] {
            [] => Vec::new(),
            _ => to_one_type(&converted).map_or(converted, |(_, unified)| unified),
        };
        let have_one_type = || {
            Type::shared_by(unified.iter()).is_some()
                || unified.iter().any(|value| Type::of(value).has_opaque())
        };
        // No `try` can see a variable's mistake, so Terraform has accepted whatever was deployed.
        if self.is_for_variable || Type::of(whole).converts_to(to) && have_one_type() {
            return Ok(unified);
        }
        Err(NO_COMMON_TYPE.into())
    }

    fn object(
        &mut self,
        attributes: &BTreeMap<Rc<str>, Attribute>,
        members: &Members,
    ) -> Result<Value> {
        let mut converted = Vec::new();
        for (name, attribute) in attributes {
            let default = attribute.default.as_ref().filter(|_| self.is_for_variable);
            let value = match (members.get(name), default) {
                (None | Some(Value::Null(_)), Some(default)) => default,
                (Some(value), _) => value,
                (None, None) => return Err(format!("the attribute {name:?} is required").into()),
            };
            let value = self
                .value(value, &attribute.kind)
                .map_err(|failure| failure.at(name))?;
            converted.push((name.clone(), value));
        }
        Ok(Value::object(converted))
    }
}

/// An empty collection keeps its type of element where the wanted one is open.
fn element_if_empty(value: &Value, wanted: &Type) -> Type {
    match wanted {
        Type::Any => value.element_type(),
        _ => wanted.clone(),
    }
}
