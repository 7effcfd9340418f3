//! Multipart bodies, read without the declared boundary.
//!
//! Parsers disagree on which boundary a crafted Content-Type declares, so a value ends at the first line that
//! starts with `--`. That can cut a value short, but gives a client no way to vary it or to hide it.

use memchr::{memchr_iter, memmem};

use super::name::FieldName;
use super::percent_decode;
use crate::request::encoding::{base64, base64_digit, hex, number, to_utf8};

/// `bare_newlines`: whether LF alone ends a line of the headers, on which parsers also disagree.
pub(super) fn values(body: &[u8], name: &FieldName, bare_newlines: bool) -> Vec<Vec<u8>> {
    let delimiter = memmem::Finder::new(b"\n--");
    let mut values = Vec::new();
    let mut rest = body;
    // `content` begins with the blank line's LF, which may be the next delimiter's too.
    while let Some((head, content)) =
        blank_line(rest, bare_newlines).and_then(|at| rest.split_at_checked(at))
    {
        let end = delimiter.find(content).unwrap_or(content.len());
        let head = head.to_ascii_lowercase();
        if has_name(&head, name) {
            let value = content.get(1..end).unwrap_or_default();
            values.push(decode(&head, value.strip_suffix(b"\r").unwrap_or(value)));
        }
        rest = content.get(end + 1..).unwrap_or_default();
    }
    values
}

/// The position of the LF that ends the first blank line.
fn blank_line(text: &[u8], bare_newlines: bool) -> Option<usize> {
    memchr_iter(b'\n', text).find(|&at| match text.get(..at) {
        Some([.., b'\r', b'\n', b'\r']) => true,
        Some([.., b'\n'] | [.., b'\n', b'\r']) => bare_newlines,
        _ => false,
    })
}

/// Whether any `name` parameter in a part's lower-cased headers names the field.
fn has_name(head: &[u8], name: &FieldName) -> bool {
    let is_named = |text: &[u8]| {
        // RFC 2231 puts charset'language' first.
        let extended = text
            .rsplit(|&byte| byte == b'\'')
            .next()
            .unwrap_or_default();
        name.is(text) || name.is(&percent_decode(extended))
    };
    let mut continuations = Vec::new();
    for at in memmem::find_iter(head, b"name") {
        let Some(([.., b';' | b':' | b' ' | b'\t' | b'\n'], [_, _, _, _, after @ ..])) =
            head.split_at_checked(at)
        else {
            continue;
        };
        let numbered = after
            .strip_prefix(b"*")
            .and_then(|digits| number(digits, 10, 9));
        let after = numbered.map_or(after, |(_, after)| after);
        let after = after.strip_prefix(b"*").unwrap_or(after).trim_ascii_start();
        let Some(value) = after.strip_prefix(b"=").map(parameter) else {
            continue;
        };
        match numbered {
            Some((place, _)) => continuations.push((place, value)),
            None if is_named(&value) => return true,
            None => {}
        }
    }
    continuations.sort_by_key(|(place, _)| *place);
    continuations.dedup_by_key(|(place, _)| *place);
    let joined: Vec<u8> = continuations
        .into_iter()
        .flat_map(|(_, value)| value)
        .collect();
    !joined.is_empty() && is_named(&joined)
}

/// The parameter value that `text` starts with, bare or in either kind of quotes.
fn parameter(text: &[u8]) -> Vec<u8> {
    let text = text.trim_ascii_start();
    let [quote @ (b'"' | b'\''), quoted @ ..] = text else {
        let bare = text.iter().take_while(|byte| !b";,: \t\r\n".contains(byte));
        return bare.copied().collect();
    };
    let mut bytes = quoted.iter();
    let mut value = Vec::new();
    while let Some(byte) = bytes.next().filter(|&byte| byte != quote && *byte != b'\n') {
        value.extend(if *byte == b'\\' {
            bytes.next()
        } else {
            Some(byte)
        });
    }
    value
}

/// Undoes a Content-Transfer-Encoding: Django reads base64 and Go quoted-printable, so both could vary a value.
fn decode(head: &[u8], value: &[u8]) -> Vec<u8> {
    const HEADER: &[u8] = b"content-transfer-encoding";
    let is_encoded_as = |encoding: &[u8]| {
        let mut values = memmem::find_iter(head, HEADER).filter_map(|at| {
            head.get(at + HEADER.len()..)?
                .trim_ascii_start()
                .strip_prefix(b":")
        });
        values.any(|value| value.trim_ascii_start().starts_with(encoding))
    };
    if is_encoded_as(b"base64") {
        base64(value.iter().copied().filter_map(base64_digit))
    } else if is_encoded_as(b"quoted-printable") {
        quoted_printable(value)
    } else {
        to_utf8(value).into_owned()
    }
}

fn quoted_printable(text: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    for line in text.split_inclusive(|&byte| byte == b'\n') {
        let visible = line.trim_ascii_end();
        let mut rest = visible.strip_suffix(b"=").unwrap_or(visible);
        while let Some(&byte) = rest.split_off_first() {
            let (code, after) = hex(rest, 2)
                .filter(|_| byte == b'=')
                .unwrap_or((byte.into(), rest));
            out.push(code as u8);
            rest = after;
        }
        if line.ends_with(b"\n") && !visible.ends_with(b"=") {
            out.extend_from_slice(b"\r\n");
        }
    }
    out
}
