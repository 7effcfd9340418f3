//! The life of the proxy: start Envoy, restore its state, open the public listeners, serve, drain,
//! save the state and stop.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{io, thread};

use anyhow::{Context, Result};

use super::access_log::AccessLog;
use super::admin::Resource;
use super::advice::Advice;
use super::certificate::{self, WatchedCertificate};
use super::folder::PrivateFolder;
use super::listeners::Listeners;
use super::local_server::{self, LocalServer};
use super::process::{Envoy, Launch};
use super::rules::{self, InForce, Update, WatchedRules};
use super::saver::{Saved, Saver};
use super::signals::Signals;
use super::sources::Downloading;
use super::{Args, program};
use crate::outlet::Outlet;
use crate::output;
use crate::render::address::Address;
use crate::render::bootstrap::{Bootstrap, Operator, RunFiles};
use crate::render::capacity::Capacity;

const POLL: Duration = Duration::from_millis(100);
/// How often Envoy's statistics are read, and a change that could not be written is tried again.
const SLOW_POLL: Duration = Duration::from_secs(2);

/// All that the user gave, read and checked before Envoy starts.
pub(super) struct Inputs<'a> {
    rules: WatchedRules<'a>,
    first_rules: Update,
    /// With its resource for Envoy.
    certificate: Option<(WatchedCertificate<'a>, String)>,
    access_log: Option<AccessLog>,
    program: PathBuf,
    saved: Option<Saved>,
}

impl<'a> Inputs<'a> {
    pub(super) fn read(args: &'a Args) -> Result<Inputs<'a>> {
        Listeners::check_sockets(args)?;
        local_server::check_webroot(args.acme_webroot.as_deref())?;
        let certificate = args.options.tls.files().map(|files| {
            let certificate = WatchedCertificate::new(files);
            certificate.load().map(|resource| (certificate, resource))
        });
        let certificate = certificate.transpose()?;
        let saved = Saved::open(args)?;
        let mut rules = WatchedRules::new(args, saved.is_some())?;
        Ok(Inputs {
            first_rules: rules.load()?,
            rules,
            certificate,
            access_log: AccessLog::open(args)?,
            program: program::find(args.envoy.as_deref(), args.options.native)?,
            saved,
        })
    }
}

/// A running Envoy, and what keeps it up to date.
struct Proxy<'a> {
    args: &'a Args,
    /// It comes before the folder, so that it is gone before its files are.
    envoy: Envoy,
    folder: PrivateFolder,
    files: RunFiles,
    listeners: Listeners<'a>,
    rules: WatchedRules<'a>,
    in_force: InForce,
    certificate: Option<WatchedCertificate<'a>>,
    access_log: Option<AccessLog>,
    advice: Advice<'a>,
    /// The first is there until the state has been restored, and the second from then on.
    saved: Option<Saved>,
    saver: Option<Saver>,
    /// Good changes that could not be written for Envoy, as on a full disk.
    unwritten_rules: Option<Update>,
    unwritten_certificate: Option<String>,
}

/// Returns once Envoy has stopped. That is an error unless a signal asked for it.
pub(super) fn run(args: &Args, inputs: Inputs, log: &Outlet) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .max_blocking_threads(4)
        .enable_all()
        .build()?;
    let _context = runtime.enter();
    let signals = Signals::listen()?;
    let mut proxy = Proxy::start(args, inputs, log, &signals)?;
    // From here until `quit`, the filter answers on `files.private_socket`.
    let served = proxy.envoy.wait_until_ready().and_then(|()| {
        if let Some(saved) = proxy.saved.take() {
            proxy.saver = saved.restore(&proxy.files.private_socket)?;
        }
        proxy.open()?;
        proxy.serve(&signals)
    });
    // A signal also ends any wait for Envoy, with an error that is of no interest.
    let outcome = if signals.stops() > 0 { Ok(()) } else { served };
    if outcome.is_ok() {
        proxy.listeners.close(&mut proxy.envoy, args.drain);
        if let Some(saver) = proxy.saver.take() {
            saver.finish();
        }
    }
    proxy.envoy.quit();
    if let Some(access_log) = &proxy.access_log {
        access_log.outlet.flush();
    }
    outcome
}

impl<'a> Proxy<'a> {
    /// Starts Envoy with the filter, and with no public listener.
    fn start(args: &'a Args, inputs: Inputs<'a>, log: &Outlet, signals: &Signals) -> Result<Self> {
        let folder = PrivateFolder::create()?;
        let files = RunFiles {
            filter: folder.file("filter.yaml"),
            listeners: folder.file("listeners.yaml"),
            certificate: folder.file("certificate.yaml"),
            private_socket: folder.socket("filter.sock"),
            run_socket: folder.socket("run.sock"),
            serves_acme: args.acme_webroot.is_some(),
        };
        // Envoy's own default ignores a container's CPU limit.
        let workers = args.workers.map(NonZeroUsize::from);
        let workers = workers.or(thread::available_parallelism().ok());
        let workers = workers.map_or(1, usize::from);
        let clusters = args.upstream.iter().flat_map(|it| it.cluster_names());
        let private_admin = || Address::Unix(folder.socket("admin.sock"));
        let bootstrap = Bootstrap {
            options: &args.options,
            upstreams: &args.upstream,
            admin: args.admin.clone().unwrap_or_else(private_admin),
            metrics: Some(args.metrics.clone()),
            capacity: Capacity::of_this_machine(clusters.count(), workers),
            relay_cluster: Some(rules::RELAY_CLUSTER),
            key_server: inputs.first_rules.listener.claims.key_server().cloned(),
            operator: Operator::Run(files.clone()),
        };

        let in_force = InForce::first(args, inputs.first_rules, &folder, &files.filter)?;
        let (certificate, resource) = inputs.certificate.unzip();
        if let Some(resource) = resource {
            folder.write(&files.certificate, &resource)?;
        }
        let (advice, peers) = Advice::new(args, bootstrap.capacity);
        let access_lines = inputs.access_log.as_ref().map(|log| log.outlet.clone());
        let launch = Launch {
            program: &inputs.program,
            bootstrap: bootstrap.yaml()?,
            admin: bootstrap.admin.clone(),
            workers,
            supervisor_key: (inputs.saved.as_ref()).map(|saved| &*saved.secrets.admin_key),
            drain: args.drain,
            log: log.clone(),
            access_log: access_lines.clone(),
            peers,
        };
        let listeners = Listeners::closed(bootstrap, &folder, &files.listeners)?;
        let envoy = Envoy::spawn(launch, &folder, signals.clone())?;
        let server = LocalServer {
            admin: envoy.admin().clone(),
            webroot: args.acme_webroot.clone(),
            log: log.clone(),
            access_log: access_lines,
        };
        server.listen(&files.run_socket)?;
        Ok(Proxy {
            args,
            envoy,
            folder,
            files,
            listeners,
            rules: inputs.rules,
            in_force,
            certificate,
            access_log: inputs.access_log,
            advice,
            saved: inputs.saved,
            saver: None,
            unwritten_rules: None,
            unwritten_certificate: None,
        })
    }

    /// Opens the public listeners, and prints where they are.
    fn open(&mut self) -> Result<()> {
        let settings = &self.in_force.listener;
        let addresses = self
            .listeners
            .open(&mut self.envoy, &self.folder, settings)?;
        if self.certificate.is_some() {
            let accepted = self.envoy.ensure_none_refused(Resource::Certificate);
            accepted.context("--tls-cert")?;
        }
        Ok(output::print(&addresses)?)
    }

    /// Returns when a signal asks for a stop. Only the end of Envoy is an error.
    fn serve(&mut self, signals: &Signals) -> Result<()> {
        let mut slow_poll = Instant::now();
        while signals.stops() == 0 {
            thread::sleep(POLL);
            self.envoy.ensure_running()?;
            let is_forced = signals.take_reload();
            if let Some(access_log) = self.access_log.as_ref().filter(|_| is_forced) {
                access_log.reopen();
            }
            if self.rules.has_changed(is_forced) {
                match self.rules.load() {
                    Err(error) if error.is::<Downloading>() => eprintln!("note: {error:#}"),
                    update => self.update_rules(update, true),
                }
            }
            let certificate = self.certificate.as_mut();
            if let Some(resource) = certificate.and_then(|it| it.load_if_changed(is_forced)) {
                self.update_certificate(resource, true);
            }
            self.advice
                .on_peers(self.envoy.admin(), &self.in_force.listener.trust);
            if slow_poll.elapsed() >= SLOW_POLL {
                slow_poll = Instant::now();
                self.retry_unwritten();
                self.advice.on_statistics(self.envoy.admin());
            }
            self.listeners
                .release_old_modules(&mut self.envoy, &self.folder, &self.in_force);
        }
        Ok(())
    }

    fn retry_unwritten(&mut self) {
        if let Some(update) = self.unwritten_rules.take() {
            self.update_rules(Ok(update), false);
        }
        if let Some(resource) = self.unwritten_certificate.take() {
            self.update_certificate(Ok(resource), false);
        }
    }

    fn update_rules(&mut self, update: Result<Update>, is_first_try: bool) {
        let (envoy, folder) = (&mut self.envoy, &self.folder);
        let apply = |update: &Update| {
            let (listeners, in_force) = (&mut self.listeners, &mut self.in_force);
            listeners.prepare_for(envoy, folder, &update.listener.claims)?;
            let replaced = in_force.replace(self.args, update, envoy, folder, &self.files.filter);
            // After a failure, this takes back what was prepared.
            replaced.and(listeners.update(envoy, folder, &in_force.listener))?;
            eprintln!("Applied {}", self.args.configuration.file.display());
            Ok(())
        };
        self.unwritten_rules = attempt(update, apply, "rules stay", is_first_try);
    }

    fn update_certificate(&mut self, resource: Result<String>, is_first_try: bool) {
        let apply = |resource: &String| {
            let (envoy, file) = (&mut self.envoy, &self.files.certificate);
            certificate::replace(resource, envoy, &self.folder, file)?;
            eprintln!("Loaded the certificate");
            Ok(())
        };
        self.unwritten_certificate = attempt(resource, apply, "certificate stays", is_first_try);
    }
}

/// Applies a change, or says why not. Returns it if it is good and could not be written, so that it
/// is tried again.
fn attempt<T>(
    change: Result<T>,
    apply: impl FnOnce(&T) -> Result<()>,
    what_stays: &str,
    is_first_try: bool,
) -> Option<T> {
    let (error, unwritten) = match change {
        Ok(change) => {
            let error = apply(&change).err()?;
            let is_unwritten = error.is::<io::Error>();
            (error, is_unwritten.then_some(change))
        }
        Err(error) => (error, None),
    };
    match unwritten {
        None => eprintln!("error: {error:#}\nThe earlier {what_stays} in force."),
        Some(_) if is_first_try => {
            eprintln!(
                "error: {error:#}\nThe earlier {what_stays} in force. This is tried again until it works."
            );
        }
        Some(_) => {}
    }
    unwritten
}
