//! `AllBodyArguments`: a body split into the values that an application would read from it.
//!
//! The injection detectors judge a value from its start, so they miss an attack in the middle of a whole body, and
//! they find attacks by chance in the bytes of an image. So values are inspected one by one, and files are left out.
//! A body that does not fit its declared format is inspected whole.

use memchr::memmem;

use crate::request::{NeedsBody, Request, query, split_once};

/// The names and values, as they are written, except that JSON's escapes are undone.
pub(super) fn read(request: &Request) -> Result<Vec<&[u8]>, NeedsBody> {
    let body = request.body()?.prefix.as_slice();
    if body.is_empty() {
        return Ok(Vec::new());
    }
    let content_type = request.header("content-type").unwrap_or_default();
    let media_type = split_once(content_type, b';').0.to_ascii_lowercase();
    let is_declared = |word: &str| memmem::find(&media_type, word.as_bytes()).is_some();

    let mut values = Vec::new();
    // Many applications parse JSON whatever the Content-Type says.
    let is_json = is_declared("json") || matches!(body.trim_ascii_start(), [b'{' | b'[', ..]);
    if is_json {
        let document = request.json()?;
        values = document.elements(None, true, true);
        values.extend((!document.is_valid()).then_some(body));
    }
    if is_declared("urlencoded") {
        values.extend(query::arguments(body).flat_map(|(name, value)| [name, value]));
    } else if is_declared("multipart") {
        values.extend(multipart(content_type, body).unwrap_or_else(|| vec![body]));
    } else if !is_json && (is_declared("text") || is_declared("xml") || !is_binary(body)) {
        values.push(body);
    }
    Ok(values)
}

/// Whether the bytes are not UTF-8 text. The inspection limit may have cut the last character short.
fn is_binary(bytes: &[u8]) -> bool {
    bytes.contains(&0) || str::from_utf8(bytes).is_err_and(|error| error.error_len().is_some())
}

/// Each part's name and file name, and its content unless it is a file. `None` unless there is exactly one boundary.
fn multipart<'a>(content_type: &[u8], body: &'a [u8]) -> Option<Vec<&'a [u8]>> {
    let mut boundaries =
        parameters(content_type).filter(|(name, _)| name.eq_ignore_ascii_case(b"boundary"));
    let (_, boundary) = boundaries.next().filter(|_| boundaries.next().is_none())?;
    let delimiter = [b"\n--", boundary].concat();
    let finder = memmem::Finder::new(&delimiter);
    // The first delimiter need not follow a line end.
    let mut rest = body.strip_prefix(delimiter.get(1..)?).unwrap_or(body);
    let mut values = Vec::new();
    while let Some(end) = finder.find(rest) {
        let part = rest.get(..end)?;
        add_part(part.strip_suffix(b"\r").unwrap_or(part), &mut values);
        rest = rest.get(end + delimiter.len()..)?;
    }
    add_part(rest, &mut values);
    Some(values)
}

/// `part` starts with the line end that follows its delimiter. Anything else is inspected whole.
fn add_part<'a>(part: &'a [u8], values: &mut Vec<&'a [u8]>) {
    let blank_line = memmem::find(part, b"\r\n\r\n").filter(|_| part.starts_with(b"\r\n"));
    // Parsers disagree on whether a line feed alone ends a line.
    let has_only_crlf = |head: &[u8]| {
        head.array_windows()
            .all(|&[before, byte]| byte != b'\n' || before == b'\r')
    };
    let halves = blank_line.and_then(|at| part.split_at_checked(at + 4));
    let Some((head, content)) = halves.filter(|(head, _)| has_only_crlf(head)) else {
        values.push(part);
        return;
    };
    let mut is_file = false;
    for line in head.split(|&byte| byte == b'\n') {
        let (name, value) = split_once(line, b':');
        if name.eq_ignore_ascii_case(b"content-disposition") {
            for (name, value) in parameters(value.unwrap_or_default()) {
                // Parsers take a part with an empty file name for an ordinary field.
                is_file |= name.eq_ignore_ascii_case(b"filename") && !value.is_empty();
                values.push(value);
            }
        }
    }
    values.extend((!is_file).then_some(content));
}

/// The `name=value` pairs in a header's value, without their quotes. A semicolon inside quotes separates nothing.
fn parameters(header: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let (mut is_quoted, mut is_escaped) = (false, false);
    let is_separator = move |&byte: &u8| {
        is_quoted ^= byte == b'"' && !is_escaped;
        is_escaped = byte == b'\\' && !is_escaped;
        byte == b';' && !is_quoted
    };
    header.split(is_separator).filter_map(|parameter| {
        let (name, value) = split_once(parameter, b'=');
        let value = value?.trim_ascii();
        let unquoted = value
            .strip_prefix(b"\"")
            .and_then(|value| value.strip_suffix(b"\""));
        Some((name.trim_ascii(), unquoted.unwrap_or(value)))
    })
}
