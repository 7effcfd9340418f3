//! The filter's top-level modules import each other in one direction only.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use ratewall_testkit::repository;

/// The names that follow `crate::` in a file or a folder, outside comments and unit tests.
fn named_in(path: &Path) -> BTreeSet<String> {
    if path.is_dir() {
        let files = fs::read_dir(path)
            .unwrap()
            .map(|entry| entry.unwrap().path());
        return files.flat_map(|path| named_in(&path)).collect();
    }
    if path.extension().is_none_or(|it| it != "rs") || path.ends_with("tests.rs") {
        return BTreeSet::new();
    }
    let text = fs::read_to_string(path).unwrap();
    let lines = text.lines().take_while(|line| *line != "mod tests {");
    let code = lines.map(|line| line.split("//").next().unwrap());
    let is_in_name = |it: char| it.is_alphanumeric() || it == '_';
    let names = code
        .flat_map(|line| line.split("crate::").skip(1))
        .flat_map(|rest| {
            let count = if rest.starts_with('{') { usize::MAX } else { 1 };
            rest.split(move |it| !is_in_name(it)).take(count)
        });
    names.map(String::from).collect()
}

#[test]
fn there_is_no_cycle() {
    let modules = fs::read_dir(repository().join("src"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let modules = modules.map(|path| {
        (
            path.file_stem().unwrap().display().to_string(),
            named_in(&path),
        )
    });
    let mut left = BTreeMap::from_iter(modules);
    assert!(left["engine"].contains("acl"));
    let imports_no_other = |left: &BTreeMap<String, BTreeSet<String>>| {
        let is_leaf = |name: &&String| {
            left[*name]
                .iter()
                .all(|it| it == *name || !left.contains_key(it))
        };
        left.keys().find(is_leaf).cloned()
    };
    while let Some(name) = imports_no_other(&left) {
        left.remove(&name);
    }
    assert!(left.is_empty(), "a cycle is among {:?}", left.keys());
}
