//! From bytes to JSON values, refusing what would lose a rule in silence.

use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use super::MAX_BYTES;
use super::problem::{Path, Problem};
use crate::request::encoding::to_utf8;
use crate::terminal::quoted;

/// About 30 levels of And and Or. Reading, compiling and matching all recurse.
const MAX_DEPTH: usize = 100;
/// A parsed value takes far more memory than its text can.
const MAX_VALUES: usize = 1_000_000;

/// These are repeated in the name of every label or metric under them.
const MAX_LENGTHS: &[(&str, usize)] = &[
    ("Name", 256),
    ("MetricName", 256),
    ("VendorName", 256),
    ("LabelNamespace", 1024),
    ("ARN", 2048),
    ("Arn", 2048),
];

const STRUCT_ADVICE: &str = "this is a google.protobuf.Struct, which Envoy hands over in binary. Give the JSON as text: \
    configuration: { \"@type\": \"type.googleapis.com/google.protobuf.StringValue\", value: '{ \"Rules\": [] }' }";

pub(super) fn text(bytes: &[u8]) -> Result<String, Problem> {
    let root = Path::default();
    let limit = MAX_BYTES >> 20;
    root.ensure(
        bytes.len() <= MAX_BYTES,
        format_args!("larger than the limit of {limit} MB"),
    )?;
    root.ensure(!is_protobuf_struct(bytes), STRUCT_ADVICE)?;
    let text = utf8_text(to_utf8(bytes).into_owned()).map_err(|message| root.problem(message))?;
    root.ensure(
        !text.trim().is_empty(),
        "empty; it must be a web ACL in JSON, such as { \"Rules\": [] }",
    )?;
    Ok(text)
}

/// A file's bytes as text. The error names the first line that is not UTF-8.
pub fn utf8_text(bytes: Vec<u8>) -> Result<String, String> {
    String::from_utf8(bytes).map_err(|error| {
        let valid = error
            .as_bytes()
            .iter()
            .take(error.utf8_error().valid_up_to());
        let line = valid.filter(|&&byte| byte == b'\n').count() + 1;
        format!("line {line} is not UTF-8; save the file as UTF-8")
    })
}

/// Its first field is an entry that starts with a name, and it holds bytes that no JSON does.
fn is_protobuf_struct(bytes: &[u8]) -> bool {
    let starts_so =
        bytes.first() == Some(&0x0A) && bytes.iter().skip(2).take(3).any(|&b| b == 0x0A);
    starts_so && bytes.contains(&0x12)
}

pub(super) fn parse(text: &str) -> Result<Value, Problem> {
    // Text that is long enough to have too many values is counted first, so that refusing it takes no memory.
    if text.len() > 2 * MAX_VALUES {
        read(text, false)?;
    }
    read(text, true)
}

#[inline(never)]
fn read(text: &str, keeps_values: bool) -> Result<Value, Problem> {
    let mut parser = serde_json::Deserializer::from_str(text);
    let strict = Strict {
        depth: 0,
        values: &mut 0,
        keeps_values,
    };
    let parsed = strict.deserialize(&mut parser);
    parsed
        .and_then(|value| parser.end().map(|()| value))
        .map_err(|error| {
            let message = error.to_string();
            let cause = message
                .rsplit_once(" at line ")
                .map_or(&*message, |(cause, _)| cause);
            let prefix = if error.is_data() { "" } else { "not JSON: " };
            Problem {
                position: Some((error.line(), error.column().max(1))),
                ..Path::default().problem(format!("{prefix}{cause}"))
            }
        })
}

struct Strict<'a> {
    depth: usize,
    values: &'a mut usize,
    keeps_values: bool,
}

impl Strict<'_> {
    fn child(&mut self) -> Strict<'_> {
        Strict {
            depth: self.depth + 1,
            values: self.values,
            keeps_values: self.keeps_values,
        }
    }
}

impl<'de> DeserializeSeed<'de> for Strict<'_> {
    type Value = Value;

    fn deserialize<D: de::Deserializer<'de>>(self, parser: D) -> Result<Value, D::Error> {
        *self.values += 1;
        let refuse = |message| Err(de::Error::custom(message));
        if self.depth > MAX_DEPTH {
            return refuse(format!(
                "nested deeper than the limit of {MAX_DEPTH} levels"
            ));
        }
        if *self.values > MAX_VALUES {
            return refuse(format!("more values than the limit of {MAX_VALUES}"));
        }
        parser.deserialize_any(self)
    }
}

macro_rules! scalars {
    ($($method:ident: $kind:ty),*) => {
        $(fn $method<E>(self, value: $kind) -> Result<Value, E> {
            Ok(value.into())
        })*
    };
}

impl<'de> Visitor<'de> for Strict<'_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("JSON")
    }

    scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Value, A::Error> {
        let mut array = Vec::new();
        while let Some(item) = items.next_element_seed(self.child())? {
            if self.keeps_values {
                array.push(item);
            }
        }
        Ok(array.into())
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut members: A) -> Result<Value, A::Error> {
        let mut object = Map::new();
        while let Some(name) = members.next_key::<String>()? {
            if object.contains_key(&name) {
                let message = format!("{} appears twice in one object; keep one", quoted(&name));
                return Err(de::Error::custom(message));
            }
            let value = members.next_value_seed(self.child())?;
            if let Some((_, limit)) = MAX_LENGTHS.iter().find(|(limited, _)| *limited == name)
                && value.as_str().is_some_and(|text| text.len() > *limit)
            {
                let message = format!("this {name} is longer than the limit of {limit} bytes");
                return Err(de::Error::custom(message));
            }
            if self.keeps_values {
                object.insert(name, value);
            }
        }
        Ok(object.into())
    }
}

/// Calls `visit` with each string and the name of the member that holds it.
pub(super) fn each_string<'a>(
    value: &'a Value,
    name: &'a str,
    visit: &mut impl FnMut(&'a str, &'a str),
) {
    match value {
        Value::String(text) => visit(name, text),
        Value::Array(items) => items.iter().for_each(|item| each_string(item, name, visit)),
        Value::Object(members) => members
            .iter()
            .for_each(|(name, member)| each_string(member, name, visit)),
        _ => {}
    }
}

/// About the length of its text.
pub(super) fn size(value: &Value) -> usize {
    let member = |(name, value): (&String, &Value)| name.len() + size(value);
    2 + match value {
        Value::String(text) => text.len(),
        Value::Array(items) => items.iter().map(size).sum(),
        Value::Object(members) => members.iter().map(member).sum(),
        _ => 0,
    }
}

/// The same text for every spelling of a value: order, nulls, `Arn` and quotes around numbers do not count.
pub(super) fn canonical(value: &Value, out: &mut String) {
    match value {
        Value::Array(items) => {
            out.push('[');
            items.iter().for_each(|item| canonical(item, out));
            out.push(']');
        }
        Value::Object(members) => {
            let present = members.iter().filter(|(_, value)| !value.is_null());
            let mut sorted: Vec<_> = present
                .map(|(name, member)| (name.to_uppercase(), member))
                .collect();
            sorted.sort_by(|(a, _), (b, _)| a.cmp(b));
            out.push('{');
            for (name, value) in sorted {
                canonical(&name.into(), out);
                canonical(value, out);
            }
            out.push('}');
        }
        Value::String(text) => out.push_str(&format!("{}:{text}", text.len())),
        scalar => canonical(&scalar.to_string().trim_end_matches(".0").into(), out),
    }
}
