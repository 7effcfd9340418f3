//! The Envoy process.

use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::SyncSender;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use ratewall::saved_state::KEY_VARIABLE;

use super::admin::{Admin, Resource};
use super::folder::{BOOTSTRAP, PrivateFolder};
use super::signals::Signals;
use crate::outlet::{Outlet, read_lines};
use crate::render::address::Address;
use crate::render::front::PEER_LINE;

const POLL: Duration = Duration::from_millis(25);
/// Long enough for Envoy to compile the module on a busy machine.
const TIMEOUT: Duration = Duration::from_secs(120);
const EXIT_TIMEOUT: Duration = Duration::from_secs(5);

/// What Envoy is started with.
pub(super) struct Launch<'a> {
    pub program: &'a Path,
    pub bootstrap: String,
    pub admin: Address,
    pub workers: usize,
    /// For the filter, if its state is saved.
    pub supervisor_key: Option<&'a str>,
    /// How long the connections of a listener that has been replaced stay open.
    pub drain: Duration,
    /// These three get what Envoy writes. None of them ever makes it wait.
    pub log: Outlet,
    pub access_log: Option<Outlet>,
    pub peers: SyncSender<String>,
}

/// A running Envoy. Dropping this kills the process.
pub(super) struct Envoy {
    child: Child,
    admin: Admin,
    signals: Signals,
    readers: [JoinHandle<()>; 2],
}

impl Envoy {
    /// Starts Envoy. Call this on the main thread: Linux kills Envoy when the calling thread ends.
    pub(super) fn spawn(launch: Launch, folder: &PrivateFolder, signals: Signals) -> Result<Envoy> {
        let [bootstrap_file, address_file] =
            [BOOTSTRAP, "admin-address"].map(|name| folder.file(name));
        folder.write(&bootstrap_file, &launch.bootstrap)?;
        let Launch {
            log,
            access_log,
            peers,
            ..
        } = launch;
        let (stderr, stderr_reader) = read_lines(move |line| log.push(line))?;
        let (stdout, stdout_reader) = read_lines(move |line| {
            if let Some(report) = line.strip_prefix(PEER_LINE.as_bytes()) {
                drop(peers.try_send(String::from_utf8_lossy(report).into_owned()));
            } else if let Some(access_log) = &access_log {
                access_log.push(line);
            }
        })?;
        // A second more, so that at a stop it is this program that ends the wait.
        let drain = (launch.drain.as_secs() + 1).to_string();
        let mut command = Command::new(launch.program);
        command
            .args([
                "--disable-hot-restart",
                "--concurrency",
                &launch.workers.to_string(),
            ])
            .args(["--drain-strategy", "immediate", "--drain-time-s", &drain])
            .args(["--log-level", "warn"])
            .args(["--component-log-level", "wasm:info,dynamic_modules:info"])
            .args(["--log-format", "[%Y-%m-%d %T.%e][%l] %v"])
            .args(["--file-flush-interval-msec", "200"])
            .arg("--config-path")
            .arg(bootstrap_file)
            .arg("--admin-address-path")
            .arg(&address_file)
            .envs(launch.supervisor_key.map(|key| (KEY_VARIABLE, key)))
            .stdin(Stdio::null())
            .stdout(stdout)
            .stderr(stderr);
        #[cfg(target_os = "linux")]
        tie_to_this_program(&mut command);
        let child = command.spawn();
        Ok(Envoy {
            child: child.with_context(|| format!("cannot run {}", launch.program.display()))?,
            admin: Admin::new(launch.admin, address_file),
            signals,
            readers: [stderr_reader, stdout_reader],
        })
    }

    pub(super) fn admin(&self) -> &Admin {
        &self.admin
    }

    /// Returns once every worker has the filter.
    pub(super) fn wait_until_ready(&mut self) -> Result<()> {
        self.wait_for(|admin| admin.is_ready().then_some(()))?;
        self.ensure_none_refused(Resource::Filter)
    }

    /// Fails if Envoy has ever refused a version of this.
    pub(super) fn ensure_none_refused(&mut self, resource: Resource) -> Result<()> {
        let updates = self.wait_for(|admin| admin.updates(resource))?;
        ensure!(updates.refused == 0, refusal(resource));
        Ok(())
    }

    /// Returns once Envoy has applied what `publish` wrote.
    pub(super) fn update(
        &mut self,
        resource: Resource,
        publish: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        ensure!(
            self.admin.address().is_some(),
            "this program's private folder has been deleted, so Envoy takes no changes until a restart"
        );
        let before = self.wait_for(|admin| admin.updates(resource))?;
        publish()?;
        let after = self.wait_for(|admin| admin.updates(resource).filter(|now| *now != before))?;
        ensure!(after.refused == before.refused, refusal(resource));
        Ok(())
    }

    /// Fails if Envoy has exited.
    pub(super) fn ensure_running(&mut self) -> Result<()> {
        match self.child.try_wait()? {
            Some(status) => bail!("Envoy has stopped ({status})"),
            None => Ok(()),
        }
    }

    /// Waits while Envoy runs and `is_busy` holds, for at most `limit` or until a second signal.
    pub(super) fn wait_while_stopping(
        &mut self,
        limit: Duration,
        mut is_busy: impl FnMut() -> bool,
    ) {
        let start = Instant::now();
        while start.elapsed() < limit
            && self.signals.stops() < 2
            && self.ensure_running().is_ok()
            && is_busy()
        {
            thread::sleep(POLL);
        }
    }

    /// Ends Envoy, and returns once its last lines have been read.
    pub(super) fn quit(&mut self) {
        if self.admin.post("/quitquitquit") {
            self.wait_while_stopping(EXIT_TIMEOUT, || true);
        }
        drop(self.child.kill());
        // If --envoy names a script, its children may keep the pipes open.
        let start = Instant::now();
        while !self.readers.iter().all(JoinHandle::is_finished) && start.elapsed() < EXIT_TIMEOUT {
            thread::sleep(POLL);
        }
    }

    /// Polls `probe` until it returns something. A signal to stop is an error too.
    fn wait_for<T>(&mut self, probe: impl Fn(&Admin) -> Option<T>) -> Result<T> {
        let start = Instant::now();
        loop {
            ensure!(self.signals.stops() == 0, "stopped before Envoy answered");
            self.ensure_running()?;
            if let Some(found) = probe(&self.admin) {
                return Ok(found);
            }
            ensure!(start.elapsed() < TIMEOUT, "Envoy does not answer");
            thread::sleep(POLL);
        }
    }
}

fn refusal(resource: Resource) -> String {
    let failure = match resource {
        Resource::Filter => "refused the filter",
        Resource::Listeners => "cannot listen",
        Resource::Certificate => "refused the certificate",
    };
    format!("Envoy {failure}, for the reason that it gives above")
}

/// Puts Envoy in its own process group, so that Ctrl-C does not make it drop its requests, and has
/// Linux kill it if this program is killed.
#[cfg(target_os = "linux")]
fn tie_to_this_program(command: &mut Command) {
    use std::os::unix::process::CommandExt;
    let end_with_parent = || {
        // SAFETY: this option takes a number, and touches no memory.
        match unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL as libc::c_ulong) } {
            0 => Ok(()),
            _ => Err(std::io::Error::last_os_error()),
        }
    };
    // SAFETY: the closure makes one system call, and neither allocates nor takes a lock.
    unsafe { command.process_group(0).pre_exec(end_with_parent) };
}

impl Drop for Envoy {
    fn drop(&mut self) {
        drop(self.child.kill());
        drop(self.child.wait());
    }
}
