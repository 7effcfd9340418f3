//! The access logs of AWS's Application Load Balancer, and of the Classic one, which lacks the first field.

use super::scan::{self, Scanner, address_before_port, unescape};
use super::{BAD_CLIENT, BAD_TIME, CUT_SHORT, Format, Logged, Unreadable, time};

const TYPES: [&[u8]; 6] = [b"https ", b"h2 ", b"http ", b"grpcs ", b"wss ", b"ws "];

pub(super) fn is_start(line: &[u8]) -> bool {
    TYPES.iter().any(|kind| line.starts_with(kind))
}

/// Whether the line has a time, a name and an address, and its first quote opens the twelfth field.
pub(super) fn is_classic(line: &[u8]) -> bool {
    let mut scanner = Scanner(line);
    line.get(10) == Some(&b'T')
        && words::<11>(&mut scanner).is_some_and(|words| {
            address_before_port(words[2]).is_some()
                && !words.iter().any(|word| word.contains(&b'"'))
        })
        && scanner.0.starts_with(b"\"")
}

pub(super) fn parse(line: &[u8]) -> Result<Logged<'_>, Unreadable> {
    let (mut scanner, mut format) = (Scanner(line), Format::ClassicElb);
    if is_start(line) {
        scanner.word();
        format = Format::Alb;
    }
    let [answered, _balancer, client, .., status, _, _, _] =
        words::<11>(&mut scanner).ok_or(CUT_SHORT)?;
    let answered = time::rfc3339(answered).ok_or(BAD_TIME)?;
    let peer = address_before_port(client).ok_or(BAD_CLIENT)?;
    let mut logged = Logged::new(format, answered, Some(peer));
    // AWS's balancers write 460 for a client that hung up.
    logged.status = scan::status(if status == b"460" { b"0" } else { status })?;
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
