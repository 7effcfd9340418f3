//! One JSON object on a line. Sites name its members themselves, so they are recognised one by one.

mod nested;
mod scalar;

use std::fmt;
use std::net::IpAddr;

use serde::de::{Deserializer, Error, IgnoredAny, MapAccess, Visitor};
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::names::{self, Field, Part};
use super::record::{NO_CLIENT, Record};
use super::{Format, Logged, Text, Unreadable, scan, w3c};
use nested::HttpRequest;
use scalar::Scalar;

const NOT_JSON: Unreadable = "it is not one whole JSON object";
/// How deep a request's members may be, as in `{"properties": {"request": {…}}}`.
const MAX_NESTING: u8 = 3;

/// What a JSON line holds.
pub(super) enum Parsed<'a> {
    Request(Logged<'a>),
    /// Another line, which a collector such as Docker has put in a member.
    Wrapped(Text<'a>),
    /// In the log of `ratewall run`, a request that Envoy refused before any filter saw it.
    Unfiltered,
}

/// `time` is for a log that has it before the object.
pub(super) fn parse<'a>(
    line: &'a [u8],
    time: Option<&'a [u8]>,
    fields: &[Field],
) -> Result<Parsed<'a>, Unreadable> {
    let line = str::from_utf8(line).map_err(|_| "it is JSON, but not UTF-8")?;
    let mut members = Members {
        fields,
        format: Format::Json,
        record: Record::default(),
        http_request: None,
        wrapped: None,
        answer: Answer::default(),
        prefix: Vec::new(),
        nesting: 0,
    };
    (members.record).set(Part::Time, 0, time.unwrap_or_default().into());
    members.read_object(line).map_err(|_| NOT_JSON)?;
    let (mut record, answer) = (members.record, members.answer);
    if let Some(request) = members.http_request {
        let mut logged = request.fill(record.start(members.format)?)?;
        logged.status = logged.status.filter(|status| answer.is_origins(*status));
        return Ok(Parsed::Request(logged));
    }
    match members.wrapped {
        Some(inner) if !record.has_request() => Ok(Parsed::Wrapped(inner)),
        None if !record.has_request() && answer.flags.is_some() => Ok(Parsed::Unfiltered),
        _ => {
            let has_client_field = record.has_client_field;
            let logged = record.finish(members.format)?;
            if !has_client_field && logged.peer.is_none() && may_hold_client(line) {
                return Err(NO_CLIENT);
            }
            Ok(Parsed::Request(logged))
        }
    }
}

/// Whether some member is an address, and is not named as a server's.
fn may_hold_client(line: &str) -> bool {
    let members: Map<String, Value> = serde_json::from_str(line).unwrap_or_default();
    members.iter().any(|(name, value)| {
        let (name, text) = (name.to_lowercase(), value.as_str().unwrap_or_default());
        let servers = ["upstream", "server", "local", "host", "authority"];
        text.parse::<IpAddr>().is_ok() && !servers.iter().any(|word| name.contains(word))
    })
}

/// What the log of `ratewall run` says of who answered.
#[derive(Default)]
struct Answer<'a> {
    action: Text<'a>,
    is_shadow: bool,
    /// Envoy's response flags.
    flags: Option<Text<'a>>,
}

impl Answer<'_> {
    /// A refusal by the rules or by Envoy does not say what the origin would have answered. 0 is a hang-up.
    fn is_origins(&self, status: u16) -> bool {
        let was_forwarded = self.is_shadow || matches!(&*self.action, b"" | b"ALLOW");
        was_forwarded && (status == 0 || !self.flags.as_deref().is_some_and(scan::is_present))
    }
}

/// What has been found in the members so far.
struct Members<'a, 'f> {
    fields: &'f [Field],
    format: Format,
    record: Record<'a>,
    http_request: Option<HttpRequest<'a>>,
    wrapped: Option<Text<'a>>,
    answer: Answer<'a>,
    /// The names of the objects around the one being read, each followed by a dot.
    prefix: Vec<u8>,
    nesting: u8,
}

impl<'a> Members<'a, '_> {
    fn read_object(&mut self, text: &'a str) -> serde_json::Result<()> {
        let mut reader = serde_json::Deserializer::from_str(text);
        reader.deserialize_map(&mut *self)?;
        reader.end()
    }

    /// `name` is normalised.
    fn read<A: MapAccess<'a>>(&mut self, name: &[u8], map: &mut A) -> Result<(), A::Error> {
        let mut text = || map.next_value().map(Scalar::into_text);
        // What a field's name has after this member's: nothing, or the way into it.
        let rest_of = |field: &'_ Field| {
            let rest = field.name.strip_prefix(&self.prefix[..])?;
            Some(rest.strip_prefix(name)?.first().copied())
        };
        if let Some(field) = self.fields.iter().find(|it| rest_of(it) == Some(None)) {
            self.record.set(field.part, 0, text()?);
            return Ok(());
        }
        let leads_to_field = self.fields.iter().any(|it| rest_of(it) == Some(Some(b'.')));
        self.format = names::format_shown_by(name).unwrap_or(self.format);
        // CloudFront's JSON has the names and the encoding of its columns.
        let is_column = name.starts_with(b"cs-") || name.starts_with(b"cs(");
        let mut value = || text().map(|it| if is_column { w3c::decode_once(it) } else { it });
        match name {
            _ if leads_to_field => self.read_nested(name, map)?,
            b"request" | b"req" | b"log" | b"message" | b"textpayload" | b"jsonpayload"
            | b"properties" => self.read_nested(name, map)?,
            b"httprequest" => self.http_request = Some(map.next_value()?),
            b"headers" | b"requestheaders" => {
                nested::add_headers(&mut self.record, map.next_value()?)
            }
            b"action" => self.answer.action = value()?,
            b"responseflags" => self.answer.flags = Some(value()?),
            b"shadow" => self.answer.is_shadow = map.next_value::<&RawValue>()?.get() == "true",
            // This is the distribution's own name.
            b"cs(host)" => drop(value()?),
            _ if let Some((part, rank)) = names::meaning(name) => self.set(part, rank, value()?),
            _ if let Some(header) = names::header_in(name) => {
                self.record.add_header(header, value()?)
            }
            _ => drop(map.next_value::<IgnoredAny>()?),
        }
        Ok(())
    }

    /// Of two members with one name, the outer is a collector's.
    fn set(&mut self, part: Part, rank: u8, value: Text<'a>) {
        let rank = rank * (MAX_NESTING + 1) + MAX_NESTING - self.nesting;
        self.record.set(part, rank, value);
    }

    /// Such a member holds more members, a request line, or a whole line of another log.
    fn read_nested<A: MapAccess<'a>>(&mut self, name: &[u8], map: &mut A) -> Result<(), A::Error> {
        let value = map.next_value::<&RawValue>()?.get();
        if value.starts_with('{') && self.nesting < MAX_NESTING {
            let outer = self.prefix.len();
            self.prefix.extend(name.iter().chain(b"."));
            self.nesting += 1;
            self.read_object(value).map_err(Error::custom)?;
            self.nesting -= 1;
            self.prefix.truncate(outer);
        } else if let text @ Scalar::Text(_) = serde_json::from_str(value).map_err(Error::custom)? {
            match names::meaning(name) {
                Some((part, rank)) => self.set(part, rank, text.into_text()),
                None => self.wrapped = Some(text.into_text()),
            }
        }
        Ok(())
    }
}

impl<'a> Visitor<'a> for &mut Members<'a, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<(), A::Error> {
        let mut name = Vec::with_capacity(64);
        while let Some(key) = map.next_key::<Scalar>()? {
            name.clear();
            name.extend(names::normalize(&key.into_text()));
            self.read(&name, &mut map)?;
        }
        Ok(())
    }
}
