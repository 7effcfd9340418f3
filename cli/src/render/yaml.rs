//! Puts values into YAML that is written by hand, so that it can have comments.
//!
//! Values are written as JSON, which every YAML reader takes alike. Without
//! quotes, Kubernetes would read the country code `NO` as false.

use std::fmt::Write;

use serde_json::Value;

use ratewall_convert::print::pretty;

/// A value on one line.
pub(super) fn quoted(value: impl Into<Value>) -> String {
    escaped(&value.into().to_string())
}

/// A value over several lines, with no line break at its end.
pub(super) fn block(value: &Value) -> String {
    escaped(pretty(value).trim_end())
}

/// Indents every line but the first, which the caller has already placed in that column.
pub(super) fn indented(text: &str, columns: usize) -> String {
    text.trim_end()
        .replace('\n', &format!("\n{}", " ".repeat(columns)))
}

/// Escapes the characters that JSON allows but that YAML forbids or takes for a line break.
fn escaped(json: &str) -> String {
    let mut text = String::with_capacity(json.len());
    for character in json.chars() {
        match u32::from(character) {
            code @ (0x7F..=0x9F | 0x2028 | 0x2029 | 0xFEFF | 0xFFFE | 0xFFFF) => {
                write!(text, "\\u{code:04x}").expect("a String takes any text");
            }
            _ => text.push(character),
        }
    }
    text
}
