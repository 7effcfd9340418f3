//! Carries lines to a file that may be slow, full or unread, without ever making their writer wait.

use std::fs::File;
use std::io::{self, BufRead, BufReader, PipeWriter, Write};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// How long the end of the program waits for a file to take the last lines.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

/// A queue of lines, and a thread that writes them. A line that finds it full is dropped and counted.
#[derive(Clone)]
pub(crate) struct Outlet(Arc<Shared>);

struct Shared {
    /// What messages call the file.
    name: String,
    max_queued_bytes: usize,
    queue: Mutex<Queue>,
    changed: Condvar,
}

#[derive(Default)]
struct Queue {
    lines: Vec<u8>,
    /// Takes the place of the current file before the next write.
    next_file: Option<File>,
    is_writing: bool,
    dropped: u64,
}

impl Outlet {
    pub(crate) fn start(name: &str, file: File, max_queued_bytes: usize) -> io::Result<Outlet> {
        let outlet = Outlet(Arc::new(Shared {
            name: name.into(),
            max_queued_bytes,
            queue: Mutex::default(),
            changed: Condvar::new(),
        }));
        let writer = outlet.clone();
        thread::Builder::new().spawn(move || writer.write_for_ever(file))?;
        Ok(outlet)
    }

    /// `line` ends with a line break.
    pub(crate) fn push(&self, line: &[u8]) {
        let mut queue = self.queue();
        if queue.lines.len() + line.len() > self.0.max_queued_bytes {
            queue.dropped += 1;
        } else {
            queue.lines.extend_from_slice(line);
            self.0.changed.notify_all();
        }
    }

    /// Later lines go to this file.
    pub(crate) fn switch_to(&self, file: File) {
        self.queue().next_file = Some(file);
        self.0.changed.notify_all();
    }

    /// How many lines have not reached the file, and never will.
    pub(crate) fn dropped(&self) -> u64 {
        self.queue().dropped
    }

    /// Waits a short time for the queue to be written.
    pub(crate) fn flush(&self) {
        let is_busy = |queue: &mut Queue| queue.is_writing || !queue.lines.is_empty();
        drop(
            self.0
                .changed
                .wait_timeout_while(self.queue(), FLUSH_TIMEOUT, is_busy),
        );
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.0.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn write_for_ever(&self, mut file: File) {
        let (name, mut lines) = (&self.0.name, Vec::new());
        let (mut reported, mut is_failing, mut is_mid_line) = (0, false, false);
        loop {
            let is_idle = |queue: &mut Queue| queue.lines.is_empty() && queue.next_file.is_none();
            let queue = self.0.changed.wait_while(self.queue(), is_idle);
            let mut queue = queue.unwrap_or_else(PoisonError::into_inner);
            std::mem::swap(&mut lines, &mut queue.lines);
            queue.is_writing = true;
            if let Some(next) = queue.next_file.take() {
                (file, is_mid_line) = (next, false);
            }
            drop(queue);

            let mut rest = &lines[..];
            let outcome = write_lines(&mut file, &mut rest, &mut is_mid_line);
            let mut queue = self.queue();
            queue.dropped += memchr::memchr_iter(b'\n', rest).count() as u64;
            let unreported = queue.dropped - reported;
            let has_caught_up = queue.lines.len() < self.0.max_queued_bytes / 2;
            queue.is_writing = false;
            drop(queue);
            self.0.changed.notify_all();
            lines.clear();

            // Standard error is an outlet too, so each of these is said once and not for each line.
            match &outcome {
                Err(error) if !is_failing => eprintln!("error: cannot write {name}: {error}"),
                Ok(()) if unreported > 0 && has_caught_up => {
                    eprintln!(
                        "warning: {unreported} lines were dropped, because {name} did not take them"
                    );
                    reported += unreported;
                }
                _ => {}
            }
            is_failing = outcome.is_err();
        }
    }
}

/// Leaves in `rest` what was not written. A line that a failure cut short is ended first, so that the next is whole.
fn write_lines(file: &mut File, rest: &mut &[u8], is_mid_line: &mut bool) -> io::Result<()> {
    if *is_mid_line {
        file.write_all(b"\n")?;
        *is_mid_line = false;
    }
    while !rest.is_empty() {
        match file.write(rest) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(count) => {
                *is_mid_line = rest[count - 1] != b'\n';
                *rest = &rest[count..];
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// A pipe, and a thread that hands each of its lines to `take` until all writers have closed it.
pub(crate) fn read_lines(
    take: impl Fn(&[u8]) + Send + 'static,
) -> io::Result<(PipeWriter, JoinHandle<()>)> {
    let (reader, writer) = io::pipe()?;
    // More room, for the times when this program is not scheduled and Envoy is.
    #[cfg(target_os = "linux")]
    // SAFETY: this command takes a number. If it fails, the pipe keeps its size.
    unsafe {
        libc::fcntl(
            std::os::fd::AsRawFd::as_raw_fd(&writer),
            libc::F_SETPIPE_SZ,
            1 << 20,
        )
    };
    let read = move || {
        let (mut reader, mut line) = (BufReader::with_capacity(1 << 16, reader), Vec::new());
        while reader
            .read_until(b'\n', &mut line)
            .is_ok_and(|count| count > 0)
        {
            take(&line);
            line.clear();
        }
    };
    Ok((writer, thread::Builder::new().spawn(read)?))
}
