//! Provides the module that the command line embeds. This script installs nothing: without the
//! wasm target, it fails and prints the command that installs it.
//!
//! | build | module |
//! |---|---|
//! | with `RATEWALL_MODULE`, as by `make build` | that file |
//! | a release, or `cargo install --git` | built here, so that it is never missing or stale |
//! | any other | what `make wasm` last built, or no bytes |

use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::{env, fs, io};

const LAST_BUILT: &str = "../dist/ratewall.wasm";

fn main() -> ExitCode {
    match provide_module() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn provide_module() -> io::Result<()> {
    let folder = PathBuf::from(env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?);
    let embedded = folder.join("ratewall.wasm");
    println!("cargo::rerun-if-env-changed=RATEWALL_MODULE");
    if let Some(path) = env::var_os("RATEWALL_MODULE") {
        println!("cargo::rerun-if-changed={}", path.display());
        let module = fs::read(&path).map_err(|error| {
            io::Error::other(format!(
                "cannot read RATEWALL_MODULE, {}: {error}",
                path.display()
            ))
        })?;
        return fs::write(embedded, module);
    }
    let is_release = env::var("PROFILE").is_ok_and(|profile| profile == "release");
    // Cargo marks the checkouts that it makes itself.
    if is_release || Path::new("../.cargo-ok").exists() {
        return build(
            if is_release { "release" } else { "quick" },
            &folder,
            &embedded,
        );
    }
    println!("cargo::rerun-if-changed={LAST_BUILT}");
    match fs::read(LAST_BUILT) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => fs::write(embedded, []),
        module => fs::write(embedded, module?),
    }
}

/// Builds in `folder`, since the cargo that runs this script has locked the usual target folder.
fn build(profile: &str, folder: &Path, module: &Path) -> io::Result<()> {
    for source in ["../src", "../Cargo.lock", "../xtask/src/bin/finish-module"] {
        println!("cargo::rerun-if-changed={source}");
    }
    let mut compile = Command::new("bash");
    compile
        .args([
            "scripts/cargo-wasm",
            "build",
            "--locked",
            "--profile",
            profile,
        ])
        .env("RATEWALL_WASM_TARGET_DIR", folder.join("wasm"));
    run(compile)?;

    let mut finish = Command::new("bash");
    finish
        .arg("scripts/finish-module")
        .arg(folder.join("native"))
        .arg(folder.join(format!("wasm/wasm32-wasip1/{profile}/ratewall.wasm")))
        .arg(module);
    run(finish)
}

fn run(mut command: Command) -> io::Result<()> {
    // These are meant for the build that runs this script.
    for variable in [
        "CARGO_ENCODED_RUSTFLAGS",
        "CARGO_BUILD_TARGET",
        "RUSTC_WORKSPACE_WRAPPER",
    ] {
        command.env_remove(variable);
    }
    let status = command.current_dir("..").stdout(io::stderr()).status()?;
    if status.success() {
        return Ok(());
    }
    Err(io::Error::other(
        "cannot build the module, for the reason above. To use one that is already built, put its absolute path in RATEWALL_MODULE",
    ))
}
