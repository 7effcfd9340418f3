//! The secrets that `run` draws once for each state folder.

use std::path::Path;
use std::{fs, io};

use anyhow::{Context, Result, anyhow, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::State;

const FILE: &str = "secrets.json";
const VERSION: u8 = 1;

/// The rules' own `Settings.Admin` and `Settings.Token` do not change these.
pub(crate) struct Secrets {
    /// It is taken only on the proxy's private socket.
    pub admin_key: String,
    /// It seals tokens unless the rules have a secret or a fleet key.
    pub token_secret: [u8; 32],
}

impl State {
    /// Draws and saves them, if the folder has none.
    pub(crate) fn secrets(&self) -> io::Result<Secrets> {
        let lost = "visitors must pass their challenges again";
        if let Some(secrets) = self.read(FILE, lost, |bytes| Secrets::parse(&bytes))? {
            return Ok(secrets);
        }
        let mut drawn = [[0; 32]; 2];
        getrandom::fill(drawn.as_flattened_mut()).map_err(|it| io::Error::other(it.to_string()))?;
        let [admin_key, token_secret] = drawn.map(|bytes| STANDARD.encode(bytes));
        let file =
            json!({ "Version": VERSION, "AdminKey": admin_key, "TokenSecret": token_secret });
        self.write(FILE, &[format!("{file:#}\n").as_bytes()])?;
        Ok(Secrets {
            admin_key,
            token_secret: drawn[1],
        })
    }
}

impl Secrets {
    /// Reads those of a folder that another program has locked.
    pub(super) fn of(folder: &Path) -> Result<Secrets> {
        let path = folder.join(FILE);
        let secrets = fs::read(&path).map_err(anyhow::Error::from);
        secrets
            .and_then(|bytes| Self::parse(&bytes))
            .with_context(|| format!("cannot read {}", path.display()))
    }

    /// No error quotes the file.
    fn parse(bytes: &[u8]) -> Result<Secrets> {
        let file: Value = serde_json::from_slice(bytes).or(Err(anyhow!("it is not JSON")))?;
        ensure!(file["Version"] == VERSION, "its Version is not {VERSION}");
        let secret = |name: &str| {
            let bytes = file[name]
                .as_str()
                .and_then(|text| STANDARD.decode(text).ok());
            let bytes = bytes.and_then(|bytes| <[u8; 32]>::try_from(bytes).ok());
            bytes.with_context(|| format!("its {name} is not 32 bytes in base64"))
        };
        Ok(Secrets {
            admin_key: STANDARD.encode(secret("AdminKey")?),
            token_secret: secret("TokenSecret")?,
        })
    }
}
