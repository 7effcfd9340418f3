//! The Envoy process, which is observed and stopped through its admin interface.

use std::num::NonZeroU16;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, bail, ensure};

use super::signals::Signals;

const POLL: Duration = Duration::from_millis(25);
/// Long enough for Envoy to compile the module on a busy machine.
const TIMEOUT: Duration = Duration::from_secs(120);
/// How long requests in flight may take once Envoy is told to stop.
const DRAIN: Duration = Duration::from_secs(5);
const DISCOVERY_STATS: &str = "extension_config_discovery.http_filter.ratewall.";
const REFUSED: &str = "Envoy refused the filter, for the reason that it gives above";

/// A running Envoy. Dropping this kills the process.
pub(super) struct Envoy {
    child: Child,
    admin_address_file: PathBuf,
    agent: ureq::Agent,
}

/// How many updates of the filter Envoy has applied and refused.
#[derive(Clone, Copy, PartialEq)]
struct Updates {
    applied: u64,
    refused: u64,
}

impl Envoy {
    /// Starts Envoy. Call this on the main thread: Linux kills Envoy when the calling thread ends.
    pub(super) fn spawn(
        program: &Path,
        bootstrap: &str,
        folder: &Path,
        workers: Option<NonZeroU16>,
    ) -> Result<Envoy> {
        let [bootstrap_file, admin_address_file] =
            ["bootstrap.yaml", "admin-address"].map(|name| folder.join(name));
        fs::write(&bootstrap_file, bootstrap)?;
        // Envoy's own default ignores a container's CPU limit.
        let cores = || thread::available_parallelism().map_or(1, usize::from);
        let workers = workers.map_or_else(cores, |count| count.get().into());
        let mut command = Command::new(program);
        command
            .args([
                "--disable-hot-restart",
                "--concurrency",
                &workers.to_string(),
            ])
            .args(["--log-level", "warn", "--component-log-level", "wasm:info"])
            .args(["--log-format", "[%Y-%m-%d %T.%e][%l] %v"])
            .arg("--config-path")
            .arg(bootstrap_file)
            .arg("--admin-address-path")
            .arg(&admin_address_file)
            .stdin(Stdio::null());
        #[cfg(target_os = "linux")]
        tie_to_this_program(&mut command);
        let child = command.spawn();
        let agent = ureq::Agent::config_builder()
            .proxy(None)
            .timeout_global(Some(Duration::from_secs(2)));
        Ok(Envoy {
            child: child.with_context(|| format!("cannot run {}", program.display()))?,
            admin_address_file,
            agent: agent.build().into(),
        })
    }

    /// Returns true once Envoy is serving, or false if a signal came first.
    pub(super) fn wait_until_ready(&mut self, signals: &Signals) -> Result<bool> {
        let ready = |envoy: &Envoy| envoy.get("/ready").and_then(|_| envoy.updates());
        let Some(updates) = self.wait_for(signals, ready)? else {
            return Ok(false);
        };
        ensure!(updates.refused == 0, REFUSED);
        Ok(true)
    }

    /// Returns once every worker has what `publish` wrote.
    pub(super) fn update(
        &mut self,
        signals: &Signals,
        publish: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        const STOPPED: &str = "stopped before Envoy took the update";
        let before = self.wait_for(signals, Envoy::updates)?.context(STOPPED)?;
        publish()?;
        let answered = |envoy: &Envoy| envoy.updates().filter(|now| *now != before);
        let after = self.wait_for(signals, answered)?.context(STOPPED)?;
        ensure!(after.refused == before.refused, REFUSED);
        Ok(())
    }

    /// Fails if Envoy has exited.
    pub(super) fn ensure_running(&mut self) -> Result<()> {
        match self.child.try_wait()? {
            Some(status) => bail!("Envoy has stopped ({status})"),
            None => Ok(()),
        }
    }

    /// Closes the listener, waits for requests in flight, and stops Envoy. A second signal ends the wait.
    pub(super) fn stop(mut self, signals: &Signals) {
        let may_wait = |start: Instant| {
            thread::sleep(POLL);
            start.elapsed() < DRAIN && signals.received() < 2
        };
        self.post("/drain_listeners");
        let start = Instant::now();
        let is_busy = || {
            let stats = self.stats("http.front.downstream_rq_active");
            stats.is_some_and(|stats| stats.iter().any(|(_, active)| *active > 0))
        };
        while is_busy() && may_wait(start) {}
        self.post("/quitquitquit");
        let start = Instant::now();
        while self.ensure_running().is_ok() && may_wait(start) {}
    }

    /// The listener's address, with the real port if port 0 was asked for.
    pub(super) fn address(&self) -> Result<String> {
        let listeners = self.get("/listeners").unwrap_or_default();
        let address = listeners.trim().strip_prefix("front::");
        Ok(address.context("Envoy has no listener")?.to_owned())
    }

    /// The URL of the admin interface.
    pub(super) fn admin_url(&self) -> String {
        let address = fs::read_to_string(&self.admin_address_file).unwrap_or_default();
        format!("http://{}", address.trim())
    }

    /// Polls `probe` until it returns something. Returns `None` if a signal came first.
    fn wait_for<T>(
        &mut self,
        signals: &Signals,
        probe: impl Fn(&Envoy) -> Option<T>,
    ) -> Result<Option<T>> {
        let start = Instant::now();
        while signals.received() == 0 {
            self.ensure_running()?;
            if let Some(found) = probe(self) {
                return Ok(Some(found));
            }
            ensure!(start.elapsed() < TIMEOUT, "Envoy does not answer");
            thread::sleep(POLL);
        }
        Ok(None)
    }

    fn updates(&self) -> Option<Updates> {
        let stats = self.stats(DISCOVERY_STATS)?;
        let stat = |wanted: &str| Some(stats.iter().find(|(name, _)| name == wanted)?.1);
        Some(Updates {
            applied: stat("config_reload")?,
            refused: stat("update_rejected")? + stat("update_failure")?,
        })
    }

    /// The statistics whose names start with `prefix`, with the prefix removed.
    fn stats(&self, prefix: &str) -> Option<Vec<(String, u64)>> {
        let stat = |line: &str| {
            let (name, value) = line.strip_prefix(prefix)?.split_once(": ")?;
            Some((name.to_owned(), value.parse().ok()?))
        };
        let text = self.get(&format!("/stats?filter={prefix}"))?;
        Some(text.lines().filter_map(stat).collect())
    }

    /// The body of an admin page, or `None` if the request fails.
    fn get(&self, path: &str) -> Option<String> {
        self.admin_address_file.exists().then_some(())?;
        let response = self.agent.get(self.admin_url() + path).call();
        response.ok()?.body_mut().read_to_string().ok()
    }

    /// Errors are ignored: if Envoy does not stop when asked, `drop` kills it.
    fn post(&self, path: &str) {
        drop(self.agent.post(self.admin_url() + path).send_empty());
    }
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
