//! Functions on lists, sets and maps, and conversions between types.

use std::collections::BTreeSet;
use std::rc::Rc;

use unicode_segmentation::UnicodeSegmentation;

use super::{Outcome, check_elements, to_index};
use crate::terraform::conversion::{NO_COMMON_TYPE, convert, to_one_type};
use crate::terraform::failure::Result;
use crate::terraform::types::{Type, unify};
use crate::terraform::value::{ListKind, MapKind, Value};

pub(super) fn call(name: &str, arguments: &[Value]) -> Outcome {
    let truths = |list: &Value| {
        let truth = |item: &Value| Ok(!item.is_null() && item.to_bool()?);
        convert(list, &Type::list(Type::Bool))?
            .items()?
            .iter()
            .map(truth)
            .collect::<Result<Vec<_>>>()
    };
    Ok(Some(match (name, arguments) {
        ("length", [Value::String(text)]) => text.graphemes(true).count().into(),
        ("length", [Value::Map(_, map)]) => map.content.len().into(),
        ("length", [list]) => list.items()?.len().into(),
        ("alltrue", [list]) => (!truths(list)?.contains(&false)).into(),
        ("anytrue", [list]) => truths(list)?.contains(&true).into(),
        ("contains", [list, value]) => position(list.items()?, value)?.is_some().into(),
        ("index", [list, value]) => position(ordered(list)?, value)?
            .ok_or("the list does not have that element")?
            .into(),
        ("element", [list, index]) => {
            let (items, index) = (ordered(list)?, index.to_integer()?);
            let index = index
                .checked_rem_euclid(items.len() as i64)
                .ok_or("the list is empty")?;
            items[index as usize].clone()
        }
        ("one", [list]) => match list.items()? {
            [] => Value::null(list.element_type()),
            [only] => only.clone(),
            _ => return Err("the list has more than one element".into()),
        },
        ("coalesce", _) => {
            let is_present = |value: &Value| !value.is_null() && *value != "".into();
            let (_, values) = to_one_type(arguments)?;
            values
                .into_iter()
                .find(is_present)
                .ok_or("every argument is null or empty")?
        }
        ("coalescelist", _) => first_with_items(arguments)?,
        ("compact", [list]) => {
            let list = convert(list, &Type::list(Type::String))?;
            let present = list
                .items()?
                .iter()
                .filter(|item| !item.is_null() && **item != "".into());
            Value::strings(present.cloned())
        }
        ("concat", [_, ..]) => concat(arguments)?,
        ("distinct", [list]) => {
            let (list, mut seen) = (convert(list, &Type::list(Type::Any))?, BTreeSet::new());
            like(
                &list,
                list.items()?
                    .iter()
                    .filter(|item| seen.insert(*item))
                    .cloned(),
            )
        }
        ("flatten", [list]) => Value::tuple(flatten(list.items()?)),
        ("reverse", [list]) => like(list, list.items()?.iter().rev().cloned()),
        ("slice", [list, start, end]) => {
            let items = ordered(list)?.get(to_index(start)?..to_index(end)?);
            like(
                list,
                items.ok_or("the indexes are outside the list")?.to_vec(),
            )
        }
        ("chunklist", [list, size]) => {
            let list = convert(list, &Type::list(Type::Any))?;
            let size = Some(to_index(size)?)
                .filter(|size| *size > 0)
                .unwrap_or(usize::MAX);
            Value::list(
                Type::of(&list),
                list.items()?
                    .chunks(size)
                    .map(|chunk| like(&list, chunk.to_vec())),
            )
        }
        ("sort", [list]) => {
            let mut texts = texts(list)?;
            texts.sort();
            Value::strings(texts)
        }
        ("keys", [map @ Value::Map(MapKind::Map, _)]) => {
            Value::strings(map.members()?.keys().cloned())
        }
        ("keys", [object]) => Value::tuple(object.members()?.keys().cloned().map(Value::String)),
        ("values", [map]) => like(map, map.members()?.values().cloned()),
        ("lookup", [map, key, default @ ..]) if default.len() < 2 => {
            let (members, key) = (map.members()?, key.to_text()?);
            let default = default
                .first()
                .map(|default| convert(default, &map.element_type()))
                .transpose()?;
            members
                .get(&key)
                .cloned()
                .or(default)
                .ok_or_else(|| format!("there is no key {key:?}"))?
        }
        ("merge", _) => merge(arguments)?,
        ("zipmap", [keys, values]) => {
            let (keys, items) = (texts(keys)?, ordered(values)?);
            if keys.len() != items.len() {
                return Err("the lists have different lengths".into());
            }
            let kind = if matches!(values, Value::List(ListKind::List, _)) {
                MapKind::Map
            } else {
                MapKind::Object
            };
            Value::mapping(
                kind,
                values.element_type(),
                keys.into_iter().zip(items.to_vec()),
            )
        }
        ("setunion" | "setintersection", [_, ..]) | ("setsubtract", [_, _]) => {
            combine_sets(name, arguments)?
        }
        ("setproduct", [_, _, ..]) => product(arguments)?,
        ("sensitive" | "nonsensitive", [value]) => value.clone(),
        ("tostring", [value]) => convert(value, &Type::String)?,
        ("tonumber", [value]) => convert(value, &Type::Number)?,
        ("tobool", [value]) => convert(value, &Type::Bool)?,
        ("tolist", [value]) => convert(value, &Type::list(Type::Any))?,
        ("toset", [value]) => convert(value, &Type::set(Type::Any))?,
        ("tomap", [value]) => convert(value, &Type::Map(Rc::new(Type::Any)))?,
        _ => return Ok(None),
    }))
}

/// A tuple if it is made from a tuple or an object, and otherwise a list.
fn like(source: &Value, items: impl IntoIterator<Item = Value>) -> Value {
    match source {
        Value::List(ListKind::Tuple, _) | Value::Map(MapKind::Object, _) => Value::tuple(items),
        _ => Value::list(source.element_type(), items),
    }
}

/// The items of a list or a tuple, but not of a set.
fn ordered(list: &Value) -> Result<&[Value]> {
    match list {
        Value::List(ListKind::Set, _) => Err(list.mismatch("a list")),
        _ => list.items(),
    }
}

fn texts(list: &Value) -> Result<Vec<Rc<str>>> {
    convert(list, &Type::list(Type::String))?
        .items()?
        .iter()
        .map(Value::to_text)
        .collect()
}

fn position(items: &[Value], wanted: &Value) -> Result<Option<usize>> {
    if wanted.is_null() {
        return Err(wanted.mismatch("a value to look for"));
    }
    Ok(items.iter().position(|item| item.equals(wanted)))
}

fn first_with_items(lists: &[Value]) -> Result<Value> {
    let is_skipped = |list: &&Value| {
        list.is_unknown()
            || matches!(
                list,
                Value::Null(Type::List(ListKind::List, _) | Type::Tuple(_))
            )
    };
    for list in lists.iter().filter(|list| !is_skipped(list)) {
        ordered(list)?;
    }
    let is_present =
        |list: &&Value| list.is_unknown() || list.items().is_ok_and(|items| !items.is_empty());
    Ok(lists
        .iter()
        .find(is_present)
        .ok_or("every list is empty")?
        .clone())
}

fn concat(lists: &[Value]) -> Result<Value> {
    let joined = |lists: &[Value]| {
        lists
            .iter()
            .map(ordered)
            .collect::<Result<Vec<_>>>()
            .map(|items| items.concat())
    };
    let are_lists = lists
        .iter()
        .all(|list| matches!(list, Value::List(ListKind::List, _)));
    Ok(match are_lists.then(|| to_one_type(lists)) {
        Some(Ok((_, lists))) => like(&lists[0], joined(&lists)?),
        _ => Value::tuple(joined(lists)?),
    })
}

fn flatten(items: &[Value]) -> Vec<Value> {
    let flat = |item: &Value| item.items().map_or_else(|_| vec![item.clone()], flatten);
    items.iter().flat_map(flat).collect()
}

/// The result is a map if all of the arguments are maps of one type.
fn merge(arguments: &[Value]) -> Result<Value> {
    let is_absent = |map: &&Value| {
        matches!(
            map,
            Value::Null(Type::Any | Type::Opaque | Type::Map(_) | Type::Object(_))
        )
    };
    let maps = arguments
        .iter()
        .filter(|map| !is_absent(map))
        .map(Value::members);
    let members = maps
        .collect::<Result<Vec<_>>>()?
        .into_iter()
        .flat_map(Clone::clone);
    let is_map = |value: &Value| {
        matches!(
            value,
            Value::Map(MapKind::Map, _) | Value::Null(Type::Map(_))
        )
    };
    Ok(
        match arguments
            .iter()
            .all(is_map)
            .then(|| Type::shared_by(arguments.iter()))
        {
            Some(Some(Type::Map(element))) => Value::map((*element).clone(), members),
            _ => Value::object(members),
        },
    )
}

fn combine_sets(name: &str, arguments: &[Value]) -> Result<Value> {
    let sets = arguments
        .iter()
        .map(|set| convert(set, &Type::set(Type::Any)));
    let sets = sets.collect::<Result<Vec<_>>>()?;
    let typed = sets.iter().filter(|set| {
        set.element_type() != Type::Any || set.items().is_ok_and(|items| !items.is_empty())
    });
    let elements: Vec<_> = typed.map(Value::element_type).collect();
    let element = match elements[..] {
        [] => Type::Any,
        _ => unify(&elements).ok_or(NO_COMMON_TYPE)?,
    };
    let items = |set: &Value| {
        Ok(BTreeSet::from_iter(
            convert(set, &Type::set(element.clone()))?.items()?.to_vec(),
        ))
    };
    let sets = sets.iter().map(items).collect::<Result<Vec<_>>>()?;
    let combined = sets.into_iter().reduce(|so_far, next| match name {
        "setunion" => &so_far | &next,
        "setintersection" => &so_far & &next,
        _ => &so_far - &next,
    });
    Ok(Value::collection(
        ListKind::Set,
        element,
        combined.unwrap_or_default(),
    ))
}

fn product(arguments: &[Value]) -> Result<Value> {
    let (mut rows, mut columns) = (vec![Vec::new()], Vec::new());
    for list in arguments {
        let list = convert(list, &Type::list(Type::Any))?;
        let items = list.items()?;
        check_elements(
            rows.len()
                .saturating_mul(items.len())
                .saturating_mul(arguments.len()),
        )?;
        let longer = |row: &Vec<Value>| {
            Vec::from_iter(
                items
                    .iter()
                    .map(|item| [row, std::slice::from_ref(item)].concat()),
            )
        };
        rows = rows.iter().flat_map(longer).collect();
        columns.push(list.element_type());
    }
    let has_set = arguments
        .iter()
        .any(|list| matches!(list, Value::List(ListKind::Set, _)));
    let kind = if has_set {
        ListKind::Set
    } else {
        ListKind::List
    };
    Ok(Value::collection(
        kind,
        Type::Tuple(Rc::new(columns)),
        rows.into_iter().map(Value::tuple),
    ))
}
