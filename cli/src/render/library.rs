//! `libratewall.so`, which `--native` loads in place of the wasm module.

use std::path::{self, Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result};

const NAME: &str = "libratewall.so";
/// Names the library's file, for an installation that keeps it elsewhere.
const VARIABLE: &str = "RATEWALL_LIBRARY";

/// The oldest Envoy that has all the callbacks that the library needs.
pub(crate) const OLDEST_ENVOY: (u32, u32) = (1, 39);
/// The type URL of Envoy's HTTP filter for dynamic modules.
pub(super) const TYPE: &str =
    "type.googleapis.com/envoy.extensions.filters.http.dynamic_modules.v3.DynamicModuleFilter";
/// With this layer of Envoy's runtime, the metrics have the same names in Prometheus as the wasm module's.
pub(super) const RUNTIME_LAYER: &str = "{ name: ratewall, static_layer: { envoy.reloadable_features.dynamic_modules_strip_custom_stat_prefix: true } }";

/// It lies beside this program, as in the release archive, or in the `lib` beside that `bin`.
pub(crate) fn find() -> Result<PathBuf> {
    let places = match env::var_os(VARIABLE) {
        Some(named) => vec![path::absolute(named).context(VARIABLE)?],
        None => {
            let program = env::current_exe()?;
            let prefix = program.ancestors().nth(2);
            let in_lib = prefix.map(|prefix| prefix.join("lib").join(NAME));
            [program.with_file_name(NAME)]
                .into_iter()
                .chain(in_lib)
                .collect()
        }
    };
    // Cargo gives that name to a build of the root package too.
    let is_module = |bytes: Vec<u8>| {
        memchr::memmem::find(&bytes, b"envoy_dynamic_module_on_program_init").is_some()
    };
    let found = places
        .iter()
        .find(|place| fs::read(place).is_ok_and(is_module));
    found.cloned().with_context(|| {
        let places = Vec::from_iter(places.iter().map(|place| place.display().to_string()));
        format!(
            "--native needs {}. Copy {NAME} there from the release archive, or from dist/ after `make build`; \
             or name its file in {VARIABLE}",
            places.join(" or ")
        )
    })
}

/// The library's options, which Envoy passes on as `filter_name`.
pub(super) fn filter_name(is_plain: bool, fails_open: bool, addresses: Option<&Path>) -> String {
    let flags = [(is_plain, ";plain"), (fails_open, ";fail-open")];
    let flags = flags
        .into_iter()
        .filter_map(|(is_set, flag)| is_set.then_some(flag));
    let addresses = addresses.map(|path| format!(";addresses={}", path.display()));
    ["ratewall"]
        .into_iter()
        .chain(flags)
        .chain(addresses.as_deref())
        .collect()
}
