//! One JSON object on a line: AWS WAF's record, or Envoy's, whose members each site names itself.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::scan::{address, address_without_port, last_forwarded};
use super::{BAD_CLIENT, BAD_TIME, Format, Logged, NOT_HTTP, Text, Unreadable, time};

const NOT_JSON: Unreadable = "it is not one whole JSON object";
const NO_TIME: Unreadable = "it has no start_time or timestamp";
const NO_REQUEST: Unreadable = "it has no method and path";

pub(super) fn parse(line: &[u8]) -> Result<Logged<'_>, Unreadable> {
    let line = str::from_utf8(line).map_err(|_| "it is JSON, but not UTF-8")?;
    let members: Members = serde_json::from_str(line).map_err(|_| NOT_JSON)?;
    let time = match members.start_time.or(members.time).ok_or(NO_TIME)? {
        Scalar::Number(number) => time::epoch(number),
        Scalar::Text(text) => time::rfc3339(text.as_bytes())
            .or_else(|| time::common(text.as_bytes()))
            .or_else(|| time::epoch(text.parse().ok()?)),
        Scalar::Other => None,
    };
    let mut logged = members.logged;
    logged.time = time.ok_or(BAD_TIME)?;
    if let Some(request) = members.aws {
        return request.fill(logged);
    }
    let header = |name: &[u8]| logged.headers.iter().find(|found| *found.0 == *name);
    let method = header(b":method").ok_or(NO_REQUEST)?;
    if header(b":path").is_none() && *method.1 != *b"CONNECT" {
        return Err(NO_REQUEST);
    }
    let forwarded = || last_forwarded(&header(b"x-forwarded-for")?.1);
    logged.peer = logged.peer.or_else(forwarded);
    Ok(logged)
}

struct Members<'a> {
    start_time: Option<Scalar<'a>>,
    time: Option<Scalar<'a>>,
    aws: Option<AwsRequest<'a>>,
    logged: Logged<'a>,
}

impl<'a> Members<'a> {
    fn read<A: MapAccess<'a>>(&mut self, name: &[u8], map: &mut A) -> Result<(), A::Error> {
        let logged = &mut self.logged;
        let mut text = || map.next_value().map(Scalar::into_text);
        let mut header = |header: &'static str, value| {
            if logged
                .headers
                .iter()
                .all(|found| *found.0 != *header.as_bytes())
            {
                logged.add(header, value);
            }
        };
        match name {
            b"start-time" | b"starttime" => self.start_time = Some(map.next_value()?),
            b"timestamp" | b"time" => self.time = Some(map.next_value()?),
            b"httprequest" => self.aws = Some(map.next_value()?),
            b"method" | b"request-method" => header(":method", text()?),
            b"path" | b"request-path" | b"uri" | b"request-uri" => header(":path", text()?),
            b"x-envoy-origin-path" | b"x-envoy-original-path" => header(":path", text()?),
            b"authority" | b"host" => header(":authority", text()?),
            b"user-agent" | b"useragent" | b"http-user-agent" => header("user-agent", text()?),
            b"x-forwarded-for" | b"forwarded-for" => header("x-forwarded-for", text()?),
            b"request-id" | b"x-request-id" => header("x-request-id", text()?),
            b"referer" | b"http-referer" => header("referer", text()?),
            b"cookie" => header("cookie", text()?),
            b"protocol" => logged.set_protocol(&text()?),
            b"downstream-remote-address" => logged.peer = address(&text()?).or(logged.peer),
            b"downstream-remote-address-without-port"
            | b"client-ip"
            | b"remote-address"
            | b"remote-addr" => logged.peer = logged.peer.or(address(&text()?)),
            b"ja3fingerprint" => logged.fingerprints[0] = present(text()?),
            b"ja4fingerprint" => logged.fingerprints[1] = present(text()?),
            // Of the others, only these can be told from facts about the response.
            _ if name.starts_with(b"x-") => {
                let value = present(text()?);
                (logged.headers).extend(value.map(|value| (name.to_vec().into(), value)));
            }
            _ => drop(map.next_value::<IgnoredAny>()?),
        }
        Ok(())
    }
}

fn present(text: Text) -> Option<Text> {
    (!matches!(&*text, b"" | b"-")).then_some(text)
}

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members {
            start_time: None,
            time: None,
            aws: None,
            logged: Logged::new(Format::EnvoyJson, 0, None),
        })
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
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
        Ok(self)
    }
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct AwsRequest<'a> {
    client_ip: Scalar<'a>,
    headers: Vec<AwsHeader<'a>>,
    uri: Scalar<'a>,
    args: Scalar<'a>,
    http_version: Scalar<'a>,
    http_method: Scalar<'a>,
    request_id: Scalar<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct AwsHeader<'a> {
    name: Scalar<'a>,
    value: Scalar<'a>,
}

impl<'a> AwsRequest<'a> {
    fn fill(self, mut logged: Logged<'a>) -> Result<Logged<'a>, Unreadable> {
        logged.format = Format::AwsWaf;
        let client = present(self.client_ip.into_text());
        let peer = client.map(|client| address_without_port(&client).ok_or(BAD_CLIENT));
        logged.peer = peer.transpose()?;
        logged.set_protocol(&self.http_version.into_text());
        logged.headers.clear();
        logged.add(
            ":method",
            present(self.http_method.into_text()).ok_or(NOT_HTTP)?,
        );
        match (self.uri.into_text(), &*self.args.into_text()) {
            (path, b"") => logged.add(":path", path),
            (path, query) => logged.add(":path", [&path, &b"?"[..], query].concat()),
        }
        let pair = |header: AwsHeader<'a>| (header.name.into_text(), header.value.into_text());
        logged.headers.extend(self.headers.into_iter().map(pair));
        let is_id = |name: &[u8]| name.eq_ignore_ascii_case(b"x-request-id");
        if !logged.headers.iter().any(|(name, _)| is_id(name)) {
            logged.add("x-request-id", self.request_id.into_text());
        }
        Ok(logged)
    }
}

/// Any JSON value. Text is borrowed where it can be, which serde's own `Cow` does not do.
#[derive(Default)]
enum Scalar<'a> {
    Text(Cow<'a, str>),
    Number(f64),
    #[default]
    Other,
}

impl<'a> Scalar<'a> {
    fn into_text(self) -> Text<'a> {
        match self {
            Self::Text(Cow::Borrowed(text)) => text.as_bytes().into(),
            Self::Text(Cow::Owned(text)) => text.into_bytes().into(),
            Self::Number(number) => number.to_string().into_bytes().into(),
            Self::Other => Text::default(),
        }
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Scalar<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(AnyValue)
    }
}

struct AnyValue;

impl<'a> Visitor<'a> for AnyValue {
    type Value = Scalar<'a>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a value")
    }

    fn visit_borrowed_str<E>(self, text: &'a str) -> Result<Scalar<'a>, E> {
        Ok(Scalar::Text(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Scalar<'a>, E> {
        Ok(Scalar::Text(text.to_owned().into()))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Scalar<'a>, E> {
        Ok(Scalar::Number(number))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Scalar<'a>, E> {
        Ok(Scalar::Number(number as f64))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Scalar<'a>, E> {
        Ok(Scalar::Number(number as f64))
    }

    fn visit_bool<E>(self, _: bool) -> Result<Scalar<'a>, E> {
        Ok(Scalar::Other)
    }

    fn visit_unit<E>(self) -> Result<Scalar<'a>, E> {
        Ok(Scalar::Other)
    }

    fn visit_seq<A: SeqAccess<'a>>(self, items: A) -> Result<Scalar<'a>, A::Error> {
        IgnoredAny.visit_seq(items).map(|_| Scalar::Other)
    }

    fn visit_map<A: MapAccess<'a>>(self, members: A) -> Result<Scalar<'a>, A::Error> {
        IgnoredAny.visit_map(members).map(|_| Scalar::Other)
    }
}
