//! Fits JSON values to the model's types, as leniently as AWS's tools write them, with errors that name the place.
//!
//! A number or a flag may be a string, `null` is the same as leaving a member out, and `Arn` is `ARN`.
//!
//! Each type of the model gets its own copy of every generic function here, and Envoy compiles them
//! all at each start. So the work is in functions that are not generic, and a name is passed to serde
//! as its position among the type's names. That rules out `#[serde(alias)]` in the model.

mod mismatch;

use serde::de::{self, DeserializeOwned, DeserializeSeed, IntoDeserializer, Visitor};
use serde_json::Value;

use super::problem::{Path, Problem, Step};
use mismatch::{Mismatch, expected};

pub(super) fn read<T: DeserializeOwned>(value: &Value, path: &Path) -> Result<T, Problem> {
    T::deserialize(Reader(value)).map_err(|mismatch| mismatch.into_problem(value, path))
}

type Names = &'static [&'static str];

#[derive(Clone, Copy)]
struct Reader<'a>(&'a Value);

/// An object's members, without those that are `null`.
fn members(value: &Value) -> Option<Vec<Member<'_>>> {
    // CloudFormation takes an empty object as a string.
    if value.as_str() == Some("{}") {
        return Some(Vec::new());
    }
    let members = value.as_object()?.iter();
    let present = members.filter(|(_, member)| !member.is_null());
    Some(
        present
            .map(|(name, value)| Member { name, value })
            .collect(),
    )
}

/// Which of an enum's `names` the value is. With it comes the member, if the choice is one.
#[inline(never)]
fn choice<'a>(value: &'a Value, names: Names) -> Result<Choice<'a>, Mismatch> {
    // Of AWS's choices, those in capitals are strings, and the others are members.
    if !names.iter().any(|name| name.contains(char::is_lowercase)) {
        let Some(word) = value.as_str() else {
            return expected(&format!("one of {}", names.join(", ")));
        };
        let position = names.iter().position(|name| *name == word);
        let position = position.ok_or_else(|| de::Error::unknown_variant(word, names))?;
        return Ok(Choice(position, None));
    }
    let members = members(value).unwrap_or_default();
    let positions = members.iter().map(|member| {
        member
            .position_in(names)
            .ok_or_else(|| member.unknown_among(names))
    });
    match (&positions.collect::<Result<Vec<_>, _>>()?[..], &members[..]) {
        ([position], [member]) => Ok(Choice(*position, Some(*member))),
        _ => expected(&format!(
            "an object with exactly one of {}",
            names.join(", ")
        )),
    }
}

macro_rules! whole_numbers {
    ($($method:ident)*) => {
        $(fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
            self.deserialize_u64(visitor)
        })*
    };
}

impl<'de> de::Deserializer<'de> for Reader<'de> {
    type Error = Mismatch;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        match self.0 {
            Value::Null => visitor.visit_unit(),
            Value::Bool(_) => self.deserialize_bool(visitor),
            Value::Number(number) if number.is_u64() => self.deserialize_u64(visitor),
            Value::Number(_) => self.deserialize_f64(visitor),
            Value::String(_) => self.deserialize_str(visitor),
            Value::Array(_) => self.deserialize_seq(visitor),
            Value::Object(_) => self.deserialize_map(visitor),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        let spelt = || self.0.as_str()?.to_lowercase().parse().ok();
        match self.0.as_bool().or_else(spelt) {
            Some(flag) => visitor.visit_bool(flag),
            None => expected("true or false"),
        }
    }

    whole_numbers!(deserialize_u8 deserialize_u16 deserialize_u32);

    fn deserialize_u64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        let spelt = || self.0.as_str()?.parse().ok();
        let is_whole = |number: &f64| number.fract() == 0.0 && (0.0..9e15).contains(number);
        let rounded = || Some(self.0.as_f64().filter(is_whole)? as u64);
        match self.0.as_u64().or_else(spelt).or_else(rounded) {
            Some(number) => visitor.visit_u64(number),
            None => expected("a whole number from 0"),
        }
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        let spelt = || {
            self.0
                .as_str()?
                .parse()
                .ok()
                .filter(|number: &f64| number.is_finite())
        };
        match self.0.as_f64().or_else(spelt) {
            Some(number) => visitor.visit_f64(number),
            None => expected("a number"),
        }
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        match self.0 {
            Value::String(text) => visitor.visit_borrowed_str(text),
            // Whether it was written 1.1 or 1.10 is lost by now.
            Value::Number(number)
                if number.as_f64().is_some_and(|number| number.fract() != 0.0) =>
            {
                expected("a string, in quotes")
            }
            // YAML leaves the quotes off text that looks like these.
            Value::Number(_) | Value::Bool(_) => visitor.visit_string(self.0.to_string()),
            _ => expected("a string"),
        }
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        self.deserialize_str(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        visitor.visit_some(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        match self.0.as_array() {
            Some(items) => visitor.visit_seq(Items(items.iter().enumerate())),
            None => expected("a list"),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        visitor.visit_map(Members::of(self.0)?)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        names: Names,
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        visitor.visit_map(Fields(&mut Members::of(self.0)?, names))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        names: Names,
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        visitor.visit_enum(choice(self.0, names)?)
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        visitor.visit_unit()
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        visitor.visit_newtype_struct(self)
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 f32 char bytes byte_buf unit unit_struct tuple tuple_struct identifier
    }
}

struct Items<'a>(std::iter::Enumerate<std::slice::Iter<'a, Value>>);

impl<'de> de::SeqAccess<'de> for Items<'de> {
    type Error = Mismatch;

    #[inline(never)]
    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Mismatch> {
        let Some((index, item)) = self.0.next() else {
            return Ok(None);
        };
        let item = seed.deserialize(Reader(item));
        item.map(Some)
            .map_err(|error| error.within(Step::Index(index)))
    }
}

#[derive(Clone, Copy)]
struct Member<'a> {
    name: &'a str,
    value: &'a Value,
}

impl<'de> Member<'de> {
    fn position_in(self, names: Names) -> Option<usize> {
        let is_it = |name: &&str| *name == self.name || (*name, self.name) == ("ARN", "Arn");
        names.iter().position(is_it)
    }

    fn unknown_among(self, names: Names) -> Mismatch {
        self.place(de::Error::unknown_field(self.name, names))
    }

    #[inline(never)]
    fn place(self, error: Mismatch) -> Mismatch {
        error.within(Step::Member(self.name.into()))
    }

    #[inline(never)]
    fn read<S: DeserializeSeed<'de>>(member: Option<Self>, seed: S) -> Result<S::Value, Mismatch> {
        let Some(member) = member else {
            return expected("a member");
        };
        let value = seed.deserialize(Reader(member.value));
        value.map_err(|error| member.place(error))
    }
}

/// The members of an object, whatever their names.
struct Members<'a> {
    rest: std::vec::IntoIter<Member<'a>>,
    current: Option<Member<'a>>,
}

impl<'a> Members<'a> {
    #[inline(never)]
    fn of(value: &'a Value) -> Result<Self, Mismatch> {
        let Some(members) = members(value) else {
            return expected("an object");
        };
        Ok(Self {
            rest: members.into_iter(),
            current: None,
        })
    }

    /// An unknown name gets the position after the last. A type then skips the member, or fails.
    #[inline(never)]
    fn next_position_in(&mut self, names: Names) -> Option<usize> {
        self.current = self.rest.next();
        Some(self.current?.position_in(names).unwrap_or(names.len()))
    }

    /// Replaces serde's error, which speaks of the position.
    #[inline(never)]
    fn name_the_unknown(&self, names: Names, error: Mismatch) -> Mismatch {
        self.current
            .map_or(error, |member| member.unknown_among(names))
    }
}

impl<'de> de::MapAccess<'de> for Members<'de> {
    type Error = Mismatch;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Mismatch> {
        self.current = self.rest.next();
        let read_name = |member: Member| {
            let name = seed.deserialize(member.name.into_deserializer());
            name.map_err(|error| member.place(error))
        };
        self.current.map(read_name).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Mismatch> {
        Member::read(self.current, seed)
    }
}

/// The members of an object that may have only these names.
struct Fields<'m, 'a>(&'m mut Members<'a>, Names);

impl<'de> de::MapAccess<'de> for Fields<'_, 'de> {
    type Error = Mismatch;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Mismatch> {
        let position = self.0.next_position_in(self.1);
        let identify = |position: usize| seed.deserialize(position.into_deserializer());
        let field = position.map(identify).transpose();
        field.map_err(|error| self.0.name_the_unknown(self.1, error))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Mismatch> {
        Member::read(self.0.current, seed)
    }
}

/// The position of an enum's variant, and the member that holds its contents.
struct Choice<'a>(usize, Option<Member<'a>>);

impl<'de> de::EnumAccess<'de> for Choice<'de> {
    type Error = Mismatch;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self), Mismatch> {
        Ok((seed.deserialize(self.0.into_deserializer())?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Choice<'de> {
    type Error = Mismatch;

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Mismatch> {
        Member::read(self.1, seed)
    }

    fn unit_variant(self) -> Result<(), Mismatch> {
        self.1.map_or(Ok(()), |_| expected("a string"))
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, _: V) -> Result<V::Value, Mismatch> {
        expected("a list")
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        _: &'static [&'static str],
        _: V,
    ) -> Result<V::Value, Mismatch> {
        expected("an object")
    }
}
