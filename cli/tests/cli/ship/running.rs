//! A `ratewall run` on a free loopback port.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use ratewall_testkit::{Connection, prelude::*};

use super::home::{Home, exits};

/// Dropping it kills it.
pub struct Running<'a> {
    home: &'a Home,
    pub child: Child,
    /// 0 if it listens on a Unix socket.
    pub port: u16,
}

impl<'a> Running<'a> {
    /// Its output goes to the files `stdout` and `stderr`.
    pub fn start(home: &'a Home, command: &mut Command) -> Running<'a> {
        let stderr = File::create(home.path("stderr")).unwrap();
        Running::with_stderr(home, command, stderr.into())
    }

    pub fn with_stderr(home: &'a Home, command: &mut Command, stderr: Stdio) -> Running<'a> {
        if !command.get_args().any(|argument| argument == "--listen") {
            command.args(["--listen", "0"]);
        }
        let stdout = File::create(home.path("stdout")).unwrap();
        let child = command.stdout(stdout).stderr(stderr).spawn().unwrap();
        let mut running = Running {
            home,
            child,
            port: 0,
        };
        wait_until("it listens", || {
            let status = running.child.try_wait().unwrap();
            assert_eq!(status, None, "{}", running.said());
            home.read("stdout").ends_with('\n')
        });
        running.port = running.printed_port("Listening on").unwrap_or(0);
        running
    }

    /// The port in the line of standard output that starts so.
    pub fn printed_port(&self, start: &str) -> Option<u16> {
        let stdout = self.home.read("stdout");
        let line = stdout.lines().find(|line| line.starts_with(start))?;
        line.rsplit_once(':')?.1.split('/').next()?.parse().ok()
    }

    /// Its standard error so far.
    pub fn said(&self) -> String {
        fs::read_to_string(self.home.path("stderr")).unwrap_or_default()
    }

    /// Makes an edit, and returns what the program prints about it.
    pub fn after(&self, edit: impl FnOnce()) -> String {
        let before = self.said().len();
        let said = || self.said().split_off(before);
        edit();
        wait_until("the edit is answered", || {
            ["Applied", "Loaded", " in force"]
                .iter()
                .any(|word| said().contains(word))
        });
        said()
    }

    /// Saves by renaming, as editors do.
    pub fn save(&self, name: &str, content: impl ToString) -> String {
        self.home.write("staged", content);
        self.after(|| fs::rename(self.home.path("staged"), self.home.path(name)).unwrap())
    }

    /// `name` is such as `TERM`.
    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        exits(0, Command::new("sh").args(["-c", &kill]).output().unwrap());
    }

    pub fn wait_until_closed(&self) {
        wait_until("the port is closed", || {
            Connection::try_to(self.port).is_err()
        });
    }

    /// A page of the printed metrics port.
    pub fn metrics(&self, request: &Request) -> Response {
        Connection::to(self.printed_port("Metrics").unwrap()).send(request)
    }

    /// The folder that it shares with Envoy. There must be no other.
    pub fn private_folder(&self) -> PathBuf {
        let entries = fs::read_dir(self.home.path("data/ratewall")).unwrap();
        let mut folders: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        folders.retain(|path| path.to_string_lossy().contains("ratewall-run-"));
        assert_eq!(folders.len(), 1, "{folders:?}");
        folders.remove(0)
    }
}

impl Server for Running<'_> {
    fn send(&self, request: &Request) -> Response {
        Connection::to(self.port).send(request)
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        if std::thread::panicking() {
            let said = self.said();
            let last: Vec<_> = said.lines().rev().take(20).collect();
            eprintln!("Its last lines, newest first:\n{}", last.join("\n"));
        }
    }
}
