//! The combined format of Apache and nginx, with the common format that it extends.

use std::net::SocketAddr;

use super::scan::{Scanner, address, unescape};
use super::{BAD_CLIENT, BAD_TIME, CUT_SHORT, Format, Logged, UNKNOWN, Unreadable, time};

pub(super) fn parse(line: &[u8]) -> Result<Logged<'_>, Unreadable> {
    let (who, when, mut scanner) = around_time(line).ok_or(UNKNOWN)?;
    let time = time::common(when).ok_or(BAD_TIME)?;
    let (host, mut who) = split_host(who).ok_or(UNKNOWN)?;
    let addresses = leading_addresses(&mut who);
    let client = *addresses.first().ok_or(BAD_CLIENT)?;
    let mut logged = Logged::new(Format::Combined, time, Some(client));
    if addresses.len() > 1 {
        let chain: Vec<_> = addresses
            .iter()
            .map(|address| address.ip().to_string())
            .collect();
        logged.add("x-forwarded-for", chain.join(", ").into_bytes());
        logged.is_client_ambiguous = true;
    }
    logged.add_request_line(scanner.quoted().ok_or(CUT_SHORT)?, unescape)?;
    if let Some(host) = host {
        let without_port = host.strip_suffix(b":443").or(host.strip_suffix(b":80"));
        logged.add(":authority", without_port.unwrap_or(host));
    }
    logged.set_status(scanner.word().ok_or(CUT_SHORT)?);
    let _size = scanner.word().ok_or(CUT_SHORT)?;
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
        logged.replace("x-forwarded-for", unescape(forwarded));
    }
    Ok(logged)
}

/// Apache's `vhost_combined` starts with the host and its port. An address alone is never a host.
fn split_host(who: Scanner<'_>) -> Option<(Option<&[u8]>, Scanner<'_>)> {
    let mut rest = who;
    let first = rest.word()?;
    let is_bare_address =
        addresses_in(first).all(|found| found.is_some_and(|found| found.port() == 0));
    let precedes_address = { rest }
        .word()
        .is_some_and(|next| addresses_in(next).all(|found| found.is_some()));
    Some(if !is_bare_address && precedes_address {
        (Some(first), rest)
    } else {
        (None, who)
    })
}

/// One address, or where a site logs X-Forwarded-For first, several.
fn leading_addresses(who: &mut Scanner) -> Vec<SocketAddr> {
    let words = std::iter::from_fn(|| who.word());
    let found = words.flat_map(addresses_in).map_while(|found| found);
    found.map(|found| SocketAddr::new(found.ip(), 0)).collect()
}

/// Each piece of a word between commas or quotes, as an address if it is one.
fn addresses_in(word: &[u8]) -> impl Iterator<Item = Option<SocketAddr>> {
    word.split(|byte| b",\"".contains(byte))
        .filter(|piece| !piece.is_empty())
        .map(address)
}

/// The user's name, which the client chooses, comes before the time and may hold brackets.
fn around_time(line: &[u8]) -> Option<(Scanner<'_>, &[u8], Scanner<'_>)> {
    let close = memchr::memchr_iter(b']', line).find(|&at| line[at..].starts_with(b"] \""))?;
    let open = memchr::memrchr(b'[', &line[..close])?;
    let (before, after) = (Scanner(&line[..open]), Scanner(&line[close + 2..]));
    Some((before, &line[open + 1..close], after))
}
