//! Writes results to standard output.

use std::io::{self, Write};

/// Unlike `print!`, this does not panic when the reader has gone, as `head` does.
pub(crate) fn print(text: &str) -> io::Result<()> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other,
    }
}
