//! The W3C extended format, in which CloudFront and IIS log. A `#Fields` line names its columns.

use percent_encoding::percent_decode;

use super::names::{self, Field, Part};
use super::record::{NO_CLIENT, Record};
use super::{CUT_SHORT, Format, Logged, Text, Unreadable};

const TOO_MANY: Unreadable = "it has more values than its #Fields line has names";

/// The start of CloudFront's standard log, for a file that has lost its `#Fields` line.
const CLOUDFRONT: &str = "date time x-edge-location sc-bytes c-ip cs-method cs(host) cs-uri-stem sc-status \
    cs(referer) cs(user-agent) cs-uri-query cs(cookie) x-edge-result-type x-edge-request-id x-host-header \
    cs-protocol cs-bytes time-taken x-forwarded-for ssl-protocol ssl-cipher x-edge-response-result-type \
    cs-protocol-version";

/// What a file's columns hold.
pub(super) struct Columns {
    columns: Vec<Column>,
    is_cloudfront: bool,
    /// False for a guess, which covers only the first columns.
    is_declared: bool,
}

enum Column {
    Part(Part, u8),
    Header(Vec<u8>),
    Other,
}

/// Whether a line is one of the format's directives, such as `#Version: 1.0` or `#Start-Date: …`.
pub(super) fn is_directive(line: &[u8]) -> bool {
    let mut name = line.iter().skip(1);
    let end = name.find(|byte| !byte.is_ascii_alphabetic() && **byte != b'-');
    line.starts_with(b"#") && end == Some(&b':')
}

impl Columns {
    /// `None` unless it is a `#Fields` line.
    pub(super) fn declared_by(line: &[u8], fields: &[Field]) -> Option<Self> {
        let (directive, names) = line.split_at_checked("#Fields:".len())?;
        (directive.eq_ignore_ascii_case(b"#Fields:")).then(|| Self::new(names, fields))
    }

    /// `None` unless the line starts as CloudFront's do.
    pub(super) fn guessed_from(line: &[u8]) -> Option<Self> {
        (line.get(4) == Some(&b'-') && line.get(10) == Some(&b'\t')).then(|| Self {
            is_declared: false,
            ..Self::new(CLOUDFRONT.as_bytes(), &[])
        })
    }

    fn new(names: &[u8], fields: &[Field]) -> Self {
        let names = names.split(u8::is_ascii_whitespace);
        let names = names.filter(|name| !name.is_empty());
        let names: Vec<Vec<u8>> = names.map(|it| names::normalize(it).collect()).collect();
        let is_of_cloudfront = |name: &Vec<u8>| {
            let starts = ["x-edge-", "x-host-header", "cs-protocol-version"];
            starts.iter().any(|it| name.starts_with(it.as_bytes()))
        };
        let is_cloudfront = names.iter().any(is_of_cloudfront);
        let column = |name: &Vec<u8>| match fields.iter().find(|field| field.name == *name) {
            Some(field) => Column::Part(field.part, 0),
            // This is the distribution's own name.
            None if is_cloudfront && name == b"cs(host)" => Column::Other,
            None if let Some((part, rank)) = names::meaning(name) => Column::Part(part, rank),
            None => names::header_in(name).map_or(Column::Other, |it| Column::Header(it.into())),
        };
        Self {
            columns: names.iter().map(column).collect(),
            is_cloudfront,
            is_declared: true,
        }
    }

    pub(super) fn parse<'a>(&self, line: &'a [u8]) -> Result<Logged<'a>, Unreadable> {
        let separator = if line.contains(&b'\t') { b'\t' } else { b' ' };
        let (mut rest, mut record) = (Some(line), Record::default());
        for column in &self.columns {
            let text = rest.ok_or(CUT_SHORT)?;
            let value = match text.strip_prefix(b"\"").filter(|_| !self.is_cloudfront) {
                Some(inside) => quoted(inside, separator, &mut rest).ok_or(CUT_SHORT)?,
                None => {
                    let mut halves = text.splitn(2, |&byte| byte == separator);
                    let value = halves.next().unwrap_or_default();
                    rest = halves.next();
                    self.decode(column, value, separator)
                }
            };
            if separator == b' ' {
                rest = rest.map(<[u8]>::trim_ascii_start);
            }
            match column {
                Column::Part(part, rank) => record.set(*part, *rank, value),
                Column::Header(name) => record.add_header(name, value),
                Column::Other => {}
            }
        }
        if rest.is_some() && self.is_declared {
            return Err(TOO_MANY);
        } else if !record.has_client_field {
            return Err(NO_CLIENT);
        }
        record.finish(Format::W3c)
    }

    /// Undoes the escapes of a value that is not in quotes.
    fn decode<'a>(&self, column: &Column, value: &'a [u8], separator: u8) -> Text<'a> {
        let is_spaced = matches!(
            column,
            Column::Part(Part::UserAgent | Part::Cookie | Part::ForwardedFor, _)
        );
        if self.is_cloudfront || separator == b'\t' && is_spaced && !value.contains(&b' ') {
            decode_once(value.into())
        } else if separator == b' ' && is_spaced {
            // IIS writes a plus for a space.
            let space = |&byte: &u8| if byte == b'+' { b' ' } else { byte };
            value.iter().map(space).collect()
        } else {
            value.into()
        }
    }
}

/// Reads a value from after its opening quote, and leaves in `rest` what follows its separator. A quote
/// inside is doubled, or with some servers stands as it is.
fn quoted<'a>(mut text: &'a [u8], separator: u8, rest: &mut Option<&'a [u8]>) -> Option<Text<'a>> {
    let mut value = Vec::new();
    loop {
        text = match text {
            [] => return None,
            [b'"', b'"', after @ ..] => {
                value.push(b'"');
                after
            }
            [b'"', after @ ..] if after.first().is_none_or(|next| *next == separator) => {
                *rest = after.get(1..);
                return Some(value.into());
            }
            [byte, after @ ..] => {
                value.push(*byte);
                after
            }
        };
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
