//! Keeps the files and URLs that the rules name fresh. Whatever goes wrong with one, its last good content stays.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use anyhow::{Context, Result};
use serde_json::json;

use super::watch::Watch;
use crate::sources::feed::Feed;
use crate::sources::{Content, File, Place, Reader, Wanted};

/// How long the start, or an edit, waits for a URL of which there is no copy.
const FIRST_WAIT: Duration = Duration::from_secs(10);
/// The pause after a failed fetch. It doubles with each further one, up to the last or the list's own period.
const FIRST_RETRY: Duration = Duration::from_secs(2);
const LAST_RETRY: Duration = Duration::from_secs(300);

/// The error of a load that must wait for a download. [`KeptSources::has_changed`] says when to load again.
#[derive(Debug)]
pub(super) struct Downloading;

impl fmt::Display for Downloading {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("the edit will be applied once its new list has been fetched")
    }
}

impl std::error::Error for Downloading {}

/// What the rules named when they were last read.
#[derive(Default)]
pub(super) struct KeptSources {
    kept: Vec<Kept>,
    /// Only the first load may block: after it, the loop has a proxy to look after.
    has_started: bool,
}

struct Kept {
    title: String,
    place: Place,
    /// `None` until it has been read.
    content: Option<Content>,
    updates: Updates,
}

enum Updates {
    File(File, Box<Watch>),
    Feed(Fetcher),
}

/// The thread that fetches one URL. It ends when this is dropped.
struct Fetcher {
    results: Receiver<Result<Content>>,
    fetch_now: Sender<()>,
    shown_url: String,
    /// Until when a load waits for the first result. `None` once that is over.
    awaited_until: Option<Instant>,
    /// The last failure, which is not reported again while it lasts.
    failure: Option<String>,
}

impl KeptSources {
    /// Whether the rules must be loaded again. `is_forced` has everything read and fetched anew.
    pub(super) fn has_changed(&mut self, is_forced: bool) -> bool {
        let mut has_changed = false;
        for kept in &mut self.kept {
            has_changed |= kept.poll(is_forced);
        }
        has_changed
    }
}

impl Reader for KeptSources {
    fn read(&mut self, wanted: &[Wanted], warnings: &mut Vec<String>) -> Result<Vec<Content>> {
        let is_first = !std::mem::replace(&mut self.has_started, true);
        let mut earlier = std::mem::take(&mut self.kept);
        for Wanted { title, place } in wanted {
            let index = earlier.iter().position(|it| it.title == *title);
            self.kept.push(match index.map(|it| earlier.remove(it)) {
                Some(same) if same.place == *place => same,
                moved => Kept::start(title, place, moved.and_then(|it| it.content))?,
            });
        }
        for kept in &mut self.kept {
            if let (Updates::File(file, _), None) = (&kept.updates, &kept.content) {
                let (content, warning) = file.read_first().context(kept.title.clone())?;
                warnings.extend(warning.map(|it| format!("{}: {it}", kept.title)));
                kept.content = Some(content);
            }
        }
        while self.kept.iter().any(Kept::is_awaited) {
            if !is_first {
                return Err(Downloading.into());
            }
            thread::sleep(Duration::from_millis(10));
            self.has_changed(false);
        }
        let content = |kept: &Kept| kept.content.clone().unwrap_or(json!([]));
        Ok(self.kept.iter().map(content).collect())
    }
}

impl Kept {
    /// `earlier` is what the list of this name held before an edit moved it. It stands in until a new URL answers.
    fn start(title: &str, place: &Place, earlier: Option<Content>) -> Result<Kept> {
        let (content, updates) = match place {
            Place::File(file) => {
                let watch = Box::new(Watch::of_file(&file.path));
                (None, Updates::File(file.clone(), watch))
            }
            Place::Feed(feed) => {
                let copy = feed.copy();
                let fetcher = Fetcher::start(feed.clone(), copy.is_none())?;
                (copy.or(earlier), Updates::Feed(fetcher))
            }
        };
        Ok(Kept {
            title: title.into(),
            place: place.clone(),
            content,
            updates,
        })
    }

    fn is_awaited(&self) -> bool {
        matches!(&self.updates, Updates::Feed(fetcher) if fetcher.awaited_until.is_some())
    }

    /// Whether there is new content, or a load need wait no longer.
    fn poll(&mut self, is_forced: bool) -> bool {
        let was_awaited = self.is_awaited();
        let result = match &mut self.updates {
            Updates::File(file, watch) => {
                if !watch.has_changed(is_forced) {
                    return false;
                }
                // The edit that named it was refused. The load will report on it again.
                if self.content.is_none() {
                    return true;
                }
                let is_empty = || {
                    let path = file.path.display();
                    format!("{path} is empty; to list nothing, leave a # comment in it")
                };
                Some(file.read().and_then(|it| it.with_context(is_empty)))
            }
            Updates::Feed(fetcher) => fetcher.poll(is_forced),
        };
        let title = &self.title;
        match result {
            Some(Ok(content)) if self.content.as_ref() != Some(&content) => {
                eprintln!("Read {title}");
                self.content = Some(content);
                return true;
            }
            Some(Err(error)) if self.content.is_some() => {
                eprintln!("warning: {title}: {error:#}. Its last good copy stays in use.");
            }
            Some(Err(error)) => eprintln!(
                "warning: {title} is EMPTY, so no rule finds any address in it: {error:#}. It is tried again until it works."
            ),
            _ => {}
        }
        was_awaited && !self.is_awaited()
    }
}

impl Fetcher {
    fn start(feed: Feed, is_awaited: bool) -> Result<Fetcher> {
        // With no room in the channel, a loop that is busy lets no lists pile up.
        let (sender, results) = mpsc::sync_channel(0);
        let (fetch_now, requests) = mpsc::channel();
        let shown_url = feed.shown();
        thread::Builder::new().spawn(move || {
            let mut retry = FIRST_RETRY;
            loop {
                let result = feed.fetch(false);
                let pause;
                (pause, retry) = match result {
                    Ok(_) => (feed.refresh, FIRST_RETRY),
                    Err(_) => (retry.min(feed.refresh), LAST_RETRY.min(retry * 2)),
                };
                if sender.send(result).is_err()
                    || requests.recv_timeout(pause) == Err(RecvTimeoutError::Disconnected)
                {
                    return;
                }
            }
        })?;
        Ok(Fetcher {
            results,
            fetch_now,
            shown_url,
            awaited_until: is_awaited.then(|| Instant::now() + FIRST_WAIT),
            failure: None,
        })
    }

    /// A fetch's result, unless it is the same failure as the last.
    fn poll(&mut self, is_forced: bool) -> Option<Result<Content>> {
        if is_forced {
            self.fetch_now.send(()).ok();
        }
        let result = match self.results.try_recv() {
            Ok(result) => result,
            Err(_) if Instant::now() < self.awaited_until? => return None,
            Err(_) => Err(anyhow::anyhow!("{} has not answered yet", self.shown_url)),
        };
        self.awaited_until = None;
        let failure = result.as_ref().err().map(ToString::to_string);
        let is_repeat = failure.is_some() && failure == self.failure;
        self.failure = failure;
        (!is_repeat).then_some(result)
    }
}
