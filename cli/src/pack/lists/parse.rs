//! Reads an address list in any publisher's format: JSON, a geofeed, or one entry a line.

use std::io::Read;
use std::sync::LazyLock;

use anyhow::{Context, Result, bail, ensure};
use ipnet::IpNet;
use ratewall::address::lists::CRAWLERS;
use ratewall::native::table_writer::ListWriter;
use serde_json::Value;

use jiff::civil::Date;
use jiff::tz::Offset;

use super::Gathered;
use super::lines::{from_lines, network};

/// The members that hold ranges in the JSON of Google and its followers, AWS, Azure, Oracle and Ahrefs.
const RANGE_MEMBERS: [&str; 7] = [
    "ipv4Prefix",
    "ipv6Prefix",
    "ip_prefix",
    "ipv6_prefix",
    "addressPrefixes",
    "cidr",
    "ip_address",
];
const DATE_MEMBERS: [&str; 3] = ["creationTime", "createDate", "last_updated_timestamp"];

/// From IANA's registries of special-purpose addresses. Publishers have listed these by mistake.
static NOT_PUBLIC: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    let ranges = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 \
                  192.0.0.0/24 192.0.2.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 \
                  203.0.113.0/24 224.0.0.0/3 ::/3 2001::/23 2001:db8::/32 2002::/16 3fff::/20 \
                  4000::/2 8000::/1";
    ranges.split(' ').filter_map(network).collect()
});

/// `undated` is the time to take if the list states none.
pub(super) fn list(name: &str, bytes: &[u8], undated: u64) -> Result<Gathered> {
    let mut utf8 = Vec::new();
    ratewall_files::as_utf8(bytes).read_to_end(&mut utf8)?;
    // Only names and comments can hold other bytes, such as a city in Latin-1.
    let text = String::from_utf8_lossy(&utf8);
    let mut list = ListWriter {
        built_at: undated,
        ..ListWriter::default()
    };
    match text.trim_start().chars().next() {
        None => bail!("it is empty"),
        Some('<') => bail!("it is a web page, not a list of addresses"),
        Some('{' | '[') => {
            let json: Value = serde_json::from_str(&text).context("its JSON is damaged")?;
            let date = DATE_MEMBERS
                .iter()
                .find_map(|member| date(json[member].as_str()?));
            list.built_at = date.unwrap_or(undated);
            from_json(&json, json.is_array(), &mut list.networks)?;
        }
        Some(_) => from_lines(&text, &mut list)?,
    }
    ensure!(
        list.systems.is_empty() || !name.starts_with(CRAWLERS),
        "a crawler is verified by its addresses, and this lists autonomous systems"
    );
    let all = list.networks.len();
    let overlaps = |a: &IpNet, b: &IpNet| a.contains(b) || b.contains(a);
    (list.networks).retain(|net| !NOT_PUBLIC.iter().any(|other| overlaps(net, other)));
    let dropped = all - list.networks.len();
    ensure!(
        !list.networks.is_empty() || !list.systems.is_empty(),
        "it lists no public address"
    );
    Ok(Gathered { list, dropped })
}

fn from_json(value: &Value, holds_ranges: bool, found: &mut Vec<IpNet>) -> Result<()> {
    match value {
        Value::String(text) if holds_ranges => {
            found.push(network(text).with_context(|| format!("{text:?} is not a range"))?);
        }
        Value::Array(items) => {
            for item in items {
                from_json(item, holds_ranges, found)?;
            }
        }
        Value::Object(members) => {
            for (name, member) in members {
                from_json(member, RANGE_MEMBERS.contains(&name.as_str()), found)?;
            }
        }
        _ => {}
    }
    Ok(())
}

/// The start of the day that a text begins with, as `2026-08-21`, in seconds since 1970.
fn date(text: &str) -> Option<u64> {
    let day: Date = text.get(..10)?.parse().ok()?;
    Offset::UTC
        .to_timestamp(day.into())
        .ok()?
        .as_second()
        .try_into()
        .ok()
}
