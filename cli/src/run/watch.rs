//! Notices edits by polling, which also sees a file that is replaced, a link that is moved and a network file system.
//!
//! Half of a YAML file can be valid, and applying it would drop rules. So a change counts only once
//! its writer has finished.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use ratewall_convert as convert;

use super::writers::Writers;

/// How long files must stay the same after one has gone, or has become shorter in place. A script that
/// writes with `>` and then `>>` closes the file in between.
const WAIT_AFTER_A_LOSS: Duration = Duration::from_secs(2);

/// What changes when a file is edited or replaced, or when its owner or mode is corrected.
#[derive(Clone, PartialEq)]
struct FileState {
    path: PathBuf,
    inode: u64,
    size: u64,
    changed: (i64, i64),
}

/// Watches files, and the files in folders.
pub(super) struct Watch {
    /// Without input that can be read only once, such as a pipe.
    paths: Vec<PathBuf>,
    writers: Writers,
    /// The state when a change was last reported.
    reported: Vec<FileState>,
    /// The state at the last poll, and when it was first seen.
    previous: Vec<FileState>,
    previous_since: Instant,
    is_marked: bool,
    has_named_writer: bool,
}

impl Watch {
    /// Create the watch before reading the files, or an edit between the two would be missed.
    pub(super) fn new<'a>(paths: impl IntoIterator<Item = &'a Path>) -> Watch {
        let paths = paths
            .into_iter()
            .filter(|path| path.is_file() || path.is_dir());
        Watch::of(paths.map(Path::to_owned).collect())
    }

    /// For a file that need not exist yet.
    pub(super) fn of_file(path: &Path) -> Watch {
        Watch::of(vec![path.to_owned()])
    }

    fn of(paths: Vec<PathBuf>) -> Watch {
        let (snapshot, mut writers) = (snapshot(&paths), Writers::new());
        snapshot.iter().for_each(|file| writers.follow(&file.path));
        Watch {
            paths,
            writers,
            reported: snapshot.clone(),
            previous: snapshot,
            previous_since: Instant::now(),
            is_marked: false,
            has_named_writer: false,
        }
    }

    pub(super) fn has_files(&self) -> bool {
        !self.paths.is_empty()
    }

    /// Has the files reported once more, although they are the same.
    pub(super) fn mark_changed(&mut self) {
        self.is_marked = self.has_files();
    }

    /// Returns true once for each change, when the files have stayed the same for two calls and no
    /// program has one open that it has written to. With `is_forced`, they count as changed.
    pub(super) fn has_changed(&mut self, is_forced: bool) -> bool {
        if is_forced {
            self.mark_changed();
        }
        let current = snapshot(&self.paths);
        self.writers.read_events();
        if current != self.previous {
            current
                .iter()
                .for_each(|file| self.writers.follow(&file.path));
            (self.previous, self.previous_since) = (current, Instant::now());
            return false;
        }
        if current == self.reported && !self.is_marked {
            return false;
        }
        let has_waited = self.previous_since.elapsed() >= WAIT_AFTER_A_LOSS;
        if let Some(file) = current
            .iter()
            .find(|file| self.writers.are_writing(&file.path))
        {
            if has_waited && !std::mem::replace(&mut self.has_named_writer, true) {
                eprintln!(
                    "note: {} will be read once its writer has closed it",
                    file.path.display()
                );
            }
            return false;
        }
        let is_kept = |old: &FileState| {
            let new = current.iter().find(|new| new.path == old.path);
            new.is_some_and(|new| new.inode != old.inode || new.size >= old.size)
        };
        if !has_waited && !self.reported.iter().all(is_kept) {
            return false;
        }
        (self.reported, self.is_marked, self.has_named_writer) = (current, false, false);
        true
    }
}

fn snapshot(paths: &[PathBuf]) -> Vec<FileState> {
    let of_file = |file: PathBuf| {
        let metadata = file.metadata().ok()?;
        Some(FileState {
            path: file,
            inode: metadata.ino(),
            size: metadata.len(),
            changed: (metadata.ctime(), metadata.ctime_nsec()),
        })
    };
    let files = |path: &PathBuf| convert::files(path, &mut Vec::new()).unwrap_or_default();
    paths.iter().flat_map(files).filter_map(of_file).collect()
}
