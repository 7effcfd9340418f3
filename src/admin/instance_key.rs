//! Finds the instance that an operator names: by the values of its key, or by its id.

use std::borrow::Cow;
use std::net::IpAddr;

use ipnet::IpNet;

use super::by_id::id_among;
use super::{Call, Failure, RateRule};
use crate::address::embedded::unwrapped;
use crate::rate::key::{InstanceKey, Value};
use crate::rate::part::{KeyPart, KeyReader};
use crate::request::form::percent_decode;
use crate::request::query;
use crate::statement::inspection::transform;

/// For a key that is a secret, since access logs keep the query.
const KEY_HEADER: &str = "ratewall-key";
/// Each value can be read in a few ways, and a key can have sixteen values.
const MAX_READINGS: usize = 64;

impl Call<'_> {
    /// The values in the parameter `key`, and in [`KEY_HEADER`].
    pub(super) fn values(&self) -> Vec<Vec<u8>> {
        let lines = self.request.headers().values(KEY_HEADER);
        let in_headers = lines.flat_map(|line| line.split(|&byte| byte == b','));
        let values = query::values(self.request.query(), b"key").chain(in_headers);
        values
            .map(|value| percent_decode(value.trim_ascii()))
            .collect()
    }

    /// One value for each of the rule's keys, or an id.
    pub(super) fn key_values(&self, rule: &RateRule) -> Result<Vec<Vec<u8>>, Failure> {
        let values = self.values();
        if values.len() != rule.statement.parts.len().max(1) && id_among(&values).is_none() {
            let why =
                "give one value for each of the rule's keys, in their order, or the instance's id";
            return Err(Failure(400, why));
        }
        Ok(values)
    }
}

impl RateRule<'_> {
    /// The key that a request with these values has. Of a session's parts, a value is taken for the address if it is one.
    pub(super) fn key_of_request_with(&self, values: &[Vec<u8>]) -> Option<InstanceKey> {
        let (parts, reader) = (&self.statement.parts, &self.statement.reader);
        if parts.len() != values.len() {
            return readings(self, values).pop();
        }
        parts
            .iter()
            .zip(values)
            .try_fold(InstanceKey::default(), |key, (part, value)| {
                let alternatives = part.alternatives().into_iter().rev();
                let ends = alternatives.filter_map(|part| read(part, value, reader).pop());
                let end =
                    ends.max_by_key(|end| matches!(end.values().next(), Some(Value::Address(_))))?;
                Some(key.followed_by(&end))
            })
    }
}

/// The keys that these values may stand for.
pub(super) fn readings(rule: &RateRule, values: &[Vec<u8>]) -> Vec<InstanceKey> {
    let (parts, reader) = (&rule.statement.parts, &rule.statement.reader);
    let is_constant = parts.is_empty() && values == [b"CONSTANT"];
    if parts.len() != values.len() && !is_constant {
        return Vec::new();
    }
    let mut keys = vec![InstanceKey::default()];
    for (part, value) in parts.iter().zip(values) {
        let alternatives = part.alternatives().into_iter();
        let mut ends: Vec<_> = alternatives
            .flat_map(|part| read(part, value, reader))
            .collect();
        ends.extend(invalid(value, reader.ipv6_prefix_length));
        ends.dedup();
        let longer = keys
            .iter()
            .flat_map(|key| ends.iter().map(|end| key.followed_by(end)));
        keys = longer.take(MAX_READINGS).collect();
    }
    keys
}

/// The keys that one value may mean. Text may be given before or after the rule's transformations,
/// and the transformed reading comes last.
fn read(part: &KeyPart, value: &[u8], reader: &KeyReader) -> Vec<InstanceKey> {
    match part {
        KeyPart::Address | KeyPart::ForwardedAddress => {
            Vec::from_iter(address(value, reader.ipv6_prefix_length))
        }
        KeyPart::Network => Vec::from_iter(address(value, 128)),
        KeyPart::Text(_, steps) => {
            let transformed = transform(steps, Cow::Borrowed(value));
            [value, &transformed]
                .map(|text| InstanceKey::text_showing(text, reader.shown_bytes))
                .into()
        }
        KeyPart::Host => vec![InstanceKey::text(&value.to_ascii_lowercase())],
        KeyPart::Method | KeyPart::Country | KeyPart::Region => {
            vec![InstanceKey::text(&value.to_ascii_uppercase())]
        }
        _ => vec![InstanceKey::text(value)],
    }
}

/// Reads `INVALID`, or `INVALID:` and an address, as listings show them.
fn invalid(value: &[u8], ipv6_prefix_length: u8) -> Option<InstanceKey> {
    let rest = str::from_utf8(value).ok()?.strip_prefix("INVALID")?;
    let client = match rest.strip_prefix(':') {
        Some(network) => Some(unwrapped(network.split('/').next()?.parse().ok()?)),
        None if rest.is_empty() => None,
        None => return None,
    };
    Some(InstanceKey::invalid_from(client, ipv6_prefix_length))
}

/// A range is an instance only if the rule counts by ranges of its size.
fn address(value: &[u8], ipv6_prefix_length: u8) -> Option<InstanceKey> {
    let text = str::from_utf8(value).ok()?.trim();
    if let Ok(address) = text.parse::<IpAddr>() {
        return Some(InstanceKey::address(unwrapped(address), ipv6_prefix_length));
    }
    let range: IpNet = text.parse().ok()?;
    let key = InstanceKey::address(range.addr(), ipv6_prefix_length);
    let is_instance = key.values().eq([Value::Address(range.trunc())]);
    is_instance.then_some(key)
}
