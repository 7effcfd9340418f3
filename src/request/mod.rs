//! One request's parts, each read at most once and only if a rule needs it.

pub(crate) mod basic;
pub(crate) mod bearer;
pub(crate) mod claims;
pub(crate) mod client;
pub(crate) mod credentials;
pub mod encoding;
pub(crate) mod form;
mod forwarded;
mod headers;
pub(crate) mod json;
mod metadata;
pub(crate) mod number;
pub mod peer;
pub(crate) mod place;
pub(crate) mod query;
pub(crate) mod url;

use std::borrow::Cow;
use std::cell::{Cell, OnceCell};
use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;

use crate::address::Tables;
use crate::features::with_request_bodies;
pub use claims::{CLAIMS_HEADER, NATIVE_CLAIMS};
use client::ClientHeader;
pub use headers::Headers;
use json::JsonDocument;
use place::GeoHeaders;

/// Fetches a request's parts on demand. Each call crosses into the host, which is what a filter pays for.
pub trait Fetch {
    /// All headers, pseudo-headers included.
    fn headers(&self) -> Headers;
    /// The host's `source.address`.
    fn peer(&self) -> Option<SocketAddr>;
    /// Envoy's dynamic metadata, as a `Metadata` message in protobuf's wire format.
    fn metadata(&self) -> Option<Vec<u8>> {
        None
    }
}

/// Where the configuration says that the facts about a client come from.
#[derive(Default)]
pub struct Sources {
    pub(crate) client_header: Option<ClientHeader>,
    pub(crate) claims: claims::ClaimSource,
    pub(crate) geo_headers: GeoHeaders,
    pub(crate) tables: Tables,
    pub(crate) ja3_header: String,
    pub(crate) ja4_header: String,
}

/// The part of a body that rules inspect.
#[derive(Default)]
pub struct Body {
    /// The body's first bytes, up to the web ACL's inspection limit.
    pub prefix: Vec<u8>,
    /// More follows the prefix.
    pub oversize: bool,
}

/// The answer depends on a body that has not arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NeedsBody;

/// A TLS fingerprint, which Envoy hands over in a header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fingerprint {
    Ja3,
    Ja4,
}

/// One HTTP request, as rules see it.
pub struct Request {
    sources: Rc<Sources>,
    fetch: Option<&'static dyn Fetch>,
    headers: OnceCell<Headers>,
    peer: OnceCell<Option<SocketAddr>>,
    client: OnceCell<Option<IpAddr>>,
    body: Option<Body>,
    json: OnceCell<JsonDocument>,
    /// One bit for each anti-DDoS detector that has counted the request.
    seen_by: Cell<u32>,
}

impl Request {
    /// A request without a body. Its method, path and host are among the headers, as in HTTP/2.
    pub fn new(sources: Rc<Sources>, headers: Headers, peer: Option<SocketAddr>) -> Self {
        Self {
            headers: headers.into(),
            peer: peer.into(),
            ..Self::unread(sources)
        }
    }

    /// A request without a body, whose parts are fetched when a rule asks for them.
    pub fn fetched(sources: Rc<Sources>, fetch: &'static dyn Fetch) -> Self {
        Self {
            fetch: Some(fetch),
            ..Self::unread(sources)
        }
    }

    fn unread(sources: Rc<Sources>) -> Self {
        Self {
            sources,
            fetch: None,
            headers: OnceCell::new(),
            peer: OnceCell::new(),
            client: OnceCell::new(),
            body: Some(Body::default()),
            json: OnceCell::new(),
            seen_by: Cell::new(0),
        }
    }

    /// Whether the detector with this index, which is below 32, has counted the request.
    pub(crate) fn was_seen_by(&self, detector: usize) -> bool {
        self.seen_by.get() & 1 << (detector % 32) != 0
    }

    /// Records that the detector counts the request. False if it has done so before.
    pub(crate) fn is_first_seen_by(&self, detector: usize) -> bool {
        let is_first = !self.was_seen_by(detector);
        self.seen_by.update(|bits| bits | 1 << (detector % 32));
        is_first
    }

    /// Sets the body, and returns the previous one. `None` means that it has not arrived yet.
    pub fn set_body(&mut self, body: Option<Body>) -> Option<Body> {
        self.json.take();
        std::mem::replace(&mut self.body, body)
    }

    /// All headers.
    pub fn headers(&self) -> &Headers {
        self.headers
            .get_or_init(|| self.fetch.map(Fetch::headers).unwrap_or_default())
    }

    /// The first value of a header, whose name is given in lower case.
    pub fn header(&self, name: &str) -> Option<&[u8]> {
        self.headers().values(name).next()
    }

    /// The host's `source.address`.
    pub(crate) fn peer(&self) -> Option<SocketAddr> {
        *self.peer.get_or_init(|| self.fetch?.peer())
    }

    /// Replaces `source.address`. Call this before anything reads the address.
    pub(crate) fn set_peer(&mut self, peer: Option<SocketAddr>) {
        self.peer = peer.into();
    }

    /// Whether the headers announce a body.
    pub(crate) fn declares_body(&self) -> bool {
        let length = self.header("content-length");
        self.header("transfer-encoding").is_some() || length.is_some_and(|length| length != b"0")
    }

    /// The method, as the client wrote it.
    pub fn method(&self) -> Option<&[u8]> {
        self.header(":method")
    }

    /// HTTP/2 lets `post` through, and some origins take it for `POST`.
    pub(crate) fn method_in_capitals(&self) -> Option<Cow<'_, [u8]>> {
        let method = self.method()?;
        Some(if method.iter().any(u8::is_ascii_lowercase) {
            method.to_ascii_uppercase().into()
        } else {
            method.into()
        })
    }

    /// The path without the query, as the client wrote it. CONNECT has none.
    pub fn path(&self) -> Option<&[u8]> {
        let target = self.header(":path")?;
        target.get(..memchr::memchr2(b'?', b'#', target).unwrap_or(target.len()))
    }

    /// The query without its `?`. It is empty if there is none.
    pub fn query(&self) -> &[u8] {
        let (target, _) = split_once(self.header(":path").unwrap_or_default(), b'#');
        split_once(target, b'?').1.unwrap_or_default()
    }

    /// What follows `#` in the request's target.
    pub fn fragment(&self) -> Option<&[u8]> {
        split_once(self.header(":path")?, b'#').1
    }

    /// In lower case, without a port or a final dot, since none of these makes it another host.
    pub fn host(&self) -> Option<Vec<u8>> {
        let authority = self.header("host")?;
        let host = match memchr::memchr(b']', authority) {
            Some(bracket) => authority.get(..=bracket)?,
            None => split_once(authority, b':').0,
        };
        Some(host.strip_suffix(b".").unwrap_or(host).to_ascii_lowercase())
    }

    /// Every cookie of every Cookie header, as name and value.
    pub fn cookies(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.headers()
            .values("cookie")
            .flat_map(|line| line.split(|&byte| byte == b';'))
            .map(<[u8]>::trim_ascii)
            .filter(|cookie| !cookie.is_empty())
            .map(|cookie| {
                let (name, value) = split_once(cookie, b'=');
                (name.trim_ascii(), value.unwrap_or_default().trim_ascii())
            })
    }

    /// The last such header, since one that the client sent precedes one that Envoy appended.
    pub(crate) fn fingerprint(&self, kind: Fingerprint) -> Option<&[u8]> {
        let name = match kind {
            Fingerprint::Ja3 => &self.sources.ja3_header,
            Fingerprint::Ja4 => &self.sources.ja4_header,
        };
        let value = self.headers().values(name).last()?;
        // Envoy's formatter writes a dash where a connection has no fingerprint.
        (!matches!(value, b"" | b"-")).then_some(value)
    }

    /// Whether it is a gRPC or gRPC-Web request.
    pub fn is_grpc(&self) -> bool {
        self.header("content-type")
            .is_some_and(|kind| kind.starts_with(b"application/grpc"))
    }

    pub(crate) fn body(&self) -> Result<&Body, NeedsBody> {
        self.body.as_ref().ok_or(NeedsBody)
    }

    /// Every decoded value of an argument, from the query and from the inspected part of the body.
    /// A name that starts with `/` is a pointer into a JSON body.
    pub(crate) fn arguments(&self, name: &str) -> Result<Vec<Vec<u8>>, NeedsBody> {
        let (body, name) = (self.body()?, name.as_bytes());
        let content_type = self.header("content-type").unwrap_or_default();
        let values = with_request_bodies(|| {
            if let Some(pointer) = str::from_utf8(name).ok().filter(|it| it.starts_with('/')) {
                let json: serde_json::Value =
                    serde_json::from_slice(&body.prefix).unwrap_or_default();
                return Vec::from_iter(json.pointer(pointer).and_then(claims::scalar));
            }
            let mut values = form::argument_values(b"urlencoded", self.query(), name);
            values.extend(form::argument_values(content_type, &body.prefix, name));
            values
        });
        values.ok_or(NeedsBody)
    }

    pub(crate) fn json(&self) -> Result<&JsonDocument, NeedsBody> {
        let body = self.body()?;
        Ok(self.json.get_or_init(|| JsonDocument::parse(&body.prefix)))
    }
}

/// What precedes the first `separator`, and what follows it if there is one.
pub(crate) fn split_once(bytes: &[u8], separator: u8) -> (&[u8], Option<&[u8]>) {
    match memchr::memchr(separator, bytes).and_then(|at| bytes.split_at_checked(at)) {
        Some((before, after)) => (before, after.get(1..)),
        None => (bytes, None),
    }
}
