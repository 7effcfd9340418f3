//! A request or a response as a user describes it to `explain` or `test`, and as Envoy would then show it to the filter.

use std::net::{IpAddr, SocketAddr};

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use ratewall::engine::offline::WholeRequest;
use ratewall::request::{CLAIMS_HEADER, Headers};
use serde_json::{Map, Value};

const NEVER_SENT: &AsciiSet = &CONTROLS.add(b' ');

/// A header's name, in lower case, and its value.
pub(crate) type Header = (String, String);

pub(crate) struct Request {
    /// By default GET, or POST with a body.
    pub method: Option<String>,
    pub url: Url,
    pub headers: Vec<Header>,
    /// A form, unless a header says otherwise.
    pub body: Option<Vec<u8>>,
    pub from: IpAddr,
    /// Those of a token that Envoy has verified.
    pub claims: Map<String, Value>,
}

impl Request {
    pub(crate) fn whole(self) -> WholeRequest {
        let (hosts, mut given): (Vec<_>, Vec<_>) = self
            .headers
            .into_iter()
            .partition(|(name, _)| name == "host");
        let host = hosts
            .into_iter()
            .next()
            .map_or(self.url.host, |(_, host)| host);
        let usual_method = if self.body.is_some() { "POST" } else { "GET" };
        let mut headers = vec![
            (":authority".to_owned(), host),
            (":path".into(), self.url.path),
            (":method".into(), self.method.unwrap_or(usual_method.into())),
            (":scheme".into(), self.url.scheme),
        ];
        if !self.claims.is_empty() {
            headers.push((CLAIMS_HEADER.into(), Value::Object(self.claims).to_string()));
        }
        if let Some(body) = &self.body {
            add_default(
                &mut given,
                "content-type",
                "application/x-www-form-urlencoded",
            );
            add_default(&mut given, "content-length", &body.len().to_string());
        }
        headers.extend(given);
        WholeRequest {
            headers: Headers::new(&headers),
            // Without a port, the address is not taken to be in X-Forwarded-For too.
            peer: Some(SocketAddr::new(self.from, 0)),
            body: self.body.unwrap_or_default(),
        }
    }
}

/// The headers of a response. Unless they give its type, its body shows that.
pub(crate) fn response(status: u16, given: &[Header], body: &[u8]) -> Headers {
    let mut headers = [&[(":status".to_owned(), status.to_string())], given].concat();
    let start = body.trim_ascii_start();
    if start.starts_with(b"data:") || start.starts_with(b"event:") {
        add_default(&mut headers, "content-type", "text/event-stream");
    } else if is_json(body) {
        add_default(&mut headers, "content-type", "application/json");
    }
    Headers::new(&headers)
}

pub(crate) fn is_json(body: &[u8]) -> bool {
    matches!(body.trim_ascii_start(), [b'{' | b'[', ..])
}

/// Adds a header, unless there is one of that name.
pub(crate) fn add_default(headers: &mut Vec<Header>, name: &str, value: &str) {
    if headers.iter().all(|(found, _)| found != name) {
        headers.push((name.into(), value.into()));
    }
}

/// The parts of a URL as they were written, since a rule may depend on how a path is spelt. Only what no
/// client sends as it stands is percent-encoded: spaces, control characters and letters beyond ASCII.
#[derive(Clone)]
pub(crate) struct Url {
    scheme: String,
    host: String,
    path: String,
}

pub(crate) fn parse_url(text: &str) -> Result<Url, &'static str> {
    let (scheme, rest) = text
        .split_once("://")
        .filter(|(scheme, _)| !scheme.contains(['/', '?']))
        .unwrap_or(("http", text));
    let scheme = scheme.to_ascii_lowercase();
    if text.is_empty() || !["http", "https"].contains(&&*scheme) {
        return Err("expected a URL that starts with http:// or https://, or a path");
    }
    // Clients do not send a fragment.
    let rest = rest.split('#').next().unwrap_or(rest);
    let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let host = authority
        .rsplit('@')
        .next()
        .filter(|host| !host.is_empty())
        .unwrap_or("example.com");
    let slash = if path.starts_with('/') { "" } else { "/" };
    let path = utf8_percent_encode(path, NEVER_SENT);
    Ok(Url {
        scheme,
        host: host.into(),
        path: format!("{slash}{path}"),
    })
}

pub(crate) fn parse_header(text: &str) -> Result<Header, &'static str> {
    let is_name = |name: &str| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic());
    let (name, value) = text
        .split_once(':')
        .filter(|(name, _)| is_name(name))
        .ok_or("write it as \"Name: value\"")?;
    Ok((name.to_ascii_lowercase(), value.trim().into()))
}
