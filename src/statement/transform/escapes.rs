//! The escape syntaxes, each as a step of [`super::rewrite`].

use super::{Decoded, put, text::is_space};
use crate::request::encoding::{hex, number};

/// Folds the full-width forms onto ASCII, as some servers do.
fn fold(decoded: Decoded<'_>) -> Decoded<'_> {
    let (code, rest) = decoded;
    match code {
        0xFF01..=0xFF5E => (code - 0xFEE0, rest),
        _ => (code, rest),
    }
}

/// What a backslash makes of this letter in C and JavaScript.
fn control(letter: u8) -> Option<u8> {
    match letter {
        b'a' => Some(0x07),
        b'b' => Some(0x08),
        b'f' => Some(0x0C),
        b'n' => Some(b'\n'),
        b'r' => Some(b'\r'),
        b't' => Some(b'\t'),
        b'v' => Some(0x0B),
        _ => None,
    }
}

/// `%HH`, and `+` for a space.
pub(crate) fn url<'r>(text: &'r [u8], out: &mut Vec<u8>) -> Option<&'r [u8]> {
    match text {
        [b'+', rest @ ..] => put(out, (b' '.into(), rest)),
        _ => percent(text, out),
    }
}

/// `%HH` alone.
pub(crate) fn percent<'r>(text: &'r [u8], out: &mut Vec<u8>) -> Option<&'r [u8]> {
    put(out, hex(text.strip_prefix(b"%")?, 2)?)
}

/// As [`url`], and also `%uHHHH`.
pub(crate) fn url_with_unicode<'r>(text: &'r [u8], out: &mut Vec<u8>) -> Option<&'r [u8]> {
    match text {
        [b'%', b'u' | b'U', rest @ ..] => put(out, fold(hex(rest, 4)?)),
        _ => url(text, out),
    }
}

/// Two hexadecimal digits.
pub(crate) fn hex_pair<'r>(text: &'r [u8], out: &mut Vec<u8>) -> Option<&'r [u8]> {
    put(out, hex(text, 2)?)
}

/// A SQL literal such as `0x4142`.
pub(crate) fn sql_hex<'r>(text: &'r [u8], out: &mut Vec<u8>) -> Option<&'r [u8]> {
    let [b'0', b'x' | b'X', digits @ ..] = text else {
        return None;
    };
    let mut rest = hex_pair(digits, out)?;
    while let Some(after) = hex_pair(rest, out) {
        rest = after;
    }
    Some(rest)
}

/// C's backslash escapes.
pub(crate) fn c<'r>(text: &'r [u8], out: &mut Vec<u8>) -> Option<&'r [u8]> {
    let escape = text.strip_prefix(b"\\")?;
    let decoded = match escape {
        [b'x' | b'X', rest @ ..] => hex(rest, 2)?,
        // AWS writes octal as \0OOO, and C as \OOO.
        [b'0', ..] => number(escape, 8, 4)?,
        [b'1'..=b'7', ..] => number(escape, 8, 3)?,
        [byte @ (b'\\' | b'?' | b'\'' | b'"'), rest @ ..] => ((*byte).into(), rest),
        [letter, rest @ ..] => (control(*letter)?.into(), rest),
        [] => return None,
    };
    put(out, decoded)
}

/// CSS's backslash escapes.
pub(crate) fn css<'r>(text: &'r [u8], out: &mut Vec<u8>) -> Option<&'r [u8]> {
    let escape = text.strip_prefix(b"\\")?;
    if let Some((code, rest)) = number(escape, 16, 6) {
        // One space may end the digits, and belongs to the escape.
        let rest = match rest {
            [space, after @ ..] if is_space(*space) => after,
            _ => rest,
        };
        return put(out, fold((code, rest)));
    }
    match escape {
        [b'\n', rest @ ..] => Some(rest),
        [byte, rest @ ..] => put(out, ((*byte).into(), rest)),
        [] => Some(escape),
    }
}

/// A JavaScript escape that gives a character by its number. `escape` starts after the backslash.
fn javascript_number(escape: &[u8]) -> Option<Decoded<'_>> {
    match escape {
        [b'u', rest @ ..] => hex(rest, 4).map(fold),
        [b'x', rest @ ..] => hex(rest, 2),
        [b'0'..=b'3', ..] => number(escape, 8, 3),
        _ => number(escape, 8, 2),
    }
}

/// JavaScript's backslash escapes. An unknown one loses its backslash.
pub(crate) fn javascript<'r>(text: &'r [u8], out: &mut Vec<u8>) -> Option<&'r [u8]> {
    let escape = text.strip_prefix(b"\\")?;
    let (&byte, rest) = escape.split_first()?;
    let plain = (control(byte).unwrap_or(byte).into(), rest);
    put(out, javascript_number(escape).unwrap_or(plain))
}

/// As [`javascript`], but leaves `\n`, `\t` and unknown escapes as they are.
pub(crate) fn javascript_keeping_controls<'r>(
    text: &'r [u8],
    out: &mut Vec<u8>,
) -> Option<&'r [u8]> {
    match text.strip_prefix(b"\\")? {
        [byte @ (b'\\' | b'/' | b'\'' | b'"'), rest @ ..] => put(out, ((*byte).into(), rest)),
        escape => put(out, javascript_number(escape)?),
    }
}

/// Writes a multi-byte character as `%uHHHH`. Overlong forms are decoded too, so that a rule sees `C0 AF` as a slash.
pub(crate) fn utf8_sequence<'r>(text: &'r [u8], out: &mut Vec<u8>) -> Option<&'r [u8]> {
    let (&lead, rest) = text.split_first()?;
    let length = lead.leading_ones();
    if !(2..=4).contains(&length) {
        return None;
    }
    let (tail, rest) = rest.split_at_checked(length as usize - 1)?;
    let code = tail
        .iter()
        .try_fold(u32::from(lead & (0x7F >> length)), |code, byte| {
            (byte & 0xC0 == 0x80).then_some(code << 6 | u32::from(byte & 0x3F))
        })?;
    out.extend_from_slice(format!("%u{code:04x}").as_bytes());
    Some(rest)
}
