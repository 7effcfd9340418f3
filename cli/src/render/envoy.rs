//! `ratewall render envoy`, and the flags and filter entry that `ratewall run` shares with it.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::{self, Path, PathBuf};

use anyhow::{Result, bail, ensure};
use ratewall::config::Environment;
use ratewall_fit::Deployment;

use super::OnFailure;
use super::bootstrap::{Bootstrap, Filter, RECEIVED_FORWARDED_FOR, UPSTREAM_CLUSTER, WASM_TYPE};
use super::cluster::Server;
use super::module::{Module, data_folder};
use super::proxies::TrustedProxies;
use super::rules::Rules;
use super::yaml::{block, indented, quoted};
use crate::configuration;

/// The flags of `render envoy`.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The server behind Envoy: http://, https:// or h2c://
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:8081")]
    upstream: Server,
    /// Envoy's admin interface, which has the metrics and no password
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:9901", value_parser = address)]
    admin: SocketAddr,
    /// Where Envoy will find the module, if that is on another machine or in a container
    #[arg(long, value_name = "PATH")]
    module_path: Option<PathBuf>,
    #[command(flatten)]
    options: Options,
    #[command(flatten)]
    configuration: configuration::Args,
}

/// The flags that `render envoy` and `run` both take.
#[derive(clap::Args)]
pub(crate) struct Options {
    /// Where Envoy listens for requests
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080", value_parser = address)]
    pub listen: SocketAddr,
    /// The proxies in front of Envoy.
    #[command(flatten)]
    pub proxies: TrustedProxies,
    /// Send the upstream its own name as Host, not the one that the client asked for
    #[arg(long)]
    pub rewrite_host: bool,
    /// Where `ratewall relay` listens, for Settings.Fleet
    #[arg(long, value_name = "URL")]
    pub relay: Option<Server>,
    /// What Envoy does if the module ever crashes
    #[arg(long, value_enum, default_value_t)]
    on_failure: OnFailure,
}

/// Parses `HOST:PORT`, or a bare port, which means 127.0.0.1.
pub(crate) fn address(text: &str) -> Result<SocketAddr, &'static str> {
    if let Ok(port) = text.parse() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    let found = text.to_socket_addrs().ok();
    found
        .and_then(|all| all.min_by_key(SocketAddr::is_ipv6))
        .ok_or("write it as 127.0.0.1:8080, or as 0.0.0.0:8080 for all interfaces")
}

/// Returns the bootstrap as YAML.
pub(crate) fn render(args: Args) -> Result<String> {
    let wasm = args.configuration.wasm.as_deref();
    let module = Module::read(wasm)?;
    let environment = Environment {
        tables: Some(module.tables),
        ..Environment::default()
    };
    let mut rules = Rules::load(&args.configuration, environment)?;
    args.options.apply(&mut rules)?;
    ensure!(
        rules.fleet_cluster() != Some(UPSTREAM_CLUSTER),
        "Settings.Fleet.Cluster is {UPSTREAM_CLUSTER:?}, which is the upstream's cluster; choose another name"
    );
    let module_path = match (args.module_path, wasm) {
        (Some(path), _) => path,
        (None, Some(path)) => path::absolute(path)?,
        (None, None) => {
            let features = ratewall_fit::features(&rules.acl, Deployment::Unknown);
            let path = module.save_in(&data_folder()?, features)?;
            eprintln!("note: the module is in {}", path.display());
            eprintln!("note: it is fitted to these rules, so render again after you edit them");
            path
        }
    };
    rules.print_notes_on_secrets();
    Bootstrap {
        options: &args.options,
        upstream: &args.upstream,
        admin: args.admin,
        relay_cluster: rules.fleet_cluster(),
        filter: Filter::Inline(args.options.filter(&rules, &module_path)),
    }
    .yaml()
}

impl Options {
    /// Checks that the flags suit the rules, and adds the settings that the flags stand for.
    pub(crate) fn apply(&self, rules: &mut Rules) -> Result<()> {
        match (rules.fleet_cluster(), &self.relay) {
            (Some(_), None) => {
                bail!("Settings.Fleet needs a relay; say where it listens with --relay URL")
            }
            (None, Some(_)) => eprintln!("warning: without Settings.Fleet, the relay is not used"),
            _ => {}
        }
        self.proxies.apply(rules, RECEIVED_FORWARDED_FOR)
    }

    /// The filter's entry in `http_filters`, with the rules inside.
    pub(crate) fn filter(&self, rules: &Rules, module: &Path) -> String {
        let policy = match self.on_failure {
            OnFailure::Reload => "FAIL_RELOAD",
            OnFailure::Open => "FAIL_OPEN",
            OnFailure::Closed => "FAIL_CLOSED",
        };
        let names = Vec::from_iter(rules.variables());
        let variables = if names.is_empty() {
            String::new()
        } else {
            format!(
                r#"
      environment_variables: {{ host_env_keys: {} }}
      # Envoy 1.36 to 1.38 reuse a running VM, with its old variables, unless this text changes.
      configuration: {{ "@type": type.googleapis.com/google.protobuf.StringValue, value: {} }}"#,
                quoted(names.clone()),
                quoted(names.join(" "))
            )
        };
        let module = quoted(module.to_string_lossy());
        let rules = indented(&block(&rules.document), 8);
        format!(
            r#"name: ratewall
typed_config:
  "@type": {WASM_TYPE}
  config:
    name: ratewall
    failure_policy: {policy}
    # With this, the upstream sees nothing of a request until the rules have seen its body.
    allow_on_headers_stop_iteration: true
    vm_config:
      vm_id: ratewall
      runtime: envoy.wasm.runtime.v8
      code:
        local: {{ filename: {module} }}{variables}
    configuration:
      "@type": type.googleapis.com/google.protobuf.StringValue
      value: |
        {rules}
"#
        )
    }
}
