//! Terraform's values. Any part of one may be unknown, and the rest is still usable.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::rc::Rc;

use serde_json::Value as Json;

use super::limits::BYTES_PER_ELEMENT;
use super::unknown::Unknown;

/// Cheap to clone.
#[derive(Clone, Debug)]
pub(super) enum Value {
    Null,
    Bool(bool),
    Number(f64),
    String(Rc<str>),
    List(ListKind, Rc<Measured<Vec<Value>>>),
    Map(MapKind, Rc<Measured<Members>>),
    /// An instance of a resource or a module, by its index in the evaluator. Its attributes are evaluated on demand.
    Instance(usize),
    Unknown(Rc<Unknown>),
}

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
    /// A set is sorted and holds each value once.
    pub(super) fn sequence(kind: ListKind, items: impl IntoIterator<Item = Value>) -> Value {
        let mut content = Vec::from_iter(items);
        if kind == ListKind::Set {
            content.sort();
            content.dedup();
        }
        let size = Size::around(content.iter());
        Value::List(kind, Rc::new(Measured { content, size }))
    }

    pub(super) fn tuple(items: impl IntoIterator<Item = Value>) -> Value {
        Value::sequence(ListKind::Tuple, items)
    }

    pub(super) fn list(items: impl IntoIterator<Item = Value>) -> Value {
        Value::sequence(ListKind::List, items)
    }

    /// Of two members with one name, the later counts.
    pub(super) fn mapping<K: Into<Rc<str>>>(
        kind: MapKind,
        members: impl IntoIterator<Item = (K, Value)>,
    ) -> Value {
        let mut content = Members::new();
        content.extend(members.into_iter().map(|(key, value)| (key.into(), value)));
        let mut size = Size::around(content.values());
        let key_bytes: usize = content.keys().map(|key| key.len()).sum();
        size.elements = size.elements.saturating_add(key_bytes / BYTES_PER_ELEMENT);
        Value::Map(kind, Rc::new(Measured { content, size }))
    }

    pub(super) fn object<K: Into<Rc<str>>>(members: impl IntoIterator<Item = (K, Value)>) -> Value {
        Value::mapping(MapKind::Object, members)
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
        matches!(self, Value::Null)
    }

    pub(super) fn is_unknown(&self) -> bool {
        matches!(self, Value::Unknown(_))
    }

    /// Whether it is unknown, or any part of it is.
    pub(super) fn has_unknown(&self) -> bool {
        self.size().has_unknown
    }

    /// The error for a value of the wrong type. It never shows the value, which may be a secret.
    pub(super) fn mismatch(&self, wanted: &str) -> String {
        let found = match self {
            Value::Null => "null",
            Value::Bool(_) => "a bool",
            Value::Number(_) => "a number",
            Value::String(_) => "a string",
            Value::List(ListKind::Set, _) => "a set",
            Value::List(..) => "a list",
            Value::Map(..) | Value::Instance(_) => "an object",
            Value::Unknown(_) => "an unknown value",
        };
        format!("expected {wanted}, found {found}")
    }

    /// Converts as Terraform does wherever it wants a string.
    pub(super) fn to_text(&self) -> Result<Rc<str>, String> {
        match self {
            Value::String(text) => Ok(text.clone()),
            // Adding zero turns -0 into 0.
            Value::Number(number) => Ok((number + 0.0).to_string().into()),
            Value::Bool(truth) => Ok(truth.to_string().into()),
            other => Err(other.mismatch("a string")),
        }
    }

    pub(super) fn to_number(&self) -> Result<f64, String> {
        let number = match self {
            Value::Number(number) => Some(*number),
            Value::String(text) => text.parse().ok().filter(|number: &f64| number.is_finite()),
            _ => None,
        };
        number.ok_or_else(|| self.mismatch("a number"))
    }

    pub(super) fn to_integer(&self) -> Result<i64, String> {
        let number = self.to_number()?;
        if number.fract() == 0.0 {
            Ok(number as i64)
        } else {
            Err(format!("expected a whole number, found {number}"))
        }
    }

    pub(super) fn to_bool(&self) -> Result<bool, String> {
        match self {
            Value::Bool(truth) => Ok(*truth),
            Value::String(text) if matches!(&**text, "true" | "1") => Ok(true),
            Value::String(text) if matches!(&**text, "false" | "0") => Ok(false),
            other => Err(other.mismatch("true or false")),
        }
    }

    pub(super) fn items(&self) -> Result<&[Value], String> {
        match self {
            Value::List(_, list) => Ok(&list.content),
            other => Err(other.mismatch("a list")),
        }
    }

    pub(super) fn members(&self) -> Result<&Members, String> {
        match self {
            Value::Map(_, map) => Ok(&map.content),
            other => Err(other.mismatch("a map or an object")),
        }
    }

    /// The keys and values that `for` and `dynamic` go through. A set's keys are its values.
    pub(super) fn entries(&self) -> Result<Vec<(Value, Value)>, String> {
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
        /// Every whole number up to this is exact as a float.
        const EXACT: f64 = (1u64 << 53) as f64;
        match self {
            Value::Null => Json::Null,
            Value::Bool(truth) => (*truth).into(),
            Value::Number(number) if number.fract() == 0.0 && number.abs() <= EXACT => {
                (*number as i64).into()
            }
            Value::Number(number) => (*number).into(),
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
            Value::Null => 7,
        }
    }
}

/// The order of a set. An unknown value equals only itself.
impl Ord for Value {
    fn cmp(&self, other: &Value) -> Ordering {
        match (self, other) {
            (Value::Bool(left), Value::Bool(right)) => left.cmp(right),
            (Value::Number(left), Value::Number(right)) => (left + 0.0).total_cmp(&(right + 0.0)),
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

impl From<&Json> for Value {
    fn from(json: &Json) -> Value {
        match json {
            Json::Null => Value::Null,
            Json::Bool(truth) => Value::Bool(*truth),
            Json::Number(number) => number.as_f64().map_or(Value::Null, Value::Number),
            Json::String(text) => text.as_str().into(),
            Json::Array(list) => Value::tuple(list.iter().map(Value::from)),
            Json::Object(object) => Value::object(
                object
                    .iter()
                    .map(|(key, value)| (key.as_str(), value.into())),
            ),
        }
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Value {
        Value::String(text.into())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Value {
        Value::String(text.into())
    }
}

impl From<bool> for Value {
    fn from(truth: bool) -> Value {
        Value::Bool(truth)
    }
}

impl From<usize> for Value {
    fn from(number: usize) -> Value {
        Value::Number(number as f64)
    }
}
