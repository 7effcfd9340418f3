//! Writes a file that others may be reading, and never in place of one that holds something else.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use anyhow::{Context, Result, ensure};

/// Fails unless `output` is a new or empty file, or an earlier output of the same kind that is not among
/// `inputs`. Call it before the work starts.
///
/// `kind` follows the words "it is not", and `is_of_kind` tests the file that is there.
pub fn check_output<'a>(
    output: &Path,
    inputs: impl IntoIterator<Item = &'a Path>,
    kind: &str,
    is_of_kind: impl FnOnce(File) -> bool,
) -> Result<()> {
    let check = || {
        ensure!(folder_of(output).is_dir(), "its folder does not exist");
        let old = match fs::metadata(output) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            other => other?,
        };
        ensure!(!old.is_dir(), "it is a folder");
        ensure!(old.is_file(), "it is not a regular file");
        let is_same = |input: &Path| {
            fs::metadata(input).is_ok_and(|it| (it.dev(), it.ino()) == (old.dev(), old.ino()))
        };
        ensure!(
            !inputs.into_iter().any(is_same),
            "it is one of the inputs; give the output another name"
        );
        ensure!(
            old.len() == 0 || is_of_kind(File::open(output)?),
            "a file of that name exists, and it is not {kind}"
        );
        Ok(())
    };
    check().with_context(|| format!("cannot write {}", output.display()))
}

/// Whoever reads `path` meanwhile gets the old contents or the new, never a part.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> io::Result<()> {
    // Write through a link, and never replace a device.
    let path = path.canonicalize().unwrap_or_else(|_| path.into());
    let old = fs::metadata(&path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return Err(io::Error::other("it is not a regular file"));
    }
    // The umask narrows this, as for any new file.
    let mut file = tempfile::Builder::new()
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(folder_of(&path))?;
    if let Some(old) = old {
        file.as_file().set_permissions(old.permissions())?;
    }
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}

fn folder_of(path: &Path) -> &Path {
    let parent = path.parent().filter(|folder| *folder != "");
    parent.unwrap_or(Path::new("."))
}
