//! Reads an address list in any publisher's format: JSON, a geofeed, or one entry a line.

mod json;

use std::io::Read;
use std::sync::LazyLock;

use anyhow::{Result, bail, ensure};
use ipnet::IpNet;
use ratewall::address::lists::CRAWLERS;
use ratewall::table_writer::ListWriter;

use super::Gathered;
use super::lines::{from_lines, network};

/// From IANA's registries of special-purpose addresses. Publishers have listed these by mistake.
static NOT_PUBLIC: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    let ranges = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 \
                  192.0.0.0/24 192.0.2.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 \
                  203.0.113.0/24 224.0.0.0/3 ::/3 2001::/23 2001:db8::/32 2002::/16 3fff::/20 \
                  4000::/2 8000::/1";
    ranges.split(' ').filter_map(network).collect()
});

/// A list's bytes as text. Only names and comments can hold other bytes, such as a city in Latin-1.
pub(crate) fn text(bytes: &[u8]) -> Result<String> {
    let mut utf8 = Vec::new();
    ratewall_files::as_utf8(bytes).read_to_end(&mut utf8)?;
    Ok(String::from_utf8_lossy(&utf8).into_owned())
}

/// All that it lists. `undated` is the time to take if it states none.
pub(crate) fn entries(text: &str, undated: u64) -> Result<ListWriter> {
    let mut list = ListWriter {
        built_at: undated,
        ..ListWriter::default()
    };
    match text.trim_start().chars().next() {
        None => bail!("it is empty"),
        Some('<') => bail!("it is a web page, not a list of addresses"),
        Some('{' | '[') => json::from_json(text, &mut list)?,
        Some(_) => from_lines(text, &mut list)?,
    }
    Ok(list)
}

/// The public part of its [`entries`].
pub(super) fn list(name: &str, bytes: &[u8], undated: u64) -> Result<Gathered> {
    let mut list = entries(&text(bytes)?, undated)?;
    ensure!(
        list.systems.is_empty() || !name.starts_with(CRAWLERS),
        "a crawler is verified by its addresses, and this lists autonomous systems"
    );
    let mut dropped = 0;
    for range in std::mem::take(&mut list.networks) {
        keep_public(range, &mut list.networks, &mut dropped);
    }
    ensure!(
        !list.networks.is_empty() || !list.systems.is_empty(),
        "it lists no public address"
    );
    Ok(Gathered { list, dropped })
}

/// Adds the public part of a range, and counts what it leaves out.
fn keep_public(range: IpNet, kept: &mut Vec<IpNet>, dropped: &mut usize) {
    let is_within = NOT_PUBLIC.iter().any(|other| other.contains(&range));
    // A range that is wider than any registry's allocation, such as 0.0.0.0/0, is a mistake as a whole.
    if is_within || range.prefix_len() < 8 && NOT_PUBLIC.iter().any(|it| range.contains(it)) {
        *dropped += 1;
    } else if NOT_PUBLIC.iter().any(|other| range.contains(other)) {
        let halves = range.subnets(range.prefix_len() + 1).into_iter().flatten();
        halves.for_each(|half| keep_public(half, kept, dropped));
    } else {
        kept.push(range);
    }
}
