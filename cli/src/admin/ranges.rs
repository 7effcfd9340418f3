//! The addresses and ranges that an operator gives, as arguments or in files.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;
use ratewall::MAX_RANGES_IN_CALL;
use ratewall::table_writer::ListWriter;
use ratewall::terminal::printable_prefix;

use crate::pack::{self, lists::parse};

/// Every worker reads a change of the address bans at its next tick, and has one each 100 ms.
pub(super) const UNTIL_ALL_WORKERS_KNOW: Duration = Duration::from_millis(250);

/// Sorted, each once, and at least one.
pub(crate) fn read(arguments: &[Vec<u8>], files: &[PathBuf]) -> Result<Vec<IpNet>> {
    let mut ranges = BTreeSet::new();
    for argument in arguments {
        let list = entries(argument).ok();
        let list = list.filter(|list| list.systems.is_empty() && !list.networks.is_empty());
        let list = list.with_context(|| {
            format!(
                "\"{}\" is not an address, or a range such as 192.0.2.0/24; a rule's key needs --rule, and a list --file",
                printable_prefix(argument, 60)
            )
        })?;
        ranges.extend(list.networks.into_iter().map(|range| range.trunc()));
    }
    for file in files {
        let name = file.display();
        let list = entries(&pack::read(file)?).with_context(|| name.to_string())?;
        ensure!(
            list.systems.is_empty(),
            "{name}: it lists autonomous systems, and an address ban needs addresses; block those in a rule"
        );
        ensure!(!list.networks.is_empty(), "{name}: it lists no address");
        ranges.extend(list.networks.into_iter().map(|range| range.trunc()));
    }
    Ok(ranges.into_iter().collect())
}

fn entries(bytes: &[u8]) -> Result<ListWriter> {
    parse::entries(&parse::text(bytes)?, 0)
}

/// The text as exactly one address or CIDR range.
pub(super) fn one(text: &str) -> Option<IpNet> {
    let text = text.trim();
    let single = || {
        text.parse::<IpAddr>()
            .ok()
            .map(|it| it.to_canonical().into())
    };
    text.parse().ok().or_else(single)
}

/// The values of each call.
pub(super) fn batches(ranges: &[IpNet]) -> impl Iterator<Item = Vec<Vec<u8>>> {
    let values = |batch: &[IpNet]| batch.iter().map(|it| it.to_string().into()).collect();
    ranges.chunks(MAX_RANGES_IN_CALL).map(values)
}

/// One address has no prefix length.
pub(super) fn shown(range: IpNet) -> String {
    if range.prefix_len() == range.max_prefix_len() {
        range.addr().to_string()
    } else {
        range.to_string()
    }
}

/// The first few lines, each indented after a line break, and how many more there are.
pub(super) fn first_few(lines: impl ExactSizeIterator<Item = String>) -> String {
    const SHOWN: usize = 10;
    let more = lines.len().checked_sub(SHOWN).filter(|more| *more > 0);
    let lines = lines
        .take(SHOWN)
        .chain(more.map(|more| format!("and {more} more")));
    lines.map(|line| format!("\n  {line}")).collect()
}
