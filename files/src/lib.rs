//! Reads and writes users' files, for the command line and its libraries.

#![warn(unreachable_pub)]

mod read;
mod write;

pub use read::read_text;
pub use write::write_atomically;
