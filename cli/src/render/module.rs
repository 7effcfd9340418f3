//! The module that a proxy is to run.

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result};
use ratewall::address::Tables;
use ratewall::features::Features;

use crate::pack;

/// A `ratewall.wasm`.
pub(crate) struct Module {
    bytes: Cow<'static, [u8]>,
    /// The address data that is packed into it.
    pub tables: Tables,
}

impl Module {
    /// Reads that file, or without a path takes the module that is built into this program.
    pub(crate) fn read(path: Option<&Path>) -> Result<Module> {
        Ok(match path {
            Some(path) => Module {
                tables: pack::tables_of(path)?,
                bytes: pack::read(path)?.into(),
            },
            None => Module {
                tables: Tables::default(),
                bytes: pack::carried_module()?.into(),
            },
        })
    }

    /// Saves a copy that is fitted to these features, or the module as it is if it cannot be fitted.
    /// The digest is in the file's name, so that a file which a proxy uses is never overwritten.
    pub(crate) fn save_in(&self, folder: &Path, features: Features) -> Result<PathBuf> {
        let fitted = ratewall_fit::fit(&self.bytes, features)?;
        let bytes = fitted.as_deref().unwrap_or(&self.bytes);
        let digest = pack::image::sha256(bytes);
        let path = folder.join(format!("ratewall-{}.wasm", &digest[..16]));
        if !path.exists() {
            fs::create_dir_all(folder)
                .and_then(|()| ratewall_files::write_atomically(&path, bytes))
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(path)
    }
}

/// Where this program keeps what it installs.
pub(crate) fn data_folder() -> Result<PathBuf> {
    let named = env::var_os("XDG_DATA_HOME").map(PathBuf::from);
    let folder = named
        .filter(|folder| folder.is_absolute())
        .or_else(|| Some(env::home_dir()?.join(".local/share")))
        .context("there is no home folder; set XDG_DATA_HOME")?;
    Ok(folder.join("ratewall"))
}
