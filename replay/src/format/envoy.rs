//! Envoy's default text format, and Istio's, which has more fields in the middle and at the end.
//!
//! Envoy escapes nothing, so a path or a user agent may hold quotes.

use memchr::memchr_iter;

use super::scan::{self, Scanner, address, last_forwarded};
use super::{BAD_TIME, CUT_SHORT, Format, Logged, NOT_HTTP, Text, Unreadable, time};

const OTHER_FIELDS: Unreadable = "it lacks fields of Envoy's default format";
const BETWEEN: &[u8] = b"\" \"";

pub(super) fn parse(line: &[u8]) -> Result<Logged<'_>, Unreadable> {
    let mut scanner = Scanner(&line[1..]);
    let time = time::rfc3339(scanner.until(b']').ok_or(CUT_SHORT)?).ok_or(BAD_TIME)?;
    let mut logged = Logged::new(Format::EnvoyText, time, None);
    let request = scanner.0.strip_prefix(b" \"").ok_or(OTHER_FIELDS)?;
    let mut scanner = Scanner(request);
    let _method_and_path = scanner.word().and(scanner.word()).ok_or(NOT_HTTP)?;
    scanner.until(b'"').ok_or(CUT_SHORT)?;
    logged.add_request_line(&request[..request.len() - scanner.0.len() - 1], Text::from)?;

    let status = Scanner(scanner.0.trim_ascii_start()).word();
    logged.status = scan::status(status.ok_or(CUT_SHORT)?)?;
    let quoted = from_forwarded_for(scanner.0).ok_or(OTHER_FIELDS)?;
    let ([forwarded, agent, id, authority], mut rest) = fields(quoted).ok_or(OTHER_FIELDS)?;
    logged.add(":authority", authority);
    logged.add("user-agent", agent);
    logged.add("x-forwarded-for", forwarded);
    logged.add("x-request-id", id);
    rest.until(b'"').ok_or(CUT_SHORT)?;
    // Istio goes on with the cluster, two local addresses and the peer.
    let peer = rest.0.split(|&byte| byte == b' ').nth(4).and_then(address);
    logged.peer = peer.or_else(|| last_forwarded(forwarded));
    Ok(logged)
}

/// X-Forwarded-For is the first quoted field after two sizes and two durations.
fn from_forwarded_for(text: &[u8]) -> Option<&[u8]> {
    let is_number = |word: &[u8]| !word.is_empty() && word.iter().all(u8::is_ascii_digit);
    let follows_numbers = |&quote: &usize| {
        let words = text[..quote].rsplit(|&byte| byte == b' ');
        words.skip(2).take(3).filter(|word| is_number(word)).count() == 3
    };
    // Istio has had up to two quoted fields before it.
    let mut opening = memchr_iter(b'"', text).step_by(2).take(3);
    let quote = opening.find(follows_numbers)?;
    Some(&text[quote + 1..])
}

/// Four fields, and the rest from within the fifth. If there seem to be more, either the user
/// agent holds separators or the format has been added to, and the request's id tells which.
fn fields(text: &[u8]) -> Option<([&[u8]; 4], Scanner<'_>)> {
    let is_between = |&at: &usize| text[at..].starts_with(BETWEEN);
    let mut ends: Vec<usize> = memchr_iter(b'"', text).filter(is_between).collect();
    ends.dedup_by(|next, last| *next < *last + BETWEEN.len());
    let field = |after: usize, end: usize| &text[after + BETWEEN.len()..end];
    let is_uuid = |id: &[u8]| id.len() == 36 && id[8] == b'-';
    let mut candidates = ends.get(1..)?.array_windows().rev();
    let last = candidates.clone().next()?;
    let with_id = candidates.find(|[agent, id, _]| is_uuid(field(*agent, *id)));
    let &[agent, id, authority] = with_id.unwrap_or(last);
    let fields = [
        &text[..ends[0]],
        field(ends[0], agent),
        field(agent, id),
        field(id, authority),
    ];
    Some((fields, Scanner(&text[authority + BETWEEN.len()..])))
}
