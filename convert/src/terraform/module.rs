//! Reads a module: the configuration files of one folder.

use std::cell::{Cell, OnceCell};
use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use super::limits::{MAX_FILE_BYTES, MAX_TOTAL_BYTES};
use super::syntax::{self, Declaration, Expression};
use crate::Source;
use crate::folder::{real_path, without_compression};

/// The declarations of one folder.
pub(super) struct Module {
    pub(super) folder: PathBuf,
    pub(super) declarations: Vec<Declaration>,
    /// The indexes of the declarations of each kind and labels, joined by dots.
    by_name: HashMap<String, Vec<usize>>,
    /// Where each local is: the index of its declaration, and of its argument.
    locals: OnceCell<HashMap<String, Vec<(usize, usize)>>>,
    /// How many of the declarations are from files that must agree. The rest only lie beside a file that was named.
    agreeing: Option<usize>,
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
        module.agreeing = Some(module.declarations.len());
        let named: HashSet<_> = named
            .iter()
            .map(|source| real_path(source.name.as_ref()))
            .collect();
        for path in files_in(folder, is_configuration_file)? {
            if !named.contains(&real_path(&path))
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
    pub(super) fn empty(folder: &Path) -> Module {
        Module {
            folder: folder.into(),
            declarations: Vec::new(),
            by_name: HashMap::new(),
            locals: OnceCell::new(),
            agreeing: None,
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
        declarations
            .into_iter()
            .for_each(|declaration| self.declare(declaration));
        Ok(())
    }

    pub(super) fn declare(&mut self, declaration: Declaration) {
        let known = self
            .by_name
            .entry(key(&declaration.kind, &declaration.labels));
        known.or_default().push(self.declarations.len());
        self.declarations.push(declaration);
    }

    /// The index of the first declaration with this kind and these labels.
    pub(super) fn find(&self, kind: &str, labels: &[&str]) -> Option<usize> {
        self.by_name.get(&key(kind, labels))?.first().copied()
    }

    /// The declaration at this index. Fails, as Terraform does, if another has its name.
    pub(super) fn only(&self, index: usize) -> Result<&Declaration, String> {
        let declaration = &self.declarations[index];
        let name = key(&declaration.kind, &declaration.labels);
        match self.by_name[&name][..] {
            [first, second, ..] if self.must_agree(second) => {
                let [first, second] = [first, second].map(|index| &self.declarations[index].place);
                Err(format!("{second}: {name} is also declared at {first}"))
            }
            _ => Ok(declaration),
        }
    }

    fn must_agree(&self, index: usize) -> bool {
        self.agreeing.is_none_or(|count| index < count)
    }

    /// Fails if it is defined twice, or may be in a block that cannot be parsed.
    pub(super) fn local(&self, name: &str) -> Result<Option<&Expression>, String> {
        let blocks = self.by_name.get("locals").into_iter().flatten();
        let mut bodies = blocks.map(|index| (*index, self.declarations[*index].body()));
        let locals = self.locals.get_or_init(|| {
            let mut locals = HashMap::<_, Vec<_>>::new();
            for (index, body) in bodies.clone() {
                for (argument, (name, _)) in
                    body.iter().flat_map(|body| &body.arguments).enumerate()
                {
                    locals
                        .entry(name.clone())
                        .or_default()
                        .push((index, argument));
                }
            }
            locals
        });
        let at = |(index, argument): (usize, usize)| {
            Ok::<_, String>(&self.declarations[index].body()?.arguments[argument].1)
        };
        match locals.get(name).map_or(&[][..], Vec::as_slice) {
            [] => bodies
                .find_map(|(_, body)| body.err())
                .map_or(Ok(None), Err),
            [first, second, ..] if self.must_agree(second.0) => Err(format!(
                "{}: local.{name} is also defined at {}",
                at(*second)?.place,
                at(*first)?.place
            )),
            [first, ..] => at(*first).map(Some),
        }
    }
}

fn key(kind: &str, labels: &[impl AsRef<str>]) -> String {
    labels
        .iter()
        .fold(kind.to_owned(), |key, label| key + "." + label.as_ref())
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
