//! The W3C extended format, in which CloudFront and IIS log. A `#Fields` line names its columns.

use percent_encoding::percent_decode;

use super::scan::address_without_port;
use super::{BAD_CLIENT, BAD_TIME, CUT_SHORT, Format, Logged, NOT_HTTP, Text, Unreadable, time};

/// The start of CloudFront's standard log, for a file that has lost its `#Fields` line.
const CLOUDFRONT: &str = "date time x-edge-location sc-bytes c-ip cs-method cs(host) cs-uri-stem sc-status \
    cs(referer) cs(user-agent) cs-uri-query cs(cookie) x-edge-result-type x-edge-request-id x-host-header \
    cs-protocol cs-bytes time-taken x-forwarded-for ssl-protocol ssl-cipher x-edge-response-result-type \
    cs-protocol-version";

/// The names of a file's columns, in lower case. `None` before a `#Fields` line.
#[derive(Default)]
pub(super) struct Columns(Option<String>);

/// One request's values, whether they come from columns or from the members of CloudFront's JSON.
#[derive(Default)]
pub(super) struct Fields<'a> {
    date: Text<'a>,
    time: Text<'a>,
    client: Text<'a>,
    query: Text<'a>,
}

impl Columns {
    /// Takes in a line that started with `#`. False if it is not one of the format's directives.
    pub(super) fn read_directive(&mut self, directive: &[u8]) -> bool {
        if let Some(names) = directive.strip_prefix(b"Fields:") {
            self.0 = Some(String::from_utf8_lossy(names).to_lowercase());
        }
        let known: [&[u8]; 4] = [b"Fields:", b"Version:", b"Software:", b"Date:"];
        known.iter().any(|name| directive.starts_with(name))
    }

    /// Whether the line is in this format.
    pub(super) fn fit(&self, line: &[u8]) -> bool {
        let starts_with_date = line.get(4) == Some(&b'-');
        match self.0 {
            Some(_) => starts_with_date || line.contains(&b'\t'),
            None => starts_with_date && line.get(10) == Some(&b'\t'),
        }
    }

    pub(super) fn parse<'a>(&self, line: &'a [u8]) -> Result<Logged<'a>, Unreadable> {
        let is_cloudfront = line.contains(&b'\t');
        let mut values = line.split(|&byte| byte == if is_cloudfront { b'\t' } else { b' ' });
        let (mut logged, mut fields) = (Logged::new(Format::W3c, 0, None), Fields::default());
        for name in self.0.as_deref().unwrap_or(CLOUDFRONT).split_whitespace() {
            let value = values.next().ok_or(CUT_SHORT)?;
            let value = match name {
                _ if is_cloudfront => decode_once(value.into()),
                "cs(user-agent)" | "cs(cookie)" => plus_as_space(value),
                _ => value.into(),
            };
            fields.set(&mut logged, name.as_bytes(), value);
        }
        fields.finish(logged)
    }
}

impl<'a> Fields<'a> {
    pub(super) fn set(&mut self, logged: &mut Logged<'a>, name: &[u8], value: Text<'a>) {
        match name {
            b"date" => self.date = value,
            b"time" => self.time = value,
            b"c-ip" => self.client = value,
            b"cs-uri-query" => self.query = value,
            b"sc-status" => logged.set_status(&value),
            b"cs-method" => logged.add(":method", value),
            b"cs-uri-stem" => logged.add(":path", value),
            // CloudFront's `cs(Host)` is the distribution's own name.
            b"x-host-header" | b"cs-host" => logged.add(":authority", value),
            b"cs(user-agent)" => logged.add("user-agent", value),
            b"cs(referer)" => logged.add("referer", value),
            b"cs(cookie)" => logged.add("cookie", value),
            b"x-forwarded-for" => logged.replace("x-forwarded-for", value),
            b"cs-protocol-version" | b"cs-version" => logged.set_protocol(&value),
            _ => {}
        }
    }

    pub(super) fn finish(self, mut logged: Logged<'a>) -> Result<Logged<'a>, Unreadable> {
        logged.format = Format::W3c;
        logged.time = time::rfc3339(&[&*self.date, b"T", &self.time].concat()).ok_or(BAD_TIME)?;
        logged.peer = Some(address_without_port(&self.client).ok_or(BAD_CLIENT)?);
        logged
            .header(":method")
            .and(logged.header(":path"))
            .ok_or(NOT_HTTP)?;
        logged.add_query(&self.query);
        Ok(logged)
    }
}

/// CloudFront percent-encodes what the client sent once more.
pub(super) fn decode_once(value: Text) -> Text {
    if value.contains(&b'%') {
        percent_decode(&value).collect::<Vec<_>>().into()
    } else {
        value
    }
}

fn plus_as_space(value: &[u8]) -> Text<'_> {
    let bytes = value
        .iter()
        .map(|&byte| if byte == b'+' { b' ' } else { byte });
    bytes.collect::<Vec<_>>().into()
}
