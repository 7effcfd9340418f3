//! `--access-log`: the file for the lines that Envoy and the filter make.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::Args;
use crate::outlet::Outlet;

/// Some ten thousand requests, for a disk that stalls.
const MAX_QUEUED_BYTES: usize = 16 << 20;

pub(super) struct AccessLog {
    /// `None` for standard output.
    path: Option<PathBuf>,
    pub outlet: Outlet,
}

impl AccessLog {
    /// `None` without the flag.
    pub(super) fn open(args: &Args) -> Result<Option<AccessLog>> {
        let Some(given) = &args.options.access_log else {
            return Ok(None);
        };
        let path = Some(given.clone()).filter(|path| path.as_os_str() != "-");
        let file = match &path {
            Some(path) => {
                args.options.check_access_log(&args.configuration)?;
                append_to(path)?
            }
            None => io::stdout().as_fd().try_clone_to_owned()?.into(),
        };
        let outlet = Outlet::start("the access log", file, MAX_QUEUED_BYTES)?;
        Ok(Some(AccessLog { path, outlet }))
    }

    /// After the file has been renamed, this starts a new one.
    pub(super) fn reopen(&self) {
        // Opening a named pipe waits for a reader.
        let is_pipe_or_device = |path: &&PathBuf| path.exists() && !path.is_file();
        match self
            .path
            .as_ref()
            .filter(|path| !is_pipe_or_device(path))
            .map(|path| append_to(path))
        {
            Some(Ok(file)) => self.outlet.switch_to(file),
            Some(Err(error)) => eprintln!("error: {error:#}\nThe earlier file stays in use."),
            None => {}
        }
    }
}

fn append_to(path: &Path) -> Result<File> {
    let file = File::options()
        .append(true)
        .create(true)
        .mode(0o640)
        .open(path);
    file.with_context(|| format!("cannot write {}", path.display()))
}
