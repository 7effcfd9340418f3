//! The public listeners, which `run` opens, replaces and closes while Envoy keeps the filter.

use std::fs;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use super::Args;
use super::admin::Resource;
use super::folder::PrivateFolder;
use super::process::Envoy;
use super::rules::InForce;
use crate::render::address::Address;
use crate::render::bootstrap::{Bootstrap, listener_resources};
use crate::render::jwt::Claims;
use crate::render::options::ListenerSettings;

/// A WebSocket does not end by itself, so a stop waits no longer than this for those alone.
const WEBSOCKET_DRAIN: Duration = Duration::from_secs(5);
/// How many earlier modules open streams may keep in Envoy's memory. Edits of the rules alone make fewer.
const MOST_OLD_MODULES: u64 = 4;
const ACTIVE_VMS: &str = "wasm.envoy.wasm.runtime.v8.active";

pub(super) struct Listeners<'a> {
    bootstrap: Bootstrap<'a>,
    file: PathBuf,
    /// Has no listeners. It is written in advance, so that a stop needs no room on the disk.
    closed_file: PathBuf,
    settings: ListenerSettings,
    generation: u64,
    https_port: Option<u16>,
    vms_per_module: u64,
    /// The module that was in force at the last look.
    module_file: PathBuf,
    /// At least the number of earlier modules that streams keep, apart from streams that are being drained.
    old_modules: u64,
}

impl<'a> Listeners<'a> {
    /// Envoy deletes whatever is in the place of a Unix socket that it is to listen on.
    pub(super) fn check_sockets(args: &Args) -> Result<()> {
        let optional = args.admin.iter().chain(&args.options.tls.redirect_from);
        for address in optional.chain([&args.options.listen, &args.metrics]) {
            if let Address::Unix(path) = address
                && let Ok(found) = fs::symlink_metadata(path)
            {
                ensure!(
                    found.file_type().is_socket(),
                    "cannot listen on {address}: a file of that name exists, and it is not a socket"
                );
                ensure!(
                    UnixStream::connect(path).is_err(),
                    "cannot listen on {address}: another program does"
                );
            }
        }
        Ok(())
    }

    /// Writes `file` for an Envoy that is about to start.
    pub(super) fn closed(
        bootstrap: Bootstrap<'a>,
        folder: &PrivateFolder,
        file: &Path,
    ) -> Result<Self> {
        let closed_file = folder.file("no-listeners.yaml");
        for path in [file, &closed_file] {
            folder.write(path, &listener_resources(&[]))?;
        }
        Ok(Listeners {
            https_port: bootstrap.options.listen.port().filter(|port| *port != 0),
            bootstrap,
            file: file.to_owned(),
            closed_file,
            settings: ListenerSettings::default(),
            generation: 0,
            vms_per_module: 0,
            module_file: PathBuf::new(),
            old_modules: 0,
        })
    }

    /// Returns the lines that tell the user where they are.
    pub(super) fn open(
        &mut self,
        envoy: &mut Envoy,
        folder: &PrivateFolder,
        settings: &ListenerSettings,
    ) -> Result<String> {
        self.vms_per_module = envoy.admin().sum(ACTIVE_VMS).unwrap_or(0);
        self.publish(envoy, folder, settings)?;
        let (admin, tls) = (envoy.admin().clone(), &self.bootstrap.options.tls);
        let address = |name| admin.listener(name).context("Envoy has no listener");
        let front = address("front")?;
        let scheme = if tls.files().is_some() {
            "https"
        } else {
            "http"
        };
        let mut lines = format!(
            "Listening on {}\nMetrics are at {}/stats/prometheus\n",
            front.url(scheme),
            address("metrics")?.url("http")
        );
        if tls.redirect_from.is_some() {
            if self.https_port.is_none() {
                self.https_port = front.port();
                self.publish(envoy, folder, settings)?;
            }
            lines += &format!("Redirecting from {}\n", address("redirect")?.url("http"));
        }
        if let Some(address @ Address::Tcp(_)) = admin.address() {
            lines += &format!("Envoy's admin interface is at {}\n", address.url("http"));
        }
        Ok(lines)
    }

    /// Comes before new rules, so that they find the claims of a good token from their first request,
    /// and so that they are never in force with keys that Envoy refuses.
    pub(super) fn prepare_for(
        &mut self,
        envoy: &mut Envoy,
        folder: &PrivateFolder,
        claims: &Claims,
    ) -> Result<()> {
        if let Some(server) = claims.key_server() {
            ensure!(
                self.bootstrap.key_server.as_ref() == Some(server),
                "Settings.Jwt.Jwks: Envoy can be given a new server, {server}, only when it starts; restart `ratewall run`"
            );
        }
        // The header that the earlier rules believe must be guarded for as long as they run.
        if *claims == Claims::None || matches!(self.settings.claims, Claims::FromProxy(_)) {
            return Ok(());
        }
        let mut settings = self.settings.clone();
        settings.claims = claims.clone();
        self.update(envoy, folder, &settings)
    }

    /// If that changes how a connection is treated, Envoy drains it as at a stop.
    pub(super) fn update(
        &mut self,
        envoy: &mut Envoy,
        folder: &PrivateFolder,
        settings: &ListenerSettings,
    ) -> Result<()> {
        if *settings == self.settings {
            return Ok(());
        }
        self.publish(envoy, folder, settings)
    }

    /// A stream keeps the module that it started with, which takes tens of megabytes. When too many
    /// are kept, this has Envoy drain the connections that are open now. The port stays open.
    pub(super) fn release_old_modules(
        &mut self,
        envoy: &mut Envoy,
        folder: &PrivateFolder,
        in_force: &InForce,
    ) {
        if self.module_file == in_force.module_file {
            return;
        }
        self.module_file.clone_from(&in_force.module_file);
        self.old_modules += 1;
        let Some(vms) = envoy.admin().sum(ACTIVE_VMS) else {
            return;
        };
        // Envoy counts only VMs. A module that is kept has at least two: its first, and a worker's.
        let old_vms = vms.saturating_sub(self.vms_per_module);
        self.old_modules = self.old_modules.min(old_vms / 2);
        if self.old_modules <= MOST_OLD_MODULES {
            return;
        }
        self.generation += 1;
        // After a failure, the next new module brings another try.
        if self.publish(envoy, folder, &in_force.listener).is_ok() {
            self.old_modules = 0;
            eprintln!(
                "note: open streams keep more than {MOST_OLD_MODULES} earlier modules in memory, so their connections are drained"
            );
        }
    }

    fn publish(
        &mut self,
        envoy: &mut Envoy,
        folder: &PrivateFolder,
        settings: &ListenerSettings,
    ) -> Result<()> {
        let listeners =
            self.bootstrap
                .public_listeners(settings, self.generation, self.https_port)?;
        let publish = || folder.write(&self.file, &listener_resources(&listeners));
        envoy.update(Resource::Listeners, publish)?;
        self.settings = settings.clone();
        Ok(())
    }

    /// Closes the ports, and waits up to `drain` for the requests under way. A second signal ends the wait.
    pub(super) fn close(&self, envoy: &mut Envoy, drain: Duration) {
        if fs::rename(&self.closed_file, &self.file).is_err() {
            envoy.admin().post("/drain_listeners");
        }
        let (start, admin) = (Instant::now(), envoy.admin().clone());
        envoy.wait_while_stopping(drain, || {
            let Some(front) = admin.stats(r"^http\.front\.downstream_.*_(active|buffered)$") else {
                return false;
            };
            let stat = |name| {
                front
                    .get(&format!("http.front.downstream_{name}"))
                    .copied()
                    .unwrap_or(0)
            };
            let websockets = stat("cx_upgrades_active");
            admin.listener("front").is_some()
                || stat("rq_active") > websockets
                || stat("cx_tx_bytes_buffered") > 0
                || websockets > 0 && start.elapsed() < WEBSOCKET_DRAIN
        });
    }
}
