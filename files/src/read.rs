//! Reads text files as people save them: with a byte-order mark, as UTF-16, or gzipped.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use flate2::read::MultiGzDecoder;
use ratewall::config::MAX_BYTES;
use ratewall::request::encoding::to_utf8;

/// The whole file as UTF-8. The path `-` is standard input.
pub fn read_text(path: &Path) -> Result<String> {
    let read = || {
        let mut bytes = match path.to_str() {
            Some("-") => bounded(io::stdin())?,
            _ => bounded(File::open(path)?)?,
        };
        if bytes.starts_with(&[0x1F, 0x8B]) {
            bytes = bounded(MultiGzDecoder::new(&bytes[..])).context("it is gzipped")?;
        }
        String::from_utf8(to_utf8(&bytes).into_owned()).map_err(|error| {
            let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
            let line = valid.split(|&byte| byte == b'\n').count();
            anyhow!("line {line} is not UTF-8; save the file as UTF-8")
        })
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

fn bounded(source: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    ensure!(
        bytes.len() <= MAX_BYTES,
        "larger than the limit of {} MB",
        MAX_BYTES >> 20
    );
    Ok(bytes)
}
