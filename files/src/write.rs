//! Writes a file that others may be reading.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

/// Whoever reads `path` meanwhile gets the old contents or the new, never a part.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> io::Result<()> {
    // Write through a link, and never replace a device.
    let path = path.canonicalize().unwrap_or_else(|_| path.into());
    let old = fs::metadata(&path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return Err(io::Error::other("it is not a regular file"));
    }
    let temporary = path.with_added_extension(format!("{}.tmp", std::process::id()));
    let mut file = File::create_new(&temporary)?;
    let mut finish = || {
        file.write_all(bytes)?;
        if let Some(old) = &old {
            file.set_permissions(old.permissions())?;
        }
        file.sync_all()?;
        fs::rename(&temporary, &path)
    };
    finish().inspect_err(|_| drop(fs::remove_file(&temporary)))
}
