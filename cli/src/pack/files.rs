//! Reads databases as publishers hand them out, and guards the files that `pack` would replace.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result};
use memchr::memmem::find;
use ratewall::{address, features};
use tar::Archive;

const MAX_BYTES: usize = 1 << 30;

/// A file's contents, decompressed and taken out of a tar archive if need be.
pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    let bytes = ratewall_files::read_bytes(path, MAX_BYTES)?;
    if bytes.get(257..262) != Some(b"ustar") {
        return Ok(bytes);
    }
    let database = database_in_tar(&bytes).ok().flatten();
    database.with_context(|| {
        let path = path.display();
        format!("cannot read {path}: this tar archive holds no whole .mmdb file")
    })
}

/// The first `.mmdb` member, as in MaxMind's downloads.
fn database_in_tar(archive: &[u8]) -> io::Result<Option<Vec<u8>>> {
    for entry in Archive::new(archive).entries()? {
        let entry = entry?;
        let path = entry.path()?;
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        // macOS adds a `._` twin of each file.
        if name.ends_with(".mmdb")
            && !name.starts_with("._")
            && entry.header().entry_type().is_file()
        {
            let rest = archive.get(entry.raw_file_position() as usize..);
            let contents = rest.and_then(|rest| rest.get(..entry.size() as usize));
            return Ok(contents.map(Vec::from));
        }
    }
    Ok(None)
}

/// Whether it is ratewall's module, of any release.
pub(super) fn is_module(mut file: File) -> bool {
    let mut bytes = vec![0; 4];
    (file.read_exact(&mut bytes).is_ok() && bytes == b"\0asm")
        && file.take(MAX_BYTES as u64).read_to_end(&mut bytes).is_ok()
        && (find(&bytes, address::SLOT_MAGIC).or_else(|| find(&bytes, &features::SLOT_MAGIC)))
            .is_some()
}

/// Whether it is an image archive that `pack` wrote.
pub(super) fn is_image(file: File) -> bool {
    let mut archive = Archive::new(file);
    // The third member is the manifest for Docker, which has the image's name.
    let manifest = archive.entries().ok().and_then(|mut all| all.nth(2)?.ok());
    let text = manifest.and_then(|entry| io::read_to_string(entry.take(4096)).ok());
    text.is_some_and(|text| text.contains(r#""RepoTags":["ratewall:"#))
}
