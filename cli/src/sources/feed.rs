//! A list at a URL, and the copy of it that is kept on disk.

use std::fs::{self, DirBuilder};
use std::io::{Cursor, Read};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use ratewall::terminal::printable;
use serde_json::json;
use ureq::http::Uri;

use super::{Content, list};
use crate::pack::image::sha256;
use crate::pack::lists::{download, parse};
use crate::render::module::data_folder;

const DEFAULT_REFRESH_SEC: u64 = 3600;
const MAX_UNPACKED_BYTES: u64 = 256 << 20;
/// Each change of a URL leaves a copy behind. One that has not been renewed for so long is deleted.
const ABANDONED_AFTER: Duration = Duration::from_secs(90 * 86_400);

#[derive(Clone, PartialEq)]
pub(crate) struct Feed {
    /// Its query and userinfo may be secrets, so no message has them.
    url: Uri,
    pub refresh: Duration,
}

impl Feed {
    pub(super) fn new(url: &str, refresh_sec: Option<u64>) -> Result<Feed> {
        let is_http = |url: &Uri| matches!(url.scheme_str(), Some("http" | "https"));
        let url = url.trim().parse().ok().filter(is_http);
        ensure!(refresh_sec != Some(0), "RefreshSec must be at least 1");
        Ok(Feed {
            url: url.context("its URL must start with https:// or http://, and have no spaces")?,
            refresh: Duration::from_secs(refresh_sec.unwrap_or(DEFAULT_REFRESH_SEC)),
        })
    }

    /// Downloads the list, and saves a copy. A list of nothing is a failure.
    pub(crate) fn fetch(&self, retries: bool) -> Result<Content> {
        let download = || {
            let body = download::one(&self.url.to_string(), retries)?;
            let mut bytes = Vec::new();
            let unpacked = ratewall_files::decompress(Cursor::new(body))?;
            let mut unpacked = unpacked.take(MAX_UNPACKED_BYTES);
            unpacked.read_to_end(&mut bytes)?;
            let limit = MAX_UNPACKED_BYTES >> 20;
            ensure!(unpacked.limit() > 0, "it is over the limit of {limit} MB");
            list::of_text(&parse::text(&bytes)?)
        };
        let content = download().map_err(|error| self.without_secrets(&error))?;
        if let Err(error) = self.save(&content) {
            eprintln!("note: cannot keep a copy of {}: {error:#}", self.shown());
        }
        Ok(content)
    }

    /// The copy while it is fresh, else a download, else any copy, else nothing. Also returns any warning.
    pub(super) fn copy_or_fetch(&self) -> (Content, Option<String>) {
        let age = self.copy_path().ok().and_then(|path| age(&path));
        if age.is_some_and(|age| age < self.refresh)
            && let Some(copy) = self.copy()
        {
            return (copy, None);
        }
        let error = match self.fetch(false) {
            Ok(content) => return (content, None),
            Err(error) => error,
        };
        match self.copy() {
            Some(copy) => (copy, Some(format!("{error}; an earlier copy is used"))),
            None => (json!([]), Some(format!("{error}; it is taken as empty"))),
        }
    }

    /// What was last fetched, by any command. A damaged copy is as good as none.
    pub(crate) fn copy(&self) -> Option<Content> {
        let text = fs::read_to_string(self.copy_path().ok()?).ok()?;
        let (digest, json) = text.split_once('\n')?;
        serde_json::from_str(Some(json).filter(|it| sha256(it.as_bytes()) == digest)?).ok()
    }

    fn copy_path(&self) -> Result<PathBuf> {
        let digest = sha256(self.url.to_string().as_bytes());
        Ok(data_folder()?.join("lists").join(&digest[..32]))
    }

    fn save(&self, content: &Content) -> Result<()> {
        let (path, json) = (self.copy_path()?, content.to_string());
        let folder = path.parent().unwrap_or(&path);
        let text = format!("{}\n{json}", sha256(json.as_bytes()));
        (DirBuilder::new().recursive(true).mode(0o700).create(folder))
            .and_then(|()| ratewall_files::write_atomically(&path, text.as_bytes()))
            .with_context(|| format!("cannot write {}", path.display()))?;
        for entry in fs::read_dir(folder)?.flatten() {
            if age(&entry.path()).is_some_and(|age| age > ABANDONED_AFTER) {
                drop(fs::remove_file(entry.path()));
            }
        }
        Ok(())
    }

    /// The URL, without its userinfo and query.
    pub(crate) fn shown(&self) -> String {
        let scheme = self.url.scheme_str().unwrap_or_default();
        printable(format!(
            "{scheme}://{}{}",
            self.authority().1,
            self.url.path()
        ))
    }

    /// The userinfo, and the host with its port.
    fn authority(&self) -> (&str, &str) {
        let authority = self.url.authority().map_or("", |it| it.as_str());
        authority.rsplit_once('@').unwrap_or(("", authority))
    }

    /// An error may quote the answer, and a server's error page may quote the request.
    fn without_secrets(&self, error: &anyhow::Error) -> anyhow::Error {
        const SHORTEST_SECRET: usize = 6;
        let parts = [self.authority().0, self.url.query().unwrap_or_default()];
        let words = parts.iter().flat_map(|it| it.split([':', '&', '=']));
        let starts = Vec::from_iter(words.filter_map(|word| word.get(..SHORTEST_SECRET)));
        // A quotation may end in the middle of a secret, so the start of one is enough to drop it.
        let causes = error.chain().map(|cause| {
            let cause = cause.to_string();
            match cause.split_once('"') {
                Some((before, rest)) if starts.iter().any(|it| rest.contains(it)) => {
                    format!("{before}\"…\"")
                }
                _ => cause,
            }
        });
        let causes = printable(Vec::from_iter(causes).join(": "));
        anyhow!("cannot fetch {}: {causes}", self.shown())
    }
}

fn age(path: &Path) -> Option<Duration> {
    path.metadata().ok()?.modified().ok()?.elapsed().ok()
}
