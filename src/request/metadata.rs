//! Finds a claim in Envoy's dynamic metadata, which is read whole, as a protobuf message.
//!
//! Envoy can also be asked for one value by its path. But it then does not say of what type the value
//! is, and gives nothing for a list or an object that holds a null.

use crate::wire;

const NAMESPACE: &str = "envoy.filters.http.jwt_authn";

/// The field that holds the entries of a `Metadata` or a `Struct`, and the items of a `ListValue`.
const CONTENTS: u64 = 1;
// The fields of a map's entry.
const KEY: u64 = 1;
const VALUE: u64 = 2;
// The fields of a `google.protobuf.Value`, which has one of them.
const NUMBER: u64 = 2;
const STRING: u64 = 3;
const FLAG: u64 = 4;
const STRUCT: u64 = 5;
const LIST: u64 = 6;

/// The values at the first of `paths` that a payload has. Istio calls its payload `payload`, and
/// Envoy Gateway names each after its provider. So all are searched, unless `names` lists some.
pub(super) fn claim<'a>(
    metadata: &[u8],
    names: &[String],
    mut paths: impl Iterator<Item = &'a [&'a str]>,
) -> Option<Vec<Vec<u8>>> {
    let payloads = member(metadata, NAMESPACE)?;
    let is_wanted = |name: &[u8]| names.is_empty() || names.iter().any(|it| it.as_bytes() == name);
    let (_, value) = paths.find_map(|path| {
        let inside = |value, name: &&str| member(field(value, STRUCT)?, name);
        let wanted = entries(payloads).filter(|(name, _)| is_wanted(name));
        // A map has no order, and a request with two tokens must get the same answer each time.
        wanted
            .filter_map(|(name, payload)| Some((name, path.iter().try_fold(payload, inside)?)))
            .min()
    })?;
    Some(match field(value, LIST) {
        Some(list) => fields(list).filter_map(|(_, item)| scalar(item)).collect(),
        None => Vec::from_iter(scalar(value)),
    })
}

fn scalar(value: &[u8]) -> Option<Vec<u8>> {
    match fields(value).next()? {
        (STRING, text) => Some(text.into()),
        (NUMBER, bytes) => Some(f64::from_le_bytes(*bytes.first_chunk()?).to_string().into()),
        (FLAG, bytes) => Some((bytes != [0]).to_string().into()),
        _ => None,
    }
}

fn member<'a>(map: &'a [u8], name: &str) -> Option<&'a [u8]> {
    entries(map).find_map(|(key, value)| (key == name.as_bytes()).then_some(value))
}

fn entries(map: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let entries = fields(map).filter(|(number, _)| *number == CONTENTS);
    entries.filter_map(|(_, entry)| Some((field(entry, KEY)?, field(entry, VALUE)?)))
}

fn field(message: &[u8], wanted: u64) -> Option<&[u8]> {
    fields(message).find_map(|(number, bytes)| (number == wanted).then_some(bytes))
}

/// Each field's number and bytes, up to any damage.
fn fields(mut rest: &[u8]) -> impl Iterator<Item = (u64, &[u8])> {
    std::iter::from_fn(move || {
        let tag = wire::take(&mut rest)?;
        let length = match tag & 7 {
            0 => rest.iter().position(|byte| *byte < 0x80)? + 1,
            1 => size_of::<f64>(),
            2 => wire::take(&mut rest)?.try_into().ok()?,
            _ => return None,
        };
        Some((tag >> 3, rest.split_off(..length)?))
    })
}
