//! The values of one field in a form, multipart or JSON body.
//!
//! Login limits are keyed on these, and we do not know which parser the origin uses. So the body is read in every
//! way that a common one would, whatever its Content-Type claims. A value too many only counts the request once
//! more, whereas a value missed lets it past the limit.

mod multipart;
mod name;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use super::encoding::{hex, push_char, to_utf8};
use super::json::JsonDocument;
use name::FieldName;

/// Every decoded value of the field, in order. `name` ignores case, and may be a dotted path.
///
/// The values of the declared format come first. Each other reading adds those that are new.
pub(crate) fn argument_values(content_type: &[u8], body: &[u8], name: &[u8]) -> Vec<Vec<u8>> {
    let name = FieldName::new(name);
    let text = to_utf8(body);
    let mut readings = [
        ("urlencoded", urlencoded(&text, &name, b"&")),
        ("json", json(body, &name)),
        ("multipart", multipart::values(body, &name, true)),
        ("multipart", multipart::values(body, &name, false)),
        ("urlencoded", urlencoded(&text, &name, b"&;")),
        // A body can begin like UTF-16 without being it.
        (
            "urlencoded",
            if *text == *body {
                Vec::new()
            } else {
                urlencoded(body, &name, b"&")
            },
        ),
    ];
    let media_type = content_type
        .split(|&byte| byte == b';')
        .next()
        .unwrap_or_default();
    let media_type = String::from_utf8_lossy(media_type).to_ascii_lowercase();
    readings.sort_by_key(|(format, _)| !media_type.contains(format));

    let mut values: Vec<Vec<u8>> = Vec::new();
    for (_, mut reading) in readings
        .into_iter()
        .filter(|(_, reading)| !reading.is_empty())
    {
        let known: BTreeSet<_> = values.iter().collect();
        reading.retain(|value| !known.contains(value));
        values.append(&mut reading);
    }
    values
}

fn urlencoded(body: &[u8], name: &FieldName, separators: &[u8]) -> Vec<Vec<u8>> {
    let value = |field: &[u8]| {
        let mut halves = field.splitn(2, |&byte| byte == b'=');
        name.is(&percent_decode(halves.next()?))
            .then(|| to_utf8(&percent_decode(halves.next().unwrap_or_default())).into_owned())
    };
    let fields = body.split(|byte| separators.contains(byte));
    fields
        .filter(|field| !field.is_empty())
        .filter_map(value)
        .collect()
}

fn json(body: &[u8], name: &FieldName) -> Vec<Vec<u8>> {
    let document = JsonDocument::parse(body);
    let values = document.select(name.path(), name::enter, <[u8]>::is_empty);
    values.into_iter().map(Vec::from).collect()
}

/// Form decoding, with the `%uHHHH` that ASP.NET reads. A broken escape stays as it is.
pub(crate) fn percent_decode(mut text: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(text.len());
    while let Some(&byte) = text.split_off_first() {
        match (byte, text) {
            (b'+', _) => out.push(b' '),
            (b'%', [b'u' | b'U', digits @ ..]) if let Some((code, rest)) = hex(digits, 4) => {
                push_char(&mut out, code);
                text = rest;
            }
            (b'%', _) if let Some((code, rest)) = hex(text, 2) => {
                out.push(code as u8);
                text = rest;
            }
            _ => out.push(byte),
        }
    }
    out
}
