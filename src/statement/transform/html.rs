//! HTML character references.

use super::put;
use crate::request::encoding::{number, push_char};

/// The names that browsers also read without a semicolon.
const LEGACY: &[(&str, u8)] = &[
    ("quot", b'"'),
    ("amp", b'&'),
    ("lt", b'<'),
    ("gt", b'>'),
    ("nbsp", 0xA0),
];

/// The other names that AWS lists. They need their semicolon, or `&num=1` in a query would be mangled.
#[rustfmt::skip]
const NAMES: &[(&str, u8)] = &[
    ("NonBreakingSpace", 0xA0), ("NewLine", b'\n'), ("Tab", b'\t'), ("lcub", b'{'), ("lbrace", b'{'),
    ("verbar", b'|'), ("vert", b'|'), ("VerticalLine", b'|'), ("rcub", b'}'), ("rbrace", b'}'), ("excl", b'!'),
    ("num", b'#'), ("dollar", b'$'), ("percent", b'%'), ("percnt", b'%'), ("apos", b'\''), ("lpar", b'('),
    ("rpar", b')'), ("ast", b'*'), ("midast", b'*'), ("plus", b'+'), ("comma", b','), ("period", b'.'),
    ("sol", b'/'), ("colon", b':'), ("semi", b';'), ("equals", b'='), ("quest", b'?'), ("tilde", b'~'),
    ("DiacriticalTilde", b'~'), ("minus", b'-'), ("lsqb", b'['), ("lbrack", b'['), ("bsol", b'\\'),
    ("rsqb", b']'), ("rbrack", b']'), ("hat", b'^'), ("lowbar", b'_'), ("underbar", b'_'), ("grave", b'`'),
    ("DiacriticalGrave", b'`'),
];

/// A step of [`super::rewrite`] that decodes one named or numeric reference.
pub(crate) fn reference<'r>(text: &'r [u8], out: &mut Vec<u8>) -> Option<&'r [u8]> {
    let text = text.strip_prefix(b"&")?;
    let (code, rest) = match text {
        [b'#', b'x' | b'X', digits @ ..] => number(digits, 16, usize::MAX)?,
        [b'#', digits @ ..] => number(digits, 10, usize::MAX)?,
        [letter, ..] if letter.is_ascii_alphabetic() => {
            let ended = named(NAMES, text).find(|(_, rest)| rest.starts_with(b";"));
            ended.or_else(|| named(LEGACY, text).next())?
        }
        _ => return None,
    };
    let rest = rest.strip_prefix(b";").unwrap_or(rest);
    if code <= 0xFF {
        return put(out, (code, rest));
    }
    push_char(out, code);
    Some(rest)
}

/// The entries of `table` that `text` starts with, each with what follows it.
fn named<'r>(table: &[(&str, u8)], text: &'r [u8]) -> impl Iterator<Item = (u32, &'r [u8])> {
    table.iter().filter_map(move |&(name, byte)| {
        let (start, rest) = text.split_at_checked(name.len())?;
        start
            .eq_ignore_ascii_case(name.as_bytes())
            .then_some((byte.into(), rest))
    })
}
