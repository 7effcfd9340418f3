//! Reads headers so that every host looks like Envoy: names in lower case, and the host only as
//! `:authority`.

use super::abi::{self, HeaderMap};
use super::kind::Kind;
use super::nginx;
use crate::request::Headers;
use crate::store::Unavailable;

const REQUEST_LINE: [&str; 4] = [":authority", ":path", ":method", ":scheme"];

/// The current request's headers.
pub(super) fn of_request() -> Result<Headers, Unavailable> {
    let headers = abi::headers(HeaderMap::Request)?;
    // Envoy gives an empty list once the headers have been sent on.
    if Kind::current() == Kind::Envoy || headers.text_size() == 0 {
        return Ok(headers);
    }
    let better = nginx::only(nginx::request::host_and_path).transpose()?;
    let better = better.unwrap_or_default();
    let mut pairs = Vec::new();
    for (index, name) in REQUEST_LINE.into_iter().enumerate() {
        let value = better.get(index).and_then(Option::as_deref);
        let value = value.or_else(|| headers.values(name).next());
        pairs.extend(value.map(|value| (name.as_bytes(), value)));
    }
    pairs.extend(
        headers
            .iter()
            .filter(|(name, _)| !name.eq_ignore_ascii_case(b"host")),
    );
    Ok(Headers::new(&pairs))
}

/// The current response's headers, with `:status`.
pub(super) fn of_response() -> Result<Headers, Unavailable> {
    let headers = abi::headers(HeaderMap::Response)?;
    if Kind::current() == Kind::Envoy {
        return Ok(headers);
    }
    Ok(Headers::new(&Vec::from_iter(headers.pairs())))
}
