//! `--download`: the lists as their publishers have them now.

use std::io::Read;
use std::path::Path;
use std::thread;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, anyhow, bail, ensure};
use ureq::Agent;

use super::{Gathered, Lists, check_name, merge, parse, unix_time};

const TIME_LIMIT: Duration = Duration::from_secs(120);
const MAX_BYTES: u64 = 64 << 20;
const AT_ONCE: usize = 8;

struct Feed<'a> {
    name: &'a str,
    url: &'a str,
}

pub(super) fn all(
    feeds: Option<&Path>,
    skips_failed: bool,
    remarks: &mut Vec<String>,
) -> Result<Lists> {
    let given = feeds.map(ratewall_files::read_text).transpose()?;
    let place = || {
        feeds
            .unwrap_or(Path::new("the built-in feeds"))
            .display()
            .to_string()
    };
    let text = given.as_deref().unwrap_or(include_str!("feeds.txt"));
    let feeds = parse_feeds(text);
    let feeds = feeds.with_context(place)?;
    // It fails only if a provider is installed already.
    #[expect(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but builds without CMake"
    )]
    drop(rustls::crypto::ring::default_provider().install_default());

    let (mut lists, mut failures) = (Lists::new(), Vec::new());
    for batch in feeds.chunks(AT_ONCE) {
        let results: Vec<_> = thread::scope(|scope| {
            let threads: Vec<_> = batch
                .iter()
                .map(|feed| scope.spawn(|| fetch(feed)))
                .collect();
            let finish = |thread: thread::ScopedJoinHandle<_>| {
                thread.join().unwrap_or(Err(anyhow!("thread crashed")))
            };
            threads.into_iter().map(finish).collect()
        });
        for (feed, result) in batch.iter().zip(results) {
            match result {
                Ok(list) => merge(&mut lists, feed.name, list),
                Err(error) => failures.push((feed.name, format!("{}: {error:#}", feed.shown()))),
            }
        }
    }
    // Half of a crawler's addresses would have its other half blocked.
    lists.retain(|name, _| failures.iter().all(|(failed, _)| failed != name));
    let failures: Vec<_> = failures.into_iter().map(|(_, message)| message).collect();
    if lists.is_empty() {
        bail!("no list could be downloaded:\n  {}", failures.join("\n  "));
    }
    ensure!(
        failures.is_empty() || skips_failed,
        "nothing was written; try again, or pass --skip-failed to go on without these downloads:\n  {}",
        failures.join("\n  ")
    );
    remarks.extend(
        failures
            .iter()
            .map(|failure| format!("warning: skipped {failure}")),
    );
    remarks.extend(super::licences::remarks(text, &lists));
    Ok(lists)
}

impl Feed<'_> {
    /// A mirror's URL may hold a password.
    fn shown(&self) -> String {
        let (scheme, rest) = self.url.split_once("://").unwrap_or_default();
        let place = rest.split('?').next().unwrap_or_default();
        let place = place.rsplit('@').next().unwrap_or_default();
        format!("{} from {scheme}://{place}", self.name)
    }
}

fn parse_feeds(text: &str) -> Result<Vec<Feed<'_>>> {
    let mut feeds = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let words = line
            .split_whitespace()
            .take_while(|word| !word.starts_with('#'));
        match words.collect::<Vec<_>>()[..] {
            [] => {}
            [name, url] if url.starts_with("https://") || url.starts_with("http://") => {
                check_name(name).with_context(|| format!("line {number}"))?;
                feeds.push(Feed { name, url });
            }
            _ => bail!(
                "line {number}: expected a list's name, such as crawlers/googlebot, and its URL"
            ),
        }
    }
    ensure!(!feeds.is_empty(), "it names no list");
    Ok(feeds)
}

fn fetch(feed: &Feed) -> Result<Gathered> {
    // These lists decide who is let in, so no redirect or link may lead from TLS to plain text.
    let config = Agent::config_builder()
        .https_only(feed.url.starts_with("https:"))
        .timeout_global(Some(TIME_LIMIT))
        .user_agent(concat!("ratewall/", env!("CARGO_PKG_VERSION")));
    let agent = Agent::new_with_config(config.build());
    let mut body = get(&agent, feed.url)?;
    if let Some(link) = azure_link(&String::from_utf8_lossy(&body)) {
        body = get(&agent, link)?;
    }
    parse::list(feed.name, &body, unix_time(SystemTime::now()))
}

fn get(agent: &Agent, url: &str) -> Result<Vec<u8>> {
    let (mut body, reader) = (Vec::new(), agent.get(url).call()?.into_body().into_reader());
    reader.take(MAX_BYTES + 1).read_to_end(&mut body)?;
    let limit = MAX_BYTES >> 20;
    ensure!(
        body.len() as u64 <= MAX_BYTES,
        "it is over the limit of {limit} MB"
    );
    Ok(body)
}

/// Azure's file moves every week, and only a web page says where to.
fn azure_link(page: &str) -> Option<&str> {
    let is_link = |text: &&str| {
        text.starts_with("http") && text.contains("/ServiceTags_Public_") && text.ends_with(".json")
    };
    let page = Some(page).filter(|page| page.trim_start().starts_with('<'))?;
    page.split(['"', '\'']).find(is_link)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_built_in_feeds_are_well_formed_and_use_tls() {
        let feeds = super::parse_feeds(include_str!("feeds.txt")).unwrap();
        assert!(feeds.iter().all(|feed| feed.url.starts_with("https://")));
    }
}
