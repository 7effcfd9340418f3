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
    /// Whether its file is from an earlier release, so that only the address data was taken from it.
    pub is_renewed: bool,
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
            return Ok(Module {
                bytes,
                is_renewed: false,
            });
        };
        let module = Module {
            bytes: pack::read(path)?.into(),
            is_renewed: false,
        };
        // SAFETY: the tables are dropped at once.
        unsafe { module.tables() }.with_context(|| path.display().to_string())?;
        if module.is_from_earlier_release()
            && let Ok(mut built_in) = Module::read(None)
        {
            built_in.is_renewed = true;
            return built_in.with_tables(module.table_bytes()?);
        }
        Ok(module)
    }

    /// Such a module would refuse members that the short form and `run` put into the rules. A module
    /// has no version to ask for, but one that knows those members has these texts, even when fitted.
    fn is_from_earlier_release(&self) -> bool {
        let lacks = |text: &str| memchr::memmem::find(&self.bytes, text.as_bytes()).is_none();
        ["ratewall.forwarded_for", "FormerId", "PackedRanges"]
            .into_iter()
            .any(lacks)
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// For a proxy that gets its module elsewhere, and presumably a copy of the file `path`.
    pub(super) fn warn_if_renewed(&self, path: Option<&Path>) {
        if let Some(path) = path.filter(|_| self.is_renewed).map(Path::display) {
            eprintln!(
                "warning: {path} is from an earlier release, whose filter may refuse these rules. Give the proxy \
                 what `ratewall pack --wasm {path} -o NEW.wasm` writes, which has the same address data"
            );
        }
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
            is_renewed: self.is_renewed,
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
