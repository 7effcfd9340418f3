//! Functions that encode, decode and hash.

use std::rc::Rc;

use base64::Engine;
use base64::engine::{GeneralPurpose, general_purpose::PAD};
use num_bigint::BigInt;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::de::IgnoredAny;
use sha2::{Digest, Sha256};

use super::Outcome;
use crate::parse::{parse_json, parse_yaml};
use crate::terraform::failure::{Failure, Result, not_evaluated};
use crate::terraform::number::Number;
use crate::terraform::value::{NULL, Value};

/// Go ignores the bits that are left over in the last digit.
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    PAD.with_decode_allow_trailing_bits(true),
);
const IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'_')
    .remove(b'.')
    .remove(b'~');

pub(super) fn call(name: &str, arguments: &[Value]) -> Outcome {
    let [argument] = arguments else {
        return Ok(None);
    };
    let text = || argument.to_text();
    Ok(Some(match name {
        "jsonencode" => encode_json(argument)?.into(),
        "jsondecode" => decode_json(&text()?)?,
        "yamldecode" => decode_yaml(&text()?)?,
        "base64encode" => BASE64.encode(&*text()?).into(),
        "base64decode" => {
            let bytes = BASE64
                .decode(text()?.replace(['\r', '\n'], ""))
                .map_err(|_| "the text is not base64")?;
            String::from_utf8(bytes)
                .map_err(|_| "the result is not UTF-8")?
                .into()
        }
        "sha256" => {
            let digest = Sha256::digest(&*text()?);
            String::from_iter(digest.iter().map(|byte| format!("{byte:02x}"))).into()
        }
        "urlencode" => utf8_percent_encode(&text()?, IN_QUERY)
            .to_string()
            .replace("%20", "+")
            .into(),
        _ => return Ok(None),
    }))
}

pub(super) fn encode_json(value: &Value) -> Result<String> {
    let joined = |parts: Result<Vec<String>>| parts.map(|parts| parts.join(","));
    Ok(match value {
        Value::Null(_) => "null".into(),
        Value::String(text) => json_string(text),
        Value::List(_, list) => format!(
            "[{}]",
            joined(list.content.iter().map(encode_json).collect())?
        ),
        Value::Map(_, map) => {
            let member = |(name, member): (&Rc<str>, _)| {
                Ok(format!("{}:{}", json_string(name), encode_json(member)?))
            };
            format!("{{{}}}", joined(map.content.iter().map(member).collect())?)
        }
        other => other.to_text()?.to_string(),
    })
}

/// Go also escapes what has a meaning in HTML.
fn json_string(text: &str) -> String {
    let escaped = ['<', '>', '&', '\u{2028}', '\u{2029}'].into_iter();
    escaped.fold(
        serde_json::Value::from(text).to_string(),
        |json, character| json.replace(character, &format!("\\u{:04x}", u32::from(character))),
    )
}

pub(in crate::terraform) fn decode_json(text: &str) -> Result<Value> {
    serde_json::from_str::<IgnoredAny>(text).map_err(|error| error.to_string())?;
    let scalar = |word: &str| {
        word.parse()
            .map(Value::Bool)
            .or_else(|_| Ok(Number::parse(word)?.into()))
    };
    match parse_json(text).and_then(|mut documents| documents.remove(0).without_repeats()) {
        Ok(tree) => Value::from_tree(&tree, scalar),
        Err(error) => not_evaluated(format!("this JSON ({error})")),
    }
}

/// Terraform's parser is for YAML 1.1 and ours for 1.2, so what ours refuses is not known to be a mistake.
fn decode_yaml(text: &str) -> Result<Value> {
    match parse_yaml(text).as_deref() {
        Ok([only]) if only.tree.has_tags() => not_evaluated("YAML with tags"),
        Ok([only]) => Value::from_tree(&only.tree, plain_yaml),
        Ok(_) => not_evaluated("YAML that is null, or has several documents"),
        Err(error) => not_evaluated(format!("this text ({error})")),
    }
}

/// The value of a scalar that has no quotes.
fn plain_yaml(text: &str) -> Result<Value> {
    let is_one_of = |words: &str| words.split(' ').any(|word| word == text);
    let in_base = |prefix: &str, base: u32| {
        let digits = text
            .strip_prefix(prefix)
            .filter(|digits| digits.chars().all(|digit| digit.is_digit(base)))?;
        BigInt::parse_bytes(digits.as_bytes(), base).filter(|_| digits.len() < 1000)
    };
    let unsigned = text.trim_start_matches(['+', '-']);
    let is_date = text.len() >= 8
        && text.bytes().take(4).all(|byte| byte.is_ascii_digit())
        && text.as_bytes()[4] == b'-';
    Ok(match text {
        _ if is_one_of("y Y yes Yes YES on On ON true True TRUE") => true.into(),
        _ if is_one_of("n N no No NO off Off OFF false False FALSE") => false.into(),
        _ if is_one_of("~ null Null NULL") => NULL,
        _ if is_date || [".inf", ".nan"].contains(&&*unsigned.to_lowercase()) => {
            return not_evaluated("a date or an infinite number in YAML, unless it has quotes");
        }
        _ if let Some(integer) = in_base("0x", 16).or(in_base("0o", 8)) => {
            Number::counted(integer)?.into()
        }
        _ if unsigned.contains(|c: char| !c.is_ascii_digit() && !".eE+-".contains(c)) => {
            text.into()
        }
        _ => match Number::parse(text) {
            Err(Failure::Mistake(_)) => text.into(),
            number => number?.into(),
        },
    })
}
