//! Transformations that AWS lacks, for the spellings of a value that origins treat alike.

use super::{Bytes, text};

/// `FOLD_CASE`: lower case in every alphabet. Bytes that are not UTF-8 stay.
#[inline(never)]
pub(crate) fn fold_case(input: Bytes<'_>) -> Bytes<'_> {
    if input.is_ascii() {
        return text::lowercase(input);
    }
    let mut folded = Vec::with_capacity(input.len());
    for chunk in input.utf8_chunks() {
        for letter in chunk.valid().chars().map(fold) {
            folded.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes());
        }
        folded.extend_from_slice(chunk.invalid());
    }
    folded.into()
}

/// By way of the capital, since several small letters can share one: `ς` and `σ`, or `ſ` and `s`.
fn fold(letter: char) -> char {
    let mut capitals = letter.to_uppercase();
    let capital = capitals.next().filter(|_| capitals.next().is_none());
    let mut small = capital.unwrap_or(letter).to_lowercase();
    small.next().unwrap_or(letter)
}

/// `TRIM_VALUE`: drops from both ends what the `trim` of some language drops, and the quotes that a cookie may have.
#[inline(never)]
pub(super) fn trim_value(input: Bytes<'_>) -> Bytes<'_> {
    let is_padding =
        |it: char| it.is_whitespace() || it.is_control() || matches!(it, '"' | '\u{FEFF}');
    let (first, last) = (input.utf8_chunks().next(), input.utf8_chunks().last());
    let head = first.map_or("", |chunk| chunk.valid());
    let last = last.filter(|chunk| chunk.invalid().is_empty());
    let tail = last.map_or("", |chunk| chunk.valid());
    let start = head.len() - head.trim_start_matches(is_padding).len();
    let end = input.len() - (tail.len() - tail.trim_end_matches(is_padding).len());
    text::keep(input, start.min(end)..end)
}

/// `AUTH_SCHEME`: spells credentials as in `Bearer abc`. A scheme has no case, and any white space may follow it.
/// A value of one word is a bare key, whose case matters.
#[inline(never)]
pub(crate) fn auth_scheme(input: Bytes<'_>) -> Bytes<'_> {
    let end = input.iter().position(|&byte| text::is_space(byte));
    let Some((scheme, rest)) = end.and_then(|end| input.split_at_checked(end)) else {
        return input;
    };
    let mut spelt = scheme.to_ascii_lowercase();
    spelt.iter_mut().take(1).for_each(u8::make_ascii_uppercase);
    spelt.push(b' ');
    spelt.extend_from_slice(&text::trim_left(rest.into()));
    if spelt == *input { input } else { spelt.into() }
}
