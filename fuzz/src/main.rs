//! Coverage-guided fuzz targets. `scripts/fuzz` builds and runs them.
//!
//! Without `RATEWALL_FUZZ_TARGET`, the program runs each target's seeds once, and writes them into
//! the folder that its first argument names.

#![cfg_attr(fuzzing, no_main)]

mod files;
mod fleet;
mod host;
mod proxy;
mod requests;
mod shared_data;
mod tokens;

// The test kit would bring wasmtime with it.
#[allow(dead_code)]
#[path = "../../testkit/src/acl.rs"]
mod acl;

use std::{env, fs, path::Path};

struct Target {
    name: &'static str,
    run: fn(&[u8]),
    seeds: fn() -> Vec<Vec<u8>>,
}

const TARGETS: &[Target] = &[
    files::CONFIGURATION,
    files::DIALECTS,
    files::LOGS,
    files::SHORT_FORM,
    files::TABLES,
    files::TERRAFORM,
    requests::ADDRESSES,
    requests::BODIES,
    requests::BOTS,
    requests::COOKIES_AND_QUERIES,
    requests::INJECTION,
    requests::TRANSFORMATIONS,
    tokens::TOKENS,
    shared_data::SHARED_DATA,
    fleet::FLEET,
];

fn texts(seeds: &[&str]) -> Vec<Vec<u8>> {
    seeds.iter().map(|seed| seed.as_bytes().into()).collect()
}

fn main() {
    let corpus = env::args().nth(1).expect("name a folder for the seeds");
    for target in TARGETS {
        let folder = Path::new(&corpus).join(target.name);
        fs::create_dir_all(&folder).unwrap();
        for (number, seed) in (target.seeds)().iter().enumerate() {
            (target.run)(seed);
            fs::write(folder.join(format!("seed-{number}")), seed).unwrap();
        }
    }
}

#[cfg(fuzzing)]
static CHOSEN: std::sync::LazyLock<&Target> = std::sync::LazyLock::new(|| {
    let Ok(name) = env::var("RATEWALL_FUZZ_TARGET") else {
        main();
        std::process::exit(0);
    };
    let target = TARGETS.iter().find(|target| target.name == name);
    target.expect("there is no such target")
});

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(init: { let _ = CHOSEN.name; }, |input: &[u8]| (CHOSEN.run)(input));
