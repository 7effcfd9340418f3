//! `--download`: the lists as their publishers have them now.

use std::io::{ErrorKind, Read};
use std::path::Path;
use std::thread;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, anyhow, bail, ensure};
use ureq::Agent;

use super::{Gathered, Lists, check_name, merge, parse, unix_time};
use crate::http_client;

const CONNECT_TIME_LIMIT: Duration = Duration::from_secs(15);
const TIME_LIMIT: Duration = Duration::from_secs(120);
const MAX_BYTES: u64 = 64 << 20;
const AT_ONCE: usize = 8;
/// The waits between the tries of one download, unless `Retry-After` asks for longer.
const RETRY_PAUSES: [Duration; 3] = [
    Duration::from_millis(250),
    Duration::from_secs(1),
    Duration::from_secs(3),
];
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

struct Feed<'a> {
    name: &'a str,
    url: &'a str,
}

pub(super) fn all(
    feeds: Option<&Path>,
    skips_failed: bool,
    remarks: &mut Vec<String>,
) -> Result<Lists> {
    let text = read_feeds(feeds)?;
    let (lists, failures) = fetch_all(&parse_feeds(&text)?)?;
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
    remarks.extend(super::licences::remarks(&text, &lists));
    Ok(lists)
}

/// Puts the lists that can be downloaded into packed address data. Returns their number, and what
/// went wrong with the others.
pub(crate) fn into_tables(
    feeds: Option<&Path>,
    tables: &mut Vec<u8>,
) -> Result<(usize, Vec<String>)> {
    let (lists, failures) = fetch_all(&parse_feeds(&read_feeds(feeds)?)?)?;
    for (name, Gathered { list, .. }) in &lists {
        *tables = list.write_into(name, tables).map_err(anyhow::Error::msg)?;
    }
    Ok((lists.len(), failures))
}

/// The text of that file, or else of the built-in one, once it is known to be well formed.
pub(crate) fn read_feeds(feeds: Option<&Path>) -> Result<String> {
    let Some(path) = feeds else {
        return Ok(include_str!("feeds.txt").into());
    };
    let text = ratewall_files::read_text(path)?;
    parse_feeds(&text).with_context(|| path.display().to_string())?;
    Ok(text)
}

/// The bytes of one list.
pub(crate) fn one(url: &str, retries: bool) -> Result<Vec<u8>> {
    let pauses = if retries { &RETRY_PAUSES[..] } else { &[] };
    get_list(&agent(url.starts_with("https:"))?, url, pauses)
}

fn agent(needs_tls: bool) -> Result<Agent> {
    let config = http_client::config(needs_tls)?
        .http_status_as_error(false)
        .timeout_connect(Some(CONNECT_TIME_LIMIT))
        .timeout_global(Some(TIME_LIMIT));
    Ok(Agent::new_with_config(config.build()))
}

/// Returns the lists that are whole, and a message for each failure. Fails if there are no lists.
fn fetch_all(feeds: &[Feed]) -> Result<(Lists, Vec<String>)> {
    let agent = agent(feeds.iter().any(Feed::uses_tls))?;
    let (mut lists, mut failures) = (Lists::new(), Vec::new());
    for batch in feeds.chunks(AT_ONCE) {
        let results: Vec<_> = thread::scope(|scope| {
            let threads: Vec<_> = batch
                .iter()
                .map(|feed| scope.spawn(|| fetch(&agent, feed)))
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
    Ok((lists, failures))
}

impl Feed<'_> {
    fn uses_tls(&self) -> bool {
        self.url.starts_with("https:")
    }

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

fn get_list(agent: &Agent, url: &str, pauses: &[Duration]) -> Result<Vec<u8>> {
    let needs_tls = url.starts_with("https:");
    let body = get_with_retries(agent, url, needs_tls, pauses)?;
    match azure_link(&String::from_utf8_lossy(&body)) {
        Some(link) => get_with_retries(agent, link, needs_tls, pauses),
        None => Ok(body),
    }
}

fn fetch(agent: &Agent, feed: &Feed) -> Result<Gathered> {
    let body = get_list(agent, feed.url, &RETRY_PAUSES)?;
    let now = unix_time(SystemTime::now());
    let mut gathered = parse::list(feed.name, &body, now)?;
    // The date inside a list is that of its last change. What its publisher serves now is current.
    gathered.list.built_at = now;
    Ok(gathered)
}

/// A download that failed.
struct Failure {
    cause: anyhow::Error,
    /// The least time to wait before another try. `None` if that would fail in the same way.
    retry_after: Option<Duration>,
}

impl From<ureq::Error> for Failure {
    fn from(error: ureq::Error) -> Failure {
        use ureq::Error::{ConnectionFailed, HostNotFound, Io, Protocol, Timeout};
        let may_pass = match &error {
            // rustls reports a certificate that it does not trust as invalid data.
            Io(error) => error.kind() != ErrorKind::InvalidData,
            other => matches!(
                other,
                ConnectionFailed | HostNotFound | Protocol(_) | Timeout(_)
            ),
        };
        // ureq would quote the URL, which may hold a secret.
        let cause = match error {
            ureq::Error::RequireHttpsOnly(_) => anyhow!("it leads from https to plain http"),
            ureq::Error::BadUri(_) | Protocol(_) => {
                anyhow!("the answer is not valid HTTP, or redirects to no valid URL")
            }
            other => other.into(),
        };
        Failure {
            cause,
            retry_after: may_pass.then_some(Duration::ZERO),
        }
    }
}

fn get_with_retries(
    agent: &Agent,
    url: &str,
    needs_tls: bool,
    pauses: &[Duration],
) -> Result<Vec<u8>> {
    let mut pauses = pauses.iter().copied();
    loop {
        let failure = match get(agent, url, needs_tls) {
            Ok(body) => return Ok(body),
            Err(failure) => failure,
        };
        match (failure.retry_after, pauses.next()) {
            (Some(asked), Some(pause)) => thread::sleep(asked.clamp(pause, LONGEST_PAUSE)),
            _ => return Err(failure.cause),
        }
    }
}

fn get(agent: &Agent, url: &str, needs_tls: bool) -> Result<Vec<u8>, Failure> {
    // These lists decide who is let in, so no redirect or link may lead from TLS to plain text.
    let request = agent.get(url).config().https_only(needs_tls).build();
    let response = request.call()?;
    let status = response.status();
    if !status.is_success() {
        let may_pass = status.is_server_error() || matches!(status.as_u16(), 408 | 429);
        let header = response.headers().get("retry-after");
        let seconds = header.and_then(|value| value.to_str().ok()?.parse().ok());
        return Err(Failure {
            cause: anyhow!("the answer was {status}"),
            retry_after: may_pass.then(|| Duration::from_secs(seconds.unwrap_or(0))),
        });
    }
    let mut body = Vec::new();
    let mut reader = response.into_body().into_reader().take(MAX_BYTES + 1);
    reader.read_to_end(&mut body).map_err(ureq::Error::from)?;
    if body.len() as u64 > MAX_BYTES {
        return Err(Failure {
            cause: anyhow!("it is over the limit of {} MB", MAX_BYTES >> 20),
            retry_after: None,
        });
    }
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
