//! One JSON object on a line. Sites name its members themselves, so they are recognised one by one.

mod nested;
mod scalar;

use std::fmt;

use serde::de::{Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::scan::{address, address_before_port, address_without_port, last_forwarded};
use super::{BAD_TIME, Format, Logged, Text, Unreadable, time, w3c};
use nested::HttpRequest;
use scalar::Scalar;

const NOT_JSON: Unreadable = "it is not one whole JSON object";
const NO_TIME: Unreadable = "it has no start_time or timestamp";
const NO_REQUEST: Unreadable = "it has no method and path";
/// How deep a request's members may be, as in `{"properties": {"request": {…}}}`.
const MAX_NESTING: usize = 3;

/// What a JSON line holds.
pub(super) enum Parsed<'a> {
    Request(Logged<'a>),
    /// Another line, which a collector such as Docker has put in a member.
    Wrapped(Text<'a>),
}

pub(super) fn parse(line: &[u8]) -> Result<Parsed<'_>, Unreadable> {
    let line = str::from_utf8(line).map_err(|_| "it is JSON, but not UTF-8")?;
    let mut members = Members {
        logged: Logged::new(Format::EnvoyJson, 0, None),
        start_time: None,
        time: None,
        query: Text::default(),
        request_line: Text::default(),
        http_request: None,
        cloudfront: None,
        wrapped: None,
        nesting: 0,
    };
    members.read_object(line).map_err(|_| NOT_JSON)?;
    let has_request = members.logged.header(":method").is_some() || members.http_request.is_some();
    match members.wrapped.take() {
        Some(inner) if !has_request && members.request_line.is_empty() => {
            Ok(Parsed::Wrapped(inner))
        }
        _ => members.finish().map(Parsed::Request),
    }
}

/// What has been found in the members so far.
struct Members<'a> {
    logged: Logged<'a>,
    /// When the request began. It is preferred to `time`, which may be when the line was written.
    start_time: Option<Scalar<'a>>,
    time: Option<Scalar<'a>>,
    query: Text<'a>,
    request_line: Text<'a>,
    http_request: Option<HttpRequest<'a>>,
    cloudfront: Option<w3c::Fields<'a>>,
    wrapped: Option<Text<'a>>,
    nesting: usize,
}

impl<'a> Members<'a> {
    fn read_object(&mut self, text: &'a str) -> serde_json::Result<()> {
        let mut reader = serde_json::Deserializer::from_str(text);
        reader.deserialize_map(&mut *self)?;
        reader.end()
    }

    /// `name` is in lower case, with `-` for `_`.
    fn read<A: MapAccess<'a>>(&mut self, name: &[u8], map: &mut A) -> Result<(), A::Error> {
        self.logged.format = format_shown_by(name).unwrap_or(self.logged.format);
        let logged = &mut self.logged;
        let mut text = || map.next_value().map(Scalar::into_text);
        if let Some(header) = header_for(name) {
            let value = text()?;
            if logged.header(header).is_none() {
                logged.add(header, value);
            }
            return Ok(());
        }
        match name {
            b"start-time" | b"starttime" | b"startutc" | b"edgestarttimestamp" => {
                self.start_time = Some(map.next_value()?)
            }
            b"timestamp" | b"time" | b"ts" | b"time-local" | b"time-iso8601" | b"msec" => {
                self.time = Some(map.next_value()?)
            }
            // These have the query, and other members of the same record may not.
            b"request-uri" | b"clientrequesturi" | b"originalrequesturiwithargs" => {
                logged.replace(":path", text()?)
            }
            b"originalhost" => logged.replace(":authority", text()?),
            b"request-query" | b"requestquery" | b"query" | b"query-string" | b"args" => {
                self.query = text()?
            }
            b"protocol"
            | b"proto"
            | b"request-proto"
            | b"server-protocol"
            | b"requestprotocol"
            | b"clientrequestprotocol"
            | b"httpversion" => logged.set_protocol(&text()?),
            b"status"
            | b"status-code"
            | b"response-code"
            | b"response-status"
            | b"downstreamstatus"
            | b"edgeresponsestatus"
            | b"httpstatus"
            | b"httpstatuscode"
            | b"sc-status" => logged.set_status(&text()?),
            b"downstream-remote-address" => logged.peer = address(&text()?).or(logged.peer),
            // Caddy's `client_ip` and Traefik's `ClientHost` allow for trusted proxies.
            b"client-ip" | b"clienthost" if logged.format != Format::EnvoyJson => {
                logged.peer = address_without_port(&text()?).or(logged.peer);
            }
            b"downstream-remote-address-without-port"
            | b"client-ip"
            | b"clientip"
            | b"remote-address"
            | b"remote-addr"
            | b"remote-ip" => logged.peer = logged.peer.or(address(&text()?)),
            b"clientaddr" => logged.peer = logged.peer.or(address_before_port(&text()?)),
            b"ja3fingerprint" | b"ja3hash" => logged.fingerprints[0] = present(text()?),
            b"ja4fingerprint" | b"ja4" => logged.fingerprints[1] = present(text()?),
            b"httprequest" => self.http_request = Some(map.next_value()?),
            b"headers" | b"requestheaders" => nested::add_headers(logged, map.next_value()?),
            b"request" | b"log" | b"message" | b"textpayload" | b"jsonpayload" | b"properties" => {
                self.read_nested(name, map.next_value()?)
                    .map_err(serde::de::Error::custom)?;
            }
            b"date" | b"c-ip" | b"x-host-header" | [b'c', b's', b'-' | b'(', ..] => {
                let value = w3c::decode_once(text()?);
                self.cloudfront
                    .get_or_insert_default()
                    .set(logged, name, value);
            }
            _ if let Some(header) = header_in(name) => {
                let value = present(text()?);
                logged
                    .headers
                    .extend(value.map(|value| (header.to_vec().into(), value)));
            }
            _ => drop(map.next_value::<IgnoredAny>()?),
        }
        Ok(())
    }

    /// Such a member holds more members, a request line, or a whole line of another log.
    fn read_nested(&mut self, name: &[u8], value: &'a RawValue) -> serde_json::Result<()> {
        if value.get().starts_with('{') && self.nesting < MAX_NESTING {
            self.nesting += 1;
            self.read_object(value.get())?;
            self.nesting -= 1;
        } else if let text @ Scalar::Text(_) = serde_json::from_str(value.get())? {
            match name {
                b"request" => self.request_line = text.into_text(),
                _ => self.wrapped = Some(text.into_text()),
            }
        }
        Ok(())
    }

    fn finish(self) -> Result<Logged<'a>, Unreadable> {
        let mut logged = self.logged;
        if let Some(mut fields) = self.cloudfront.filter(|_| logged.format == Format::W3c) {
            fields.set(&mut logged, b"time", self.time.ok_or(NO_TIME)?.into_text());
            return fields.finish(logged);
        }
        logged.time = read_time(self.start_time.or(self.time).ok_or(NO_TIME)?).ok_or(BAD_TIME)?;
        if let Some(request) = self.http_request {
            return request.fill(logged);
        }
        let mut from_line = Logged::new(logged.format, 0, None);
        if from_line
            .add_request_line(&self.request_line, Text::from)
            .is_ok()
        {
            logged.protocol = from_line.protocol;
            for name in [":method", ":authority", ":path"] {
                logged.replace(
                    name,
                    from_line.header(name).unwrap_or_default().to_vec().into(),
                );
            }
        }
        let method = logged.header(":method").ok_or(NO_REQUEST)?;
        if logged.header(":path").is_none() && method != b"CONNECT" {
            return Err(NO_REQUEST);
        }
        logged.split_whole_url();
        logged.add_query(&self.query);
        logged.peer = logged
            .peer
            .or_else(|| last_forwarded(logged.header("x-forwarded-for")?));
        Ok(logged)
    }
}

/// The header that a member holds, if it is one that logs have their own names for.
fn header_for(name: &[u8]) -> Option<&'static str> {
    Some(match name {
        b"method"
        | b"request-method"
        | b"requestmethod"
        | b"clientrequestmethod"
        | b"httpmethod"
        | b"http-method" => ":method",
        b"path"
        | b"request-path"
        | b"requestpath"
        | b"uri"
        | b"requesturi"
        | b"url"
        | b"clientrequestpath"
        | b"x-envoy-origin-path"
        | b"x-envoy-original-path" => ":path",
        b"authority" | b"host" | b"http-host" | b"vhost" | b"requesthost"
        | b"clientrequesthost" => ":authority",
        b"user-agent"
        | b"useragent"
        | b"http-user-agent"
        | b"request-user-agent"
        | b"clientrequestuseragent" => "user-agent",
        b"x-forwarded-for"
        | b"forwarded-for"
        | b"http-x-forwarded-for"
        | b"request-x-forwarded-for" => "x-forwarded-for",
        b"request-id" | b"x-request-id" | b"rayid" => "x-request-id",
        b"referer"
        | b"referrer"
        | b"http-referer"
        | b"http-referrer"
        | b"request-referer"
        | b"clientrequestreferer" => "referer",
        b"cookie" | b"http-cookie" | b"request-cookie" => "cookie",
        _ => return None,
    })
}

/// Of other headers, only those that start with `x-` can be told from facts about the response.
/// nginx puts `http_` before a header's name, and Traefik `request_`.
fn header_in(name: &[u8]) -> Option<&[u8]> {
    let header = name
        .strip_prefix(b"http-")
        .or(name.strip_prefix(b"request-"))
        .unwrap_or(name);
    (header.starts_with(b"x-") && !header.starts_with(b"x-edge-")).then_some(header)
}

fn format_shown_by(name: &[u8]) -> Option<Format> {
    Some(match name {
        b"time-local" | b"time-iso8601" | b"vhost" | b"remote-user" => Format::NginxJson,
        b"clientaddr" | b"clienthost" => Format::Traefik,
        b"remote-ip" => Format::Caddy,
        b"clientrequestmethod" => Format::Cloudflare,
        b"operationname" => Format::Azure,
        b"cs-method" => Format::W3c,
        _ => return None,
    })
}

fn read_time(value: Scalar) -> Option<u64> {
    match value {
        Scalar::Number(number) => time::epoch(number),
        Scalar::Text(text) => time::rfc3339(text.as_bytes())
            .or_else(|| time::common(text.as_bytes()))
            .or_else(|| time::epoch(text.parse().ok()?)),
        Scalar::Other => None,
    }
}

fn present(text: Text) -> Option<Text> {
    (!matches!(&*text, b"" | b"-")).then_some(text)
}

impl<'a> Visitor<'a> for &mut Members<'a> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<(), A::Error> {
        let mut name = Vec::with_capacity(64);
        while let Some(key) = map.next_key::<Scalar>()? {
            name.clear();
            name.extend(key.into_text().iter().map(|byte| match byte {
                b'_' => b'-',
                _ => byte.to_ascii_lowercase(),
            }));
            let start = usize::from(matches!(name.first(), Some(b':' | b'@')));
            self.read(&name[start..], &mut map)?;
        }
        Ok(())
    }
}
