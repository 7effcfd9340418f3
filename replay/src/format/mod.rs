//! One line of an access log, read as a request.
//!
//! There are two layers, so that any wrapper works around any format. `wrapper` removes what a log
//! collector has put around the line, and what is left shows its own format.

mod alb;
mod combined;
mod envoy;
mod haproxy;
mod json;
mod names;
mod proxy_manager;
mod record;
mod scan;
#[cfg(test)]
mod tests;
pub mod time;
mod w3c;
mod wrapper;

use std::borrow::Cow;
use std::net::SocketAddr;
use std::rc::Rc;

use json::Parsed;
pub use names::Field;
use scan::Scanner;

/// How many JSON records may be wrapped around a line.
const MAX_JSON_WRAPPERS: usize = 3;

/// Declares [`Format`] with the name of each.
macro_rules! formats {
    ($($format:ident = $name:literal,)*) => {
        /// A format of access logs.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Format {
            $(#[doc = $name] $format,)*
        }

        impl Format {
            /// Every format, in the order of its number.
            pub const ALL: &[Self] = &[$(Self::$format,)*];

            /// Its name in reports.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$format => $name,)*
                }
            }
        }
    };
}

formats! {
    Combined = "combined",
    EnvoyText = "Envoy text",
    EnvoyJson = "Envoy JSON",
    Alb = "ALB",
    AwsWaf = "AWS WAF",
    NginxJson = "nginx JSON",
    Traefik = "Traefik",
    Caddy = "Caddy",
    HaProxy = "HAProxy",
    ClassicElb = "Classic ELB",
    W3c = "CloudFront or W3C",
    Cloudflare = "Cloudflare",
    GoogleCloud = "Google Cloud",
    Azure = "Azure",
    ProxyManager = "Nginx Proxy Manager",
    Json = "JSON",
}

/// Borrowed from the line, unless it had escapes.
pub type Text<'a> = Cow<'a, [u8]>;

/// Why a line is not a request.
pub type Unreadable = &'static str;

const UNKNOWN: Unreadable = "it is in no known log format";
const CUT_SHORT: Unreadable = "it is cut short";
const BAD_TIME: Unreadable = "its time cannot be read";
const BAD_CLIENT: Unreadable = "its client is not an IP address";
const BAD_STATUS: Unreadable = "its status is not where its format has it";
const TWO_REQUESTS: Unreadable = "it holds more than one request";
const SEVERAL_LINES: Unreadable = "its message holds several lines";
const NOT_HTTP: Unreadable = "its request is not HTTP";

const PROTOCOLS: [&str; 6] = [
    "HTTP/1.1", "HTTP/2.0", "HTTP/2", "HTTP/1.0", "HTTP/3.0", "HTTP/3",
];

/// A request, as far as its line tells.
#[derive(Debug)]
pub struct Logged<'a> {
    /// The format that the line was in.
    pub format: Format,
    /// In microseconds since 1970.
    pub time: u64,
    /// As Envoy's `source.address`: it has a port only if Envoy also put it in X-Forwarded-For.
    pub peer: Option<SocketAddr>,
    /// Whether the line has several addresses, and does not say which is the client's.
    pub is_client_ambiguous: bool,
    /// Such as `HTTP/1.1`.
    pub protocol: Option<&'static str>,
    /// The status of the response.
    pub status: Option<u16>,
    /// Whether the log names a user, from the credentials of HTTP authentication.
    pub has_user: bool,
    /// The method, path and host are among them, as in HTTP/2.
    pub headers: Vec<(Text<'a>, Text<'a>)>,
    /// JA3 and JA4.
    pub fingerprints: [Option<Text<'a>>; 2],
}

/// Reads the lines of one file.
#[derive(Default)]
pub struct Parser {
    fields: Rc<[Field]>,
    /// From the file's latest `#Fields` line, if it has one.
    columns: Option<w3c::Columns>,
    layout: Box<combined::Layout>,
}

impl Parser {
    /// `fields` are the user's own names for members and columns.
    pub fn new(fields: Rc<[Field]>) -> Self {
        Self {
            fields,
            ..Self::default()
        }
    }

    /// `line` has no line ending. `None` if it is empty or a comment.
    pub fn parse<'a>(&mut self, line: &'a [u8]) -> Result<Option<Logged<'a>>, Unreadable> {
        self.parse_within(line, 0)
    }

    fn parse_within<'a>(
        &mut self,
        line: &'a [u8],
        json_wrappers: usize,
    ) -> Result<Option<Logged<'a>>, Unreadable> {
        let line = wrapper::strip(line.trim_ascii());
        if w3c::is_directive(line) {
            self.columns = w3c::Columns::declared_by(line, &self.fields).or(self.columns.take());
            return Ok(None);
        }
        let parsed = match line {
            [] => return Ok(None),
            [b'{', ..] => json::parse(line, None, &self.fields)?,
            _ if let Some((time, object)) = split_caddy_console(line) => {
                json::parse(object, Some(time), &self.fields)?
            }
            _ => Parsed::Request(self.parse_text(line)?),
        };
        match parsed {
            Parsed::Request(logged) => Ok(Some(logged)),
            Parsed::Unfiltered => Ok(None),
            Parsed::Wrapped(_) if json_wrappers == MAX_JSON_WRAPPERS => Err(UNKNOWN),
            Parsed::Wrapped(inner) if inner.trim_ascii().contains(&b'\n') => Err(SEVERAL_LINES),
            Parsed::Wrapped(inner) => {
                let logged = self.parse_within(&inner, json_wrappers + 1)?;
                Ok(logged.map(Logged::into_owned))
            }
        }
    }

    fn parse_text<'a>(&mut self, line: &'a [u8]) -> Result<Logged<'a>, Unreadable> {
        // Files may have been joined, so a line that does not fit the columns can still be in another format.
        let unknown = match &self.columns {
            Some(columns) => match columns.parse(line) {
                Ok(logged) => return Ok(logged),
                Err(why) => why,
            },
            None if let Some(columns) = w3c::Columns::guessed_from(line) => {
                return columns.parse(line);
            }
            None => UNKNOWN,
        };
        let parsed = match line {
            [b'[', _, _, _, _, b'-', ..] => envoy::parse(line),
            _ if proxy_manager::fits(line) => proxy_manager::parse(line),
            _ if alb::is_start(line) || alb::is_classic(line) => alb::parse(line),
            _ if haproxy::is_start(line) => haproxy::parse(line),
            _ => combined::parse(line, &mut self.layout),
        };
        parsed.map_err(|why| if why == UNKNOWN { unknown } else { why })
    }
}

/// Caddy's console format has the time, the level, the logger, a message and a JSON object, between tabs.
fn split_caddy_console(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut scanner = Scanner(line);
    let time = scanner.until(b'\t')?;
    let [_level, logger, _message] = [(); 3].map(|()| scanner.until(b'\t'));
    (logger?.starts_with(b"http.log.access") && scanner.0.starts_with(b"{"))
        .then_some((time, scanner.0))
}

/// Reads one line that stands alone.
pub fn parse(line: &[u8]) -> Result<Logged<'_>, Unreadable> {
    Parser::default().parse(line)?.ok_or(UNKNOWN)
}

impl<'a> Logged<'a> {
    fn into_owned(self) -> Logged<'static> {
        let own = |text: Text| Text::Owned(text.into_owned());
        let headers = self.headers.into_iter();
        Logged {
            format: self.format,
            time: self.time,
            peer: self.peer,
            is_client_ambiguous: self.is_client_ambiguous,
            protocol: self.protocol,
            status: self.status,
            has_user: self.has_user,
            headers: headers
                .map(|(name, value)| (own(name), own(value)))
                .collect(),
            fingerprints: self.fingerprints.map(|fingerprint| fingerprint.map(own)),
        }
    }

    fn header(&self, name: &str) -> Option<&[u8]> {
        let is_named = |(found, _): &&(Text, Text)| found.eq_ignore_ascii_case(name.as_bytes());
        self.headers
            .iter()
            .find(is_named)
            .map(|(_, value)| &**value)
    }

    /// Like [`Logged::add`], in place of an earlier value.
    fn replace(&mut self, name: &'static str, value: Text<'a>) {
        if scan::is_present(&value) {
            self.headers
                .retain(|(found, _)| **found != *name.as_bytes());
            self.add(name, value);
        }
    }

    /// Adds a query that the log has apart from the path, unless the path has one.
    fn add_query(&mut self, query: &[u8]) {
        let query = query.strip_prefix(b"?").unwrap_or(query);
        let path = self.header(":path").filter(|path| !path.contains(&b'?'));
        if let Some(path) = path.filter(|_| scan::is_present(query)) {
            self.replace(":path", [path, b"?", query].concat().into());
        }
    }

    /// If the path is a whole URL, splits it into the host and the path.
    fn split_whole_url(&mut self) {
        if let Some((authority, path)) = self.header(":path").and_then(split_url) {
            let slash: &[u8] = if path.starts_with(b"/") { b"" } else { b"/" };
            let (authority, path) = (authority.to_vec(), [slash, path].concat());
            self.replace(":authority", authority.into());
            self.replace(":path", path.into());
        }
    }

    fn new(format: Format, time: u64, peer: Option<SocketAddr>) -> Self {
        Self {
            format,
            time,
            peer,
            is_client_ambiguous: false,
            protocol: None,
            status: None,
            has_user: false,
            headers: Vec::with_capacity(8),
            fingerprints: [None, None],
        }
    }

    fn add(&mut self, name: &'static str, value: impl Into<Text<'a>>) {
        let value = value.into();
        if scan::is_present(&value) {
            self.headers.push((name.as_bytes().into(), value));
        }
    }

    /// Of several addresses the first is taken for the client, and together they are X-Forwarded-For.
    fn set_clients(&mut self, addresses: &[SocketAddr]) -> Result<(), Unreadable> {
        let first = addresses.first().ok_or(BAD_CLIENT)?.ip();
        self.peer = Some(SocketAddr::new(first, 0));
        self.is_client_ambiguous = addresses.iter().any(|other| other.ip() != first);
        if addresses.len() > 1 && self.header("x-forwarded-for").is_none() {
            let chain = Vec::from_iter(addresses.iter().map(|it| it.ip().to_string()));
            self.add("x-forwarded-for", chain.join(", ").into_bytes());
        }
        Ok(())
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
