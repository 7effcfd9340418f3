//! The combined format of Apache and nginx, with the common format that it extends.

use super::scan::{Scanner, address, address_without_port, unescape};
use super::{BAD_CLIENT, BAD_TIME, CUT_SHORT, Format, Logged, UNKNOWN, Unreadable, time};

pub(super) fn parse(line: &[u8]) -> Result<Logged<'_>, Unreadable> {
    let (mut who, when, mut scanner) = around_time(line).ok_or(UNKNOWN)?;
    let time = time::common(when).ok_or(BAD_TIME)?;
    let first = who.word().ok_or(UNKNOWN)?;
    // Apache's vhost_combined starts with the host.
    let (host, peer) = match who
        .word()
        .filter(|word| *word != b"-")
        .and_then(address_without_port)
    {
        Some(peer) => (Some(first), peer),
        None => (None, address_without_port(first).ok_or(BAD_CLIENT)?),
    };
    let mut logged = Logged::new(Format::Combined, time, Some(peer));
    logged.add_request_line(scanner.quoted().ok_or(CUT_SHORT)?, unescape)?;
    if let Some(host) = host {
        let without_port = host.strip_suffix(b":443").or(host.strip_suffix(b":80"));
        logged.add(":authority", without_port.unwrap_or(host));
    }
    let _status_and_size = scanner.word().and(scanner.word()).ok_or(CUT_SHORT)?;
    if !scanner.0.starts_with(b"\"") {
        return Ok(logged);
    }
    logged.add("referer", unescape(scanner.quoted().ok_or(CUT_SHORT)?));
    logged.add("user-agent", unescape(scanner.quoted().ok_or(CUT_SHORT)?));
    // nginx's `main` format adds this. Other formats have other things in its place.
    let has_address = |field: &&[u8]| {
        field
            .split(|&byte| byte == b',')
            .any(|entry| address(entry).is_some())
    };
    if let Some(forwarded) = scanner.quoted().filter(has_address) {
        logged.add("x-forwarded-for", unescape(forwarded));
    }
    Ok(logged)
}

/// The user's name, which the client chooses, comes before the time and may hold brackets.
fn around_time(line: &[u8]) -> Option<(Scanner<'_>, &[u8], Scanner<'_>)> {
    let close = memchr::memchr_iter(b']', line).find(|&at| line[at..].starts_with(b"] \""))?;
    let open = memchr::memrchr(b'[', &line[..close])?;
    let (before, after) = (Scanner(&line[..open]), Scanner(&line[close + 2..]));
    Some((before, &line[open + 1..close], after))
}
