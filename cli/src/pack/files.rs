//! Reads databases as publishers hand them out.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use flate2::read::MultiGzDecoder;

const MAX_BYTES: u64 = 1 << 30;
const TOO_LARGE: &str = "it is over the limit of 1 GiB";
const TAR_BLOCK: usize = 512;

/// A file's contents, taken out of gzip and tar if need be.
pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    let contents = || {
        let file = File::open(path)?;
        ensure!(file.metadata()?.len() <= MAX_BYTES, TOO_LARGE);
        let mut bytes = read_bounded(file)?;
        if bytes.starts_with(&[0x1F, 0x8B]) {
            bytes = read_bounded(MultiGzDecoder::new(&bytes[..]))
                .context("cannot undo its gzip compression")?;
        }
        ensure!(
            !bytes.starts_with(b"PK\x03\x04"),
            "it is a zip archive; unzip it first"
        );
        if bytes.get(257..262) == Some(b"ustar") {
            return Ok(database_in_tar(&bytes)
                .context("this tar archive holds no whole .mmdb file")?
                .to_vec());
        }
        Ok(bytes)
    };
    contents().with_context(|| format!("cannot read {}", path.display()))
}

fn read_bounded(source: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, TOO_LARGE);
    Ok(bytes)
}

/// The first `.mmdb` member, as in MaxMind's downloads.
fn database_in_tar(mut archive: &[u8]) -> Option<&[u8]> {
    loop {
        let (header, rest) = archive.split_first_chunk::<TAR_BLOCK>()?;
        let name = header[..100].split(|&byte| byte == 0).next()?;
        let size = str::from_utf8(&header[124..136])
            .ok()?
            .trim_matches([' ', '\0']);
        let size = usize::from_str_radix(size, 8).ok()?;
        // macOS adds a `._` twin of each file, and pax headers borrow their file's name.
        let is_twin = name.rsplit(|&byte| byte == b'/').next()?.starts_with(b"._");
        if name.ends_with(b".mmdb") && matches!(header[156], 0 | b'0') && !is_twin {
            return rest.get(..size);
        }
        archive = rest.get(size.next_multiple_of(TAR_BLOCK)..)?;
    }
}

pub(crate) fn is_same(a: &Path, b: &Path) -> bool {
    matches!((a.canonicalize(), b.canonicalize()), (Ok(a), Ok(b)) if a == b)
}
