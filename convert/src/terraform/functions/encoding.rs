//! Functions that encode, decode and hash.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha2::{Digest, Sha256};

use super::Outcome;
use crate::terraform::unknown::Unknown;
use crate::terraform::value::Value;

pub(super) fn call(name: &str, arguments: &[Value]) -> Outcome {
    let [argument] = arguments else {
        return Ok(None);
    };
    let text = || argument.to_text();
    Ok(Some(match name {
        "jsonencode" => argument.to_json(&Unknown::to_json).to_string().into(),
        "jsondecode" => {
            let parsed = serde_json::from_str::<serde_json::Value>(&text()?);
            Value::from(&parsed.map_err(|error| error.to_string())?)
        }
        "yamldecode" => {
            let parsed = crate::parse::parse(&text()?).map_err(|error| format!("{error:#}"))?;
            parsed
                .first()
                .map_or(Value::Null, |first| Value::from(&first.tree.to_value()))
        }
        "base64encode" => STANDARD.encode(&*text()?).into(),
        "base64decode" => {
            let bytes = STANDARD
                .decode(&*text()?)
                .map_err(|_| "the text is not base64")?;
            String::from_utf8(bytes)
                .map_err(|_| "the result is not UTF-8")?
                .into()
        }
        "sha256" => Sha256::digest(&*text()?)
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect::<String>()
            .into(),
        "urlencode" => text()?.bytes().map(url_encode).collect::<String>().into(),
        _ => return Ok(None),
    }))
}

fn url_encode(byte: u8) -> String {
    match byte {
        b' ' => "+".into(),
        _ if byte.is_ascii_alphanumeric() || b"-_.~".contains(&byte) => char::from(byte).into(),
        _ => format!("%{byte:02X}"),
    }
}
