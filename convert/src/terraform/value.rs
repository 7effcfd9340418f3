//! Terraform's values. Any part of one may be unknown, and the rest is still usable.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::rc::Rc;

use icu_normalizer::ComposingNormalizerBorrowed;
use serde_json::Value as Json;

use super::failure::{Failure, Result};
use super::limits::BYTES_PER_ELEMENT;
use super::number::Number;
use super::types::Type;
use super::unknown::Unknown;
use crate::parse::{Content, ScalarKind, Tree};

/// Cheap to clone.
#[derive(Clone, Debug)]
pub(super) enum Value {
    /// It has a type, which counts where values must share one.
    Null(Type),
    Bool(bool),
    Number(Number),
    String(Rc<str>),
    List(ListKind, Rc<Measured<Vec<Value>>>),
    Map(MapKind, Rc<Measured<Members>>),
    /// An instance of a resource or a module, by its index in the evaluator. Its attributes are evaluated on demand.
    Instance(usize),
    Unknown(Rc<Unknown>),
}

/// What `null` is.
pub(super) const NULL: Value = Value::Null(Type::Any);

pub(super) type Members = BTreeMap<Rc<str>, Value>;

/// In Terraform, values of different kinds are never equal: an empty list is not `[]`, which is a tuple.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ListKind {
    Tuple,
    List,
    Set,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum MapKind {
    Object,
    Map,
}

/// A collection with its size. Values share their parts, so measuring one later could take exponential time.
#[derive(Debug)]
pub(super) struct Measured<T> {
    pub(super) content: T,
    /// The type of the elements of a list, a set or a map. [`Type::Opaque`] if they differ, as unknown ones make them.
    pub(super) element: Type,
    size: Size,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Size {
    pub(super) elements: usize,
    pub(super) depth: usize,
    has_unknown: bool,
}

impl Size {
    fn around<'a>(values: impl Iterator<Item = &'a Value>) -> Size {
        let empty = Size {
            elements: 1,
            depth: 1,
            has_unknown: false,
        };
        values.map(Value::size).fold(empty, |sum, size| Size {
            elements: sum.elements.saturating_add(size.elements),
            depth: sum.depth.max(size.depth + 1),
            has_unknown: sum.has_unknown || size.has_unknown,
        })
    }
}

impl Value {
    pub(super) fn null(kind: Type) -> Value {
        Value::Null(kind.bounded())
    }

    /// `element` counts only if the items do not show their type. A set is sorted and holds each value once.
    pub(super) fn collection(
        kind: ListKind,
        element: Type,
        items: impl IntoIterator<Item = Value>,
    ) -> Value {
        let mut content = Vec::from_iter(items);
        if kind == ListKind::Set {
            content.sort();
            content.dedup();
            if content
                .iter()
                .any(|item| matches!(item, Value::List(..) | Value::Map(..)))
            {
                content.sort_by_cached_key(order_in_set);
            }
        }
        let element = match kind {
            ListKind::Tuple => Type::Any,
            _ => element_type(content.iter(), element),
        };
        let size = Size::around(content.iter());
        Value::List(
            kind,
            Rc::new(Measured {
                content,
                element,
                size,
            }),
        )
    }

    pub(super) fn tuple(items: impl IntoIterator<Item = Value>) -> Value {
        Value::collection(ListKind::Tuple, Type::Any, items)
    }

    pub(super) fn list(element: Type, items: impl IntoIterator<Item = Value>) -> Value {
        Value::collection(ListKind::List, element, items)
    }

    pub(super) fn strings<T: Into<Value>>(items: impl IntoIterator<Item = T>) -> Value {
        Value::list(Type::String, items.into_iter().map(T::into))
    }

    /// Of two members with one name, the later counts.
    pub(super) fn mapping<K: Into<Rc<str>>>(
        kind: MapKind,
        element: Type,
        members: impl IntoIterator<Item = (K, Value)>,
    ) -> Value {
        let mut content = Members::new();
        content.extend(members.into_iter().map(|(key, value)| (key.into(), value)));
        let mut size = Size::around(content.values());
        let key_bytes: usize = content.keys().map(|key| key.len()).sum();
        size.elements = size.elements.saturating_add(key_bytes / BYTES_PER_ELEMENT);
        let element = match kind {
            MapKind::Object => Type::Any,
            MapKind::Map => element_type(content.values(), element),
        };
        Value::Map(
            kind,
            Rc::new(Measured {
                content,
                element,
                size,
            }),
        )
    }

    pub(super) fn map(element: Type, members: impl IntoIterator<Item = (Rc<str>, Value)>) -> Value {
        Value::mapping(MapKind::Map, element, members)
    }

    /// A value of a parsed file. `plain` gives the value of a number, and of other text that has no quotes.
    pub(super) fn from_tree(tree: &Tree, plain: fn(&str) -> Result<Value>) -> Result<Value> {
        Ok(match tree.content() {
            Content::Null => NULL,
            Content::Scalar {
                kind: ScalarKind::Text,
                text,
                ..
            } => (**text).into(),
            Content::Scalar { text, .. } => plain(text)?,
            Content::List(items) => {
                let items = items.iter().map(|item| Value::from_tree(item, plain));
                Value::tuple(items.collect::<Result<Vec<_>>>()?)
            }
            Content::Map(members) => {
                let member = |(name, member): &(Box<str>, Tree)| {
                    let name = if member.has_plain_name() {
                        plain(name)?
                    } else {
                        (**name).into()
                    };
                    Ok((name.to_text()?, Value::from_tree(member, plain)?))
                };
                Value::object(members.iter().map(member).collect::<Result<Vec<_>>>()?)
            }
        })
    }

    /// [`Type::Any`] unless it is a list, a set or a map.
    pub(super) fn element_type(&self) -> Type {
        match self {
            Value::List(_, list) => list.element.clone(),
            Value::Map(_, map) => map.element.clone(),
            _ => Type::Any,
        }
    }

    pub(super) fn object<K: Into<Rc<str>>>(members: impl IntoIterator<Item = (K, Value)>) -> Value {
        Value::mapping(MapKind::Object, Type::Any, members)
    }

    pub(super) fn size(&self) -> Size {
        let single = |bytes: usize| Size {
            elements: 1 + bytes / BYTES_PER_ELEMENT,
            depth: 0,
            has_unknown: false,
        };
        match self {
            Value::List(_, list) => list.size,
            Value::Map(_, map) => map.size,
            Value::String(text) => single(text.len()),
            Value::Unknown(unknown) => {
                let inner = unknown
                    .encoded()
                    .map_or(single(unknown.placeholder.len()), Value::size);
                Size {
                    has_unknown: true,
                    depth: inner.depth + 1,
                    ..inner
                }
            }
            _ => single(0),
        }
    }

    pub(super) fn is_null(&self) -> bool {
        matches!(self, Value::Null(_))
    }

    pub(super) fn is_unknown(&self) -> bool {
        matches!(self, Value::Unknown(_))
    }

    /// Whether it is unknown, or any part of it is.
    pub(super) fn has_unknown(&self) -> bool {
        self.size().has_unknown
    }

    /// The error for a value of the wrong type. It never shows the value, which may be a secret.
    pub(super) fn mismatch(&self, wanted: &str) -> Failure {
        let found = match self {
            Value::Null(_) => "null",
            Value::Bool(_) => "a bool",
            Value::Number(_) => "a number",
            Value::String(_) => "a string",
            Value::List(ListKind::Set, _) => "a set",
            Value::List(..) => "a list",
            Value::Map(..) => "an object",
            Value::Instance(_) | Value::Unknown(_) => {
                return Failure::NotEvaluated(format!(
                    "expected {wanted}, found a whole resource or module, or a value that is not known"
                ));
            }
        };
        format!("expected {wanted}, found {found}").into()
    }

    /// Converts as Terraform does wherever it wants a string.
    pub(super) fn to_text(&self) -> Result<Rc<str>> {
        match self {
            Value::String(text) => Ok(text.clone()),
            Value::Number(number) => Ok(number.to_string().into()),
            Value::Bool(truth) => Ok(truth.to_string().into()),
            other => Err(other.mismatch("a string")),
        }
    }

    pub(super) fn to_number(&self) -> Result<Number> {
        match self {
            Value::Number(number) => Ok(number.clone()),
            Value::String(text) => Number::parse(text),
            other => Err(other.mismatch("a number")),
        }
    }

    pub(super) fn to_integer(&self) -> Result<i64> {
        let integer = self.to_number()?.to_integer()?;
        integer
            .try_into()
            .map_err(|_| "the number is too large".into())
    }

    /// Terraform's `==`, for values with no unknown part. Any two nulls are equal, and otherwise types must be.
    pub(super) fn equals(&self, other: &Value) -> bool {
        match (self, other) {
            (Value::Null(_), Value::Null(_)) => true,
            (Value::Number(left), Value::Number(right)) => left.equals(right),
            _ => self == other && Type::of(self) == Type::of(other),
        }
    }

    pub(super) fn to_bool(&self) -> Result<bool> {
        match self {
            Value::Bool(truth) => Ok(*truth),
            Value::String(text) if matches!(&**text, "true" | "1") => Ok(true),
            Value::String(text) if matches!(&**text, "false" | "0") => Ok(false),
            other => Err(other.mismatch("true or false")),
        }
    }

    pub(super) fn items(&self) -> Result<&[Value]> {
        match self {
            Value::List(_, list) => Ok(&list.content),
            other => Err(other.mismatch("a list")),
        }
    }

    pub(super) fn members(&self) -> Result<&Members> {
        match self {
            Value::Map(_, map) => Ok(&map.content),
            other => Err(other.mismatch("a map or an object")),
        }
    }

    /// The keys and values that `for` and `dynamic` go through. A set's keys are its values.
    pub(super) fn entries(&self) -> Result<Vec<(Value, Value)>> {
        Ok(match self {
            Value::List(ListKind::Set, set) => set
                .content
                .iter()
                .map(|item| (item.clone(), item.clone()))
                .collect(),
            Value::List(_, list) => (0..)
                .map(|index: usize| index.into())
                .zip(list.content.iter().cloned())
                .collect(),
            Value::Map(_, map) => map
                .content
                .iter()
                .map(|(key, value)| (Value::String(key.clone()), value.clone()))
                .collect(),
            other => return Err(other.mismatch("a collection")),
        })
    }

    /// `unknown` says what to write for each unknown part.
    pub(super) fn to_json(&self, unknown: &impl Fn(&Unknown) -> Json) -> Json {
        match self {
            Value::Null(_) => Json::Null,
            Value::Bool(truth) => (*truth).into(),
            // One that JSON's numbers cannot hold exactly stays exact as text.
            Value::Number(number) => match number.to_string() {
                _ if number.is_zero() => 0.into(),
                text if let Ok(json) = text.parse::<serde_json::Number>()
                    && json.to_string() == text =>
                {
                    json.into()
                }
                text => text.into(),
            },
            Value::String(text) => (**text).into(),
            Value::List(_, list) => list
                .content
                .iter()
                .map(|item| item.to_json(unknown))
                .collect(),
            Value::Map(_, map) => map
                .content
                .iter()
                .map(|(key, value)| (&**key, value.to_json(unknown)))
                .collect(),
            Value::Instance(_) => Json::Object(serde_json::Map::new()),
            Value::Unknown(reason) => unknown(reason),
        }
    }

    fn rank(&self) -> u8 {
        match self {
            Value::Bool(_) => 0,
            Value::Number(_) => 1,
            Value::String(_) => 2,
            Value::List(..) => 3,
            Value::Map(..) => 4,
            Value::Instance(_) => 5,
            Value::Unknown(_) => 6,
            Value::Null(_) => 7,
        }
    }
}

fn element_type<'a>(values: impl Iterator<Item = &'a Value>, otherwise: Type) -> Type {
    match Type::shared_by(values) {
        Some(Type::Any) => otherwise.bounded(),
        shared => shared.unwrap_or(Type::Opaque),
    }
}

/// Terraform sorts the collections and objects in a set by a text that it makes of each.
fn order_in_set(value: &Value) -> String {
    let ended = |part: &Value| order_in_set(part) + ";";
    match value {
        Value::Null(_) => "~".into(),
        Value::Bool(true) => "T".into(),
        Value::Bool(false) => "F".into(),
        Value::Number(number) => number.to_string(),
        Value::String(text) => format!("{text:?}"),
        Value::List(ListKind::Tuple, tuple) => {
            format!("<{}>", String::from_iter(tuple.content.iter().map(ended)))
        }
        Value::List(_, list) => format!("[{}]", String::from_iter(list.content.iter().map(ended))),
        Value::Map(MapKind::Object, object) => format!(
            "<{}>",
            String::from_iter(object.content.values().map(ended))
        ),
        Value::Map(_, map) => {
            let members = map
                .content
                .iter()
                .map(|(key, member)| format!("{key:?}:{}", ended(member)));
            format!("{{{}}}", String::from_iter(members))
        }
        Value::Instance(_) | Value::Unknown(_) => "?".into(),
    }
}

/// The order of a set of strings, numbers or bools. An unknown value equals only itself.
impl Ord for Value {
    fn cmp(&self, other: &Value) -> Ordering {
        match (self, other) {
            (Value::Bool(left), Value::Bool(right)) => left.cmp(right),
            (Value::Number(left), Value::Number(right)) => left.compare(right),
            (Value::String(left), Value::String(right)) => left.cmp(right),
            (Value::List(kind, left), Value::List(other_kind, right)) => {
                (kind, &left.content).cmp(&(other_kind, &right.content))
            }
            (Value::Map(kind, left), Value::Map(other_kind, right)) => {
                (kind, &left.content).cmp(&(other_kind, &right.content))
            }
            (Value::Instance(left), Value::Instance(right)) => left.cmp(right),
            (Value::Unknown(left), Value::Unknown(right)) => {
                Rc::as_ptr(left).cmp(&Rc::as_ptr(right))
            }
            _ => self.rank().cmp(&other.rank()),
        }
    }
}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Value) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Value) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Value {}

/// Terraform keeps every string in Unicode's normal form C.
impl From<&str> for Value {
    fn from(text: &str) -> Value {
        let normal = if text.is_ascii() {
            Cow::Borrowed(text)
        } else {
            ComposingNormalizerBorrowed::new_nfc().normalize(text)
        };
        Value::String(normal.into())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Value {
        text.as_str().into()
    }
}

impl From<Rc<str>> for Value {
    fn from(text: Rc<str>) -> Value {
        Value::String(text)
    }
}

impl From<Number> for Value {
    fn from(number: Number) -> Value {
        Value::Number(number)
    }
}

impl From<bool> for Value {
    fn from(truth: bool) -> Value {
        Value::Bool(truth)
    }
}

impl From<usize> for Value {
    fn from(number: usize) -> Value {
        Value::Number(Number::from_index(number))
    }
}
