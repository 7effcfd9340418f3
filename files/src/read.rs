//! Reads files as people save them: compressed, with a byte-order mark, or as UTF-16.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use encoding_rs_io::DecodeReaderBytesBuilder;
use liblzma::read::XzDecoder;
use niffler::Format;
use ratewall::config::{MAX_BYTES, utf8_text};

/// A stream of bytes from a file or a pipe.
pub type Input = Box<dyn Read>;

/// niffler refuses anything shorter, such as `{}`.
const SHORTEST_FOR_NIFFLER: usize = 5;

/// The file's bytes as they are. The path `-` is standard input.
pub fn open(path: &Path) -> io::Result<Input> {
    Ok(match path.to_str() {
        Some("-") => Box::new(io::stdin()),
        _ => Box::new(File::open(path)?),
    })
}

/// Undoes gzip, zstd, bzip2 or xz. Input that is not compressed passes through.
pub fn decompress(input: impl Read + 'static) -> io::Result<Input> {
    let mut input = BufReader::new(input);
    match input.fill_buf()? {
        [b'P', b'K', 3, 4, ..] => {
            return Err(io::Error::other("it is a zip archive; unpack it first"));
        }
        start if start.len() < SHORTEST_FOR_NIFFLER => return Ok(Box::new(input)),
        _ => {}
    }
    match niffler::sniff(Box::new(input)).map_err(io::Error::other)? {
        // Of xz files that were joined with `cat`, niffler's reader would silently give only the first.
        (input, Format::Lzma) => Ok(Box::new(XzDecoder::new_multi_decoder(input))),
        (input, _) => Ok(niffler::get_reader(input).map_err(io::Error::other)?.0),
    }
}

/// Drops a byte-order mark, and turns the UTF-16 that follows one into UTF-8. Other bytes pass through.
pub fn as_utf8<R: Read>(input: R) -> impl Read + use<R> {
    let mut builder = DecodeReaderBytesBuilder::new();
    builder.utf8_passthru(true).strip_bom(true).build(input)
}

/// The whole file, decompressed. It is an error if that is more than `limit` bytes.
pub fn read_bytes(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let read = || bounded(decompress(open(path)?)?, limit);
    read().with_context(|| format!("cannot read {}", path.display()))
}

/// The whole file as text, decompressed, and no larger than a configuration may be.
pub fn read_text(path: &Path) -> Result<String> {
    let read = || {
        let bytes = bounded(as_utf8(decompress(open(path)?)?), MAX_BYTES)?;
        utf8_text(bytes).map_err(anyhow::Error::msg)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

fn bounded(source: impl Read, limit: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = source.take(limit as u64 + 1).read_to_end(&mut bytes);
    read.context("it is damaged or cut short")?;
    ensure!(
        bytes.len() <= limit,
        "larger than the limit of {} MB",
        limit >> 20
    );
    Ok(bytes)
}
