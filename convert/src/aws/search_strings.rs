//! `SearchString` and Classic's `TargetString` are base64 in API output and plain text elsewhere, under one name.
//! A single value such as `POST` is valid as both, so the encoding is decided once for a whole document.

use anyhow::{Result, bail};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Map, Value};

use crate::report::Report;
use crate::value::{each_object, has, items, members, number};

const MEMBERS: [&str; 2] = ["SearchString", "TargetString"];

/// Afterwards `SearchString` is plain text. Bytes that are not text are in `SearchStringBase64`.
pub(crate) fn decode(document: &mut Value, file: &str, report: &mut Report) -> Result<()> {
    let mut texts = Vec::new();
    each_object(document, &mut |object| {
        join_lines(object);
        texts.extend(
            MEMBERS
                .iter()
                .filter_map(|member| object.get(*member)?.as_str().map(str::to_owned)),
        );
    });
    let decoded: Option<Vec<_>> = texts
        .iter()
        .map(|text| BASE64_STANDARD.decode(text).ok())
        .collect();
    let is_reply = has(&document["WebACL"], "ARN") || has(&document["RuleGroup"], "ARN");
    let is_base64 = match (
        document["Settings"]["SearchStringEncoding"].as_str(),
        &decoded,
    ) {
        (Some("PLAIN"), _) | (None, None) => false,
        (Some("BASE64"), Some(_)) => true,
        (Some("BASE64"), None) => bail!(
            "{file}: Settings.SearchStringEncoding is BASE64, but a SearchString is not base64"
        ),
        (Some(other), _) => {
            bail!("{file}: Settings.SearchStringEncoding is {other:?}, not PLAIN or BASE64")
        }
        (None, Some(decoded)) => {
            is_reply
                || texts
                    .iter()
                    .any(|text| text.ends_with('=') && text.len() > 4)
                || decoded.iter().all(|bytes| as_ascii_text(bytes).is_some())
        }
    };
    if let Some(first) = texts.first().filter(|_| is_base64) {
        let meaning = String::from_utf8_lossy(&BASE64_STANDARD.decode(first)?).into_owned();
        report.warn(format!(
            "{file}: search strings are read as base64, so {first:?} means {meaning:?}. \
             If they are plain text, add \"Settings\": {{\"SearchStringEncoding\": \"PLAIN\"}} to that file"
        ));
    }
    each_object(document, &mut |object| {
        for member in MEMBERS {
            let bytes = object.get(member).and_then(|value| match value.as_str() {
                Some(text) if is_base64 => BASE64_STANDARD.decode(text).ok(),
                _ => serialized_bytes(value),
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
        Value::String(text) => Some(
            text.strip_prefix("b'")?
                .strip_suffix('\'')
                .filter(|text| !text.contains('\\'))?
                .into(),
        ),
        // Node's Buffer, then a Uint8Array.
        Value::Object(_) if value["type"] == "Buffer" => {
            items(&value["data"]).iter().map(byte).collect()
        }
        Value::Object(_) => (0..members(value).count())
            .map(|index| byte(&value[index.to_string()]))
            .collect(),
        _ => None,
    }
}
