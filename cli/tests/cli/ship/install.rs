//! Building installs nothing, and `scripts/setup` says what it will install before it starts.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use ratewall_testkit::repository;

use super::{Home, assert_says, exits};

/// A copy of `scripts/`, on a machine with no wasm toolchain. The programs that could install
/// anything are replaced by ones that only print how they were called.
fn bare_machine() -> Home {
    let home = Home::with("sysroot/empty", "");
    let script = |name: &str, text: &str| {
        home.write(name, text);
        fs::set_permissions(home.path(name), fs::Permissions::from_mode(0o755)).unwrap();
    };
    for name in [
        "setup",
        "tool",
        "apt-install",
        "cargo-wasm",
        "wasm-toolchain.sh",
    ] {
        let name = format!("scripts/{name}");
        script(
            &name,
            &fs::read_to_string(repository().join(&name)).unwrap(),
        );
    }
    script("bin/rustc", "#!/bin/sh\necho sysroot");
    script("bin/dpkg-query", "#!/bin/sh\nexit 1");
    for (name, status) in [("rustup", 1), ("apt-get", 0), ("sudo", 0), ("cargo", 0)] {
        let text = format!("#!/bin/sh\necho \"CALLED {name} $*\" >&2\nexit {status}");
        script(&format!("bin/{name}"), &text);
    }
    home
}

fn script(home: &Home, name: &str, argument: &str) -> Command {
    let mut command = Command::new("bash");
    command
        .arg(home.path("scripts").join(name))
        .arg(argument)
        .env_clear()
        .env(
            "PATH",
            format!("{}:/usr/bin:/bin", home.path("bin").display()),
        );
    command
}

/// `cli/build.rs` runs this script.
#[test]
fn without_the_wasm_target_a_build_stops_and_prints_the_command() {
    let home = bare_machine();
    let (_, error) = exits(1, script(&home, "cargo-wasm", "build").output().unwrap());
    assert_says(&error, "rustup target add wasm32-wasip1");
    assert!(!error.contains("CALLED"), "{error}");
}

#[test]
fn setup_lists_everything_before_it_installs_anything_and_can_be_forbidden() {
    let home = bare_machine();
    let mut forbidden = script(&home, "setup", "wasm");
    let (_, error) = exits(1, forbidden.env("RATEWALL_INSTALL", "no").output().unwrap());
    assert_says(&error, "wasm32-wasip1");
    assert!(!error.contains("CALLED"), "{error}");

    let (_, log) = exits(0, script(&home, "setup", "wasm").output().unwrap());
    let (announced, done) = log.split_once("CALLED").unwrap();
    assert_says(announced, "wasm32-wasip1, with rustup");
    assert_says(announced, "wasi-libc, with apt-get as root");
    assert_says(done, "rustup target add wasm32-wasip1");
    assert_says(done, "install --yes --no-install-recommends rustc-web");
}
