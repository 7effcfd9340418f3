//! Reads a JSON array of records, or records that span several lines, as one record a line.

use std::io::{self, Cursor, Read};

use ratewall_files::Input;

/// Enough to see whether the file is a JSON array of records.
const START_BYTES: u64 = 64;
/// The members under which Azure, CloudWatch and CloudTrail put the array.
const ENVELOPES: [&[u8]; 3] = [b"{\"records\":[", b"{\"events\":[", b"{\"Records\":["];

/// Replaces each byte in place, so it holds no record in memory.
pub(super) struct JsonRecords {
    input: Input,
    /// How many brackets are open around a record.
    record_depth: usize,
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
}

impl JsonRecords {
    /// Returns `input` as it is, unless its start shows such a file.
    pub(super) fn one_a_line(mut input: impl Read + 'static) -> io::Result<Input> {
        let mut start = Vec::new();
        input.by_ref().take(START_BYTES).read_to_end(&mut start)?;
        let input = Box::new(Cursor::new(start.clone()).chain(input));
        let start = start.trim_ascii_start();
        let mut compact = start.to_vec();
        compact.retain(|byte| !byte.is_ascii_whitespace());
        let record_depth = match start {
            _ if ENVELOPES
                .iter()
                .any(|envelope| compact.starts_with(envelope)) =>
            {
                2
            }
            _ if compact.starts_with(b"[{") => 1,
            [b'{', b'\r' | b'\n', ..] => 0,
            _ => return Ok(input),
        };
        Ok(Box::new(Self {
            input,
            record_depth,
            depth: 0,
            is_in_string: false,
            is_escaped: false,
        }))
    }

    /// The byte to give out for this one, if any. Each record is followed by a line feed.
    fn convert(&mut self, byte: u8) -> Option<u8> {
        let was_in_record = self.depth > self.record_depth;
        match byte {
            _ if self.is_escaped => self.is_escaped = false,
            b'\\' if self.is_in_string => self.is_escaped = true,
            b'"' => self.is_in_string = !self.is_in_string,
            _ if self.is_in_string => {}
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            _ if was_in_record && byte.is_ascii_whitespace() => return None,
            _ => {}
        }
        if was_in_record || self.depth > self.record_depth {
            Some(byte)
        } else if matches!(byte, b',' | b']' | b'\n') {
            Some(b'\n')
        } else {
            // An envelope's other members are dropped. Anything else becomes a line, and is read or reported.
            let is_in_envelope = self.record_depth == 2 && self.depth == 1;
            (!is_in_envelope && !matches!(byte, b'[' | b'}')).then_some(byte)
        }
    }
}

impl Read for JsonRecords {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let (count, mut kept) = (self.input.read(buffer)?, 0);
            for index in 0..count {
                if let Some(byte) = self.convert(buffer[index]) {
                    buffer[kept] = byte;
                    kept += 1;
                }
            }
            if kept > 0 || count == 0 {
                return Ok(kept);
            }
        }
    }
}
