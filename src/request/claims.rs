//! The claims of a token that Envoy's `jwt_authn` filter has verified. Nothing is verified here.

use serde_json::Value;

use super::encoding::{base64, base64_digit};
use super::{Request, metadata};
use crate::features::with_metadata;

/// Outside a proxy, this pseudo-header holds a request's claims as JSON. No client can send it.
pub const CLAIMS_HEADER: &str = ":claims";

/// Why the native library refuses rules that need [`crate::features::Features::METADATA`].
pub const NATIVE_CLAIMS: &str = "Envoy shows a native module no claims in its metadata; use the wasm module, or have \
    jwt_authn put the payload in a header and name that in Settings.Claims.Header";

/// `Settings.Claims`.
#[derive(Default)]
pub(crate) struct ClaimSource {
    /// The header that Envoy overwrites with the payload. Without it, claims come from dynamic metadata.
    pub header: Option<String>,
    /// The names under which payloads may be in the metadata. If there are none, any name will do.
    pub payloads: Vec<String>,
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
                base64(digits.map_while(|digit| match digit {
                    b'-' => base64_digit(b'+'),
                    b'_' => base64_digit(b'/'),
                    other => base64_digit(*other),
                }))
            }
            (None, None) => {
                let find = || metadata::claim(&self.fetch?.metadata()?, &source.payloads, paths);
                return with_metadata(find).flatten().unwrap_or_default();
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
}

pub(super) fn scalar(value: &Value) -> Option<Vec<u8>> {
    match value {
        Value::String(text) => Some(text.clone().into()),
        Value::Bool(_) | Value::Number(_) => Some(value.to_string().into()),
        _ => None,
    }
}
