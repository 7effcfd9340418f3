//! Reads and writes headers so that every host looks like Envoy: names in lower case, whole values,
//! and the request line or the status as pseudo-headers.

use std::collections::BTreeMap;

use super::abi::{self, HeaderMap};
use super::kind::Host;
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
    if Host::current() == Host::Envoy || headers.text_size() == 0 {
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
    let others = fields(&headers, "request")?.into_iter();
    pairs.extend(others.filter(|(name, _)| name != b"host"));
    Ok(Headers::new(&pairs))
}

/// The current response's headers, with `:status`.
pub(super) fn of_response() -> Result<Headers, Unavailable> {
    let headers = abi::headers(HeaderMap::Response)?;
    if Host::current() == Host::Envoy {
        return Ok(headers);
    }
    let status = match headers.values(":status").next() {
        Some(status) => status.to_vec(),
        None => {
            let code = abi::property("response\0code")?.unwrap_or_default();
            // nginx gives digits, and Traffic Server a little-endian number.
            match code[..] {
                [low, high, 0, 0, ..] => u16::from_le_bytes([low, high]).to_string().into(),
                _ => code,
            }
        }
    };
    let mut pairs = vec![(b":status".to_vec(), status)];
    pairs.extend(fields(&headers, "response")?);
    Ok(Headers::new(&pairs))
}

/// The headers other than pseudo-headers, with names in lower case.
fn fields(headers: &Headers, message: &str) -> Result<Pairs, Unavailable> {
    let lowered = |(name, value): (&[u8], &[u8])| (name.to_ascii_lowercase(), value.to_vec());
    let mut pairs = Pairs::from_iter(headers.iter().map(lowered));
    if Host::current() != Host::TrafficServer {
        return Ok(pairs);
    }
    // Its list cuts each value at the first comma. Its property has all of a name's values, joined by commas.
    let mut listed = BTreeMap::<_, Vec<_>>::new();
    for (name, value) in pairs.clone() {
        listed.entry(name).or_default().push(value);
    }
    for (name, values) in listed {
        let path = format!("{message}\0headers\0{}\0", String::from_utf8_lossy(&name));
        let whole = abi::property(&path)?.unwrap_or_default();
        if whole.len() > values.join(&b',').len() {
            let mut whole = Some(whole);
            pairs.retain_mut(|(other, value)| {
                *other != name || whole.take().map(|whole| *value = whole).is_some()
            });
        }
    }
    Ok(pairs)
}

/// Gives a header of the current request this one value.
pub(super) fn set_in_request(name: &str, value: impl AsRef<[u8]>) {
    // Traffic Server's call to replace a header does nothing if the header is absent.
    if Host::current() == Host::TrafficServer {
        abi::remove_header(HeaderMap::Request, name);
        abi::add_header(HeaderMap::Request, name, value);
    } else {
        abi::set_header(HeaderMap::Request, name, value);
    }
}
