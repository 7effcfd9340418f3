//! What was found in reading the logs, beside their requests.

use std::path::{Path, PathBuf};

use crate::format::{Format, Unreadable};

const EXAMPLES_OF_A_REASON: usize = 3;
const EXAMPLE_BYTES: usize = 1024;
const MAX_NAMED_FILES: usize = 10;

/// Statistics and problems from reading all logs.
#[derive(Clone, Default)]
pub struct Reading {
    /// How many lines were in each of [`Format::ALL`].
    pub formats: [u64; Format::ALL.len()],
    /// One entry for each reason why lines could not be read.
    pub unreadable: Vec<Fault>,
    /// Lines that have several addresses, of which the first was taken for the client.
    pub ambiguous_clients: u64,
    /// The first few files that are not empty and hold no request.
    pub without_requests: Vec<PathBuf>,
    /// Requests that were slightly out of order, and were replayed at the time of a later one.
    pub delayed: u64,
    /// Requests that were too far out of order to be replayed.
    pub left_out: u64,
}

/// The lines that are unreadable for one reason.
#[derive(Clone)]
pub struct Fault {
    pub why: Unreadable,
    pub lines: u64,
    pub examples: Vec<Example>,
}

#[derive(Clone)]
pub struct Example {
    pub path: PathBuf,
    pub number: u64,
    pub start: Vec<u8>,
}

impl Reading {
    /// Counts an unreadable line, and keeps the first few as examples.
    pub fn note_unreadable(&mut self, path: &Path, number: u64, why: Unreadable, line: &[u8]) {
        let known = self.unreadable.iter().position(|fault| fault.why == why);
        let fault = match known {
            Some(index) => &mut self.unreadable[index],
            None => self.unreadable.push_mut(Fault {
                why,
                lines: 0,
                examples: Vec::new(),
            }),
        };
        fault.lines += 1;
        if fault.examples.len() < EXAMPLES_OF_A_REASON {
            fault.examples.push(Example {
                path: path.into(),
                number,
                start: line[..line.len().min(EXAMPLE_BYTES)].trim_ascii().into(),
            });
        }
    }

    /// Records that a file held no request, unless it is empty.
    pub fn note_no_request(&mut self, path: &Path) {
        if self.without_requests.len() < MAX_NAMED_FILES && super::file::size(path) != Some(0) {
            self.without_requests.push(path.into());
        }
    }
}
