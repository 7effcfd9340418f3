//! Reads and writes users' files, for the command line and its libraries.

#![warn(unreachable_pub)]

mod read;
mod write;

pub use read::{Input, as_utf8, decompress, open, read_bytes, read_text};
pub use write::{check_output, write_atomically};
