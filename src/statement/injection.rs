//! SQL injection and cross-site scripting, found with a port of libinjection.
//!
//! The whole input is always read, since a limit would let padding hide an attack. The port's version is pinned,
//! because the workarounds here depend on details of its source.

mod grammar;
mod phrases;
mod sql;
#[cfg(test)]
mod tests;
mod tokens;

use std::borrow::Cow;

use libinjectionrs::xss::{Html5Flags, Html5State, TokenType};
use libinjectionrs::{SqliFlags, SqliState, detect_xss};

/// Whether `input` would change the meaning of a SQL statement that it is pasted into.
pub(crate) fn is_sqli(input: &[u8], high_sensitivity: bool) -> bool {
    if !high_sensitivity && !grammar::may_be_sql(input) {
        return false;
    }
    let input = sql::with_short_words(input);
    let has_known_shape = SqliState::new(&input, SqliFlags::FLAG_NONE).detect();
    has_known_shape && grammar::changes_a_statement(&input)
        || (high_sensitivity && sql::matches_at_high_sensitivity(&input))
}

/// Whether `input` would run a script in a page that it is pasted into.
pub(crate) fn is_xss(input: &[u8]) -> bool {
    // libinjection finds only tags and attribute values, which need one of these two bytes.
    if memchr::memchr2(b'<', b'=', input).is_none() {
        return false;
    }
    // The port takes 0xFF inside a tag for the end of the input. Browsers read on.
    let mut input = Cow::Borrowed(input);
    if input.contains(&0xFF) {
        input
            .to_mut()
            .iter_mut()
            .for_each(|byte| *byte = (*byte).min(0xFE));
    }
    has_what_the_port_misses(&input) || detect_xss(&input).is_injection()
}

/// Finds `on…` attributes that are newer than the port's list of events, and dangerous tags that it takes for
/// closing tags, as it does after `</>` and `</a >`.
fn has_what_the_port_misses(input: &[u8]) -> bool {
    let mut html = Html5State::new(input, Html5Flags::DataState);
    let mut after_handler = false;
    while html.next() {
        let token = html.token_start.get(..html.token_len).unwrap_or_default();
        let before = input.get(..input.len().saturating_sub(html.token_start.len()));
        let found = match (html.token_type, before) {
            (TokenType::AttrValue, _) => after_handler,
            (TokenType::TagClose, Some([.., b'<'])) => {
                detect_xss(&[b"<", token].concat()).is_injection()
            }
            _ => false,
        };
        if found {
            return true;
        }
        after_handler = html.token_type == TokenType::AttrName && is_handler(token);
    }
    false
}

fn is_handler(attribute: &[u8]) -> bool {
    matches!(attribute, [b'o' | b'O', b'n' | b'N', _, _, _, ..])
        && attribute.iter().all(u8::is_ascii_alphabetic)
}
