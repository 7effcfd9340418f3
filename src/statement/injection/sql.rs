//! What we add to libinjection for SQL: a bound on its running time, and the HIGH sensitivity level.

use std::borrow::Cow;

use libinjectionrs::sqli::blacklist;
use libinjectionrs::{SqliFlags, SqliState};

use super::grammar::changes_a_statement;
use super::phrases::has_attack_phrase;
use super::tokens::readings;

/// The dots and backticks that one word may keep. A qualified name such as `db.table.column` needs fewer.
const MAX_SEPARATORS: usize = 8;

/// Where the port's tokenizer ends a word.
fn ends_word(byte: u8) -> bool {
    matches!(byte, 0 | 9..=13 | b' '..=b'#' | b'%'..=b'-' | b'/' | b':'..=b'@' | b'['..=b'^' | b'{'..=b'~' | 0xA0)
}

/// Bounds the dots and backticks in each word, since the port reads the word again at each of them.
///
/// The changes keep the tokens as they were: a digit continues both a name and a number, a doubled backtick is an
/// escape, and a space may stand before any other backtick.
pub(crate) fn with_short_words(input: &[u8]) -> Cow<'_, [u8]> {
    if memchr::memchr2_iter(b'.', b'`', input)
        .nth(MAX_SEPARATORS)
        .is_none()
    {
        return Cow::Borrowed(input);
    }
    let mut out = Vec::with_capacity(input.len());
    let (mut rest, mut separators) = (input, 0);
    while let [byte, tail @ ..] = rest {
        rest = tail;
        match (*byte, tail) {
            // Before a quote, either character may close one of Oracle's q'…' strings.
            (b'.' | b'`', [b'\'', ..]) | (b'`', [b'`', b'\'', ..]) => out.push(*byte),
            (b'.' | b'`', _) if separators < MAX_SEPARATORS => {
                separators += 1;
                out.push(*byte);
                // An escape is kept or dropped whole.
                if let (b'`', [b'`', after @ ..]) = (*byte, tail) {
                    out.push(b'`');
                    rest = after;
                }
            }
            (b'.', _) => out.push(b'0'),
            (b'`', [b'`', after @ ..]) => rest = after,
            (b'`', _) => {
                separators = 0;
                out.extend_from_slice(b" `");
            }
            (byte, _) => {
                if ends_word(byte) {
                    separators = 0;
                }
                out.push(byte);
            }
        }
    }
    Cow::Owned(out)
}

/// What HIGH finds beyond libinjection, which judges by the first five tokens and lets through some short attacks.
pub(crate) fn matches_at_high_sensitivity(input: &[u8]) -> bool {
    let quotes = [
        (b'\'', SqliFlags::FLAG_QUOTE_SINGLE),
        (b'"', SqliFlags::FLAG_QUOTE_DOUBLE),
    ];
    let mut quoted = quotes
        .into_iter()
        .filter(|(quote, _)| input.contains(quote));
    readings(input, |tokens, _| has_attack_phrase(tokens))
        || quoted.any(|(_, quote)| escapes_from_string(input, quote)) && changes_a_statement(input)
}

/// Whether the text closes a string and goes on like an attack, however briefly: `admin'#`.
fn escapes_from_string(input: &[u8], quote: SqliFlags) -> bool {
    [SqliFlags::FLAG_SQL_ANSI, SqliFlags::FLAG_SQL_MYSQL]
        .into_iter()
        .any(|dialect| {
            let fingerprint = SqliState::new(input, quote | dialect).get_fingerprint();
            // Two strings with a word between them are how prose quotes things: 'yes' or 'no'.
            !matches!(&*fingerprint, "s&s" | "sos" | "sks")
                && blacklist::is_blacklisted(&fingerprint)
        })
}
