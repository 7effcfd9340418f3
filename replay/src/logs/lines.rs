//! The lines of a file with LF, CRLF or CR, each of bounded length.

use std::io::{self, Read};

use ratewall_files::{Input, as_utf8, decompress};

use super::json_records::JsonRecords;

/// Envoy allows 60 kB of headers by default, and JSON may write six bytes for one.
pub(super) const MAX_LINE: usize = 1 << 20;
/// A file with a line of this length is not a log.
const MAX_SKIPPED: usize = 64 << 20;
const CHUNK: usize = 64 << 10;

pub(super) struct Lines {
    input: Input,
    buffer: Vec<u8>,
    /// The part of the buffer that has been read and not yet given out.
    start: usize,
    end: usize,
    /// A line feed, unless the file starts with lines that end in a carriage return alone.
    ending: u8,
    /// How many lines have been given out.
    pub count: u64,
}

impl Lines {
    pub(super) fn new(input: impl Read + 'static) -> io::Result<Self> {
        Ok(Self {
            input: JsonRecords::one_a_line(as_utf8(decompress(input)?))?,
            buffer: vec![0; CHUNK],
            start: 0,
            end: 0,
            ending: b'\n',
            count: 0,
        })
    }

    /// Of a line over [`MAX_LINE`], this gives one byte more than that.
    pub(super) fn next(&mut self) -> io::Result<Option<&[u8]>> {
        let (mut searched, mut skipped) = (0, 0);
        let length = loop {
            let unsearched = &self.buffer[self.start + searched..self.end];
            if let ([read @ .., _], 0) = (unsearched, self.count)
                && read.contains(&b'\r')
                && !unsearched.contains(&b'\n')
            {
                self.ending = b'\r';
            }
            if let Some(at) = memchr::memchr(self.ending, unsearched) {
                break searched + at;
            }
            searched = (self.end - self.start).min(MAX_LINE + 1);
            skipped += self.end - self.start - searched;
            self.end = self.start + searched;
            if skipped > MAX_SKIPPED {
                return Err(io::Error::other(
                    "it has no line breaks, so it is not a log",
                ));
            }
            match (self.fill()?, searched) {
                (0, 0) => return Ok(None),
                (0, _) => break searched,
                _ => {}
            }
        };
        let line = &self.buffer[self.start..self.start + length.min(MAX_LINE + 1)];
        self.start = self.end.min(self.start + length + 1);
        self.count += 1;
        // Files that were joined have a mark on any line. One truncated while open starts with NULs.
        let mut line = line.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(line);
        while let [0, rest @ ..] = line {
            line = rest;
        }
        Ok(Some(line))
    }

    fn fill(&mut self) -> io::Result<usize> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        if self.buffer.len() < self.end + CHUNK / 2 {
            self.buffer.resize(self.end + CHUNK, 0);
        }
        let count = self.input.read(&mut self.buffer[self.end..])?;
        self.end += count;
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use super::*;

    fn lines_of(bytes: Vec<u8>) -> Vec<Vec<u8>> {
        let mut lines = Lines::new(Cursor::new(bytes)).unwrap();
        std::iter::from_fn(|| lines.next().unwrap().map(Vec::from)).collect()
    }

    #[test]
    fn a_long_line_is_cut_and_the_next_is_whole() {
        let text = format!("a\n{}\nb\n\nc", "x".repeat(3 * MAX_LINE));
        let lengths: Vec<_> = lines_of(text.into()).iter().map(Vec::len).collect();
        assert_eq!(lengths, [1, MAX_LINE + 1, 1, 0, 1]);
    }

    #[test]
    fn a_surrogate_pair_may_straddle_two_chunks() {
        let text = "🙂".repeat(CHUNK);
        let units = std::iter::once(0xFEFF).chain(text.encode_utf16());
        let lines = lines_of(units.flat_map(u16::to_be_bytes).collect());
        assert!(lines == [text.as_bytes()]);
    }
}
