//! Leaves out of an Envoy's module the code that its rules do not use. Compiling the module is most of
//! what an end-to-end test costs. All callbacks stay, so Envoy calls the module as it calls the whole one.

use std::collections::BTreeMap;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use ratewall::config::{self, Environment};
use ratewall::features::Features;
use serde_json::{Value, json};

use crate::{module_path, repository};

/// The features that have code, and no callback for a request.
fn removable() -> Features {
    let of_rules = Features::BOTS | Features::TOKENS | Features::REGEX | Features::INJECTION;
    of_rules | Features::FLEET | Features::ADMIN
}

/// Returns the `PluginConfig` to give Envoy, unless the test has named a module of its own.
///
/// `kept` is the code that this Envoy has had so far. It only grows, so most reloads keep the VM.
pub(super) fn with_fitted_module(plugin: &Value, kept: &mut Option<Features>) -> Value {
    let mut plugin = plugin.clone();
    if super::native::is_chosen(&plugin) {
        return plugin;
    }
    let text = plugin["configuration"]["value"].as_str();
    let loaded = config::load(text.unwrap_or_default().as_bytes(), Environment::default());
    let needed = loaded.map(|loaded| loaded.acl.features() & removable());
    let code = match (*kept, needed) {
        (None, Ok(needed)) => needed,
        (Some(kept), Ok(needed)) if kept.contains(needed) => kept,
        // Rules that are meant to be refused, or that need address data, get the whole module too.
        _ => removable(),
    };
    *kept = Some(code);
    let filename = plugin.pointer_mut("/vm_config/code/local/filename");
    if let Some(filename) = filename.filter(|name| **name == json!(module_path()))
        && code != removable()
    {
        *filename = json!(fitted(code));
    }
    plugin
}

fn fitted(code: Features) -> PathBuf {
    static PATHS: Mutex<BTreeMap<u32, PathBuf>> = Mutex::new(BTreeMap::new());
    let mut paths = PATHS.lock().unwrap_or_else(PoisonError::into_inner);
    let path = paths.entry(code.bits()).or_insert_with(|| {
        let whole = fs::read(module_path()).unwrap();
        let fitted = ratewall_fit::fit(&whole, (Features::ALL - removable()) | code);
        let fitted = fitted.unwrap().unwrap_or(whole);
        let mut hasher = DefaultHasher::new();
        fitted.hash(&mut hasher);
        // The harness sweeps old files out of this folder.
        let folder = repository().join("target/harness");
        fs::create_dir_all(&folder).unwrap();
        let staged = tempfile::NamedTempFile::new_in(&folder).unwrap();
        fs::write(&staged, fitted).unwrap();
        let path = folder.join(format!("{:016x}.wasm", hasher.finish()));
        staged.persist(&path).unwrap();
        path
    });
    path.clone()
}
