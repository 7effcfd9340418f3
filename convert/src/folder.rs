//! Decides which files of a folder are read.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::terraform;

pub(crate) const EXTENSIONS: [&str; 6] = [".json", ".yaml", ".yml", ".template", ".tf", ".tfstate"];
const MAX_FOLDER_DEPTH: usize = 4;

/// The files that [`read`](crate::read) would read for a path. Adds a warning that names what else a folder holds.
pub fn files(path: &Path, warnings: &mut Vec<String>) -> Result<Vec<PathBuf>> {
    if path.is_dir() {
        files_in(path, 0, &mut HashSet::new(), warnings)
    } else {
        Ok(vec![path.to_owned()])
    }
}

/// Subfolders are searched only if the folder has no files of its own, as with Curiefense's `config/json/`.
/// `visited` has the folders that were read, to which symbolic links may lead back.
fn files_in(
    folder: &Path,
    depth: usize,
    visited: &mut HashSet<PathBuf>,
    warnings: &mut Vec<String>,
) -> Result<Vec<PathBuf>> {
    if !visited.insert(real_path(folder)) {
        return Ok(Vec::new());
    }
    let entries = fs::read_dir(folder).and_then(|entries| entries.collect::<Result<Vec<_>, _>>());
    let mut entries = entries.with_context(|| format!("cannot read {}", folder.display()))?;
    entries.retain(|entry| !entry.file_name().to_string_lossy().starts_with('.'));
    // Beside its templates, the CDK writes files that describe the same resources again.
    if folder.join("manifest.json").exists() && folder.join("cdk.out").is_file() {
        entries.retain(|entry| {
            entry.path().is_dir()
                || entry
                    .file_name()
                    .to_string_lossy()
                    .ends_with(".template.json")
        });
    }
    entries.sort_by_key(fs::DirEntry::file_name);
    let (folders, files): (Vec<_>, Vec<_>) = entries
        .iter()
        .map(fs::DirEntry::path)
        .partition(|path| path.is_dir());
    let name_of = |path: &PathBuf| {
        path.file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned()
    };
    if files
        .iter()
        .any(|path| terraform::is_configuration_file(&name_of(path)))
    {
        // A module's other files are its own business, but for one with ratewall's `Settings`.
        let is_read = |name: String| {
            terraform::is_configuration_file(&name)
                || terraform::is_loaded_variable_file(&name)
                || name.starts_with("ratewall.")
        };
        return Ok(files
            .into_iter()
            .filter(|path| is_read(name_of(path)))
            .collect());
    }
    let (mut files, mut unread): (Vec<_>, Vec<_>) = files.into_iter().partition(|path| {
        let name = path.to_string_lossy().to_ascii_lowercase();
        let name = without_compression(&name);
        // Opening a named pipe would wait for ever. A broken link is read, so that it gives an error.
        let is_special = path.exists() && !path.is_file();
        !is_special && EXTENSIONS.iter().any(|extension| name.ends_with(extension))
    });
    if files.is_empty() && depth < MAX_FOLDER_DEPTH {
        for folder in folders {
            files.extend(files_in(&folder, depth + 1, visited, warnings)?);
        }
    } else if !files
        .iter()
        .any(|file| name_of(file).starts_with("serverless."))
    {
        // A service is the exception, as it names the files that it needs from its subfolders.
        let is_new = |folder: &PathBuf| !visited.contains(&real_path(folder));
        unread.extend(folders.into_iter().filter(is_new));
    }
    if !unread.is_empty() {
        let names = unread
            .iter()
            .filter_map(|path| path.file_name())
            .map(|name| name.to_string_lossy());
        warnings.push(format!(
            "{}: not read: {}",
            folder.display(),
            names.collect::<Vec<_>>().join(", ")
        ));
    }
    Ok(files)
}

/// The same for every path that leads to one file or folder.
pub(crate) fn real_path(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

/// A file's name without the ending that compressing it added.
pub(crate) fn without_compression(name: &str) -> &str {
    let mut endings = [".gz", ".zst", ".bz2", ".xz"].into_iter();
    endings
        .find_map(|ending| name.strip_suffix(ending))
        .unwrap_or(name)
}
