//! Keeps standard error from harming the site.
//!
//! A write to it panics when its reader has gone, and blocks when nobody reads. So while `run` or
//! `relay` serves, file descriptor 2 is a pipe that this program always drains, and any code may use `eprintln!`.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::{panic, process};

use anyhow::Result;

use crate::outlet::{Outlet, read_lines};

const MAX_QUEUED_BYTES: usize = 256 << 10;

/// Runs a server. It gets the outlet that leads to the real standard error, for the lines of its children.
///
/// If it fails, the program exits with status 1: `main` would wait for ever to print the error to a pipe
/// that nobody reads.
pub(crate) fn guard(serve: impl FnOnce(&Outlet) -> Result<()>) -> Result<()> {
    let real = File::from(io::stderr().as_fd().try_clone_to_owned()?);
    let null = File::options().write(true).open("/dev/null")?;
    let outlet = Outlet::start("standard error", real.try_clone()?, MAX_QUEUED_BYTES)?;
    let lines = outlet.clone();
    let (pipe, reader) = read_lines(move |line| lines.push(line))?;
    redirect_to(pipe)?;
    // A panic aborts the program before any thread could pass its message on.
    panic::set_hook(Box::new(move |panic| drop(writeln!(&real, "{panic}"))));

    let outcome = serve(&outlet);
    if let Err(error) = &outcome {
        eprintln!("error: {error:#}");
    }
    // This closes the pipe, so its reader passes on the last lines and ends.
    if redirect_to(null).is_ok() {
        drop(reader.join());
    }
    outlet.flush();
    if outcome.is_err() {
        process::exit(1);
    }
    Ok(())
}

fn redirect_to(file: impl AsRawFd) -> io::Result<()> {
    // SAFETY: descriptor 2 stays open, and nothing owns it.
    match unsafe { libc::dup2(file.as_raw_fd(), libc::STDERR_FILENO) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}
