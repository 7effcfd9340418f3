//! A server process that can be killed and started again on the same port.

use std::{
    fs::{self, File},
    net::TcpListener,
    process::{self, Child, Command, ExitStatus, Stdio},
    sync::atomic::{AtomicU32, Ordering},
    thread,
};

use tempfile::TempDir;

use crate::wait_until;

pub(super) struct Daemon {
    command: Command,
    child: Child,
    pub folder: TempDir,
}

/// A free port below those that Linux hands out, so that no other socket gets it during a restart.
/// The one 10,000 above it, which a Cluster node takes, is free too.
pub fn lasting_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    let next = || {
        let offset =
            process::id().wrapping_mul(211) % 10_000 + TAKEN.fetch_add(1, Ordering::SeqCst);
        (12_000 + offset % 10_000) as u16
    };
    let is_free = |port| TcpListener::bind(("127.0.0.1", port)).is_ok();
    let mut ports = std::iter::repeat_with(next).take(10_000);
    let port = ports.find(|&port| is_free(port) && is_free(port + 10_000));
    port.expect("no port is free")
}

impl Daemon {
    pub(super) fn start(mut command: Command, folder: TempDir) -> Self {
        let log = File::create(folder.path().join("log")).unwrap();
        command.stdin(Stdio::null());
        command.stdout(log.try_clone().unwrap()).stderr(log);
        let child = command.spawn();
        let child = child.unwrap_or_else(|error| panic!("{:?}: {error}", command.get_program()));
        Self {
            command,
            child,
            folder,
        }
    }

    pub(super) fn id(&self) -> u32 {
        self.child.id()
    }

    /// Polls `is_ready`, and fails at once if the process ends.
    pub(super) fn wait_until(&mut self, what: &str, mut is_ready: impl FnMut() -> bool) {
        wait_until(what, || {
            assert_eq!(self.child.try_wait().unwrap(), None, "waiting until {what}");
            is_ready()
        });
    }

    pub(super) fn kill(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }

    pub(super) fn restart(&mut self) {
        self.kill();
        self.child = self.command.spawn().unwrap();
    }

    pub(super) fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.id());
        let status = Command::new("sh").args(["-c", &kill]).status().unwrap();
        assert!(status.success());
    }

    pub(super) fn wait(&mut self) -> ExitStatus {
        wait_until("it has ended", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }

    pub(super) fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.kill();
        if thread::panicking() {
            let log = self.log();
            let lines: Vec<&str> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(10)..].join("\n");
            eprintln!("The log of {:?}:\n{tail}", self.command.get_program());
        }
    }
}
