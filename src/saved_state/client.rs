//! The supervisor's side. Its caller carries each [`Call`] to the filter, with the key.

use std::collections::BTreeMap;
use std::io;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{BASE_PATH, entries, put_entry};
use crate::Micros;
use crate::store::Restoration;
use crate::token::GENERATED_SECRET_KEY;
use crate::wire;

/// In base64, this and a key stay within Envoy's default limit of 60 KiB for a request's headers.
const BYTES_IN_CALL: usize = 42 << 10;

/// One request to the filter. Any answer but 200 is an error.
pub struct Call {
    /// The HTTP method.
    pub method: &'static str,
    /// The path and the query.
    pub target: String,
    /// The value for [`super::ENTRIES_HEADER`]. It may be empty.
    pub entries: String,
}

impl Call {
    fn new(method: &'static str, query: &str, entries: &[u8]) -> Self {
        Self {
            method,
            target: format!("{BASE_PATH}/state{query}"),
            entries: STANDARD.encode(entries),
        }
    }
}

/// Reads all that is to outlive the proxy. `send` returns the body of the filter's answer.
pub fn save(mut send: impl FnMut(Call) -> io::Result<Vec<u8>>) -> io::Result<Vec<u8>> {
    let (mut saved, mut queries) = (Vec::new(), vec![String::new()]);
    while let Some(query) = queries.pop() {
        let body = send(Call::new("GET", &query, &[]))?;
        let mut rest = body.as_slice();
        let mut number = || wire::take(&mut rest).ok_or(io::ErrorKind::InvalidData);
        let pages: Result<Vec<_>, _> = (0..number()?).map(|_| number()).collect();
        queries.extend(pages?.iter().rev().map(|page| format!("?page={page}")));
        saved.extend_from_slice(rest);
    }
    Ok(saved)
}

/// Puts what [`save`] returned into a proxy that has served no request, and lets its filter start.
/// `token_secret` seals tokens unless the rules have a secret of their own.
pub fn restore(
    saved: &[u8],
    token_secret: &[u8; 32],
    now: Micros,
    mut send: impl FnMut(Call) -> io::Result<Vec<u8>>,
) -> io::Result<()> {
    let mut batch = Vec::new();
    let mut append = |key: &str, value: &[u8]| {
        for part in value.chunks(BYTES_IN_CALL) {
            if batch.len() + part.len() > BYTES_IN_CALL {
                send(Call::new("PUT", "", &std::mem::take(&mut batch)))?;
            }
            put_entry(&mut batch, key, part);
        }
        io::Result::Ok(())
    };
    let mut restoration = Restoration::default();
    // Two uses of a group name one of their keys twice, and its value must not be appended twice.
    for (key, value) in BTreeMap::from_iter(entries(saved)) {
        append(key, &restoration.value(key, value, now))?;
    }
    let (census_key, census) = restoration.census();
    append(census_key, &census)?;
    append(GENERATED_SECRET_KEY, token_secret)?;
    send(Call::new("PUT", "", &batch))?;
    send(Call::new("POST", "", &[])).map(drop)
}
