//! Keeps standard error from harming the site.
//!
//! A write to it panics when its reader has gone, and blocks when nobody reads. So while `run`
//! serves, file descriptor 2 is a pipe that this program always drains, and any code may use `eprintln!`.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::panic;
use std::thread::JoinHandle;

use super::outlet::{Outlet, read_lines};

const MAX_QUEUED_BYTES: usize = 256 << 10;

pub(super) struct StandardError {
    outlet: Outlet,
    reader: JoinHandle<()>,
}

impl StandardError {
    pub(super) fn capture() -> io::Result<StandardError> {
        let real = File::from(io::stderr().as_fd().try_clone_to_owned()?);
        let outlet = Outlet::start("standard error", real.try_clone()?, MAX_QUEUED_BYTES)?;
        let lines = outlet.clone();
        let (pipe, reader) = read_lines(move |line| lines.push(line))?;
        redirect_to(&pipe)?;
        // A panic aborts the program before any thread could pass its message on.
        panic::set_hook(Box::new(move |panic| drop(writeln!(&real, "{panic}"))));
        Ok(StandardError { outlet, reader })
    }

    /// What leads to the real standard error.
    pub(super) fn outlet(&self) -> &Outlet {
        &self.outlet
    }

    /// Passes on the last lines, if that takes only a moment. Later ones are discarded.
    pub(super) fn close(self) {
        let null = File::options().write(true).open("/dev/null");
        if null.and_then(|null| redirect_to(&null)).is_ok() {
            drop(self.reader.join());
        }
        self.outlet.flush();
    }
}

fn redirect_to(file: &impl AsRawFd) -> io::Result<()> {
    // SAFETY: descriptor 2 stays open, and nothing owns it.
    match unsafe { libc::dup2(file.as_raw_fd(), libc::STDERR_FILENO) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}
