//! Makes other people's text safe to print on a terminal or in a log.

use std::fmt::Write;

/// The text, with an escape in place of each character that could move the cursor, reorder a line
/// or hide in it, and of each byte that is not UTF-8. Applying it twice changes nothing more.
///
/// ```
/// use ratewall::terminal::printable;
///
/// assert_eq!(printable("caf\u{e9}\x1b[2J\u{202e}"), r"café\x1b[2J\u{202e}");
/// assert_eq!(printable(b"\xff"), r"\xff");
/// ```
pub fn printable(bytes: impl AsRef<[u8]>) -> String {
    let mut text = String::new();
    for chunk in bytes.as_ref().utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '"' | '\'' | '\\' => text.push(character),
                _ if character.is_ascii_control() => escape_byte(&mut text, character as u8),
                _ => text.extend(character.escape_debug()),
            }
        }
        for byte in chunk.invalid() {
            escape_byte(&mut text, *byte);
        }
    }
    text
}

/// Like [`printable`], and cut to `max_characters`, of which the last is then an ellipsis.
pub fn printable_prefix(bytes: impl AsRef<[u8]>, max_characters: usize) -> String {
    let text = printable(bytes);
    if text.chars().nth(max_characters).is_none() {
        return text;
    }
    let kept = text.chars().take(max_characters.saturating_sub(1));
    kept.chain(['…']).collect()
}

fn escape_byte(text: &mut String, byte: u8) {
    let _ = write!(text, "\\x{byte:02x}");
}

/// Text from a configuration, short and without control characters.
pub(crate) fn plain(text: &str) -> String {
    const SHOWN: usize = 120;
    let shown = text.chars().take(SHOWN);
    let ellipsis = text.chars().nth(SHOWN).map(|_| '…');
    printable(shown.chain(ellipsis).collect::<String>())
}

pub(crate) fn quoted(text: &str) -> String {
    format!("\"{}\"", plain(text))
}
