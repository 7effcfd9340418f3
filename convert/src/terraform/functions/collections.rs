//! Functions on lists, sets and maps, and conversions between types.

use std::collections::BTreeSet;

use super::{Outcome, check_elements, to_index};
use crate::terraform::limits::MAX_ELEMENTS;
use crate::terraform::types::{Type, unify};
use crate::terraform::value::{ListKind, MapKind, Value};

/// As in Terraform.
const MAX_RANGE: usize = 1024;

pub(super) fn call(name: &str, arguments: &[Value]) -> Outcome {
    let convert = |kind: Type, value| kind.convert(value, &mut { MAX_ELEMENTS });
    let truths = |list: &Value| {
        list.items()?
            .iter()
            .map(|item| Ok(!item.is_null() && item.to_bool()?))
            .collect::<Result<Vec<_>, String>>()
    };
    Ok(Some(match (name, arguments) {
        ("length", [Value::String(text)]) => text.chars().count().into(),
        ("length", [Value::Map(_, map)]) => map.content.len().into(),
        ("length", [list]) => list.items()?.len().into(),
        ("alltrue", [list]) => (!truths(list)?.contains(&false)).into(),
        ("anytrue", [list]) => truths(list)?.contains(&true).into(),
        ("contains", [list, value]) => list.items()?.contains(value).into(),
        ("index", [list, value]) => list
            .items()?
            .iter()
            .position(|item| item == value)
            .ok_or("the list does not have that element")?
            .into(),
        ("element", [list, index]) => {
            let (items, index) = (list.items()?, index.to_integer()?);
            items[index
                .checked_rem_euclid(items.len() as i64)
                .ok_or("the list is empty")? as usize]
                .clone()
        }
        ("one", [list]) => match list.items()? {
            [] => Value::Null,
            [only] => only.clone(),
            _ => return Err("the list has more than one element".into()),
        },
        ("coalesce", _) => {
            let is_present = |value: &Value| !value.is_null() && *value != "".into();
            unify(arguments.to_vec())
                .into_iter()
                .find(is_present)
                .ok_or("every argument is null or empty")?
        }
        ("coalescelist", _) => {
            let is_present = |list: &&Value| {
                list.is_unknown() || list.items().is_ok_and(|items| !items.is_empty())
            };
            arguments
                .iter()
                .find(is_present)
                .ok_or("every list is empty")?
                .clone()
        }
        ("compact", [list]) => {
            let present = list
                .items()?
                .iter()
                .filter(|item| !item.is_null())
                .map(Value::to_text);
            Value::list(
                present
                    .collect::<Result<Vec<_>, _>>()?
                    .into_iter()
                    .filter(|text| !text.is_empty())
                    .map(Value::String),
            )
        }
        ("concat", _) => {
            let items = arguments
                .iter()
                .map(Value::items)
                .collect::<Result<Vec<_>, _>>()?
                .concat();
            let are_lists = arguments
                .iter()
                .all(|list| matches!(list, Value::List(ListKind::List, _)));
            if are_lists {
                Value::list(unify(items))
            } else {
                Value::tuple(items)
            }
        }
        ("distinct", [list]) => {
            let mut seen = BTreeSet::new();
            Value::list(
                unify(list.items()?.to_vec())
                    .into_iter()
                    .filter(|item| seen.insert(item.clone())),
            )
        }
        ("flatten", [list]) => Value::tuple(flatten(list.items()?)),
        ("reverse", [list]) => Value::sequence(kind_of(list), list.items()?.iter().rev().cloned()),
        ("slice", [list, start, end]) => {
            let items = list
                .items()?
                .get(to_index(start)?..to_index(end)?)
                .ok_or("the indexes are outside the list")?;
            Value::sequence(kind_of(list), items.to_vec())
        }
        ("chunklist", [list, size]) => {
            let size = Some(to_index(size)?)
                .filter(|size| *size > 0)
                .unwrap_or(usize::MAX);
            Value::list(
                list.items()?
                    .chunks(size)
                    .map(|chunk| Value::list(chunk.to_vec())),
            )
        }
        ("sort", [list]) => {
            let mut texts = list
                .items()?
                .iter()
                .map(Value::to_text)
                .collect::<Result<Vec<_>, _>>()?;
            texts.sort();
            Value::list(texts.into_iter().map(Value::String))
        }
        ("range", [_, ..]) if arguments.len() <= 3 => range(arguments)?,
        ("keys", [map]) => Value::sequence(
            kind_of(map),
            map.members()?.keys().cloned().map(Value::String),
        ),
        ("values", [map]) => Value::sequence(kind_of(map), map.members()?.values().cloned()),
        ("lookup", [map, key, default @ ..]) if default.len() < 2 => {
            let key = key.to_text()?;
            map.members()?
                .get(&key)
                .or(default.first())
                .ok_or_else(|| format!("there is no key {key:?}"))?
                .clone()
        }
        ("merge", _) => {
            let maps = arguments
                .iter()
                .filter(|map| !map.is_null())
                .map(Value::members)
                .collect::<Result<Vec<_>, _>>()?;
            let are_maps = !maps.is_empty()
                && arguments
                    .iter()
                    .all(|map| matches!(map, Value::Map(MapKind::Map, _)));
            Value::mapping(
                if are_maps {
                    MapKind::Map
                } else {
                    MapKind::Object
                },
                maps.into_iter().flat_map(Clone::clone),
            )
        }
        ("zipmap", [keys, values]) if keys.items()?.len() == values.items()?.len() => {
            let keys = keys
                .items()?
                .iter()
                .map(Value::to_text)
                .collect::<Result<Vec<_>, _>>()?;
            Value::object(keys.into_iter().zip(values.items()?.iter().cloned()))
        }
        ("zipmap", [_, _]) => return Err("the lists have different lengths".into()),
        ("setunion" | "setintersection" | "setsubtract", [_, ..]) => combine_sets(name, arguments)?,
        ("setproduct", [_, _, ..]) => product(arguments)?,
        ("sensitive" | "nonsensitive", [value]) => value.clone(),
        ("tostring", [value]) => convert(Type::String, value)?,
        ("tonumber", [value]) => convert(Type::Number, value)?,
        ("tobool", [value]) => convert(Type::Bool, value)?,
        ("tolist", [value]) => convert(Type::List(ListKind::List, Box::new(Type::Any)), value)?,
        ("toset", [value]) => convert(Type::List(ListKind::Set, Box::new(Type::Any)), value)?,
        ("tomap", [value]) => convert(Type::Map(Box::new(Type::Any)), value)?,
        _ => return Ok(None),
    }))
}

/// The kind of list that is made from this collection.
fn kind_of(collection: &Value) -> ListKind {
    match collection {
        Value::List(ListKind::Tuple, _) | Value::Map(MapKind::Object, _) => ListKind::Tuple,
        _ => ListKind::List,
    }
}

fn flatten(items: &[Value]) -> Vec<Value> {
    items
        .iter()
        .flat_map(|item| item.items().map_or_else(|_| vec![item.clone()], flatten))
        .collect()
}

fn range(arguments: &[Value]) -> Result<Value, String> {
    let numbers = arguments
        .iter()
        .map(Value::to_number)
        .collect::<Result<Vec<_>, _>>()?;
    let (start, limit) = if let [limit] = numbers[..] {
        (0.0, limit)
    } else {
        (numbers[0], numbers[1])
    };
    let step = numbers
        .get(2)
        .copied()
        .unwrap_or(if start <= limit { 1.0 } else { -1.0 });
    let count = if start == limit {
        0.0
    } else {
        ((limit - start) / step).ceil()
    };
    if !(0.0..=MAX_RANGE as f64).contains(&count) {
        return Err(format!(
            "the step must reach the limit within {MAX_RANGE} numbers"
        ));
    }
    Ok(Value::list((0..count as u32).map(|index| {
        Value::Number(start + step * f64::from(index))
    })))
}

fn combine_sets(name: &str, arguments: &[Value]) -> Result<Value, String> {
    let lists = arguments
        .iter()
        .map(|list| Ok(Value::list(list.items()?.to_vec())))
        .collect::<Result<_, String>>()?;
    let sets = unify(lists)
        .into_iter()
        .map(|list| BTreeSet::from_iter(list.items().unwrap_or_default().to_vec()));
    let combined = sets.reduce(|so_far, next| match name {
        "setunion" => &so_far | &next,
        "setintersection" => &so_far & &next,
        _ => &so_far - &next,
    });
    Ok(Value::sequence(ListKind::Set, combined.unwrap_or_default()))
}

fn product(arguments: &[Value]) -> Result<Value, String> {
    let mut rows = vec![Vec::new()];
    for list in arguments {
        let items = list.items()?;
        check_elements(
            rows.len()
                .saturating_mul(items.len())
                .saturating_mul(arguments.len()),
        )?;
        rows = rows
            .iter()
            .flat_map(|row| {
                items
                    .iter()
                    .map(move |item| [&row[..], std::slice::from_ref(item)].concat())
            })
            .collect();
    }
    let has_set = arguments
        .iter()
        .any(|list| matches!(list, Value::List(ListKind::Set, _)));
    Ok(Value::sequence(
        if has_set {
            ListKind::Set
        } else {
            ListKind::List
        },
        rows.into_iter().map(Value::tuple),
    ))
}
