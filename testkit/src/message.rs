//! Requests and responses, the same for both hosts.

use std::{collections::BTreeMap, fmt};

/// Both origins mark their responses with this header.
pub(crate) const FROM_ORIGIN: &str = "x-from-origin";

/// Something that answers requests.
pub trait Server {
    /// Sends a request and waits for its response.
    fn send(&self, request: &Request) -> Response;

    /// Sends a request, and returns only the status.
    fn status(&self, request: &Request) -> u16 {
        self.send(request).status
    }

    /// Sends the request so many times, and returns each status.
    fn statuses(&self, request: &Request, times: usize) -> Vec<u16> {
        (0..times).map(|_| self.status(request)).collect()
    }

    /// Sends the request so many times, and returns how often the origin answered.
    fn admitted(&self, request: &Request, times: usize) -> usize {
        (0..times).filter(|_| self.send(request).passed()).count()
    }
}

/// Headers in order, with lower-case names and values of any bytes.
#[derive(Clone, Default, PartialEq)]
pub struct Headers(pub Vec<(String, Vec<u8>)>);

impl Headers {
    /// The first value of that name, which must be UTF-8.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.bytes(name).map(|value| str::from_utf8(value).unwrap())
    }

    /// The first value of that name.
    pub fn bytes(&self, name: &str) -> Option<&[u8]> {
        let found = self
            .0
            .iter()
            .find(|(key, _)| key.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value.as_slice())
    }

    /// Every value of that name, which must be UTF-8.
    pub fn all(&self, name: &str) -> Vec<&str> {
        let named = self
            .0
            .iter()
            .filter(|(key, _)| key.eq_ignore_ascii_case(name));
        named
            .map(|(_, value)| str::from_utf8(value).unwrap())
            .collect()
    }

    /// Adds a value, beside any others of that name.
    pub fn add(&mut self, name: &str, value: impl AsRef<[u8]>) {
        self.0
            .push((name.to_ascii_lowercase(), value.as_ref().to_vec()));
    }

    /// Removes every value of that name.
    pub fn remove(&mut self, name: &str) {
        self.0.retain(|(key, _)| !key.eq_ignore_ascii_case(name));
    }

    /// Replaces every value of that name.
    pub fn set(&mut self, name: &str, value: impl AsRef<[u8]>) {
        self.remove(name);
        self.add(name, value);
    }
}

impl fmt::Debug for Headers {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let entries = self
            .0
            .iter()
            .map(|(name, value)| (name, String::from_utf8_lossy(value)));
        formatter.debug_map().entries(entries).finish()
    }
}

/// A request to send. It has no header but `host: example.com`, and those that frame its body.
#[derive(Clone, Debug)]
pub struct Request {
    pub(crate) method: String,
    pub(crate) path: Vec<u8>,
    pub(crate) host: String,
    pub(crate) headers: Headers,
    pub(crate) client: Option<String>,
    pub(crate) protocol: &'static str,
    pub(crate) chunks: Vec<Vec<u8>>,
    pub(crate) trailers: Headers,
}

impl Request {
    /// `path` includes the query. CONNECT has none: pass `""`.
    pub fn new(method: &str, path: impl AsRef<[u8]>) -> Self {
        Self {
            method: method.into(),
            path: path.as_ref().to_vec(),
            host: "example.com".into(),
            headers: Headers::default(),
            client: None,
            protocol: "HTTP/1.1",
            chunks: Vec::new(),
            trailers: Headers::default(),
        }
    }

    /// A GET request.
    pub fn get(path: impl AsRef<[u8]>) -> Self {
        Self::new("GET", path)
    }

    /// A POST request, so far without a body.
    pub fn post(path: impl AsRef<[u8]>) -> Self {
        Self::new("POST", path)
    }

    /// The client's address, 127.0.0.1 by default. The harness reports it as `source.address`,
    /// with a new port each time. Real Envoy gets it as the last entry of X-Forwarded-For.
    pub fn client(mut self, address: impl ToString) -> Self {
        self.client = Some(address.to_string());
        self
    }

    /// Replaces the host.
    pub fn host(mut self, host: &str) -> Self {
        self.host = host.into();
        self
    }

    /// Adds a header. A name may repeat.
    pub fn header(mut self, name: &str, value: impl AsRef<[u8]>) -> Self {
        self.headers.add(name, value);
        self
    }

    /// The harness's `request.protocol`, such as `HTTP/2`.
    pub fn protocol(mut self, protocol: &'static str) -> Self {
        self.protocol = protocol;
        self
    }

    /// The whole body, with a Content-Length.
    pub fn body(mut self, body: impl AsRef<[u8]>) -> Self {
        let body = body.as_ref();
        self.headers.set("content-length", body.len().to_string());
        if body.is_empty() {
            self
        } else {
            self.chunk(body)
        }
    }

    /// The next part of the body. Without a Content-Length, the parts are sent chunked.
    pub fn chunk(mut self, chunk: impl AsRef<[u8]>) -> Self {
        self.chunks.push(chunk.as_ref().to_vec());
        self
    }

    /// Adds a trailer.
    pub fn trailer(mut self, name: &str, value: impl AsRef<[u8]>) -> Self {
        self.trailers.add(name, value);
        self
    }

    pub(crate) fn ends_with_headers(&self) -> bool {
        self.chunks.is_empty() && self.trailers.0.is_empty()
    }
}

/// A request as the origin, or the target of a callout, saw it.
#[derive(Clone, Debug, Default)]
pub struct Seen {
    /// The method.
    pub method: String,
    /// The path and query.
    pub path: String,
    /// The headers, with `host` and without pseudo-headers.
    pub headers: Headers,
    /// As much of the body as has arrived.
    pub body: Vec<u8>,
    /// The trailers, once the request is complete.
    pub trailers: Headers,
    /// False while it is arriving, and if it was cut off.
    pub complete: bool,
}

impl Seen {
    /// The first value of a header.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)
    }
}

/// A response, as a client got it or as an origin is to give it.
#[derive(Clone, Default)]
pub struct Response {
    /// The HTTP status.
    pub status: u16,
    /// The headers.
    pub headers: Headers,
    /// The whole body.
    pub body: Vec<u8>,
    /// Harness only: what reached the origin, if anything. For real Envoy, ask its [`crate::Origin`].
    pub forwarded: Option<Seen>,
    /// Harness only: `response.code_details`.
    pub details: String,
    /// Harness only: what the module stored with `set_property`.
    pub properties: BTreeMap<String, Vec<u8>>,
}

impl Response {
    /// A response for an origin or a callout's target to give.
    pub fn new(status: u16, body: impl AsRef<[u8]>) -> Self {
        Self {
            status,
            body: body.as_ref().to_vec(),
            ..Self::default()
        }
    }

    /// Adds a header.
    pub fn with_header(mut self, name: &str, value: impl AsRef<[u8]>) -> Self {
        self.headers.add(name, value);
        self
    }

    /// Whether the origin gave this response, whatever its status.
    pub fn passed(&self) -> bool {
        self.headers.bytes(FROM_ORIGIN).is_some()
    }

    /// The first value of a header.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)
    }

    /// The body as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// The body as JSON. It panics if the body is none.
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }

    /// Harness only: a header of the request that the origin saw.
    #[track_caller]
    pub fn origin_header(&self, name: &str) -> Option<&str> {
        self.forwarded
            .as_ref()
            .expect("the origin saw no request")
            .header(name)
    }
}

impl fmt::Debug for Response {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(
            formatter,
            "{} {:?} {:?}",
            self.status,
            self.headers,
            self.text()
        )
    }
}
