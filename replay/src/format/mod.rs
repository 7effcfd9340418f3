//! One line of an access log, read as a request. Each line shows its own format.
//!
//! This folder uses nothing else of the program, so that a fuzz target can include it.

mod alb;
mod combined;
mod envoy;
mod json;
mod scan;
#[cfg(test)]
mod tests;
pub mod time;

use std::borrow::Cow;
use std::net::SocketAddr;

use scan::Scanner;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Combined,
    EnvoyText,
    EnvoyJson,
    Alb,
    AwsWaf,
}

impl Format {
    pub const ALL: [Self; 5] = [
        Self::Combined,
        Self::EnvoyText,
        Self::EnvoyJson,
        Self::Alb,
        Self::AwsWaf,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Combined => "combined",
            Self::EnvoyText => "Envoy text",
            Self::EnvoyJson => "Envoy JSON",
            Self::Alb => "ALB",
            Self::AwsWaf => "AWS WAF",
        }
    }
}

/// Borrowed from the line, unless it had escapes.
pub type Text<'a> = Cow<'a, [u8]>;

/// Why a line is not a request.
pub type Unreadable = &'static str;

const UNKNOWN: Unreadable = "it is in no known log format";
const CUT_SHORT: Unreadable = "it is cut short";
const BAD_TIME: Unreadable = "its time cannot be read";
const BAD_CLIENT: Unreadable = "its client is not an IP address";
const NOT_HTTP: Unreadable = "its request is not HTTP";

const PROTOCOLS: [&str; 6] = [
    "HTTP/1.1", "HTTP/2.0", "HTTP/2", "HTTP/1.0", "HTTP/3.0", "HTTP/3",
];

/// A request, as far as its line tells.
#[derive(Debug)]
pub struct Logged<'a> {
    pub format: Format,
    /// In microseconds since 1970.
    pub time: u64,
    /// As Envoy's `source.address`: it has a port only if Envoy also put it in X-Forwarded-For.
    pub peer: Option<SocketAddr>,
    pub protocol: Option<&'static str>,
    /// The method, path and host are among them, as in HTTP/2.
    pub headers: Vec<(Text<'a>, Text<'a>)>,
    /// JA3 and JA4.
    pub fingerprints: [Option<Text<'a>>; 2],
}

/// `line` has no line ending.
pub fn parse(line: &[u8]) -> Result<Logged<'_>, Unreadable> {
    let line = without_collectors_prefix(line.trim_ascii());
    match line {
        [b'{', ..] => json::parse(line),
        [b'[', _, _, _, _, b'-', ..] => envoy::parse(line),
        _ if alb::is_start(line) => alb::parse(line),
        _ => combined::parse(line),
    }
}

/// CloudWatch's exports, `kubectl logs --timestamps` and container runtimes put a time before each line.
fn without_collectors_prefix(line: &[u8]) -> &[u8] {
    let mut scanner = Scanner(line);
    if line.get(4) != Some(&b'-') || scanner.word().and_then(time::rfc3339).is_none() {
        return line;
    }
    scanner.0.strip_prefix(b"stdout F ").unwrap_or(scanner.0)
}

impl<'a> Logged<'a> {
    fn new(format: Format, time: u64, peer: Option<SocketAddr>) -> Self {
        Self {
            format,
            time,
            peer,
            protocol: None,
            headers: Vec::with_capacity(8),
            fingerprints: [None, None],
        }
    }

    /// Logs write a dash for a header that was not sent.
    fn add(&mut self, name: &'static str, value: impl Into<Text<'a>>) {
        let value = value.into();
        if !matches!(&*value, b"" | b"-") {
            self.headers.push((name.as_bytes().into(), value));
        }
    }

    fn set_protocol(&mut self, protocol: &[u8]) {
        self.protocol = PROTOCOLS
            .into_iter()
            .find(|known| known.as_bytes() == protocol);
    }

    /// `GET /path HTTP/1.1`. `decode` undoes the log's escapes.
    fn add_request_line(
        &mut self,
        line: &'a [u8],
        decode: fn(&'a [u8]) -> Text<'a>,
    ) -> Result<(), Unreadable> {
        let mut scanner = Scanner(line);
        let method = scanner.word().ok_or(NOT_HTTP)?;
        let space = memchr::memrchr(b' ', scanner.0).ok_or(NOT_HTTP)?;
        let (target, protocol) = (&scanner.0[..space], &scanner.0[space + 1..]);
        let is_token = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_".contains(byte);
        let is_method = method.first().is_some_and(u8::is_ascii_alphabetic);
        if !is_method || !method.iter().all(is_token) || !protocol.starts_with(b"HTTP/") {
            return Err(NOT_HTTP);
        }
        self.set_protocol(protocol);
        self.add(":method", method);
        match split_url(target) {
            _ if method == b"CONNECT" => self.add(":authority", target),
            Some((authority, path)) => {
                self.add(":authority", authority);
                if path.starts_with(b"/") {
                    self.add(":path", decode(path))
                } else {
                    self.add(":path", [b"/", &*decode(path)].concat())
                }
            }
            None => self.add(":path", decode(target)),
        }
        Ok(())
    }
}

/// The authority of a whole URL, and what follows it. ALB adds a default port that the client did not send.
fn split_url(target: &[u8]) -> Option<(&[u8], &[u8])> {
    let (rest, port): (_, &[u8]) = match target.strip_prefix(b"https://") {
        Some(rest) => (rest, b":443"),
        None => (target.strip_prefix(b"http://")?, b":80"),
    };
    let end = memchr::memchr2(b'/', b'?', rest).unwrap_or(rest.len());
    let (authority, path) = rest.split_at(end);
    Some((authority.strip_suffix(port).unwrap_or(authority), path))
}
