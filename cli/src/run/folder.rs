//! The folder that `run` shares with its Envoy. Only this user may enter it: it holds the rules, with
//! any secrets, the TLS key, and sockets that ask for no password.

use std::fs::{self, File, Permissions};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{self, Path, PathBuf};
use std::{env, io, process};

use anyhow::{Context, Result};
use tempfile::TempDir;

use crate::render::address::MAX_SOCKET_PATH;
use crate::render::module::data_folder;

const PREFIX: &str = "ratewall-run-";
/// A folder has this file only after it has been locked.
pub(super) const BOOTSTRAP: &str = "bootstrap.yaml";

/// Dropping it deletes the folder.
pub(super) struct PrivateFolder {
    folder: TempDir,
    /// The folder itself, locked. That tells another `run`, and systemd-tmpfiles, that it is in use.
    lock: File,
}

impl PrivateFolder {
    /// Envoy cannot watch a folder that has been deleted and made again. So the places that are cleaned,
    /// at a logout or by age, come last: they are for a service with no home or a read-only container.
    pub(super) fn create() -> Result<PrivateFolder> {
        let variable = |name| env::var_os(name).and_then(|value| env::split_paths(&value).next());
        let preferred = [
            // From systemd's `RuntimeDirectory=`.
            variable("RUNTIME_DIRECTORY"),
            data_folder().ok(),
            variable("XDG_RUNTIME_DIR"),
        ];
        let mut preferred = preferred.into_iter().flatten();
        let found = preferred.find_map(|parent| Self::create_in(&parent).ok());
        let temporary = env::temp_dir();
        found
            .map_or_else(|| Self::create_in(&temporary), Ok)
            .with_context(|| format!("cannot make a folder in {}", temporary.display()))
    }

    fn create_in(parent: &Path) -> io::Result<PrivateFolder> {
        let parent = path::absolute(parent)?;
        fs::create_dir_all(&parent)?;
        let folder = tempfile::Builder::new()
            .prefix(PREFIX)
            .permissions(Permissions::from_mode(0o700))
            .tempdir_in(&parent)?;
        let lock = File::open(folder.path())?;
        lock.lock()?;
        remove_abandoned(&parent, lock.metadata()?.uid());
        Ok(PrivateFolder { folder, lock })
    }

    pub(super) fn path(&self) -> &Path {
        self.folder.path()
    }

    pub(super) fn file(&self, name: &str) -> PathBuf {
        self.path().join(name)
    }

    /// A path for a Unix socket in the folder, which is short enough however deep the folder is.
    pub(super) fn socket(&self, name: &str) -> PathBuf {
        let path = self.file(name);
        if path.as_os_str().len() <= MAX_SOCKET_PATH {
            return path;
        }
        format!(
            "/proc/{}/fd/{}/{name}",
            process::id(),
            self.lock.as_raw_fd()
        )
        .into()
    }

    /// Replaces a [`PrivateFolder::file`] by renaming, which is what Envoy watches for.
    pub(super) fn write(&self, path: &Path, text: &str) -> Result<()> {
        ratewall_files::write_atomically(path, text.as_bytes())
            .with_context(|| format!("cannot write {}", path.display()))
    }
}

/// Deletes the folders that this user's killed programs left. One that cannot be deleted does no harm.
fn remove_abandoned(parent: &Path, user: u32) {
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let path = entry.path();
        let is_ours = entry
            .file_name()
            .as_encoded_bytes()
            .starts_with(PREFIX.as_bytes())
            && entry
                .metadata()
                .is_ok_and(|found| found.is_dir() && found.uid() == user)
            && path.join(BOOTSTRAP).exists();
        if is_ours && File::open(&path).is_ok_and(|folder| folder.try_lock().is_ok()) {
            drop(fs::remove_dir_all(path));
        }
    }
}
