//! Any number of logs as one stream of requests, in order of time, in bounded memory.

mod file;
mod json_records;
mod lines;
mod order;
mod reading;

use std::cmp::Reverse;
use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Error, Result};
use indicatif::{ProgressBar, ProgressStyle};
use ratewall::{Micros, SECOND};

use crate::format::Field;
pub use file::Entry;
use file::{Log, Shared};
use order::Waiting;
pub use reading::Reading;

/// Running requests at a later time crowds them together, and would limit clients that kept to the limit.
const MAX_DELAY: Micros = 10 * SECOND;

/// An iterator over the requests of several logs, in the order of their times.
pub struct Logs {
    logs: Vec<Option<Log>>,
    /// The position and index of each log that has not ended. The one furthest behind is read next.
    turns: BinaryHeap<Reverse<(Micros, usize)>>,
    waiting: Waiting,
    clock: Micros,
    shared: Shared,
    /// From the first log that broke off. The others go on.
    failure: Option<Error>,
}

/// Folders give their files, and a file that is named twice is read once.
pub fn files(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let (mut files, mut seen) = (Vec::new(), HashSet::new());
    let mut left: Vec<PathBuf> = paths.iter().rev().cloned().collect();
    while let Some(path) = left.pop() {
        if !seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone())) {
            continue;
        } else if !path.is_dir() {
            files.push(path);
            continue;
        }
        let inside = || {
            fs::read_dir(&path)?
                .map(|entry| Ok(entry?.path()))
                .collect()
        };
        let inside: std::io::Result<Vec<PathBuf>> = inside();
        let mut inside = inside.with_context(|| format!("cannot read {}", path.display()))?;
        inside.retain(|path| !is_hidden(path) && (path.is_file() || path.is_dir()));
        inside.sort();
        left.extend(inside.into_iter().rev());
    }
    Ok(files)
}

fn is_hidden(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default();
    name.as_encoded_bytes().starts_with(b".")
}

/// It shows only on a terminal.
pub fn progress_bar(files: &[PathBuf]) -> Result<ProgressBar> {
    let (bar, template) = match files.iter().map(|path| file::size(path)).sum() {
        Some(total) => (
            ProgressBar::new(total),
            "{wide_bar} {decimal_bytes} of {decimal_total_bytes}, {eta} left",
        ),
        None => (ProgressBar::no_length(), "{spinner} {decimal_bytes} read"),
    };
    let bar = bar.with_style(ProgressStyle::with_template(template)?);
    Ok(bar.with_finish(indicatif::ProgressFinish::AndClear))
}

impl Logs {
    /// Fails at once if a file cannot be opened.
    pub fn open(
        files: &[PathBuf],
        fingerprint_headers: [String; 2],
        fields: &[Field],
        progress: ProgressBar,
    ) -> Result<Self> {
        let mut shared = Shared {
            reading: Reading::default(),
            progress,
            fingerprint_headers,
            fields: fields.into(),
            has_seen_credentials: false,
        };
        let logs = files.iter().map(|path| Log::survey(path, &mut shared));
        let logs: Vec<_> = logs.collect::<Result<_>>()?;
        let turn = |(index, log): (_, &Option<Log>)| Some(Reverse((log.as_ref()?.position, index)));
        Ok(Self {
            turns: logs.iter().enumerate().filter_map(turn).collect(),
            logs,
            waiting: Waiting::default(),
            clock: 0,
            shared,
            failure: None,
        })
    }

    /// What was found beside the requests, and the first error that ended a log early.
    pub fn finish(self) -> (Reading, Option<Error>) {
        (self.shared.reading, self.failure)
    }

    fn read_one(&mut self) -> Option<()> {
        let mut turn = self.turns.peek_mut()?;
        let Reverse((position, index)) = &mut *turn;
        let log = self.logs[*index].as_mut()?;
        match log.next(&mut self.shared) {
            Ok(Some(entry)) => {
                *position = log.position;
                self.waiting.push(entry);
            }
            ended => {
                self.failure = self.failure.take().or(ended.err());
                self.logs[*index] = None;
                PeekMut::pop(turn);
            }
        }
        Some(())
    }
}

impl Iterator for Logs {
    type Item = Entry;

    fn next(&mut self) -> Option<Entry> {
        loop {
            let position = self.turns.peek().map(|Reverse((position, _))| *position);
            let Some(mut entry) = self.waiting.pop(position) else {
                self.read_one()?;
                continue;
            };
            if entry.time + MAX_DELAY < self.clock {
                self.shared.reading.left_out += 1;
                continue;
            }
            self.shared.reading.delayed += u64::from(entry.time < self.clock);
            self.clock = self.clock.max(entry.time);
            entry.time = self.clock;
            // The requests that are held back show whether the site has such authentication at all.
            entry.asks_for_credentials &= self.shared.has_seen_credentials;
            return Some(entry);
        }
    }
}
