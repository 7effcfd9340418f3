//! `ratewall bans`: the address bans in force.

use std::cmp::Reverse;

use anyhow::Result;
use ipnet::IpNet;
use ratewall::terminal::printable;
use serde::{Deserialize, Serialize};

use super::proxies::{Proxies, ProxyArgs};
use super::target::Target;
use super::{nftables, ranges, text};
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    proxies: ProxyArgs,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Print a file for `nft -f`, which fills the sets banned_ipv4 and banned_ipv6 of the table inet ratewall
    #[arg(long, conflicts_with = "json")]
    nftables: bool,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all(deserialize = "PascalCase"))]
pub(crate) struct Ban {
    pub(super) range: Range,
    reason: String,
    by_hand: bool,
    since: u64,
    pub(super) until: u64,
    pub(super) seconds_left: u64,
}

/// In JSON, one address has no prefix length.
#[derive(Clone, Copy, Deserialize, Serialize)]
#[serde(try_from = "String", into = "String")]
pub(super) struct Range(pub IpNet);

impl TryFrom<String> for Range {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        ranges::one(&text).map(Range).ok_or("expected a range")
    }
}

impl From<Range> for String {
    fn from(range: Range) -> String {
        ranges::shown(range.0)
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Page {
    bans: Vec<Ban>,
    next_page: Option<u64>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let bans = args.proxies.read(list)?;
    if args.json {
        return text::print_json(&bans);
    } else if args.nftables {
        let bans = bans.iter().map(|ban| (ban.range.0, ban.seconds_left));
        return Ok(output::print(&nftables::sets(bans.collect()))?);
    } else if bans.is_empty() {
        eprintln!("There is no address ban.");
        return Ok(());
    }
    let rows = bans.iter().map(|ban| {
        [
            ban.range.into(),
            text::duration(ban.seconds_left),
            text::time(ban.until),
            if ban.by_hand { "hand" } else { "rule" }.into(),
            printable(&ban.reason),
        ]
    });
    let heading = ["RANGE", "LEFT", "UNTIL", "BY", "REASON"];
    Ok(output::print(&text::table(heading, rows))?)
}

/// The newest first. Of a range that several proxies have banned, the longest ban.
pub(crate) fn list(proxies: &mut Proxies) -> Result<Vec<Ban>> {
    let answers = proxies.ask(|target| {
        let (mut bans, mut next) = (Vec::new(), Some(0));
        while let Some(number) = next {
            let page: Page = target.get(&format!("address-bans?page={number}"))?;
            bans.extend(page.bans);
            next = page.next_page;
        }
        Ok(bans)
    })?;
    let mut bans = Vec::from_iter(answers.into_iter().flatten());
    bans.sort_by_key(|ban| (ban.range.0, Reverse(ban.until)));
    bans.dedup_by_key(|ban| ban.range.0);
    bans.sort_by_key(|ban| Reverse(ban.since));
    Ok(bans)
}

/// The ban in force for all of this range.
pub(super) fn covering(target: &Target, range: IpNet) -> Result<Option<Ban>> {
    let page: Page = target.get(&format!("address-bans?address={range}"))?;
    Ok(page
        .bans
        .into_iter()
        .find(|ban| ban.range.0.contains(&range)))
}

impl Ban {
    /// A sentence fragment.
    pub(super) fn describe(&self) -> String {
        let reason = match &*self.reason {
            "" => String::new(),
            reason => format!(" ({})", printable(reason)),
        };
        format!(
            "the address ban of {}{reason}, made by {}, until {} ({} from now)",
            String::from(self.range),
            if self.by_hand { "hand" } else { "a rule" },
            text::time(self.until),
            text::duration(self.seconds_left)
        )
    }
}
