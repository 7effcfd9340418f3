//! Notices edits by polling, which also sees a file that is replaced, a link that is moved and a network file system.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use ratewall_convert as convert;

/// What changes when a file is edited or replaced.
#[derive(Clone, PartialEq)]
struct FileState {
    path: PathBuf,
    inode: u64,
    size: u64,
    modified: SystemTime,
}

/// Watches a file, or the files in a folder.
pub(super) struct Watch {
    /// `None` for input that can be read only once, such as a pipe.
    path: Option<PathBuf>,
    /// The state when a change was last reported.
    reported: Vec<FileState>,
    /// The state at the last poll.
    previous: Vec<FileState>,
}

impl Watch {
    /// Create the watch before reading the files, or an edit between the two would be missed.
    pub(super) fn new(path: Option<&Path>) -> Watch {
        let path = path.filter(|path| path.is_file() || path.is_dir());
        let snapshot = path.map(snapshot).unwrap_or_default();
        Watch {
            path: path.map(Path::to_owned),
            reported: snapshot.clone(),
            previous: snapshot,
        }
    }

    /// Returns true once for each change, after the files have stayed the same for two calls. A file
    /// that is still being written can be valid YAML.
    pub(super) fn has_changed(&mut self) -> bool {
        let Some(path) = &self.path else { return false };
        let current = snapshot(path);
        let is_due = current == self.previous && current != self.reported;
        if is_due {
            self.reported.clone_from(&current);
        }
        self.previous = current;
        is_due
    }
}

fn snapshot(path: &Path) -> Vec<FileState> {
    let of_file = |file: PathBuf| {
        let metadata = file.metadata().ok()?;
        Some(FileState {
            path: file,
            inode: metadata.ino(),
            size: metadata.len(),
            modified: metadata.modified().ok()?,
        })
    };
    let files = convert::files(path, &mut Vec::new()).unwrap_or_default();
    files.into_iter().filter_map(of_file).collect()
}
