//! Transformations of case, spacing, comments, command lines and paths.

use std::borrow::Cow;
use std::ops::Range;

use memchr::memmem;

use super::{Bytes, put, rewrite};

/// ASCII white space, including the vertical tab.
pub(crate) fn is_space(byte: u8) -> bool {
    matches!(byte, 9..=13 | b' ')
}

/// White space, or Latin-1's non-breaking space.
pub(crate) fn is_space_or_nbsp(byte: u8) -> bool {
    is_space(byte) || byte == 0xA0
}

/// Changes each byte, and copies the input only if one differs.
pub(crate) fn map(mut input: Bytes<'_>, change: impl Fn(u8) -> u8) -> Bytes<'_> {
    if input.iter().any(|&byte| change(byte) != byte) {
        for byte in input.to_mut() {
            *byte = change(*byte);
        }
    }
    input
}

/// `LOWERCASE`, for ASCII letters.
pub(crate) fn lowercase(input: Bytes<'_>) -> Bytes<'_> {
    map(input, |byte| byte.to_ascii_lowercase())
}

/// Replaces each `from` with `to`.
pub(crate) fn replace(input: Bytes<'_>, from: u8, to: u8) -> Bytes<'_> {
    map(input, |byte| if byte == from { to } else { byte })
}

/// Drops the unwanted bytes.
pub(crate) fn remove(mut input: Bytes<'_>, unwanted: impl Fn(u8) -> bool) -> Bytes<'_> {
    if input.iter().any(|&byte| unwanted(byte)) {
        input.to_mut().retain(|&byte| !unwanted(byte));
    }
    input
}

/// Turns each run of `member` bytes into one `single`.
pub(crate) fn collapse(input: Bytes<'_>, member: impl Fn(u8) -> bool, single: u8) -> Bytes<'_> {
    let mut input = map(input, |byte| if member(byte) { single } else { byte });
    if input.windows(2).any(|pair| pair == [single; 2]) {
        input.to_mut().dedup_by(|a, b| *a == single && *b == single);
    }
    input
}

/// Drops all but these bytes.
pub(crate) fn keep(input: Bytes<'_>, range: Range<usize>) -> Bytes<'_> {
    match input {
        Cow::Borrowed(bytes) => Cow::Borrowed(bytes.get(range).unwrap_or_default()),
        Cow::Owned(mut bytes) => {
            bytes.truncate(range.end);
            bytes.drain(..range.start.min(bytes.len()));
            Cow::Owned(bytes)
        }
    }
}

/// `TRIM_LEFT`.
pub(crate) fn trim_left(input: Bytes<'_>) -> Bytes<'_> {
    let range = input.iter().take_while(|&&byte| is_space(byte)).count()..input.len();
    keep(input, range)
}

/// `TRIM_RIGHT`.
pub(crate) fn trim_right(input: Bytes<'_>) -> Bytes<'_> {
    let last = input.iter().rposition(|&byte| !is_space(byte));
    keep(input, 0..last.map_or(0, |last| last + 1))
}

/// `TRIM`.
pub(crate) fn trim(input: Bytes<'_>) -> Bytes<'_> {
    trim_left(trim_right(input))
}

/// A step of [`rewrite`] that turns a C comment, closed or not, into a space.
pub(crate) fn comment<'r>(text: &'r [u8], out: &mut Vec<u8>) -> Option<&'r [u8]> {
    let inside = text.strip_prefix(b"/*")?;
    let rest = memmem::find(inside, b"*/").and_then(|end| inside.get(end + 2..));
    put(out, (b' '.into(), rest.unwrap_or_default()))
}

/// A step of [`rewrite`] that drops what opens or closes a comment.
pub(crate) fn comment_mark<'r>(text: &'r [u8], _: &mut Vec<u8>) -> Option<&'r [u8]> {
    match text {
        [b'/', b'*', rest @ ..]
        | [b'*', b'/', rest @ ..]
        | [b'-', b'-', rest @ ..]
        | [b'#', rest @ ..] => Some(rest),
        _ => None,
    }
}

/// `CMD_LINE`: removes the quoting and spacing that can disguise a command in any shell.
#[inline(never)]
pub(crate) fn command_line(input: Bytes<'_>) -> Bytes<'_> {
    let input = remove(input, |byte| matches!(byte, b'\\' | b'"' | b'\'' | b'^'));
    let input = collapse(
        input,
        |byte| is_space(byte) || matches!(byte, b',' | b';'),
        b' ',
    );
    lowercase(rewrite(input, |text, _| match text {
        [b' ', b'/' | b'(', ..] => text.get(1..),
        _ => None,
    }))
}

/// `CMD_LINE_UNIX`: the same for a POSIX shell.
#[inline(never)]
pub(crate) fn unix_command_line(input: Bytes<'_>) -> Bytes<'_> {
    let input = remove(input, |byte| matches!(byte, b'\\' | b'"' | b'\''));
    lowercase(trim(collapse(input, is_space, b' ')))
}

/// `CMD_LINE_WIN`: the same for cmd.exe and PowerShell.
#[inline(never)]
pub(crate) fn windows_command_line(input: Bytes<'_>) -> Bytes<'_> {
    let input = rewrite(input, |text, _| match text {
        [b'^', b'\r', b'\n', rest @ ..]
        | [b'^', b'\n', rest @ ..]
        | [b'^' | b'"' | b'\'' | b'`', rest @ ..] => Some(rest),
        _ => None,
    });
    let input = collapse(input, |byte| byte == b'\\', b'\\');
    lowercase(trim(collapse(input, is_space, b' ')))
}

/// `NORMALIZE_PATH`: resolves `//`, `.` and `..`.
#[inline(never)]
pub(crate) fn normalize_path(input: Bytes<'_>) -> Bytes<'_> {
    let may_change = |pair: &[u8]| matches!(pair, [b'/', b'/' | b'.']);
    if !input.starts_with(b".") && !input.windows(2).any(may_change) {
        return input;
    }
    let absolute = input.starts_with(b"/");
    let mut segments: Vec<&[u8]> = Vec::new();
    for segment in input.split(|&byte| byte == b'/') {
        match segment {
            b"" | b"." => {}
            // A relative path keeps the steps that lead out of it. Nothing lies above the root.
            b".." if absolute || segments.last().is_some_and(|&last| last != b"..") => {
                segments.pop();
            }
            _ => segments.push(segment),
        }
    }
    let mut path = if absolute { vec![b'/'] } else { Vec::new() };
    path.append(&mut segments.join(&b'/'));
    if input.ends_with(b"/") && !segments.is_empty() {
        path.push(b'/');
    }
    path.into()
}
