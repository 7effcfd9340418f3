//! `--ranges`: a folder with a file for each list.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::{FOLDERS, Lists, check_name, merge, parse, unix_time};
use crate::pack::files;

/// Holds files under the names that their publishers give them.
const NATIVE: &str = "native/";

/// How publishers' names for their files end, and the lists that they are. The first that fits counts.
const PUBLISHED: [(&str, &str); 18] = [
    ("googlebot", "crawlers/googlebot"),
    ("common-crawlers", "crawlers/googlebot"),
    ("special-crawlers", "crawlers/google-special"),
    ("user-triggered-fetchers", "crawlers/google-user-triggered"),
    ("fetchers-google", "crawlers/google-user-triggered-google"),
    ("bingbot", "crawlers/bingbot"),
    ("applebot", "crawlers/applebot"),
    ("duckduckbot", "crawlers/duckduckbot"),
    ("gptbot", "crawlers/gptbot"),
    ("searchbot", "crawlers/oai-searchbot"),
    ("chatgpt-user", "crawlers/chatgpt-user"),
    ("perplexitybot", "crawlers/perplexitybot"),
    ("perplexity-user", "crawlers/perplexity-user"),
    ("ccbot", "crawlers/ccbot"),
    ("egress-ip-ranges", "exempt/icloud-private-relay"),
    ("public_ip_ranges", "cloud/oracle"),
    ("ip-ranges", "cloud/aws"),
    ("cloud", "cloud/gcp"),
];

pub(super) fn read(root: &Path, remarks: &mut Vec<String>) -> Result<Lists> {
    let mut lists = Lists::new();
    for path in entries(root)? {
        let folder = format!("{}/", name_of(&path));
        if !path.is_dir() || folder != NATIVE && !FOLDERS.contains(&folder.as_str()) {
            remarks.push(format!(
                "{}: not a folder of lists, and not read",
                path.display()
            ));
            continue;
        }
        for file in entries(&path)? {
            let bytes = files::read(&file)?;
            let mut add = || {
                let name = list_name(&folder, &name_of(&file))?;
                let list = parse::list(&name, &bytes, unix_time(file.metadata()?.modified()?))?;
                merge(&mut lists, &name, list);
                anyhow::Ok(())
            };
            add().with_context(|| file.display().to_string())?;
        }
    }
    ensure!(
        !lists.is_empty(),
        "{}: no lists here; they go in the folders {} and {NATIVE}",
        root.display(),
        FOLDERS.join(" ")
    );
    Ok(lists)
}

/// Sorted, and without what file managers and authors leave beside data.
fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let list = || {
        fs::read_dir(folder)?
            .map(|entry| Ok(entry?.path()))
            .collect()
    };
    let paths: Result<Vec<PathBuf>> = list();
    let mut paths =
        paths.with_context(|| format!("cannot read the folder {}", folder.display()))?;
    let is_aside =
        |name: &str| ["", "readme", "license", "licenses", "origin", "thumbs"].contains(&name);
    paths.retain(|path| !is_aside(&name_of(path)));
    paths.sort();
    Ok(paths)
}

/// In lower case, up to the first dot.
fn name_of(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.split('.').next().unwrap_or_default().to_lowercase()
}

fn list_name(folder: &str, file: &str) -> Result<String> {
    if folder != NATIVE {
        let name = format!("{folder}{file}");
        return check_name(&name).map(|()| name);
    }
    match PUBLISHED.iter().find(|(end, _)| file.ends_with(end)) {
        Some((_, name)) => Ok((*name).into()),
        None if file.contains("servicetags") || file.starts_with("azure") => {
            Ok("cloud/azure".into())
        }
        None => bail!(
            "its name does not tell whose list this is; save it as crawlers/BOT.json or cloud/PROVIDER.json"
        ),
    }
}
