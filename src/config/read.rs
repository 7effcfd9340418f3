//! Fits JSON values to the model's types, as leniently as AWS's tools write them, with errors that name the place.
//!
//! A number or a flag may be a string, `null` is the same as leaving a member out, and `Arn` is `ARN`.
//!
//! Without `#[inline(never)]`, each member of the model would get its own copy of these functions.

mod mismatch;

use serde::de::{self, DeserializeOwned, DeserializeSeed, IntoDeserializer, Visitor};
use serde_json::Value;

use super::problem::{Path, Problem, Step};
use mismatch::{Mismatch, expected};

pub(super) fn read<T: DeserializeOwned>(value: &Value, path: &Path) -> Result<T, Problem> {
    T::deserialize(Reader(value)).map_err(|mismatch| mismatch.into_problem(value, path))
}

#[derive(Clone, Copy)]
struct Reader<'a>(&'a Value);

/// An object's members, without those that are `null`.
fn members(value: &Value) -> Option<Vec<(&str, &Value)>> {
    // CloudFormation takes an empty object as a string.
    if value.as_str() == Some("{}") {
        return Some(Vec::new());
    }
    let members = value
        .as_object()?
        .iter()
        .filter(|(_, member)| !member.is_null());
    Some(
        members
            .map(|(name, member)| (name.as_str(), member))
            .collect(),
    )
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
        self.deserialize_struct("", &[], visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        match members(self.0) {
            Some(members) => visitor.visit_map(Members {
                members: members.into_iter(),
                has_arn: names.contains(&"ARN"),
                current: None,
            }),
            None => expected("an object"),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        // Of AWS's choices, those in capitals are strings, and the others are members.
        if !names.iter().any(|name| name.contains(char::is_lowercase)) {
            return match self.0.as_str() {
                Some(name) => visitor.visit_enum(name.into_deserializer()),
                None => expected(&format!("one of {}", names.join(", "))),
            };
        }
        let members = members(self.0).unwrap_or_default();
        if let Some((name, _)) = members.iter().find(|(name, _)| !names.contains(name)) {
            let unknown: Mismatch = de::Error::unknown_field(name, names);
            return Err(unknown.within(Step::Member((*name).into())));
        }
        match members[..] {
            [(name, value)] => visitor.visit_enum(Choice(name, value)),
            _ => expected(&format!(
                "an object with exactly one of {}",
                names.join(", ")
            )),
        }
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

struct Members<'a> {
    members: std::vec::IntoIter<(&'a str, &'a Value)>,
    has_arn: bool,
    current: Option<Choice<'a>>,
}

impl<'de> de::MapAccess<'de> for Members<'de> {
    type Error = Mismatch;

    #[inline(never)]
    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Mismatch> {
        let Some((name, value)) = self.members.next() else {
            return Ok(None);
        };
        self.current = Some(Choice(name, value));
        let spelling = if self.has_arn && name == "Arn" {
            "ARN"
        } else {
            name
        };
        let key = seed.deserialize(spelling.into_deserializer());
        key.map(Some)
            .map_err(|error: Mismatch| error.within(Step::Member(name.into())))
    }

    #[inline(never)]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Mismatch> {
        match self.current.take() {
            Some(member) => de::VariantAccess::newtype_variant_seed(member, seed),
            None => expected("a member"),
        }
    }
}

/// One member: its name and its value.
struct Choice<'a>(&'a str, &'a Value);

impl<'de> de::EnumAccess<'de> for Choice<'de> {
    type Error = Mismatch;
    type Variant = Self;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self), Mismatch> {
        Ok((seed.deserialize(self.0.into_deserializer())?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Choice<'de> {
    type Error = Mismatch;

    #[inline(never)]
    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Mismatch> {
        let value = seed.deserialize(Reader(self.1));
        value.map_err(|error| error.within(Step::Member(self.0.into())))
    }

    fn unit_variant(self) -> Result<(), Mismatch> {
        expected("a string")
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
