//! `ratewall run`: runs Envoy with the filter until this program is stopped.
//!
//! Envoy gets the filter by extension discovery from a file, so an edit of the rules drops no
//! connection and keeps the counts.

mod process;
mod program;
mod signals;
mod watch;

use std::net::SocketAddr;
use std::num::NonZeroU16;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, thread};

use anyhow::{Context, Result};
use ratewall::config::Environment;
use ratewall::terminal::printable;
use ratewall_fit::Deployment;

use crate::render::bootstrap::{Bootstrap, Filter, discovery_file};
use crate::render::cluster::Server;
use crate::render::envoy;
use crate::render::module::Module;
use crate::render::rules::{RateRule, Rules};
use crate::{configuration, output};
use process::Envoy;
use signals::Signals;
use watch::Watch;

const POLL: Duration = Duration::from_millis(100);
/// Replaces the name in `Settings.Fleet.Cluster`, since an edit of the rules cannot add a cluster to Envoy.
const RELAY_CLUSTER: &str = "relay";

/// The flags of `run`.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The server behind Envoy: http://, https:// or h2c://
    #[arg(long, value_name = "URL")]
    upstream: Server,
    /// Envoy's admin interface, which has the metrics and no password; port 0 is any free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0", value_parser = envoy::address)]
    admin: SocketAddr,
    /// Envoy's worker threads [default: one for each core]
    #[arg(long, value_name = "N")]
    workers: Option<NonZeroU16>,
    /// The Envoy to run [default: the one on PATH, else one that is installed on first use]
    #[arg(long, value_name = "PROGRAM")]
    envoy: Option<PathBuf>,
    #[command(flatten)]
    options: envoy::Options,
    #[command(flatten)]
    configuration: configuration::Args,
}

/// Watches the user's rules and module, and makes the filter's configuration from them.
struct WatchedFiles<'a> {
    args: &'a Args,
    folder: &'a Path,
    rules_watch: Watch,
    module_watch: Watch,
    /// The module before it is fitted. `None` until the file has been read successfully.
    module: Option<Module>,
}

/// Returns when a signal has stopped Envoy, or with an error if Envoy stops by itself.
pub(crate) fn run(args: Args) -> Result<()> {
    // Only this user may enter it: the rules can hold secrets.
    let mut builder = tempfile::Builder::new();
    builder.prefix("ratewall-");
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    let folder = builder
        .tempdir()
        .context("cannot make a temporary folder")?;
    let mut files = WatchedFiles {
        args: &args,
        folder: folder.path(),
        rules_watch: Watch::new(Some(&args.configuration.file)),
        module_watch: Watch::new(args.configuration.wasm.as_deref()),
        module: None,
    };
    let (mut applied, mut rate_rules) = files.filter()?;
    let program = program::find(args.envoy.as_deref())?;

    let filter_path = folder.path().join("filter.yaml");
    let mut updates = 0;
    publish(&filter_path, &applied, updates)?;
    let bootstrap = Bootstrap {
        options: &args.options,
        upstream: &args.upstream,
        admin: args.admin,
        relay_cluster: Some(RELAY_CLUSTER),
        filter: Filter::Watched(&filter_path),
    };
    let signals = Signals::listen()?;
    let mut envoy = Envoy::spawn(&program, &bootstrap.yaml()?, folder.path(), args.workers)?;
    if !envoy.wait_until_ready(&signals)? {
        return Ok(());
    }
    output::print(&format!(
        "Listening on http://{}\nMetrics are at {}/stats/prometheus\n",
        envoy.address()?,
        envoy.admin_url()
    ))?;

    let name = args.configuration.file.display();
    while signals.received() == 0 {
        thread::sleep(POLL);
        envoy.ensure_running()?;
        if !files.has_changed() {
            continue;
        }
        let update = files.filter().and_then(|(filter, new_rules)| {
            // Envoy ignores an update that changes nothing, so there would be no result to wait for.
            if filter != applied {
                updates += 1;
                envoy.update(&signals, || publish(&filter_path, &filter, updates))?;
            }
            Ok((filter, new_rules))
        });
        match update {
            Ok((filter, new_rules)) => {
                report_lost_counts(&rate_rules, &new_rules);
                (applied, rate_rules) = (filter, new_rules);
                eprintln!("Applied {name}");
            }
            Err(error) => eprintln!("error: {error:#}\nThe earlier rules stay in force."),
        }
    }
    envoy.stop(&signals);
    Ok(())
}

fn report_lost_counts(before: &[RateRule], after: &[RateRule]) {
    for old in before {
        let finds_counts = |new: &RateRule| {
            old.count_ids
                .first()
                .is_some_and(|id| new.count_ids.contains(id))
        };
        let why = match after.iter().find(|new| new.name == old.name) {
            _ if after.iter().any(finds_counts) => continue,
            None => "it was removed or renamed",
            Some(new) if new.count_ids.len() > 1 => {
                "its statement or the web ACL's name has changed"
            }
            Some(_) => {
                "its statement or the web ACL's name has changed; Settings.KeepCountsOnLimitChange keeps them through an edit of a limit"
            }
        };
        eprintln!(
            "The rule {} lost its counts and bans: {why}",
            printable(&old.name)
        );
    }
}

/// Each update has a `root_id` of its own. Otherwise, when an edit is undone while a request of the
/// earlier rules is still open, Envoy would reuse their root and not tell the module.
fn publish(path: &Path, filter: &str, update: u64) -> Result<()> {
    let filter = format!("{filter}    root_id: update-{update}\n");
    ratewall_files::write_atomically(path, discovery_file(&filter).as_bytes())
        .with_context(|| format!("cannot write {}", path.display()))
}

impl WatchedFiles<'_> {
    fn has_changed(&mut self) -> bool {
        let has_new_module = self.module_watch.has_changed();
        if has_new_module {
            self.module = None;
        }
        self.rules_watch.has_changed() || has_new_module
    }

    /// The filter's configuration for Envoy, and the rate rules in it.
    fn filter(&mut self) -> Result<(String, Vec<RateRule>)> {
        let Args {
            options,
            configuration,
            ..
        } = self.args;
        let module = match &mut self.module {
            Some(known) => known,
            unknown => unknown.insert(Module::read(configuration.wasm.as_deref())?),
        };
        let environment = Environment {
            tables: Some(module.tables),
            // Envoy inherits this program's environment.
            variable: Some(|name| env::var(name).ok()),
        };
        let mut rules = Rules::load(configuration, environment)?;
        options.apply(&mut rules)?;
        rules.rename_fleet_cluster(RELAY_CLUSTER);
        // An edit that needs the same features gives the same file, so Envoy keeps its VMs.
        let features = ratewall_fit::features(&rules.acl, Deployment::Run);
        let path = module.save_in(self.folder, features)?;
        Ok((options.filter(&rules, &path), rules.rate_rules))
    }
}
