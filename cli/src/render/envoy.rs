//! `ratewall render envoy`.

use std::path::{self, PathBuf};
use std::thread;

use anyhow::{Result, ensure};
use ratewall::config::Environment;
use ratewall_fit::Deployment;

use super::address::Address;
use super::bootstrap::{Bootstrap, LOCAL_CLUSTER, Operator};
use super::capacity::Capacity;
use super::jwt::KEYS_CLUSTER;
use super::library;
use super::module::{Module, data_folder};
use super::options::{FilterSettings, Options, UPSTREAM_HELP};
use super::rules::Rules;
use super::upstreams::{self, Upstream};
use crate::configuration;
use crate::sources::Once;

/// Envoy's usual admin port, so that whatever scrapes that goes on working.
const METRICS_PORT: u16 = 9901;

/// The flags of `render envoy`.
#[derive(clap::Args)]
pub(crate) struct Args {
    #[arg(long, value_name = "[HOST=]URL", default_value = "http://127.0.0.1:8081", help = UPSTREAM_HELP)]
    upstream: Vec<Upstream>,
    /// Where the metrics are served [default: 127.0.0.1:9901, unless --admin has a port]
    #[arg(long, value_name = "ADDR")]
    metrics: Option<Address>,
    /// Envoy's admin interface, which has no password [default: a private Unix socket in /dev/shm]
    #[arg(long, value_name = "ADDR")]
    admin: Option<Address>,
    /// Where Envoy will find the module or the library, if that is on another machine or in a container
    #[arg(long, value_name = "PATH")]
    module_path: Option<PathBuf>,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    configuration: configuration::Args,
}

/// Returns the bootstrap as YAML.
pub(crate) fn render(args: Args) -> Result<String> {
    upstreams::check(&args.upstream)?;
    let wasm = args.configuration.wasm.as_deref();
    let module = Module::read(wasm)?;
    let environment = Environment {
        // SAFETY: `rules` is declared after `module`, and so is dropped before it.
        tables: Some(unsafe { module.tables() }?),
        ..Environment::default()
    };
    let mut rules = args
        .options
        .load(&args.configuration, environment, &mut Once::Fresh)?;
    let listener = args.options.apply(&mut rules)?;
    let clusters: Vec<_> = args
        .upstream
        .iter()
        .flat_map(Upstream::cluster_names)
        .collect();
    if let Some(name) = rules.fleet_cluster() {
        ensure!(
            ![LOCAL_CLUSTER, KEYS_CLUSTER].contains(&name)
                && !clusters.iter().any(|taken| taken == name),
            "Settings.Fleet.Cluster is {name:?}, which this bootstrap has for another cluster; choose another name"
        );
    }
    let (admin, metrics) = admin_and_metrics(&args)?;
    if args.options.tls.redirect_from.is_some() {
        ensure!(
            args.options.listen.port() != Some(0),
            "--redirect-from needs to know the port to redirect to; give --listen one"
        );
    }
    if args.module_path.is_none() {
        args.options.check_access_log(&args.configuration)?;
    }
    let capacity = match args.module_path {
        Some(_) => Capacity::ELSEWHERE,
        None => {
            let cores = thread::available_parallelism().map_or(1, usize::from);
            Capacity::of_this_machine(clusters.len(), cores)
        }
    };
    let filter = filter(&args, &module, &rules)?;
    rules.print_notes_on_secrets();
    listener.claims.warn_of_secret_keys();
    if args.options.tls.files().is_some() {
        eprintln!(
            "note: Envoy reads the certificate once, so restart it after each renewal; `ratewall run` needs no restart"
        );
    }
    let admin_server = metrics.as_ref().map(|_| admin.url("http").parse());
    Bootstrap {
        options: &args.options,
        upstreams: &args.upstream,
        key_server: listener.claims.key_server().cloned(),
        operator: Operator::User {
            filter,
            listener,
            admin: admin_server.transpose().map_err(anyhow::Error::msg)?,
        },
        admin,
        metrics,
        capacity,
        relay_cluster: rules.fleet_cluster(),
    }
    .yaml()
}

/// The filter's entry. Any file that it needs and the user does not have is saved in the data folder.
fn filter(args: &Args, module: &Module, rules: &Rules) -> Result<String> {
    let (options, settings) = (&args.options, FilterSettings::of(rules));
    if options.native {
        let library = args.module_path.clone().map_or_else(library::find, Ok)?;
        let mut addresses = None;
        if !module.table_bytes()?.is_empty() {
            let file = module.address_file()?;
            let path = addresses.insert(file.path_in(&data_folder()?));
            file.save(path)?;
            eprintln!(
                "note: Envoy must find the address data at {}",
                path.display()
            );
        }
        return Ok(options.native_filter(&settings, &library, addresses.as_deref(), false));
    }
    let module_path = match (&args.module_path, &args.configuration.wasm) {
        (Some(path), wasm) => {
            module.warn_if_renewed(wasm.as_deref());
            path.clone()
        }
        (None, Some(path)) if !module.is_renewed => path::absolute(path)?,
        (None, _) => {
            let fitted = module.fitted(ratewall_fit::features(&rules.acl, Deployment::Unknown))?;
            let path = fitted.path_in(&data_folder()?);
            fitted.save(&path)?;
            eprintln!("note: the module is in {}", path.display());
            eprintln!("note: it is fitted to these rules, so render again after you edit them");
            path
        }
    };
    Ok(options.filter(&settings, &module_path))
}

/// An admin interface with a port has the metrics itself.
fn admin_and_metrics(args: &Args) -> Result<(Address, Option<Address>)> {
    let admin_port = args.admin.as_ref().and_then(Address::port);
    ensure!(
        admin_port != Some(0) || args.metrics.is_none(),
        "--metrics needs to know the admin interface's port; give --admin one"
    );
    let default = Address::Tcp(([127, 0, 0, 1], METRICS_PORT).into());
    let metrics = args
        .metrics
        .clone()
        .or(admin_port.is_none().then_some(default));
    // Envoy needs this folder anyway, for hot restarts, so even a read-only container has it.
    let port = metrics.as_ref().and_then(Address::port).unwrap_or(0);
    let private = Address::Unix(format!("/dev/shm/ratewall-admin-{port}").into());
    Ok((args.admin.clone().unwrap_or(private), metrics))
}
