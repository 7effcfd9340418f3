//! The claims of a token that Envoy's `jwt_authn` filter has verified. Nothing is verified here.

use std::cell::RefCell;

use serde_json::Value;

use super::encoding::base64;
use super::{Headers, Request};
use crate::features::with_metadata;

/// Outside a proxy, this pseudo-header holds a request's claims as JSON. No client can send it.
pub const CLAIMS_HEADER: &str = ":claims";

/// Why the native library refuses rules that need [`crate::features::Features::METADATA`].
pub const NATIVE_CLAIMS: &str = "Envoy shows a native module no claims in its metadata; use the wasm module, or have \
    jwt_authn put the payload in a header and name that in Settings.Claims.Header";

const NAMESPACE: &str = "envoy.filters.http.jwt_authn";
/// Where Istio has Envoy put the payload.
const USUAL_PAYLOAD: &str = "payload";
const MAX_PAYLOADS: usize = 16;

/// `Settings.Claims`.
#[derive(Default)]
pub(crate) struct ClaimSource {
    /// The header that Envoy overwrites with the payload. Without it, claims come from dynamic metadata.
    pub header: Option<String>,
    /// The names under which payloads may be in the metadata: those given, and those that have been seen.
    pub payloads: RefCell<Vec<String>>,
}

impl Request {
    /// The claim's value, or each of them if it is a list. If no claim has that very name, its dots lead into objects.
    #[inline(never)]
    pub(crate) fn claim(&self, name: &str) -> Vec<Vec<u8>> {
        let (nested, source) = (Vec::from_iter(name.split('.')), &self.sources.claims);
        let paths = [&[name][..], &nested];
        let paths = paths.into_iter().take(nested.len());
        let json = match (&source.header, self.header(CLAIMS_HEADER)) {
            (_, Some(json)) => json.to_vec(),
            (Some(header), None) => {
                let digits = self
                    .headers()
                    .values(header)
                    .last()
                    .unwrap_or_default()
                    .iter();
                base64(digits.map(|digit| match digit {
                    b'-' => b'+',
                    b'_' => b'/',
                    other => *other,
                }))
            }
            (None, None) => {
                let find = |path| with_metadata(|| self.claim_in_metadata(path))?;
                return paths.into_iter().find_map(find).unwrap_or_default();
            }
        };
        let payload: Value = serde_json::from_slice(&json).unwrap_or_default();
        let find = |path: &[&str]| {
            path.iter()
                .try_fold(&payload, |object, name| object.get(name))
        };
        match paths.into_iter().find_map(find) {
            Some(Value::Array(items)) => items.iter().filter_map(scalar).collect(),
            value => Vec::from_iter(value.and_then(scalar)),
        }
    }

    fn claim_in_metadata(&self, path: &[&str]) -> Option<Vec<Vec<u8>>> {
        let (fetch, known) = (self.fetch?, &self.sources.claims.payloads);
        let under = |payload: &str| fetch.metadata(&[&[NAMESPACE, payload], path].concat());
        let under_known = || known.borrow().iter().find_map(|payload| under(payload));
        // Envoy Gateway names a payload after its provider, which only the metadata can tell.
        let under_new = || {
            let all = Headers::from_bytes(fetch.metadata(&[NAMESPACE])?);
            let mut known = known.borrow_mut();
            let names = all
                .pairs()
                .filter_map(|(name, _)| str::from_utf8(name).ok());
            let new = Vec::from_iter(names.filter(|name| known.iter().all(|it| it != name)));
            let room = MAX_PAYLOADS.saturating_sub(known.len());
            known.extend(new.iter().take(room).map(|name| name.to_string()));
            new.into_iter().find_map(under)
        };
        let bytes = under_known()
            .or_else(|| under(USUAL_PAYLOAD))
            .or_else(under_new)?;
        // A list comes in the layout of headers, which has a NUL where no text has one.
        Some(
            if bytes.len() != size_of::<f64>() && bytes.len() > 1 && bytes.contains(&0) {
                Headers::from_bytes(bytes)
                    .pairs()
                    .map(|(item, _)| untyped_scalar(item))
                    .collect()
            } else {
                vec![untyped_scalar(&bytes)]
            },
        )
    }
}

pub(super) fn scalar(value: &Value) -> Option<Vec<u8>> {
    match value {
        Value::String(text) => Some(text.clone().into()),
        Value::Bool(_) | Value::Number(_) => Some(value.to_string().into()),
        _ => None,
    }
}

/// Envoy does not say of what type a value is. A number is the eight bytes of an `f64`, and a flag is one byte.
fn untyped_scalar(bytes: &[u8]) -> Vec<u8> {
    let is_text = str::from_utf8(bytes).is_ok_and(|text| !text.contains(char::is_control));
    match (bytes, bytes.try_into()) {
        _ if is_text => bytes.into(),
        ([flag @ (0 | 1)], _) => (*flag == 1).to_string().into(),
        (_, Ok(number)) => f64::from_le_bytes(number).to_string().into(),
        _ => bytes.into(),
    }
}
