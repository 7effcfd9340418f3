//! Tables, times and JSON for a terminal, in which a client's text stays text.

use anyhow::Result;
use jiff::Timestamp;
use ratewall::terminal::printable;
use serde::Serialize;

use crate::output;

/// The last column is not padded, so a client's text that is put there cannot move another.
pub(super) fn table<const N: usize>(
    heading: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let rows = Vec::from_iter(std::iter::once(heading.map(String::from)).chain(rows));
    let mut widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
    widths[N - 1] = 0;
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths);
        let cells = Vec::from_iter(cells.map(|(cell, width)| format!("{cell:width$}")));
        cells.join("  ").trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

pub(super) fn print_json(value: &impl Serialize) -> Result<()> {
    Ok(output::print(&(json(value)? + "\n"))?)
}

/// One line of JSON in printable ASCII.
pub(super) fn json(value: &impl Serialize) -> Result<String> {
    let mut line = String::new();
    for unit in serde_json::to_string(value)?.encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ b' '..=b'~') => line.push(byte.into()),
            _ => line += &format!("\\u{unit:04x}"),
        }
    }
    Ok(line)
}

/// An instance's key, as the commands take it.
pub(super) fn key(values: &[String]) -> String {
    if values.is_empty() {
        return "CONSTANT".into();
    }
    Vec::from_iter(values.iter().map(|value| quote(value))).join(" ")
}

/// Operators paste keys into `ratewall unban`, so a client's text must be only text to a shell too.
pub(super) fn quote(value: &str) -> String {
    let is_plain =
        |character: char| character.is_ascii_alphanumeric() || "@%+:,./_-".contains(character);
    if value.chars().all(is_plain) && !value.is_empty() && !value.starts_with('-') {
        value.into()
    } else {
        format!("'{}'", printable(value).replace('\'', r"'\''"))
    }
}

pub(super) fn duration(seconds: u64) -> String {
    let (hours, minutes) = (seconds / 3600, seconds / 60 % 60);
    match seconds {
        ..60 => format!("{seconds}s"),
        60..3600 => format!("{minutes}m{:02}s", seconds % 60),
        3600..86_400 => format!("{hours}h{minutes:02}m"),
        _ => format!("{}d{:02}h", hours / 24, hours % 24),
    }
}

/// `seconds` are since 1970.
pub(super) fn time(seconds: u64) -> String {
    let time = i64::try_from(seconds)
        .ok()
        .and_then(|it| Timestamp::from_second(it).ok());
    time.unwrap_or_default().to_string()
}
