//! What logs call each part of a request, in the members of JSON and the columns of W3C files.

use std::str::FromStr;

use super::Format;

/// A part of a request, or a fact about it, that a log may have under some name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part {
    Time,
    /// For a log whose time is only the time of day.
    Date,
    Client,
    /// `GET /path HTTP/1.1`
    Request,
    Method,
    Path,
    Query,
    Protocol,
    Status,
    /// Who the request's HTTP credentials name.
    User,
    Ja3,
    Ja4,
    Host,
    UserAgent,
    ForwardedFor,
    RequestId,
    Referer,
    Cookie,
}

impl Part {
    pub(super) const COUNT: usize = Self::Cookie as usize + 1;
}

/// The parts that `--field` can name.
const NAMEABLE: [(&str, Part); 13] = [
    ("time", Part::Time),
    ("date", Part::Date),
    ("client", Part::Client),
    ("request", Part::Request),
    ("method", Part::Method),
    ("path", Part::Path),
    ("query", Part::Query),
    ("status", Part::Status),
    ("host", Part::Host),
    ("user-agent", Part::UserAgent),
    ("x-forwarded-for", Part::ForwardedFor),
    ("referer", Part::Referer),
    ("cookie", Part::Cookie),
];

/// A user's `PART=NAME`: the member or column that holds a part of the request.
#[derive(Clone, Debug)]
pub struct Field {
    pub(super) part: Part,
    /// As [`normalize`] gives it. Dots lead into nested objects.
    pub(super) name: Vec<u8>,
}

impl FromStr for Field {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (part, name) = text.split_once('=').unwrap_or_default();
        let part: Vec<u8> = normalize(part.as_bytes()).collect();
        let known = NAMEABLE.iter().find(|known| known.0.as_bytes() == part);
        match known {
            Some(&(_, part)) if !name.is_empty() => Ok(Self {
                part,
                name: normalize(name.as_bytes()).collect(),
            }),
            _ => Err(format!(
                "expected PART=NAME, where PART is one of {}",
                NAMEABLE.map(|known| known.0).join(", ")
            )),
        }
    }
}

/// The name in lower case, with `-` for `_`, and without a leading `:` or `@`.
pub(super) fn normalize(name: &[u8]) -> impl Iterator<Item = u8> {
    let start = usize::from(matches!(name.first(), Some(b':' | b'@')));
    name[start..].iter().map(|byte| match byte {
        b'_' => b'-',
        _ => byte.to_ascii_lowercase(),
    })
}

/// The part that a name stands for, and its rank. Where a record has several names for one part, the
/// lowest rank wins: a name that can mean only this is ranked before one that collectors also use.
pub(super) fn meaning(name: &[u8]) -> Option<(Part, u8)> {
    Some(match str::from_utf8(name).ok()? {
        "start-time" | "starttime" | "startutc" | "edgestarttimestamp" => (Part::Time, 1),
        "timestamp" | "time" | "ts" | "msec" | "time-iso8601" | "datetime" => (Part::Time, 2),
        "time-local" => (Part::Time, 3),
        "date" => (Part::Date, 1),
        "date-local" => (Part::Date, 2),
        "downstream-remote-address" => (Part::Client, 1),
        // Caddy's `client_ip` and Traefik's `ClientHost` allow for trusted proxies.
        "client-ip" | "clientip" | "clienthost" | "c-ip" => (Part::Client, 2),
        "downstream-remote-address-without-port" => (Part::Client, 2),
        "remote-address" | "remote-addr" | "remote-ip" | "clientaddr" => (Part::Client, 3),
        "client-addr" | "client-address" | "source-ip" | "src-ip" => (Part::Client, 4),
        "ip" | "client" | "remote" => (Part::Client, 5),
        "request" | "request-line" | "req" => (Part::Request, 1),
        "request-method" | "requestmethod" | "clientrequestmethod" => (Part::Method, 1),
        "httpmethod" | "http-method" | "cs-method" => (Part::Method, 1),
        "method" | "verb" => (Part::Method, 2),
        // These have the query, and other members of the same record may not.
        "request-uri" | "clientrequesturi" | "originalrequesturiwithargs" => (Part::Path, 1),
        "request-path" | "requestpath" | "requesturi" | "clientrequestpath" => (Part::Path, 2),
        "x-envoy-origin-path" | "x-envoy-original-path" | "cs-uri-stem" => (Part::Path, 2),
        "path" | "uri" | "url" | "request-url" | "cs-uri" => (Part::Path, 3),
        "request-query" | "requestquery" | "query-string" | "cs-uri-query" => (Part::Query, 1),
        "query" | "args" => (Part::Query, 2),
        "server-protocol" | "request-proto" | "requestprotocol" => (Part::Protocol, 1),
        "clientrequestprotocol" | "httpversion" => (Part::Protocol, 1),
        "cs-protocol-version" | "cs-version" => (Part::Protocol, 1),
        "protocol" | "proto" => (Part::Protocol, 2),
        "status-code" | "statuscode" | "response-code" | "response-status" => (Part::Status, 1),
        "downstreamstatus" | "edgeresponsestatus" | "sc-status" => (Part::Status, 1),
        "httpstatus" | "http-status" | "httpstatuscode" => (Part::Status, 1),
        "status" => (Part::Status, 2),
        "code" => (Part::Status, 3),
        "remote-user" | "clientusername" | "cs-username" => (Part::User, 1),
        "ja3fingerprint" | "ja3hash" => (Part::Ja3, 1),
        "ja4fingerprint" | "ja4" => (Part::Ja4, 1),
        "originalhost" | "x-host-header" | "authority" | "http-host" => (Part::Host, 1),
        "vhost" | "requesthost" | "clientrequesthost" | "cs-host" | "cs(host)" => (Part::Host, 2),
        "host" => (Part::Host, 3),
        "user-agent" | "useragent" | "http-user-agent" | "cs(user-agent)" => (Part::UserAgent, 1),
        "request-user-agent" | "clientrequestuseragent" => (Part::UserAgent, 1),
        "agent" | "ua" => (Part::UserAgent, 2),
        "x-forwarded-for" | "forwarded-for" | "http-x-forwarded-for" => (Part::ForwardedFor, 1),
        "request-x-forwarded-for" | "cs(x-forwarded-for)" | "xff" => (Part::ForwardedFor, 1),
        "request-id" | "x-request-id" | "rayid" => (Part::RequestId, 1),
        "referer" | "referrer" | "http-referer" | "http-referrer" => (Part::Referer, 1),
        "request-referer" | "clientrequestreferer" | "cs(referer)" => (Part::Referer, 1),
        "cookie" | "http-cookie" | "request-cookie" | "cs(cookie)" => (Part::Cookie, 1),
        _ => return None,
    })
}

/// The request header that another name stands for. W3C logs write `cs(Name)`. Otherwise only headers that
/// start with `x-` can be told from facts about the response; nginx puts `http_` before them, and Traefik `request_`.
pub(super) fn header_in(name: &[u8]) -> Option<&[u8]> {
    if let [b'c', b's', b'(', header @ .., b')'] = name {
        return Some(header);
    }
    let header = name
        .strip_prefix(b"http-")
        .or(name.strip_prefix(b"request-"))
        .unwrap_or(name);
    (header.starts_with(b"x-") && !header.starts_with(b"x-edge-")).then_some(header)
}

/// The format that only has this name.
pub(super) fn format_shown_by(name: &[u8]) -> Option<Format> {
    Some(match name {
        b"start-time" | b"downstream-remote-address" => Format::EnvoyJson,
        b"time-local" | b"time-iso8601" | b"vhost" | b"remote-user" => Format::NginxJson,
        b"clientaddr" | b"clienthost" => Format::Traefik,
        b"remote-ip" => Format::Caddy,
        b"clientrequestmethod" => Format::Cloudflare,
        b"operationname" => Format::Azure,
        b"cs-method" => Format::W3c,
        _ => return None,
    })
}
