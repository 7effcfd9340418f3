//! HAProxy's `option httplog`, without its syslog prefix.

use super::scan::{self, Scanner, address_before_port};
use super::{BAD_CLIENT, BAD_TIME, CUT_SHORT, Format, Logged, NOT_HTTP, Text, Unreadable, time};

/// Whether the line starts as `ADDRESS:PORT [`. The combined format has two more words there.
pub(super) fn is_start(line: &[u8]) -> bool {
    let mut scanner = Scanner(line);
    scanner.word().and_then(address_before_port).is_some()
        && scanner.until(b'[') == Some(b"")
        && scanner.until(b']').is_some()
        && !scanner.0.starts_with(b" \"")
}

pub(super) fn parse(line: &[u8]) -> Result<Logged<'_>, Unreadable> {
    let mut scanner = Scanner(line);
    let peer = scanner
        .word()
        .and_then(address_before_port)
        .ok_or(BAD_CLIENT)?;
    let accepted = scanner
        .until(b'[')
        .and(scanner.until(b']'))
        .ok_or(CUT_SHORT)?;
    let mut logged = Logged::new(
        Format::HaProxy,
        time::common(accepted).ok_or(BAD_TIME)?,
        Some(peer),
    );
    // The status follows the frontend, the backend and the timers.
    let status = scanner.0.split(|&byte| byte == b' ').nth(4);
    // Captured headers come before the request, without their names. HAProxy escapes their quotes.
    scanner.until(b'"').ok_or(NOT_HTTP)?;
    logged.add_request_line(scanner.until(b'"').ok_or(CUT_SHORT)?, unescape)?;
    logged.status = scan::status(status.ok_or(CUT_SHORT)?)?;
    Ok(logged)
}

/// HAProxy writes `#22` for a quote, `#23` for `#`, and the like for bytes that are not printable.
fn unescape(text: &[u8]) -> Text<'_> {
    let mut pieces = text.split(|&byte| byte == b'#');
    let mut bytes = pieces.next().unwrap_or_default().to_vec();
    for piece in pieces {
        let digits = piece
            .get(..2)
            .and_then(|digits| str::from_utf8(digits).ok());
        match digits.and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend([&[byte], &piece[2..]].concat()),
            None => bytes.extend([b"#", piece].concat()),
        }
    }
    bytes.into()
}
