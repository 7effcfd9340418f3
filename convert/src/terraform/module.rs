//! Reads a module: the configuration files of one folder.

use std::cell::Cell;
use std::fs;
use std::path::{Path, PathBuf};

use super::limits::{MAX_FILE_BYTES, MAX_TOTAL_BYTES};
use super::syntax::{self, Declaration};
use crate::Source;
use crate::folder::without_compression;

/// The declarations of one folder.
pub(super) struct Module {
    pub(super) folder: PathBuf,
    pub(super) declarations: Vec<Declaration>,
}

/// Reads files, within the limits on their sizes.
#[derive(Default)]
pub(super) struct Reader {
    bytes_read: Cell<usize>,
}

fn base_name(name: &str) -> &str {
    without_compression(name).trim_end_matches(".json")
}

/// Whether Terraform or OpenTofu reads a file of this name as part of its folder's module.
pub(crate) fn is_configuration_file(name: &str) -> bool {
    [".tf", ".tofu"]
        .iter()
        .any(|ending| base_name(name).ends_with(ending))
}

pub(super) fn is_variable_file(name: &str) -> bool {
    base_name(name).ends_with(".tfvars")
}

/// Whether Terraform reads a file of this name without being asked to.
pub(crate) fn is_loaded_variable_file(name: &str) -> bool {
    let name = base_name(name);
    Path::new(name)
        .file_name()
        .is_some_and(|file| file == "terraform.tfvars")
        || name.ends_with(".auto.tfvars")
}

/// The files of a folder whose names `is_wanted`, in the order of their names.
pub(super) fn files_in(folder: &Path, is_wanted: fn(&str) -> bool) -> Result<Vec<PathBuf>, String> {
    let listed = fs::read_dir(if folder == "" { Path::new(".") } else { folder });
    let entries = listed.map_err(|error| format!("cannot read {}: {error}", folder.display()))?;
    let names = entries
        .flatten()
        .map(|entry| entry.file_name().to_string_lossy().into_owned());
    let names = names.filter(|name| is_wanted(name) && !name.starts_with(['.', '#']));
    let mut files: Vec<_> = names
        .map(|name| folder.join(name))
        .filter(|path| path.is_file())
        .collect();
    files.sort();
    Ok(files)
}

impl Reader {
    pub(super) fn read(&self, path: &Path) -> Result<String, String> {
        if !path.is_file() {
            return Err(format!("there is no file {}", path.display()));
        }
        let text = ratewall_files::read_text(path).map_err(|error| format!("{error:#}"))?;
        self.bytes_read.update(|bytes| bytes + text.len());
        if self.bytes_read.get() > MAX_TOTAL_BYTES {
            return Err(format!(
                "{}: the files are larger together than the limit of {} MB",
                path.display(),
                MAX_TOTAL_BYTES >> 20
            ));
        }
        Ok(text)
    }

    pub(super) fn module(&self, folder: &Path) -> Result<Module, String> {
        let mut module = Module::empty(folder);
        for path in files_in(folder, is_configuration_file)? {
            module.add(&path.display().to_string(), &self.read(&path)?)?;
        }
        Ok(module)
    }

    /// The root module. The files beside the named ones are read too, for their variables, locals and sets.
    pub(super) fn root_module(
        &self,
        folder: &Path,
        named: &[&Source],
        warnings: &mut Vec<String>,
    ) -> Result<Module, String> {
        let mut module = Module::empty(folder);
        for source in named {
            module.add(&source.name, &source.text)?;
        }
        if !named.iter().any(|source| Path::new(&source.name).is_file()) {
            return Ok(module);
        }
        for path in files_in(folder, is_configuration_file)? {
            if named.iter().all(|source| Path::new(&source.name) != path)
                && let Err(error) = self
                    .read(&path)
                    .and_then(|text| module.add(&path.display().to_string(), &text))
            {
                warnings.push(format!("not read: {error}"));
            }
        }
        Ok(module)
    }
}

impl Module {
    fn empty(folder: &Path) -> Module {
        Module {
            folder: folder.into(),
            declarations: Vec::new(),
        }
    }

    fn add(&mut self, file: &str, text: &str) -> Result<(), String> {
        check_size(file, text)?;
        // OpenTofu reads NAME.tofu in place of NAME.tf.
        if file
            .strip_suffix(".tf")
            .is_some_and(|stem| Path::new(&format!("{stem}.tofu")).is_file())
        {
            return Ok(());
        }
        let declarations = if is_json(file) {
            syntax::json::declarations(file, text)
        } else {
            syntax::native::declarations(file, text)
        }?;
        let stem = Path::new(base_name(file))
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy();
        let can_change_rules = |found: &&Declaration| {
            ["variable", "locals", "module"].contains(&&*found.kind)
                || found.first_label().starts_with("aws_waf")
        };
        if let Some(found) = declarations
            .iter()
            .find(can_change_rules)
            .filter(|_| stem == "override" || stem.ends_with("_override"))
        {
            return Err(format!(
                "{}: override files are not merged; convert the JSON of a plan instead",
                found.place
            ));
        }
        self.declarations.extend(declarations);
        Ok(())
    }

    /// The index of the declaration with this kind and these labels.
    pub(super) fn find(&self, kind: &str, labels: &[&str]) -> Option<usize> {
        self.declarations
            .iter()
            .position(|declaration| declaration.kind == kind && declaration.labels == labels)
    }
}

pub(super) fn is_json(file: &str) -> bool {
    without_compression(file).ends_with(".json")
}

pub(super) fn check_size(file: &str, text: &str) -> Result<(), String> {
    if text.len() > MAX_FILE_BYTES {
        return Err(format!(
            "{file}: larger than the limit of {} MB",
            MAX_FILE_BYTES >> 20
        ));
    }
    Ok(())
}
