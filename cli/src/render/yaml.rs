//! Puts values into YAML that is written by hand, so that it can have comments.
//!
//! Values are written as JSON, which every YAML reader takes alike. Bare, the country `NO` is false to Kubernetes.

use std::fmt::Write;

use serde_json::Value;

use ratewall_convert::print::pretty;

pub fn quoted(value: impl Into<Value>) -> String {
    escaped(&value.into().to_string())
}

/// Over several lines, without the last line's end.
pub fn block(value: &Value) -> String {
    escaped(pretty(value).trim_end())
}

/// For text that starts in column `columns` of its first line.
pub fn indented(text: &str, columns: usize) -> String {
    text.trim_end()
        .replace('\n', &format!("\n{}", " ".repeat(columns)))
}

/// JSON may hold these as they are. YAML forbids them, or ends a line at them.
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
