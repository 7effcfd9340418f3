//! `--download`: the publishers' address lists, fetched in the background and kept between runs.

use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path, PathBuf};
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;
use std::{fs, thread};

use anyhow::{Context, Result};
use ratewall::table_writer::with_lists_of;

use crate::pack::image::sha256;
use crate::pack::lists::download;
use crate::render::module::{Module, data_folder};

const PERIOD: Duration = Duration::from_secs(24 * 3600);
const PERIOD_AFTER_A_FAILURE: Duration = Duration::from_secs(3600);
/// How long the first start waits for the lists. After that, they are applied when they come.
const FIRST_WAIT: Duration = Duration::from_secs(10);

pub(super) struct Downloads {
    /// Packed address data with only the downloaded lists. Empty if there are none yet.
    lists: Vec<u8>,
    /// The lists after each round of downloads.
    rounds: Receiver<Vec<u8>>,
}

impl Downloads {
    /// `feeds` replaces the built-in list of publishers.
    pub(super) fn start(feeds: Option<PathBuf>) -> Result<Downloads> {
        download::read_feeds(feeds.as_deref())?;
        let cache = cache_file(feeds.as_deref());
        let cached = cache.as_ref().and_then(|path| fs::read(path).ok());
        // A damaged copy is as good as none.
        let cached = cached.and_then(|bytes| with_lists_of(&bytes, &[]).ok());
        let (sender, rounds) = mpsc::channel();
        let mut lists = cached.clone().unwrap_or_default();
        thread::Builder::new().spawn(move || {
            loop {
                let is_complete = refresh(feeds.as_deref(), &mut lists, cache.as_deref());
                if sender.send(lists.clone()).is_err() {
                    return;
                }
                thread::sleep(if is_complete {
                    PERIOD
                } else {
                    PERIOD_AFTER_A_FAILURE
                });
            }
        })?;
        let lists = cached.or_else(|| rounds.recv_timeout(FIRST_WAIT).ok());
        Ok(Downloads {
            lists: lists.unwrap_or_default(),
            rounds,
        })
    }

    /// Whether there are new lists since the last call.
    pub(super) fn poll(&mut self) -> bool {
        let new = self
            .rounds
            .try_iter()
            .last()
            .filter(|new| *new != self.lists);
        new.map(|new| self.lists = new).is_some()
    }

    /// The lists replace any of the same names that the module has.
    pub(super) fn add_to(&self, module: Module) -> Result<Module> {
        if self.lists.is_empty() {
            return Ok(module);
        }
        let tables =
            with_lists_of(&self.lists, module.table_bytes()?).map_err(anyhow::Error::msg)?;
        module.with_tables(&tables)
    }
}

/// One for each list of publishers. `None` if there is no home folder.
fn cache_file(feeds: Option<&Path>) -> Option<PathBuf> {
    let feeds = feeds.and_then(|path| path::absolute(path).ok());
    let digest = sha256(feeds.unwrap_or_default().as_os_str().as_bytes());
    Some(
        data_folder()
            .ok()?
            .join(format!("downloads-{}.tables", &digest[..16])),
    )
}

/// A list that cannot be fetched keeps its earlier copy. Returns whether all were fetched.
fn refresh(feeds: Option<&Path>, lists: &mut Vec<u8>, cache: Option<&Path>) -> bool {
    const LATER: &str =
        "Any earlier copy stays in use, and the download is tried again in an hour.";
    let (fetched, failures) = match download::into_tables(feeds, lists) {
        Ok(outcome) => outcome,
        Err(error) => {
            eprintln!("warning: {error:#}\n{LATER}");
            return false;
        }
    };
    eprintln!("Downloaded {fetched} address lists");
    if !failures.is_empty() {
        eprintln!(
            "warning: cannot download:\n  {}\n{LATER}",
            failures.join("\n  ")
        );
    }
    if let Some(Err(error)) = cache.map(|path| save(path, lists)) {
        eprintln!("warning: {error:#}");
    }
    failures.is_empty()
}

fn save(path: &Path, lists: &[u8]) -> Result<()> {
    fs::create_dir_all(path.parent().unwrap_or(path))
        .and_then(|()| ratewall_files::write_atomically(path, lists))
        .with_context(|| format!("cannot write {}", path.display()))
}
