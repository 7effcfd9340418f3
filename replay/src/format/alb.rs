//! The access log of an Application Load Balancer.

use std::net::SocketAddr;

use super::scan::{Scanner, address_without_port, unescape};
use super::{BAD_CLIENT, BAD_TIME, CUT_SHORT, Format, Logged, Unreadable, time};

const TYPES: [&[u8]; 6] = [b"https ", b"h2 ", b"http ", b"grpcs ", b"wss ", b"ws "];

pub(super) fn is_start(line: &[u8]) -> bool {
    TYPES.iter().any(|kind| line.starts_with(kind))
}

pub(super) fn parse(line: &[u8]) -> Result<Logged<'_>, Unreadable> {
    let mut scanner = Scanner(line);
    let [_type, answered, _balancer, client, ..] = words::<12>(&mut scanner).ok_or(CUT_SHORT)?;
    let answered = time::rfc3339(answered).ok_or(BAD_TIME)?;
    let peer = peer(client).ok_or(BAD_CLIENT)?;
    let mut logged = Logged::new(Format::Alb, answered, Some(peer));
    logged.add_request_line(scanner.quoted().ok_or(CUT_SHORT)?, unescape)?;
    logged.add("user-agent", unescape(scanner.quoted().ok_or(CUT_SHORT)?));
    // Older logs end before these.
    if let Some([.., trace, _domain, _certificate, _priority, received]) = words::<8>(&mut scanner)
    {
        logged.add("x-request-id", Scanner(trace).quoted().unwrap_or_default());
        logged.time = time::rfc3339(received).unwrap_or(answered);
    }
    Ok(logged)
}

fn words<'a, const N: usize>(scanner: &mut Scanner<'a>) -> Option<[&'a [u8]; N]> {
    let mut words = [&b""[..]; N];
    for word in &mut words {
        *word = scanner.word()?;
    }
    Some(words)
}

/// It always has a port, and an IPv6 address may have no brackets.
fn peer(client: &[u8]) -> Option<SocketAddr> {
    let address = &client[..memchr::memrchr(b':', client)?];
    address_without_port(address).or_else(|| address_without_port(client))
}
