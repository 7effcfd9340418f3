//! Reads and writes headers so that every host looks like Envoy: names in lower case, whole values,
//! and the request line or the status as pseudo-headers.

use super::abi::{self, HeaderMap};
use super::kind::Kind;
use crate::request::Headers;
use crate::store::Unavailable;

/// Each pseudo-header of a request, and the property that holds the same value.
const REQUEST_LINE: [(&str, &str); 4] = [
    (":authority", "request\0host"),
    (":path", "request\0path"),
    (":method", "request\0method"),
    (":scheme", "request\0scheme"),
];

type Pairs = Vec<(Vec<u8>, Vec<u8>)>;

/// The current request's headers.
pub(super) fn of_request() -> Result<Headers, Unavailable> {
    let headers = abi::headers(HeaderMap::Request)?;
    // Envoy gives an empty list once the headers have been sent on.
    if Kind::current() == Kind::Envoy || headers.text_size() == 0 {
        return Ok(headers);
    }
    let mut pairs = Pairs::new();
    for (name, property) in REQUEST_LINE {
        let key = if name == ":authority" { "host" } else { name };
        let value = match headers.values(key).next() {
            Some(value) => Some(value.to_vec()),
            None => abi::property(property)?,
        };
        let value = value.filter(|value| !value.is_empty());
        pairs.extend(value.map(|value| (name.into(), value)));
    }
    let others = fields(&headers);
    pairs.extend(others.filter(|(name, _)| name != b"host"));
    Ok(Headers::new(&pairs))
}

/// The current response's headers, with `:status`.
pub(super) fn of_response() -> Result<Headers, Unavailable> {
    let headers = abi::headers(HeaderMap::Response)?;
    if Kind::current() == Kind::Envoy {
        return Ok(headers);
    }
    let status = match headers.values(":status").next() {
        Some(status) => status.to_vec(),
        None => abi::property("response\0code")?.unwrap_or_default(),
    };
    let mut pairs = vec![(b":status".to_vec(), status)];
    pairs.extend(fields(&headers));
    Ok(Headers::new(&pairs))
}

/// The headers other than pseudo-headers, with names in lower case.
fn fields(headers: &Headers) -> impl Iterator<Item = (Vec<u8>, Vec<u8>)> {
    let lowered = |(name, value): (&[u8], &[u8])| (name.to_ascii_lowercase(), value.to_vec());
    headers.iter().map(lowered)
}
