//! The two formats of Nginx Proxy Manager:
//!
//! `[TIME] CACHE UPSTREAM-STATUS STATUS - METHOD SCHEME HOST "URI" [Client ADDRESS] … "AGENT" "REFERER"`,
//! and the same without the cache and the upstream's status.

use memchr::memmem;

use super::scan::{self, Scanner, address_without_port, unescape};
use super::{BAD_CLIENT, BAD_TIME, CUT_SHORT, Format, Logged, NOT_HTTP, Unreadable, time};

const CLIENT: &[u8] = b"\" [Client ";

pub(super) fn fits(line: &[u8]) -> bool {
    line.starts_with(b"[") && memmem::find(line, CLIENT).is_some()
}

pub(super) fn parse(line: &[u8]) -> Result<Logged<'_>, Unreadable> {
    let mut scanner = Scanner(&line[1..]);
    let time = time::any(scanner.until(b']').ok_or(CUT_SHORT)?).ok_or(BAD_TIME)?;
    // The upstream's status is a list if several were tried, so these are counted from the right.
    let words = scanner.until(b'"').ok_or(CUT_SHORT)?.trim_ascii();
    let words: Vec<_> = words.split(|&byte| byte == b' ').collect();
    let [.., status, b"-", method, _scheme, host] = words[..] else {
        return Err(NOT_HTTP);
    };
    let target = scanner.until(b'"').ok_or(CUT_SHORT)?;
    if !scan::is_present(method) || !scan::is_present(target) {
        return Err(NOT_HTTP);
    }
    scanner.0 = scanner.0.strip_prefix(&CLIENT[1..]).ok_or(NOT_HTTP)?;
    let client = address_without_port(scanner.until(b']').ok_or(CUT_SHORT)?);
    let mut logged = Logged::new(Format::ProxyManager, time, Some(client.ok_or(BAD_CLIENT)?));
    logged.status = scan::status(status)?;
    logged.add(":method", method);
    logged.add(":path", unescape(target));
    logged.add(":authority", host);
    scanner.0 = &scanner.0[memchr::memchr(b'"', scanner.0).ok_or(CUT_SHORT)?..];
    logged.add("user-agent", unescape(scanner.quoted().ok_or(CUT_SHORT)?));
    logged.add("referer", unescape(scanner.quoted().ok_or(CUT_SHORT)?));
    Ok(logged)
}
