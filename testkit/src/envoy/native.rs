//! Runs a test's plugin in the native library, in place of the wasm module.

use std::env;
use std::path::PathBuf;

use serde_json::{Value, json};

use crate::repository;

pub(super) const TYPE: &str =
    "type.googleapis.com/envoy.extensions.filters.http.dynamic_modules.v3.DynamicModuleFilter";

/// Whether `RATEWALL_TEST_NATIVE` asks for the library in every test.
pub fn is_everywhere() -> bool {
    env::var_os("RATEWALL_TEST_NATIVE").is_some()
}

/// The library of the test build, unless `RATEWALL_LIBRARY` names another.
pub fn library_path() -> PathBuf {
    let built = || {
        let program = env::current_exe().unwrap();
        let mut places = program
            .ancestors()
            .map(|it| it.join("libratewall_envoy.so"));
        places.find(|place| place.exists())
    };
    let named = env::var_os("RATEWALL_LIBRARY").map(|path| repository().join(path));
    named
        .or_else(built)
        .expect("the library is missing: run `make test-library`")
}

/// Makes a [`super::plugin`] a native one. `name` is the `filter_name`, with any options.
pub fn choose(plugin: &mut Value, name: &str) {
    plugin["filter_name"] = json!(name);
}

pub(super) fn is_chosen(plugin: &Value) -> bool {
    plugin.get("filter_name").is_some()
}

pub(super) fn typed_config(plugin: &Value) -> Value {
    json!({
        "@type": TYPE,
        "dynamic_module_config": {
            "module": { "local": { "filename": library_path() } },
            "metrics_namespace": "wasmcustom",
        },
        "filter_name": plugin["filter_name"],
        "filter_config": plugin["configuration"],
    })
}

/// Gives the metrics the wasm module's names in Prometheus.
pub(super) fn runtime() -> Value {
    let flags =
        json!({ "envoy.reloadable_features.dynamic_modules_strip_custom_stat_prefix": true });
    json!({ "layers": [{ "name": "flags", "static_layer": flags }] })
}

/// What the plugin would have had in its own environment. The library reads Envoy's.
pub(super) fn variables(plugin: &Value) -> Vec<(String, String)> {
    let pairs = plugin["vm_config"]["environment_variables"]["key_values"].as_object();
    let pair = |(name, value): (&String, &Value)| (name.clone(), value.as_str().unwrap().into());
    pairs.into_iter().flatten().map(pair).collect()
}
