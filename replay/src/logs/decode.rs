//! Turns a file as people save it into UTF-8 with one record a line.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use bzip2::read::MultiBzDecoder;
use flate2::read::MultiGzDecoder;
use liblzma::read::XzDecoder;
use liblzma::stream::{CONCATENATED, Stream};
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use super::json_records::JsonRecords;
use super::lines::{CHUNK, Input};

/// Downloads are sometimes compressed a second time.
const MAX_LAYERS: usize = 2;
/// Enough for `xz -9`.
const MAX_XZ_MEMORY: u64 = 256 << 20;
/// Enough to see whether the file is a JSON array of records.
const JSON_START_BYTES: u64 = 64;

/// Undoes compression and UTF-16, and puts each record of a JSON array on a line of its own.
pub(super) fn as_text(input: Input) -> io::Result<Input> {
    let (mut start, mut input) = peek(input, 4)?;
    for _ in 0..MAX_LAYERS {
        let decompressed: Input = match start[..] {
            [0x1F, 0x8B, ..] => Box::new(MultiGzDecoder::new(input)),
            [b'B', b'Z', b'h', _] => Box::new(MultiBzDecoder::new(input)),
            [0xFD, b'7', b'z', b'X'] => {
                let stream = Stream::new_stream_decoder(MAX_XZ_MEMORY, CONCATENATED)?;
                Box::new(XzDecoder::new_stream(input, stream))
            }
            [0x28, 0xB5, 0x2F, 0xFD] | [0x50..=0x5F, 0x2A, 0x4D, 0x18] => Box::new(Zstd {
                input: BufReader::new(input),
                frame: FrameDecoder::new(),
            }),
            _ => break,
        };
        (start, input) = peek(decompressed, 4)?;
    }
    let input = match start[..] {
        [b'P', b'K', 3, 4] => return Err(io::Error::other("it is a zip archive; unpack it first")),
        [0xFF, 0xFE, ..] | [1..=127, 0, 1..=127, 0] => Utf16::open(input, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=127, 0, 1..=127] => Utf16::open(input, u16::from_be_bytes),
        _ => input,
    };
    let (start, input) = peek(input, JSON_START_BYTES)?;
    Ok(JsonRecords::one_a_line(&start, input))
}

/// The first bytes, and the whole input.
fn peek(mut input: Input, length: u64) -> io::Result<(Vec<u8>, Input)> {
    let mut start = Vec::new();
    input.by_ref().take(length).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(input))))
}

/// Reads every frame of a zstd file. The crate's own reader stops after the first.
struct Zstd {
    input: BufReader<Input>,
    frame: FrameDecoder,
}

impl Read for Zstd {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let damaged = |_| io::Error::other("its zstd data is damaged or cut short");
        while self.frame.can_collect() == 0 {
            if !self.frame.is_finished() {
                let strategy = BlockDecodingStrategy::UptoBytes(CHUNK);
                self.frame
                    .decode_blocks(&mut self.input, strategy)
                    .map_err(damaged)?;
            } else if self.input.fill_buf()?.is_empty() {
                return Ok(0);
            } else {
                match self.frame.reset(&mut self.input) {
                    Err(FrameDecoderError::ReadFrameHeaderError(
                        ReadFrameHeaderError::SkipFrame { length, .. },
                    )) => {
                        io::copy(
                            &mut self.input.by_ref().take(length.into()),
                            &mut io::sink(),
                        )?;
                    }
                    other => other.map_err(damaged)?,
                }
            }
        }
        self.frame.read(buffer)
    }
}

/// Reads UTF-16 as UTF-8.
struct Utf16 {
    input: Input,
    unit: fn([u8; 2]) -> u16,
    /// Half a pair of surrogates waits here for the other half.
    undecoded: Vec<u8>,
    decoded: Cursor<Vec<u8>>,
}

impl Utf16 {
    fn open(input: Input, unit: fn([u8; 2]) -> u16) -> Input {
        Box::new(Self {
            input,
            unit,
            undecoded: Vec::new(),
            decoded: Cursor::default(),
        })
    }
}

impl Read for Utf16 {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if let count @ 1.. = self.decoded.read(buffer)? {
            return Ok(count);
        }
        let mut chunk = self.input.by_ref().take(CHUNK as u64);
        let is_full = chunk.read_to_end(&mut self.undecoded)? == CHUNK;
        let pairs = self.undecoded.as_chunks().0.iter();
        let mut units: Vec<u16> = pairs.copied().map(self.unit).collect();
        units.pop_if(|last| is_full && (0xD800..0xDC00).contains(last));
        self.undecoded.drain(..units.len() * 2);
        self.decoded = Cursor::new(String::from_utf16_lossy(&units).into_bytes());
        self.decoded.read(buffer)
    }
}
