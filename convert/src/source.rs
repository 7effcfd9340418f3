//! From paths to the documents in them, without the wrappers that tools put around them.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

use super::parse::parse;
use super::report::Report;
use super::value::has;
use ratewall_files::read_text;

const EXTENSIONS: [&str; 4] = [".json", ".yaml", ".yml", ".template"];
const MAX_FOLDER_DEPTH: usize = 4;

/// The text of one file.
pub struct Source {
    pub name: String,
    pub text: String,
    /// Found in a folder, and so perhaps not meant for us.
    pub found: bool,
}

pub struct Document {
    /// The name of its file.
    pub origin: String,
    pub value: Value,
    pub found: bool,
}

/// Also returns remarks on what folders hold besides.
pub fn read(paths: &[PathBuf]) -> Result<(Vec<Source>, Vec<String>)> {
    let mut remarks = Vec::new();
    let mut sources: Vec<Source> = Vec::new();
    for path in paths {
        let found = path.is_dir();
        let files = files(path, &mut remarks)?;
        if files.is_empty() {
            bail!("{} holds no {} file", path.display(), EXTENSIONS.join(", "));
        }
        for file in files {
            let name = file.display().to_string();
            if sources.iter().all(|source| source.name != name) {
                sources.push(Source {
                    name,
                    text: read_text(&file)?,
                    found,
                });
            }
        }
    }
    Ok((sources, remarks))
}

/// The files that a path stands for.
pub fn files(path: &Path, remarks: &mut Vec<String>) -> Result<Vec<PathBuf>> {
    match path.is_dir() {
        true => files_in(path, 0, remarks),
        false => Ok(vec![path.to_owned()]),
    }
}

/// A folder's own files; those of its subfolders only if it has none, as in Curiefense's `config/json/`.
fn files_in(folder: &Path, depth: usize, remarks: &mut Vec<String>) -> Result<Vec<PathBuf>> {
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
    let (mut files, mut unread): (Vec<_>, Vec<_>) = files.into_iter().partition(|path| {
        let name = path.to_string_lossy().to_ascii_lowercase();
        EXTENSIONS
            .iter()
            .any(|extension| name.trim_end_matches(".gz").ends_with(extension))
    });
    if files.is_empty() && depth < MAX_FOLDER_DEPTH {
        for folder in folders {
            files.extend(files_in(&folder, depth + 1, remarks)?);
        }
    } else {
        unread.extend(folders);
    }
    if !unread.is_empty() {
        let names = unread
            .iter()
            .filter_map(|path| path.file_name())
            .map(|name| name.to_string_lossy());
        remarks.push(format!(
            "{}: not read: {}",
            folder.display(),
            names.collect::<Vec<_>>().join(", ")
        ));
    }
    Ok(files)
}

pub fn documents(sources: &[Source], report: &mut Report) -> Result<Vec<Document>> {
    let mut documents = Vec::new();
    for Source { name, text, found } in sources {
        if name.ends_with(".tf") {
            bail!(
                "{name}: Terraform is not read. Convert what `aws wafv2 get-web-acl` prints for this web ACL"
            );
        }
        let parsed = parse(text).with_context(|| name.clone())?;
        if parsed.documents.is_empty() && !found {
            bail!("{name} is empty");
        }
        for member in parsed.repeated {
            report.remark(format!(
                "{name}: an object has the member {member:?} twice; the last one counts"
            ));
        }
        for value in parsed.documents {
            let value = unwrap(value).with_context(|| name.clone())?;
            documents.push(Document {
                origin: name.clone(),
                value,
                found: *found,
            });
        }
    }
    Ok(documents)
}

pub fn is_wrapped(value: &Value) -> bool {
    [
        "status_code",
        "TemplateBody",
        "ResourceDescription",
        "resources",
    ]
    .iter()
    .any(|member| has(value, member))
}

fn unwrap(mut value: Value) -> Result<Value> {
    Ok(if has(&value, "status_code") && has(&value, "data") {
        // An SDK reply as placebo records it.
        value["data"].take()
    } else if let Some(body) = value["TemplateBody"].as_str() {
        parse(body)
            .context("in TemplateBody")?
            .documents
            .pop()
            .unwrap_or_default()
    } else if has(&value, "TemplateBody") {
        value["TemplateBody"].take()
    } else if let Some(properties) = value["ResourceDescription"]["Properties"].as_str() {
        // A reply of the Cloud Control API, which spells a resource as a template does.
        let properties = parse(properties).context("in Properties")?.documents.pop();
        json!({ "Type": value["TypeName"], "Properties": properties })
    } else if has(&value["resources"], "Resources") {
        // A Serverless Framework service.
        value["resources"].take()
    } else {
        value
    })
}
