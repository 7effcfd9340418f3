//! Notices edits by polling, which also sees a file that is replaced, a link that is moved and a network file system.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use ratewall_convert as convert;

/// Each file that can be found, with its inode, size and time of change.
type Stamp = Vec<(PathBuf, u64, u64, SystemTime)>;

pub struct Watch {
    /// `None` for what can be read only once, as a pipe.
    path: Option<PathBuf>,
    reported: Stamp,
    previous: Stamp,
}

impl Watch {
    /// Make it before the first reading, so that no edit falls between the two.
    pub fn new(path: Option<&Path>) -> Watch {
        let path = path.filter(|path| path.is_file() || path.is_dir());
        let stamp = path.map(stamp).unwrap_or_default();
        Watch {
            path: path.map(Path::to_owned),
            reported: stamp.clone(),
            previous: stamp,
        }
    }

    /// True once for each change, when it has stood from one call to the next: half a file can be valid YAML.
    pub fn has_changed(&mut self) -> bool {
        let Some(path) = &self.path else { return false };
        let current = stamp(path);
        let is_due = current == self.previous && current != self.reported;
        if is_due {
            self.reported.clone_from(&current);
        }
        self.previous = current;
        is_due
    }
}

fn stamp(path: &Path) -> Stamp {
    let of_file = |file: PathBuf| {
        let about = file.metadata().ok()?;
        Some((file, about.ino(), about.len(), about.modified().ok()?))
    };
    let files = convert::files(path, &mut Vec::new()).unwrap_or_default();
    files.into_iter().filter_map(of_file).collect()
}
