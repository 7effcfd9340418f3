//! The prefixes that log collectors put before a line. Wrappers in JSON are left to `json`.

use super::scan::Scanner;
use super::{alb, time};

/// A line can have several, as from `kubectl logs --prefix --timestamps`.
const MAX_PREFIXES: usize = 4;

/// The line without its prefixes.
pub(super) fn strip(mut line: &[u8]) -> &[u8] {
    for _ in 0..MAX_PREFIXES {
        let rest = match line.first() {
            Some(b'{') => None,
            Some(b'[') => kubectl(line),
            Some(b'<') => syslog_priority(line),
            _ => timestamp(line)
                .or_else(|| syslog(line))
                .or_else(|| compose(line)),
        };
        match rest {
            Some(rest) => line = rest.trim_ascii_start(),
            None => break,
        }
    }
    line
}

/// `[pod/NAME/CONTAINER] `
fn kubectl(line: &[u8]) -> Option<&[u8]> {
    let mut scanner = Scanner(line.strip_prefix(b"[pod/")?);
    scanner.until(b']').map(|_| scanner.0)
}

/// `web-1  | `, perhaps in colour.
fn compose(line: &[u8]) -> Option<&[u8]> {
    let mut scanner = Scanner(line);
    if line.starts_with(b"\x1b[") {
        scanner.until(b'm')?;
    }
    let is_in_name = |byte: &u8| byte.is_ascii_alphanumeric() || b"_.-".contains(byte);
    let name = scanner.word().filter(|name| name.iter().all(is_in_name));
    let rest = name
        .and(scanner.0.trim_ascii_start().strip_prefix(b"|"))?
        .trim_ascii_start();
    Some(rest.strip_prefix(b"\x1b[0m").unwrap_or(rest))
}

/// A time, from CloudWatch's exports, `kubectl logs --timestamps`, a container runtime or rsyslog.
fn timestamp(line: &[u8]) -> Option<&[u8]> {
    if line.get(4) != Some(&b'-') || alb::is_classic(line) {
        return None;
    }
    let mut scanner = Scanner(line);
    time::rfc3339(scanner.word()?)?;
    let of_runtime = [b"stdout F ", b"stderr F "]
        .iter()
        .find_map(|words| scanner.0.strip_prefix(*words));
    of_runtime.or(host_and_tag(scanner.0)).or(Some(scanner.0))
}

/// `Mar  4 10:15:02 web1 nginx[7]: `
fn syslog(line: &[u8]) -> Option<&[u8]> {
    match line {
        [
            b'A'..=b'Z',
            _,
            _,
            b' ',
            _,
            _,
            b' ',
            _,
            _,
            b':',
            _,
            _,
            b':',
            _,
            _,
            b' ',
            rest @ ..,
        ] => {
            // HAProxy leaves the host out when it sends the line itself.
            host_and_tag(rest).or_else(|| tag(rest))
        }
        _ => None,
    }
}

/// `<134>`, and in RFC 5424 the rest of a header that has no structured data.
fn syslog_priority(line: &[u8]) -> Option<&[u8]> {
    let mut scanner = Scanner(&line[1..]);
    scanner
        .until(b'>')
        .filter(|digits| digits.iter().all(u8::is_ascii_digit))?;
    if scanner.0.starts_with(b"1 ") {
        // The version, time, host, program, process, message id and structured data.
        (0..7).try_for_each(|_| scanner.word().map(drop))?;
    }
    Some(scanner.0)
}

fn host_and_tag(text: &[u8]) -> Option<&[u8]> {
    let mut scanner = Scanner(text);
    scanner
        .word()
        .filter(|host| host.first().is_some_and(u8::is_ascii_alphanumeric))?;
    tag(scanner.0)
}

/// `nginx: ` or `nginx[7]: `
fn tag(text: &[u8]) -> Option<&[u8]> {
    let mut scanner = Scanner(text);
    let name = scanner.word()?.strip_suffix(b":")?;
    (!name.contains(&b':')).then_some(scanner.0)
}
