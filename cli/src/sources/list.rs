//! A user's own address list, from its bytes to the members of an IP set.
//!
//! Unlike the lists of `pack`, it keeps private ranges: it may well be a list of offices.

use anyhow::{Result, ensure};
use ipnet::IpNet;
use ratewall::address::packed_ranges;
use ratewall::config::MAX_BYTES;
use serde_json::{Map, Value};

use super::Content;
use crate::pack::lists::parse;

/// A longer list is packed. A shorter one stays readable in what `convert` prints.
const MOST_LISTED: usize = 2000;
/// What is left of [`MAX_BYTES`] is for the rules.
const MAX_PACKED_BYTES: usize = MAX_BYTES - (1 << 20);

/// `None` if there is only white space. A list is emptied on purpose by leaving a comment or `[]` in it.
pub(super) fn of_file(bytes: &[u8]) -> Result<Option<Content>> {
    let text = parse::text(bytes)?;
    if text.trim().is_empty() {
        return Ok(None);
    }
    let is_blank = |line: &str| {
        matches!(line, "" | "[]") || ["#", ";", "//"].iter().any(|it| line.starts_with(it))
    };
    if text.lines().map(str::trim).all(is_blank) {
        return Ok(Some(Value::Array(Vec::new())));
    }
    of_text(&text).map(Some)
}

/// Fails if it lists nothing.
pub(super) fn of_text(text: &str) -> Result<Content> {
    let list = parse::entries(text, 0)?;
    ensure!(
        list.systems.is_empty(),
        "it lists autonomous systems, and a list holds addresses; match those with the condition `asn`"
    );
    ensure!(!list.networks.is_empty(), "it lists no address");
    if list.networks.len() <= MOST_LISTED {
        return Ok(list.networks.iter().map(IpNet::to_string).collect());
    }
    let packed = packed_ranges::pack(list.networks);
    ensure!(
        packed.len() <= MAX_PACKED_BYTES,
        "its ranges take {} MB, and the filter has room for {} MB",
        packed.len().div_ceil(1 << 20),
        MAX_PACKED_BYTES >> 20
    );
    Ok(packed.into())
}

/// Replaces the set's `Source`. The addresses that it lists itself stay.
pub(super) fn put(set: &mut Map<String, Value>, content: Content) {
    set.remove("Source");
    match (content, set.get_mut("Addresses")) {
        (Value::Array(ranges), Some(Value::Array(own))) => own.extend(ranges),
        (ranges @ Value::Array(_), _) => drop(set.insert("Addresses".into(), ranges)),
        (packed, _) => drop(set.insert("PackedRanges".into(), packed)),
    }
}
