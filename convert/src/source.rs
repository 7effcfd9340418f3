//! Reads the files that the user names.

use std::collections::HashSet;
use std::path::PathBuf;

use anyhow::{Result, bail};
use ratewall_files::read_text;

use crate::folder::{EXTENSIONS, files, real_path};

/// The text of one file.
#[derive(Clone)]
pub struct Source {
    /// The file's path, as messages show it.
    pub name: String,
    /// The file's content.
    pub text: String,
    /// True if the user named its folder and not the file itself. Such a file may hold something other than rules.
    pub is_from_folder: bool,
}

impl Source {
    /// A file that the user named.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Source {
        Source {
            name: name.into(),
            text: text.into(),
            is_from_folder: false,
        }
    }
}

/// Reads files and folders; `-` is standard input. Also returns warnings that name the files which were not read.
pub fn read(paths: &[PathBuf]) -> Result<(Vec<Source>, Vec<String>)> {
    let mut warnings = Vec::new();
    let (mut sources, mut seen) = (Vec::new(), HashSet::new());
    for path in paths {
        let files = files(path, &mut warnings)?;
        if files.is_empty() {
            bail!("{} holds no {} file", path.display(), EXTENSIONS.join(", "));
        }
        for file in files {
            if seen.insert(real_path(&file)) {
                sources.push(Source {
                    name: file.display().to_string(),
                    text: read_text(&file)?,
                    is_from_folder: path.is_dir(),
                });
            }
        }
    }
    Ok((sources, warnings))
}
