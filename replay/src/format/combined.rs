//! The combined format of Apache and nginx, with the common format that it extends, and the fields that
//! sites add to them.

use std::net::SocketAddr;

use memchr::memmem;

use super::scan::{self, Scanner, address, unescape};
use super::{BAD_TIME, CUT_SHORT, Format, Logged, TWO_REQUESTS, UNKNOWN, Unreadable, time};

const UNQUOTED_AGENT: Unreadable = "its user agent is not in a quoted field of its own";
/// Later quoted fields are not searched for the user agent.
const MAX_QUOTED: usize = 8;
/// Where the combined format has the user agent among the quoted fields.
const USUAL_AGENT: usize = 1;

/// Where a file's lines have had their user agent: for each number of quoted fields, how often each was one.
/// This places it in lines whose own agent is `-` or has an unusual form.
#[derive(Default)]
pub(super) struct Layout([[u64; MAX_QUOTED]; MAX_QUOTED + 1]);

pub(super) fn parse<'a>(line: &'a [u8], layout: &mut Layout) -> Result<Logged<'a>, Unreadable> {
    let (who, when, mut scanner) = around_time(line).ok_or(UNKNOWN)?;
    let time = time::any(when).ok_or(BAD_TIME)?;
    let (host, addresses) = host_and_addresses(who);
    let mut logged = Logged::new(Format::Combined, time, None);
    logged.set_clients(&addresses)?;
    let user = who.trim_ascii().rsplit(|&byte| byte == b' ').next();
    logged.has_user = user
        .is_some_and(|user| scan::is_present(user) && user != b"\"\"" && address(user).is_none());
    logged.add_request_line(scanner.quoted().ok_or(CUT_SHORT)?, unescape)?;
    if let Some(host) = host {
        let without_port = host.strip_suffix(b":443").or(host.strip_suffix(b":80"));
        logged.add(":authority", without_port.unwrap_or(host));
    }
    let status = scanner.quoted().or_else(|| scanner.word());
    logged.status = scan::status(status.filter(|_| !scanner.0.is_empty()).ok_or(CUT_SHORT)?)?;

    if around_time(scanner.0).is_some_and(|(_, when, _)| time::any(when).is_some()) {
        return Err(TWO_REQUESTS);
    }
    let fields = quoted_fields(scanner)?;
    let Some(agent) = layout.agent_among(&fields) else {
        return match memmem::find(scanner.0, b"Mozilla/") {
            Some(_) => Err(UNQUOTED_AGENT),
            None if fields.is_empty() => Ok(logged),
            None => Err(CUT_SHORT),
        };
    };
    let others = fields.iter().enumerate().filter(|(at, _)| *at != agent);
    let referer = match agent {
        USUAL_AGENT => fields.first(),
        _ => others.map(|(_, field)| field).find(|field| is_url(field)),
    };
    logged.add("referer", unescape(referer.copied().unwrap_or_default()));
    logged.add("user-agent", unescape(fields[agent]));
    // nginx's `main` format adds this. Other formats have other things there, such as an upstream with its port.
    let is_forwarded_for = |field: &&&[u8]| {
        let mut entries = field.split(|&byte| byte == b',').filter_map(address);
        entries.any(|entry| entry.port() == 0)
    };
    if let Some(forwarded) = fields.get(agent + 1).filter(is_forwarded_for) {
        logged.replace("x-forwarded-for", unescape(forwarded));
    }
    Ok(logged)
}

/// The quoted fields after the status. Sizes, durations and other words may stand anywhere among them.
fn quoted_fields(mut scanner: Scanner<'_>) -> Result<Vec<&[u8]>, Unreadable> {
    let is_number = |field: &[u8]| {
        !field.is_empty()
            && field.iter().all(|byte| matches!(byte, b'0'..=b'9' | b'.'))
            && address(field).is_none()
    };
    let mut fields = Vec::new();
    while !scanner.0.is_empty() && fields.len() < MAX_QUOTED {
        if scanner.0.starts_with(b"\"") {
            fields.push(scanner.quoted().ok_or(CUT_SHORT)?);
        } else {
            scanner.word();
        }
    }
    // Some sites put every field in quotes.
    while fields.len() > 2 && is_number(fields[0]) {
        fields.remove(0);
    }
    Ok(fields)
}

impl Layout {
    fn agent_among(&mut self, fields: &[&[u8]]) -> Option<usize> {
        let seen = &mut self.0[fields.len()];
        let usual = (fields.len() > USUAL_AGENT).then_some(USUAL_AGENT);
        let mut candidates = usual.into_iter().chain(0..fields.len());
        let found = candidates.find(|at| is_agent(fields[*at]));
        if let Some(at) = found {
            seen[at] += 1;
        }
        let known = (0..fields.len()).filter(|at| seen[*at] > 0);
        let commonest = known.max_by_key(|at| (seen[*at], *at == USUAL_AGENT));
        (found.filter(|at| *at == USUAL_AGENT).or(commonest)).or(usual)
    }
}

/// Whether it starts with a product and its version, as `curl/8.5.0` does.
fn is_agent(field: &[u8]) -> bool {
    let is_in_name = |byte: &&u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
    let (name, rest) = field.split_at(field.iter().take_while(is_in_name).count());
    matches!(rest, [b'/', b'0'..=b'9', ..]) && !matches!(name, b"" | b"HTTP")
}

fn is_url(field: &[u8]) -> bool {
    let colon = field
        .iter()
        .position(|byte| !matches!(byte, b'a'..=b'z' | b'-'));
    colon.is_some_and(|at| field[at..].starts_with(b"://"))
}

/// Reads the words before the time. Apache's `vhost_combined` starts with the host, and lighttpd has that after
/// the client. Sites that log X-Forwarded-For put it before or after the peer.
fn host_and_addresses(who: &[u8]) -> (Option<&[u8]>, Vec<SocketAddr>) {
    let words = who.split(|byte| b" ,\"()".contains(byte));
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    let is_name = |word: &[u8]| {
        let is_in_name = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_.:".contains(byte);
        word.iter().all(is_in_name) && !word.ends_with(b":") && word != b"unknown"
    };
    let is_host = |word: &[u8]| address(word).map_or(is_name(word), |found| found.port() != 0);
    let (host, rest) = match words[..] {
        [first, second, ..] if is_host(first) && address(second).is_some() => {
            (Some(first), &words[1..])
        }
        [_, second, _]
            if address(second).is_none() && second.contains(&b'.') && is_name(second) =>
        {
            (Some(second), &words[..])
        }
        _ => (None, &words[..]),
    };
    if rest.first().copied().and_then(address).is_none() {
        return (host, Vec::new());
    }
    (host, rest.iter().filter_map(|word| address(word)).collect())
}

/// The user's name, which the client chooses, comes before the time and may hold brackets.
fn around_time(line: &[u8]) -> Option<(&[u8], &[u8], Scanner<'_>)> {
    let close = memchr::memchr_iter(b']', line).find(|&at| line[at..].starts_with(b"] \""))?;
    let open = memchr::memrchr(b'[', &line[..close])?;
    Some((
        &line[..open],
        &line[open + 1..close],
        Scanner(&line[close + 2..]),
    ))
}
