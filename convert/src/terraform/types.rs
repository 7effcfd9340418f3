//! Terraform's types, and the one type that it finds for values that must share one.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::limits::{MAX_NESTING, MAX_TYPE_PARTS};
use super::value::{ListKind, MapKind, Value};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Type {
    /// `any` in a constraint, and the type of a bare `null`.
    Any,
    /// Of a value that is not known here, or of a resource. It fits every type, and decides nothing.
    Opaque,
    String,
    Number,
    Bool,
    /// A list or a set.
    List(ListKind, Rc<Type>),
    Map(Rc<Type>),
    Tuple(Rc<Vec<Type>>),
    Object(Rc<BTreeMap<Rc<str>, Attribute>>),
}

#[derive(Clone, Debug, Eq)]
pub(super) struct Attribute {
    pub(super) kind: Type,
    /// In a variable's constraint: the value of an optional attribute that is left out.
    pub(super) default: Option<Value>,
}

impl PartialEq for Attribute {
    fn eq(&self, other: &Attribute) -> bool {
        self.kind == other.kind
    }
}

impl Type {
    pub(super) fn list(element: Type) -> Type {
        Type::List(ListKind::List, Rc::new(element))
    }

    pub(super) fn set(element: Type) -> Type {
        Type::List(ListKind::Set, Rc::new(element))
    }

    fn object(attributes: impl IntoIterator<Item = (Rc<str>, Type)>) -> Type {
        let required = |(name, kind)| {
            (
                name,
                Attribute {
                    kind,
                    default: None,
                },
            )
        };
        Type::Object(Rc::new(attributes.into_iter().map(required).collect()))
    }

    pub(super) fn of(value: &Value) -> Type {
        match value {
            Value::Null(kind) => kind.clone(),
            Value::Bool(_) => Type::Bool,
            Value::Number(_) => Type::Number,
            Value::String(_) => Type::String,
            Value::List(ListKind::Tuple, tuple) => {
                Type::Tuple(Rc::new(tuple.content.iter().map(Type::of).collect()))
            }
            Value::List(kind, list) => Type::List(*kind, Rc::new(list.element.clone())),
            Value::Map(MapKind::Object, object) => {
                let members = object.content.iter();
                Type::object(members.map(|(name, member)| (name.clone(), Type::of(member))))
            }
            Value::Map(MapKind::Map, map) => Type::Map(Rc::new(map.element.clone())),
            Value::Instance(_) | Value::Unknown(_) => Type::Opaque,
        }
    }

    /// The types of its elements or attributes.
    pub(super) fn parts(&self) -> Vec<&Type> {
        match self {
            Type::List(_, element) | Type::Map(element) => vec![element],
            Type::Tuple(elements) => elements.iter().collect(),
            Type::Object(attributes) => attributes.values().map(|one| &one.kind).collect(),
            _ => Vec::new(),
        }
    }

    pub(super) fn has_opaque(&self) -> bool {
        *self == Type::Opaque || self.parts().into_iter().any(Type::has_opaque)
    }

    /// For the type of a null or an empty collection, which the limits on values do not bound.
    pub(super) fn bounded(self) -> Type {
        fn fits(kind: &Type, depth: usize, room: &mut usize) -> bool {
            *room = room.saturating_sub(1);
            let mut parts = kind.parts().into_iter();
            *room > 0 && depth < MAX_NESTING && parts.all(|part| fits(part, depth + 1, room))
        }
        if fits(&self, 0, &mut { MAX_TYPE_PARTS }) {
            self
        } else {
            Type::Opaque
        }
    }

    /// The type that all of these values have, nulls of no type aside. [`Type::Any`] if there are only those.
    pub(super) fn shared_by<'a>(values: impl Iterator<Item = &'a Value>) -> Option<Type> {
        let mut types = values.map(Type::of).filter(|kind| *kind != Type::Any);
        let first = types.next().unwrap_or(Type::Any);
        types.all(|kind| kind == first).then_some(first)
    }

    /// Whether some value of this type can be converted to the other.
    pub(super) fn converts_to(&self, other: &Type) -> bool {
        let all_convert_to =
            |element: &Type| self.parts().iter().all(|part| part.converts_to(element));
        let pairs_convert = || {
            let (parts, others) = (self.parts(), other.parts());
            parts.len() == others.len()
                && parts
                    .iter()
                    .zip(others)
                    .all(|(part, other)| part.converts_to(other))
        };
        match (self, other) {
            (Type::Any | Type::Opaque, _) | (_, Type::Any | Type::Opaque) => true,
            (Type::String, Type::Number | Type::Bool)
            | (Type::Number | Type::Bool, Type::String) => true,
            (Type::Tuple(parts), Type::List(_, element)) if **element == Type::Any => {
                parts.iter().all(|part| *part == Type::Any)
                    || unify(parts.iter()).is_some_and(|kind| kind != Type::Any)
            }
            (Type::Object(parts), Type::Map(element)) if **element == Type::Any => {
                parts.is_empty() || unify(self.parts()).is_some()
            }
            (Type::List(..) | Type::Tuple(_), Type::List(_, element))
            | (Type::Map(_) | Type::Object(_), Type::Map(element)) => all_convert_to(element),
            (Type::Map(element), Type::Object(_)) => {
                other.parts().iter().all(|part| element.converts_to(part))
            }
            (Type::Tuple(_), Type::Tuple(_)) => pairs_convert(),
            (Type::Object(attributes), Type::Object(wanted)) => {
                wanted.iter().all(|(name, wanted)| {
                    attributes
                        .get(name)
                        .is_some_and(|found| found.kind.converts_to(&wanted.kind))
                })
            }
            _ => self == other,
        }
    }

    fn shape(&self) -> Shape {
        match self {
            Type::String => Shape::String,
            Type::List(ListKind::Set, _) => Shape::Set,
            Type::List(..) => Shape::List,
            Type::Map(_) => Shape::Map,
            Type::Tuple(_) => Shape::Tuple,
            Type::Object(_) => Shape::Object,
            Type::Number | Type::Bool => Shape::OtherPrimitive,
            Type::Any | Type::Opaque => Shape::Any,
        }
    }
}

/// In the order in which Terraform prefers them as a common type.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Shape {
    String,
    List,
    Set,
    Map,
    Tuple,
    Object,
    OtherPrimitive,
    Any,
}

/// The type that Terraform gives to the elements of a list, or to the two results of a conditional.
pub(super) fn unify<'a>(types: impl IntoIterator<Item = &'a Type>) -> Option<Type> {
    unify_listed(Vec::from_iter(types))
}

/// Not generic, since it recurses.
fn unify_listed(types: Vec<&Type>) -> Option<Type> {
    let (opaque, mut types): (Vec<_>, Vec<_>) =
        types.into_iter().partition(|kind| **kind == Type::Opaque);
    types.dedup();
    match types[..] {
        [] | [Type::Any] if !opaque.is_empty() => return Some(Type::Opaque),
        [only] => return Some(only.clone()),
        _ => {}
    }
    let mut shapes: Vec<_> = types.iter().map(|kind| kind.shape()).collect();
    shapes.sort();
    shapes.dedup();
    let has_any = shapes.pop_if(|shape| *shape == Shape::Any).is_some();
    let fits_all = |wanted: &Type| types.iter().all(|kind| kind.converts_to(wanted));
    // Tuples or objects first become one list or one map, which then joins the others.
    let with_collections = |loose: Shape, collection: fn(Type) -> Type| {
        let (loose, others): (Vec<&Type>, Vec<_>) =
            types.iter().partition(|kind| kind.shape() == loose);
        let joined = collection(unify(loose.iter().flat_map(|kind| kind.parts()))?);
        let unified = unify(others.into_iter().chain([&joined]))?;
        Some(unified).filter(|unified| *unified != Type::Any && fits_all(unified))
    };
    let unified = match shapes[..] {
        [Shape::List | Shape::Set | Shape::Map | Shape::Tuple | Shape::Object] if has_any => {
            Some(Type::Any)
        }
        [Shape::List | Shape::Set | Shape::Map | Shape::Tuple | Shape::Object] => {
            return unify_alike(&types).filter(fits_all);
        }
        [Shape::List, Shape::Tuple] => with_collections(Shape::Tuple, Type::list),
        [Shape::Map, Shape::Object] => {
            with_collections(Shape::Object, |element| Type::Map(Rc::new(element)))
        }
        _ if shapes.contains(&Shape::Tuple) && shapes.contains(&Shape::Object) => return None,
        _ => None,
    };
    // A long list of types that differ would take quadratic time. The first few of each shape are enough to try.
    let mut candidates = types.clone();
    candidates.sort_by_key(|kind| kind.shape());
    let candidates = candidates.chunk_by(|left, right| left.shape() == right.shape());
    let mut candidates = candidates.flat_map(|alike| alike.iter().take(8));
    unified.or_else(|| {
        candidates
            .find(|kind| fits_all(kind))
            .map(|kind| (*kind).clone())
    })
}

/// For collections, tuples or objects that are all of one shape.
fn unify_alike(types: &[&Type]) -> Option<Type> {
    let rows: Vec<_> = types.iter().map(|kind| kind.parts()).collect();
    let cells = || unify(rows.iter().flatten().copied());
    let columns = || {
        let column = |index: usize| unify(rows.iter().map(|row| row[index]));
        (0..rows[0].len()).map(column).collect::<Option<Vec<_>>>()
    };
    Some(match types[0] {
        Type::Tuple(_) if rows.iter().all(|row| row.len() == rows[0].len()) => {
            Type::Tuple(Rc::new(columns()?))
        }
        Type::Object(first)
            if types.iter().all(
                |kind| matches!(kind, Type::Object(other) if other.keys().eq(first.keys())),
            ) =>
        {
            Type::object(first.keys().cloned().zip(columns()?))
        }
        Type::List(kind, _) => Type::List(*kind, Rc::new(cells()?)),
        Type::Tuple(_) => Type::list(cells()?),
        _ => Type::Map(Rc::new(cells()?)),
    })
}
