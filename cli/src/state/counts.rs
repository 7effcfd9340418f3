//! The file of counts, bans and learnt baselines: [`MAGIC`], a version byte, the SHA-256 of the rest,
//! and then what [`ratewall::saved_state::save`] returned.

use std::io;

use anyhow::{Context, Result, ensure};
use sha2::{Digest, Sha256};

use super::State;

const FILE: &str = "counts";
const MAGIC: &[u8] = b"ratewall state\n";
const VERSION: u8 = 1;

/// Identifies the contents of a save.
pub(crate) type Checksum = [u8; 32];

impl State {
    /// Empty if nothing usable has been saved.
    pub(crate) fn read_counts(&self) -> io::Result<Vec<u8>> {
        let saved = self.read(FILE, "counts and bans start from zero", parse)?;
        Ok(saved.unwrap_or_default())
    }

    /// `written` is the checksum of the last write. An idle proxy thus leaves its disk alone.
    pub(crate) fn write_counts(&self, saved: &[u8], written: &mut Checksum) -> io::Result<()> {
        let checksum: Checksum = Sha256::digest(saved).into();
        if checksum != *written || !self.path.join(FILE).exists() {
            self.write(FILE, &[MAGIC, &[VERSION], &checksum, saved])?;
        }
        *written = checksum;
        Ok(())
    }
}

fn parse(mut bytes: Vec<u8>) -> Result<Vec<u8>> {
    let versioned = bytes.strip_prefix(MAGIC).and_then(<[u8]>::split_first);
    let (&version, rest) = versioned.context("it does not start as saved state does")?;
    ensure!(
        version == VERSION,
        "its format has the version {version}, and this program reads only {VERSION}"
    );
    let (checksum, saved) = rest.split_first_chunk::<32>().context("it is cut short")?;
    ensure!(
        Sha256::digest(saved)[..] == *checksum,
        "it is damaged or cut short"
    );
    bytes.drain(..bytes.len() - saved.len());
    Ok(bytes)
}
