//! Gathers the named lists that Bot Control uses: crawlers' addresses, clouds and data centres.

pub(crate) mod download;
mod folder;
mod licences;
mod lines;
pub(crate) mod parse;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Result, anyhow, ensure};
use ratewall::address::lists::{CLOUD, CRAWLERS, EXEMPT, HOSTING};
use ratewall::table_writer::ListWriter;

const FOLDERS: [&str; 8] = {
    let [reputation, reconnaissance, ddos, anonymous] = ratewall::managed::LIST_FOLDERS;
    [
        CRAWLERS,
        CLOUD,
        HOSTING,
        EXEMPT,
        reputation,
        reconnaissance,
        ddos,
        anonymous,
    ]
};

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct Args {
    /// A folder of address lists, in crawlers/, cloud/, hosting/, exempt/, reputation/, reconnaissance/,
    /// ddos/, anonymous/ and native/
    #[arg(long, value_name = "DIR", group = "data")]
    ranges: Option<PathBuf>,
    /// Fetch the crawlers' and clouds' lists from their publishers
    #[arg(long, group = "data")]
    download: bool,
    /// Download these instead: a list's name and its URL on each line
    #[arg(long, value_name = "FILE", requires = "download")]
    feeds: Option<PathBuf>,
    /// Go without a list that cannot be downloaded, or keep its older copy
    #[arg(long, requires = "download")]
    skip_failed: bool,
}

/// What one or more files hold for one list.
struct Gathered {
    list: ListWriter,
    /// Private, reserved and documentation ranges, which were left out.
    dropped: usize,
}

type Lists = BTreeMap<String, Gathered>;

/// `tables` with the lists that `args` asks for. A downloaded one replaces the folder's of that name.
pub(super) fn add(args: &Args, mut tables: Vec<u8>, remarks: &mut Vec<String>) -> Result<Vec<u8>> {
    let mut lists = Lists::new();
    if let Some(path) = &args.ranges {
        lists = folder::read(path, remarks)?;
    }
    if args.download {
        lists.extend(download::all(
            args.feeds.as_deref(),
            args.skip_failed,
            remarks,
        )?);
    }
    for (name, Gathered { list, dropped }) in &lists {
        tables = (list.write_into(name, &tables)).map_err(|error| anyhow!("{name}: {error}"))?;
        let counts = [
            (list.networks.len(), "ranges"),
            (list.systems.len(), "autonomous systems"),
            (*dropped, "private or reserved ranges dropped"),
        ];
        let counts = counts.into_iter().filter(|(count, _)| *count > 0);
        let counts: Vec<_> = counts
            .map(|(count, what)| format!("{count} {what}"))
            .collect();
        remarks.push(format!("{name}: {}", counts.join(", ")));
    }
    Ok(tables)
}

/// A list is as old as its oldest part.
fn merge(lists: &mut Lists, name: &str, mut part: Gathered) {
    if let Some(other) = lists.remove(name) {
        part.list.built_at = part.list.built_at.min(other.list.built_at);
        part.list.networks.extend(other.list.networks);
        part.list.systems.extend(other.list.systems);
        part.dropped += other.dropped;
    }
    lists.insert(name.into(), part);
}

/// A cloud's name ends up in a label.
fn check_name(name: &str) -> Result<()> {
    let own = FOLDERS.iter().find_map(|folder| name.strip_prefix(folder));
    let is_allowed = |character: char| matches!(character, 'a'..='z' | '0'..='9' | '_' | '-');
    ensure!(
        own.is_some_and(|own| !own.is_empty() && own.chars().all(is_allowed)),
        "{name:?} cannot name a list; after one of {}, use letters, digits, and _ -",
        FOLDERS.join(" ")
    );
    Ok(())
}

pub(super) fn unix_time(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH)
        .map_or(0, |elapsed| elapsed.as_secs())
}
