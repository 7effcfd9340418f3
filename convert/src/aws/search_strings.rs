//! `SearchString` and Classic's `TargetString` are base64 in API output and plain text elsewhere, under one name.
//! A single value such as `POST` is valid as both, so the encoding is decided once for a whole document.

use anyhow::{Result, anyhow, bail};
use base64::prelude::{BASE64_STANDARD, Engine};
use ratewall::config::search_strings::{self, are_base64, meaning};
use serde_json::{Map, Value};

use crate::report::Report;
use crate::value::{each_object, has, items, members, number};

const MEMBERS: [&str; 2] = ["SearchString", "TargetString"];

/// Afterwards `SearchString` is plain text. Bytes that are not text are in `SearchStringBase64`.
pub(crate) fn decode(document: &mut Value, file: &str, report: &mut Report) -> Result<()> {
    let mut texts = Vec::new();
    each_object(document, &mut |object| {
        join_lines(object);
        let values = MEMBERS.iter().filter_map(|member| object.get(*member));
        let strings = values.filter(|value| serialized_bytes(value).is_none());
        texts.extend(strings.filter_map(|value| value.as_str().map(str::to_owned)));
    });
    let texts: Vec<_> = texts.iter().map(String::as_str).collect();
    let is_reply = has(&document["WebACL"], "ARN") || has(&document["RuleGroup"], "ARN");
    let setting = [&*document, &document["WebACL"]]
        .map(|owner| &owner["Settings"]["SearchStringEncoding"])
        .into_iter()
        .find(|setting| !setting.is_null());
    let is_base64 = match setting {
        None => are_base64(&texts, is_reply).map_err(|message| anyhow!("{file}: {message}"))?,
        Some(setting) if setting == "PLAIN" => false,
        Some(setting) if setting == "BASE64" => true,
        Some(other) => {
            bail!("{file}: Settings.SearchStringEncoding is {other}, not PLAIN or BASE64")
        }
    };
    let is_plain = |text: &&&str| is_base64 && search_strings::decode(text).is_none();
    if let Some(plain) = texts.iter().find(is_plain) {
        bail!(
            "{file}: Settings.SearchStringEncoding is BASE64, but the SearchString {plain:?} is not base64"
        );
    }
    if let Some(first) = texts.first().filter(|_| is_base64 && setting.is_none()) {
        report.warn(format!(
            "{file}: search strings are read as base64, so {first:?} means {}. \
             If they are plain text, add \"Settings\": {{\"SearchStringEncoding\": \"PLAIN\"}} to that file",
            meaning(first)
        ));
    }
    each_object(document, &mut |object| {
        for member in MEMBERS {
            let bytes = object.get(member).and_then(|value| {
                let encoded = value.as_str().filter(|_| is_base64);
                serialized_bytes(value).or_else(|| search_strings::decode(encoded?))
            });
            if let Some(bytes) = bytes {
                put(object, member, &bytes);
            }
        }
    });
    Ok(())
}

/// YAML's `!!binary`, which `aws --output yaml` prints, is base64 in lines.
fn join_lines(object: &mut Map<String, Value>) {
    for member in MEMBERS {
        if let Some(Value::String(text)) = object.get_mut(member)
            && text.ends_with('\n')
            && let Ok(bytes) = BASE64_STANDARD.decode(text.replace('\n', ""))
            && as_ascii_text(&bytes).is_some()
        {
            text.retain(|character| character != '\n');
        }
    }
}

/// Writes `SearchStringBase64` as text wherever it is text.
pub(crate) fn make_readable(value: &mut Value) {
    each_object(value, &mut |object| {
        let encoded = object.get("SearchStringBase64").and_then(Value::as_str);
        if !object.contains_key("SearchString")
            && let Some(Ok(bytes)) = encoded.map(|text| BASE64_STANDARD.decode(text))
        {
            object.remove("SearchStringBase64");
            put(object, "SearchString", &bytes);
        }
    });
}

fn put(object: &mut Map<String, Value>, member: &str, bytes: &[u8]) {
    object.remove(member);
    match as_ascii_text(bytes) {
        Some(text) => object.insert(member.to_owned(), text.into()),
        None => object.insert(
            format!("{member}Base64"),
            BASE64_STANDARD.encode(bytes).into(),
        ),
    };
}

fn as_ascii_text(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes)
        .ok()
        .filter(|text| text.bytes().all(|byte| (b' '..=b'~').contains(&byte)))
}

/// Reads a byte string in the forms that Python and JavaScript write when they print an SDK's reply as JSON.
fn serialized_bytes(value: &Value) -> Option<Vec<u8>> {
    let byte = |value: &Value| u8::try_from(number(value)?).ok();
    match value {
        // Python's `default=str`.
        Value::String(text) => python_bytes(text),
        // Node's Buffer, then a Uint8Array.
        Value::Object(_) if value["type"] == "Buffer" => {
            items(&value["data"]).iter().map(byte).collect()
        }
        Value::Object(object) if !object.is_empty() => (0..members(value).count())
            .map(|index| byte(&value[index.to_string()]))
            .collect(),
        _ => None,
    }
}

/// What Python prints for bytes, such as `b'/a\\b\xff'`.
fn python_bytes(text: &str) -> Option<Vec<u8>> {
    let between = |quote| {
        text.strip_prefix('b')?
            .strip_prefix(quote)?
            .strip_suffix(quote)
    };
    let (mut rest, mut bytes) = (between('\'').or(between('"'))?.bytes(), Vec::new());
    while let Some(byte) = rest.next() {
        bytes.push(match byte {
            b'\\' => match rest.next()? {
                b'n' => b'\n',
                b'r' => b'\r',
                b't' => b'\t',
                b'x' => {
                    let digits = [rest.next()?, rest.next()?];
                    u8::from_str_radix(str::from_utf8(&digits).ok()?, 16).ok()?
                }
                escaped @ (b'\\' | b'\'') => escaped,
                _ => return None,
            },
            _ => byte,
        });
    }
    Some(bytes)
}
