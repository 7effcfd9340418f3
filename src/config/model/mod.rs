//! The configuration's members, in AWS's spelling. Their doc comments are what editors show.

// Members that do not affect matching are accepted, and never read.
#![expect(dead_code)]

/// Declares objects: members in PascalCase, and none but those named.
macro_rules! objects {
    ($($item:item)*) => {
        $(
            #[derive(serde::Deserialize)]
            #[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
            #[serde(rename_all = "PascalCase", deny_unknown_fields)]
            $item
        )*
    };
}

/// Declares choices among words in capitals.
macro_rules! words {
    ($($item:item)*) => {
        $(
            #[derive(Clone, Copy, PartialEq, serde::Deserialize)]
            #[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
            #[serde(rename_all = "SCREAMING_SNAKE_CASE")]
            $item
        )*
    };
}

mod account_takeover;
mod acl;
mod anti_ddos;
mod bot;
mod field;
mod logging;
mod rate;
mod rule;
mod settings;
mod statement;
mod targeted;
mod token;

use std::fmt;
use std::marker::PhantomData;

use serde::de::{self, Deserialize, Deserializer};

pub(super) use {
    account_takeover::*, acl::*, anti_ddos::*, bot::*, field::*, logging::*, rate::*, rule::*,
    settings::*, statement::*, targeted::*, token::*,
};

objects! {
    pub(super) struct Empty {}
}

/// Accepted with any value.
#[derive(serde::Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(inline))]
pub(super) struct Ignored(
    #[cfg_attr(feature = "schema", schemars(with = "serde_json::Value"))] de::IgnoredAny,
);

/// An object with one string in it, which some of AWS's tools write as just that string.
#[cfg_attr(
    feature = "schema",
    derive(schemars::JsonSchema),
    schemars(untagged, inline)
)]
pub(super) enum OrString<T> {
    String(String),
    Object(T),
}

impl<T: AsRef<str>> OrString<T> {
    pub(super) fn as_str(&self) -> &str {
        match self {
            Self::String(text) => text,
            Self::Object(object) => object.as_ref(),
        }
    }
}

/// Serde's own untagged enums lose the reason why an object does not fit.
impl<'de, T: Deserialize<'de>> Deserialize<'de> for OrString<T> {
    fn deserialize<D: Deserializer<'de>>(reader: D) -> Result<Self, D::Error> {
        struct Visitor<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>> de::Visitor<'de> for Visitor<T> {
            type Value = OrString<T>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a string or an object")
            }

            fn visit_str<E>(self, text: &str) -> Result<Self::Value, E> {
                Ok(OrString::String(text.into()))
            }

            fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
                T::deserialize(de::value::MapAccessDeserializer::new(map)).map(OrString::Object)
            }
        }

        reader.deserialize_any(Visitor(PhantomData))
    }
}

/// The settings of something that `true` and `false` turn on and off.
#[cfg_attr(
    feature = "schema",
    derive(schemars::JsonSchema),
    schemars(untagged, inline)
)]
pub(super) enum OrFlag<T> {
    Flag(bool),
    Object(T),
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for OrFlag<T> {
    fn deserialize<D: Deserializer<'de>>(reader: D) -> Result<Self, D::Error> {
        struct Visitor<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>> de::Visitor<'de> for Visitor<T> {
            type Value = OrFlag<T>;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("true, false or an object")
            }

            fn visit_bool<E>(self, flag: bool) -> Result<Self::Value, E> {
                Ok(OrFlag::Flag(flag))
            }

            /// CloudFormation writes a flag, and an empty object, as a string.
            fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
                let flag = text.to_lowercase().parse().ok();
                let flag = flag.or((text == "{}").then_some(true)).map(OrFlag::Flag);
                flag.ok_or_else(|| E::invalid_type(de::Unexpected::Str(text), &self))
            }

            fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
                T::deserialize(de::value::MapAccessDeserializer::new(map)).map(OrFlag::Object)
            }
        }

        reader.deserialize_any(Visitor(PhantomData))
    }
}
