//! The folder of `--state`, in which counts, bans, learnt baselines and secrets outlive a restart.
//!
//! `run` holds a lock on the folder itself. Only this user can read its files.

mod counts;
mod secrets;

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::os::unix::net::UnixStream;
use std::path::{self, Component, Path, PathBuf};
use std::{env, ffi::OsStr};

use anyhow::{Context, Result, bail};

use crate::pack::image::sha256;
pub(crate) use secrets::Secrets;

/// Holds the path of the socket on which the running proxy has its admin routes.
const SOCKET_FILE: &str = "socket-path";

/// A state folder that this program has locked.
pub(crate) struct State {
    path: PathBuf,
    folder: File,
}

impl State {
    /// Creates the folder if need be. `None` if another program has locked it.
    pub(crate) fn lock(path: &Path) -> io::Result<Option<State>> {
        DirBuilder::new().recursive(true).mode(0o700).create(path)?;
        let (path, folder) = (path::absolute(path)?, File::open(path)?);
        match folder.try_lock() {
            Ok(()) => Ok(Some(State { path, folder })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Lets [`RunningProxy`] find this program.
    pub(crate) fn announce(&self, socket: &Path) -> io::Result<()> {
        self.write(SOCKET_FILE, &[socket.as_os_str().as_bytes()])
    }

    /// After a crash or a power cut, the file has its old contents or these parts, whole.
    fn write(&self, name: &str, parts: &[&[u8]]) -> io::Result<()> {
        // The lock makes a fixed name safe, and with one a killed program leaves no pile of files.
        let staged = self.path.join(format!("{name}.ratewall-new"));
        let write = || {
            drop(fs::remove_file(&staged));
            let mut options = OpenOptions::new();
            let mut file = options
                .write(true)
                .create_new(true)
                .mode(0o600)
                .open(&staged)?;
            parts.iter().try_for_each(|part| file.write_all(part))?;
            file.sync_all()?;
            fs::rename(&staged, self.path.join(name))?;
            self.folder.sync_all()
        };
        write().inspect_err(|_| drop(fs::remove_file(&staged)))
    }

    /// `None` if the file is absent. One that `parse` refuses is set aside, with a message that
    /// says why and what is `lost`, and is then absent.
    fn read<T>(
        &self,
        name: &str,
        lost: &str,
        parse: impl FnOnce(Vec<u8>) -> Result<T>,
    ) -> io::Result<Option<T>> {
        let path = self.path.join(name);
        let why = match fs::read(&path).map(parse) {
            Ok(Ok(parsed)) => return Ok(Some(parsed)),
            Ok(Err(why)) => why,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(error) => return Err(error),
        };
        let mut places = (1..).map(|number| self.path.join(format!("{name}.damaged-{number}")));
        let aside = places.find(|place| place.symlink_metadata().is_err());
        let aside = aside.ok_or(io::ErrorKind::AlreadyExists)?;
        fs::rename(&path, &aside)?;
        eprintln!(
            "warning: cannot use {}: {why:#}. It has been set aside as {}, and {lost}.",
            path.display(),
            aside.display()
        );
        Ok(None)
    }
}

/// The folder that holds the default state folders.
fn root() -> Result<PathBuf> {
    let named = env::var_os("XDG_STATE_HOME").map(PathBuf::from);
    let folder = named.filter(|folder| folder.is_absolute());
    let folder = folder.or_else(|| Some(env::home_dir()?.join(".local/state")));
    Ok(folder
        .context("there is no home folder, and XDG_STATE_HOME is not set")?
        .join("ratewall"))
}

/// One folder for each path of rules. Links are not followed, since a deployment often points one
/// at each new version of the rules.
pub(crate) fn default_folder(rules: &Path) -> Result<PathBuf> {
    let mut plain = PathBuf::new();
    for component in path::absolute(rules)?.components() {
        match component {
            Component::ParentDir => drop(plain.pop()),
            other => plain.push(other),
        }
    }
    let stem = plain.file_stem().unwrap_or_default().to_string_lossy();
    let stem: String = stem.chars().take(40).collect();
    let digest = sha256(plain.as_os_str().as_bytes());
    Ok(root()?.join(format!("{stem}-{}", &digest[..16])))
}

/// How to reach the admin routes of a `run` on this machine.
pub(crate) struct RunningProxy {
    pub socket: PathBuf,
    pub admin_key: String,
}

impl RunningProxy {
    /// The `run` that keeps its state in that folder.
    pub(crate) fn of(folder: &Path) -> Result<RunningProxy> {
        let socket = fs::read(folder.join(SOCKET_FILE)).and_then(|bytes| {
            let socket = PathBuf::from(OsStr::from_bytes(&bytes));
            UnixStream::connect(&socket).map(|_| socket)
        });
        let socket = match socket {
            Err(error) if error.kind() != io::ErrorKind::PermissionDenied => {
                bail!(
                    "no `ratewall run` keeps its state in {} now",
                    folder.display()
                )
            }
            other => other.with_context(|| format!("cannot read {}", folder.display()))?,
        };
        let admin_key = Secrets::of(folder)?.admin_key;
        Ok(RunningProxy { socket, admin_key })
    }

    /// This user's only `run` with a default state folder.
    pub(crate) fn only_one() -> Result<RunningProxy> {
        let folders = fs::read_dir(root()?).into_iter().flatten().flatten();
        let running =
            folders.filter_map(|entry| Some((entry.path(), Self::of(&entry.path()).ok()?)));
        let mut running: Vec<_> = running.collect();
        if running.len() > 1 {
            let flag = |(folder, _): &(PathBuf, _)| format!("\n  --state {}", folder.display());
            let flags: String = running.iter().map(flag).collect();
            bail!("several proxies are running; choose one:{flags}");
        }
        let (_, proxy) = running.pop().context(
            "found no `ratewall run` of this user; give its folder with --state DIR, or a proxy's --url",
        )?;
        Ok(proxy)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_of_version_1_opens_unchanged() {
        let written = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/module/upgrade/state-1");
        let folder = tempfile::tempdir().unwrap();
        for name in ["counts", "secrets.json"] {
            fs::copy(written.join(name), folder.path().join(name)).unwrap();
        }
        let state = State::lock(folder.path()).unwrap().unwrap();
        let counts = fs::read(written.join("counts")).unwrap();
        assert_eq!(state.read_counts().unwrap(), counts[48..]);
        let secrets = fs::read_to_string(written.join("secrets.json")).unwrap();
        assert!(secrets.contains(&state.secrets().unwrap().admin_key));
    }
}
