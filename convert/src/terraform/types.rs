//! Type constraints of variables, and Terraform's conversions between types.

use std::collections::BTreeMap;

use super::value::{ListKind, MapKind, Members, Value};

pub(super) enum Type {
    Any,
    String,
    Number,
    Bool,
    /// A list or a set.
    List(ListKind, Box<Type>),
    Map(Box<Type>),
    Tuple(Vec<Type>),
    Object(BTreeMap<String, Attribute>),
}

pub(super) struct Attribute {
    pub(super) kind: Type,
    /// `None` if the attribute is required.
    pub(super) default: Option<Value>,
}

impl Type {
    /// Converts a value to this type, and fills in optional attributes.
    ///
    /// `room` is the number of values that may still be made. Defaults can make the result far larger than the input.
    pub(super) fn convert(&self, value: &Value, room: &mut usize) -> Result<Value, String> {
        *room = room.checked_sub(1).ok_or("the value is too large")?;
        if matches!(value, Value::Null | Value::Unknown(_) | Value::Instance(_)) {
            return Ok(value.clone());
        }
        Ok(match self {
            Type::Any => {
                *room = room.saturating_sub(value.size().elements);
                value.clone()
            }
            Type::String => Value::String(value.to_text()?),
            Type::Number => Value::Number(value.to_number()?),
            Type::Bool => Value::Bool(value.to_bool()?),
            Type::List(kind, element) => {
                Value::sequence(*kind, element.convert_all(value.items()?.iter(), room)?)
            }
            Type::Map(element) => {
                let members = value.members()?;
                let values = element.convert_all(members.values(), room)?;
                Value::mapping(MapKind::Map, members.keys().cloned().zip(values))
            }
            Type::Tuple(elements) => {
                let items = value.items()?;
                if items.len() != elements.len() {
                    return Err(format!(
                        "expected {} elements, found {}",
                        elements.len(),
                        items.len()
                    ));
                }
                let converted = elements
                    .iter()
                    .zip(items)
                    .map(|(element, item)| element.convert(item, room));
                Value::tuple(converted.collect::<Result<Vec<_>, _>>()?)
            }
            Type::Object(attributes) => convert_object(attributes, value.members()?, room)?,
        })
    }

    fn convert_all<'a>(
        &self,
        values: impl Iterator<Item = &'a Value>,
        room: &mut usize,
    ) -> Result<Vec<Value>, String> {
        let converted = values
            .map(|value| self.convert(value, room))
            .collect::<Result<_, _>>()?;
        Ok(if matches!(self, Type::Any) {
            unify(converted)
        } else {
            converted
        })
    }
}

fn convert_object(
    attributes: &BTreeMap<String, Attribute>,
    members: &Members,
    room: &mut usize,
) -> Result<Value, String> {
    let mut converted = Vec::new();
    for (name, attribute) in attributes {
        let value = match (members.get(name.as_str()), &attribute.default) {
            (None | Some(Value::Null), Some(default)) => default,
            (Some(value), _) => value,
            (None, None) => return Err(format!("the attribute {name:?} is required")),
        };
        let value = attribute
            .kind
            .convert(value, room)
            .map_err(|error| format!("{name}: {error}"))?;
        converted.push((name.as_str(), value));
    }
    Ok(Value::object(converted))
}

/// Gives values one type, as Terraform does to the elements of a list and to the two results of a conditional.
///
/// Values that have no common type are returned as they are, where Terraform would refuse them.
pub(super) fn unify(mut values: Vec<Value>) -> Vec<Value> {
    let is_typed = |value: &Value| !matches!(value, Value::Null | Value::Unknown(_));
    let typed: Vec<_> = values
        .iter()
        .filter(|value| is_typed(value))
        .cloned()
        .collect();
    let unified = if typed.len() < 2 {
        None
    } else if typed.iter().any(|value| matches!(value, Value::String(_))) {
        typed
            .iter()
            .map(|value| value.to_text().ok().map(Value::String))
            .collect()
    } else {
        unify_lists(&typed).or_else(|| unify_maps(&typed))
    };
    let slots = values.iter_mut().filter(|value| is_typed(value));
    slots
        .zip(unified.into_iter().flatten())
        .for_each(|(slot, value)| *slot = value);
    values
}

fn unify_lists(values: &[Value]) -> Option<Vec<Value>> {
    let rows: Vec<_> = values
        .iter()
        .map(|value| value.items().ok().map(<[Value]>::to_vec))
        .collect::<Option<_>>()?;
    let has = |wanted| {
        values
            .iter()
            .any(|value| matches!(value, Value::List(kind, _) if *kind == wanted))
    };
    let kind = if has(ListKind::Set) && !has(ListKind::List) {
        ListKind::Set
    } else if has(ListKind::List) || rows.windows(2).any(|pair| pair[0].len() != pair[1].len()) {
        ListKind::List
    } else {
        ListKind::Tuple
    };
    let rows = if kind == ListKind::Tuple {
        unify_columns(rows)
    } else {
        unify_cells(rows)
    };
    Some(
        rows.into_iter()
            .map(|row| Value::sequence(kind, row))
            .collect(),
    )
}

fn unify_maps(values: &[Value]) -> Option<Vec<Value>> {
    let maps: Vec<_> = values
        .iter()
        .map(|value| value.members().ok())
        .collect::<Option<_>>()?;
    let rows = maps
        .iter()
        .map(|map| map.values().cloned().collect())
        .collect();
    let are_alike = values
        .iter()
        .all(|value| matches!(value, Value::Map(MapKind::Object, _)))
        && maps
            .windows(2)
            .all(|pair| pair[0].keys().eq(pair[1].keys()));
    let (kind, rows) = if are_alike {
        (MapKind::Object, unify_columns(rows))
    } else {
        (MapKind::Map, unify_cells(rows))
    };
    Some(
        maps.iter()
            .zip(rows)
            .map(|(map, row)| Value::mapping(kind, map.keys().cloned().zip(row)))
            .collect(),
    )
}

/// Gives each position its own type. The rows have one length.
fn unify_columns(mut rows: Vec<Vec<Value>>) -> Vec<Vec<Value>> {
    for index in 0..rows.first().map_or(0, Vec::len) {
        let column = unify(rows.iter().map(|row| row[index].clone()).collect());
        rows.iter_mut()
            .zip(column)
            .for_each(|(row, value)| row[index] = value);
    }
    rows
}

/// Gives every element of every row the same type.
fn unify_cells(rows: Vec<Vec<Value>>) -> Vec<Vec<Value>> {
    let mut cells = unify(rows.concat()).into_iter();
    rows.iter()
        .map(|row| cells.by_ref().take(row.len()).collect())
        .collect()
}
