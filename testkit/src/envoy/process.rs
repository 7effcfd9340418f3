//! An Envoy process, which ends when it is dropped.

use std::{
    fs::{self, File},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::LazyLock,
    thread,
};

use tempfile::TempDir;

use super::Connection;
use crate::{Request, Response, harness::Rejected, repository, wait_until};

/// The Envoy that `scripts/tool` finds or installs. `ENVOY_VERSION` chooses a release.
pub fn program() -> &'static Path {
    static PROGRAM: LazyLock<PathBuf> = LazyLock::new(|| find(None));
    &PROGRAM
}

/// The oldest Envoy that ratewall supports.
pub fn oldest_program() -> &'static Path {
    static PROGRAM: LazyLock<PathBuf> = LazyLock::new(|| find(Some("1.36.2")));
    &PROGRAM
}

fn find(version: Option<&str>) -> PathBuf {
    let mut tool = Command::new(repository().join("scripts/tool"));
    tool.envs(version.map(|version| ("ENVOY_VERSION", version)));
    let output = tool.arg("envoy").stderr(Stdio::inherit()).output().unwrap();
    assert!(output.status.success(), "scripts/tool found no Envoy");
    String::from_utf8(output.stdout).unwrap().trim().into()
}

pub(super) struct Process {
    pub(super) child: Child,
    pub(super) folder: TempDir,
    admin_port: u16,
}

impl Process {
    /// Returns once Envoy is serving. Relative paths start at the repository, as in `make run`.
    pub(super) fn start(
        program: &Path,
        folder: TempDir,
        extension: &str,
        bootstrap: &str,
        workers: usize,
        variables: Vec<(String, String)>,
    ) -> Result<Self, Rejected> {
        let bootstrap_path = folder.path().join("bootstrap").with_extension(extension);
        let address_path = folder.path().join("admin-address");
        fs::write(&bootstrap_path, bootstrap).unwrap();
        let log = File::create(folder.path().join("log")).unwrap();
        let child = Command::new(program)
            .current_dir(repository())
            .args([
                "--disable-hot-restart",
                "--concurrency",
                &workers.to_string(),
            ])
            .args(["--log-level", "warn"])
            .args(["--component-log-level", "wasm:info,dynamic_modules:info"])
            .envs(variables)
            .args(["--file-flush-interval-msec", "50"])
            .arg("--config-path")
            .arg(bootstrap_path)
            .arg("--admin-address-path")
            .arg(&address_path)
            .stdin(Stdio::null())
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn()
            .unwrap();

        let mut process = Self {
            child,
            folder,
            admin_port: 0,
        };
        let mut has_exited = false;
        wait_until("Envoy is ready", || {
            has_exited = process.child.try_wait().unwrap().is_some();
            let address = fs::read_to_string(&address_path).unwrap_or_default();
            process.admin_port = port_of(&address).unwrap_or(0);
            has_exited || process.is_ready()
        });
        if has_exited {
            Err(Rejected { log: process.log() })
        } else {
            Ok(process)
        }
    }

    fn is_ready(&self) -> bool {
        let ask = |mut admin: Connection| admin.try_send(&Request::get("/ready"));
        self.admin_port != 0
            && Connection::try_to(self.admin_port)
                .and_then(ask)
                .is_ok_and(|response| response.status == 200)
    }

    pub(super) fn admin(&self, path: &str) -> Response {
        Connection::to(self.admin_port).send(&Request::get(path))
    }

    pub(super) fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.path().join("log")).unwrap()).into_owned()
    }
}

/// The port at the end of `127.0.0.1:9901`.
pub(super) fn port_of(address: &str) -> Option<u16> {
    address.trim().rsplit_once(':')?.1.parse().ok()
}

impl Drop for Process {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        if thread::panicking() {
            let log = self.log();
            let lines: Vec<&str> = log.lines().collect();
            let tail = &lines[lines.len().saturating_sub(40)..];
            eprintln!("The end of Envoy's log:\n{}", tail.join("\n"));
        }
    }
}
