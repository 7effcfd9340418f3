//! The module that a proxy is to run.

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::{env, fs, ptr};

use anyhow::{Context, Result};
use ratewall::address::Tables;
use ratewall::features::Features;

use crate::pack;

/// A `ratewall.wasm`.
pub(crate) struct Module {
    bytes: Cow<'static, [u8]>,
}

/// A module that has no more than some rules need; or for the native library, only its address data.
pub(crate) struct Fitted {
    bytes: Vec<u8>,
    extension: &'static str,
}

impl Module {
    /// Reads that file, or without a path takes the module that is built into this program.
    pub(crate) fn read(path: Option<&Path>) -> Result<Module> {
        let Some(path) = path else {
            let bytes = pack::carried_module()?.into();
            return Ok(Module { bytes });
        };
        let module = Module {
            bytes: pack::read(path)?.into(),
        };
        // SAFETY: the tables are dropped at once.
        unsafe { module.tables() }.with_context(|| path.display().to_string())?;
        if module.is_from_first_release()
            && let Ok(built_in) = Module::read(None)
        {
            return built_in.with_tables(module.table_bytes()?);
        }
        Ok(module)
    }

    /// Release 0.1.0 would refuse the settings that `run` adds to the rules, so only its address data
    /// can be used. It has no version to ask for, but every later module has this text.
    fn is_from_first_release(&self) -> bool {
        memchr::memmem::find(&self.bytes, b"ratewall.forwarded_for").is_none()
    }

    /// The address data that is packed into it, as bytes.
    pub(crate) fn table_bytes(&self) -> Result<&[u8]> {
        Ok(pack::module::Module::parse(&self.bytes)?.tables())
    }

    /// The address data that is packed into it.
    ///
    /// # Safety
    ///
    /// The result, and any rules that were loaded with it, must be dropped before this module is.
    /// `Tables` asks for bytes that last for ever, but `run` gets new ones every day and cannot leak them.
    pub(crate) unsafe fn tables(&self) -> Result<Tables> {
        // SAFETY: the bytes are never changed or moved, and the caller keeps them alive.
        let bytes: &'static [u8] = unsafe { &*ptr::from_ref(self.table_bytes()?) };
        Tables::parse(bytes).map_err(anyhow::Error::msg)
    }

    /// A copy with this address data in place of its own.
    pub(crate) fn with_tables(&self, tables: &[u8]) -> Result<Module> {
        let bytes = pack::module::Module::parse(&self.bytes)?.with_tables(tables)?;
        Ok(Module {
            bytes: bytes.into(),
        })
    }

    /// A copy that is fitted to these features, or the module as it is if it cannot be fitted.
    pub(crate) fn fitted(&self, features: Features) -> Result<Fitted> {
        let fitted = ratewall_fit::fit(&self.bytes, features)?;
        let bytes = fitted.unwrap_or_else(|| self.bytes.to_vec());
        let extension = "wasm";
        Ok(Fitted { bytes, extension })
    }

    /// The file of address data that the native library reads.
    pub(crate) fn address_file(&self) -> Result<Fitted> {
        Ok(Fitted {
            bytes: self.table_bytes()?.to_vec(),
            extension: "addresses",
        })
    }
}

impl Fitted {
    /// The digest is in the file's name, so that a file which a proxy uses is never overwritten.
    pub(crate) fn path_in(&self, folder: &Path) -> PathBuf {
        let digest = pack::image::sha256(&self.bytes);
        folder.join(format!("ratewall-{}.{}", &digest[..16], self.extension))
    }

    /// `path` is from [`Fitted::path_in`].
    pub(crate) fn save(&self, path: &Path) -> Result<()> {
        if path.exists() {
            return Ok(());
        }
        fs::create_dir_all(path.parent().unwrap_or(path))
            .and_then(|()| ratewall_files::write_atomically(path, &self.bytes))
            .with_context(|| format!("cannot write {}", path.display()))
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
