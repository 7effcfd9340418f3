//! The flags that `ratewall render envoy` and `ratewall run` share, and the filter entry that they make.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use ratewall::config::Environment;

use super::OnFailure;
use super::address::Address;
use super::bootstrap::WASM_TYPE;
use super::cluster::Server;
use super::fingerprints::{self, Fingerprints};
use super::forwarding::{Peers, Trust};
use super::jwt::Claims;
use super::library;
use super::proxies::{FORWARDED_FOR, TrustedProxies};
use super::rules::Rules;
use super::yaml::{block, indented, quoted};
use crate::configuration;
use crate::sources::Reader;

/// The help for `--upstream`, which only `run` requires.
pub(crate) const UPSTREAM_HELP: &str = "The server behind Envoy: http://, https://, h2c:// or unix:PATH. \
    Repeat it with HOST= for each site; HOST may start with *. and one without HOST= takes the rest";

/// The flags that `render envoy` and `run` both take.
#[derive(clap::Args)]
pub(crate) struct Options {
    /// Where Envoy listens for requests: HOST:PORT, [::]:PORT for all interfaces, or unix:PATH
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    pub listen: Address,
    #[command(flatten)]
    pub tls: Tls,
    /// The proxies in front of Envoy.
    #[command(flatten)]
    pub proxies: TrustedProxies,
    /// Send the upstream its own name as Host, not the one that the client asked for
    #[arg(long)]
    pub rewrite_host: bool,
    /// Write a line of JSON for each request, which `replay` reads; - is standard output
    #[arg(long, value_name = "FILE")]
    pub access_log: Option<PathBuf>,
    /// Where `ratewall relay` listens, for Settings.Fleet
    #[arg(long, value_name = "URL")]
    pub relay: Option<Server>,
    /// What Envoy does if the module ever crashes
    #[arg(long, value_enum, default_value_t)]
    on_failure: OnFailure,
    /// Load libratewall.so as an Envoy dynamic module, in place of the wasm module. It takes less CPU
    /// and memory, runs with no sandbox, and needs Envoy 1.39
    #[arg(long)]
    pub native: bool,
}

/// The flags for serving HTTPS.
#[derive(clap::Args)]
pub(crate) struct Tls {
    /// Serve HTTPS with this certificate and its chain, in PEM, such as certbot's fullchain.pem
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// That certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Also listen here without TLS, and redirect to HTTPS
    #[arg(long, value_name = "ADDR", requires = "tls_cert")]
    pub redirect_from: Option<Address>,
}

impl Tls {
    /// The certificate's file and the key's, if Envoy is to speak TLS.
    pub(crate) fn files(&self) -> Option<[&Path; 2]> {
        Some([self.tls_cert.as_deref()?, self.tls_key.as_deref()?])
    }
}

/// What the public listener takes from the rules and the flags together.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct ListenerSettings {
    pub trust: Trust,
    pub(super) fingerprints: Fingerprints,
    pub claims: Claims,
}

/// What the filter's entry takes from the rules.
pub(crate) struct FilterSettings {
    /// The configuration, as JSON.
    text: String,
    /// The environment variables that the module reads.
    variables: Vec<String>,
}

impl FilterSettings {
    pub(crate) fn of(rules: &Rules) -> FilterSettings {
        FilterSettings {
            text: block(&rules.document),
            variables: rules.variables().into_iter().map(String::from).collect(),
        }
    }
}

impl Options {
    /// Fails if lines would be appended to a file that is something else. A device or a pipe is fine.
    pub(crate) fn check_access_log(&self, configuration: &configuration::Args) -> Result<()> {
        let is_file = |path: &&Path| path.as_os_str() != "-" && (path.is_file() || !path.exists());
        let Some(path) = self.access_log.as_deref().filter(is_file) else {
            return Ok(());
        };
        // Standard output, which may itself be any file.
        if path.starts_with("/dev") && path.is_symlink() {
            return Ok(());
        }
        // After a crash or a full disk, it may start with zeros or with the end of a line.
        let is_access_log = |file: File| {
            let mut start = Vec::new();
            file.take(64 << 10).read_to_end(&mut start).is_ok()
                && (memchr::memmem::find(&start, br#","responseFlags":""#).is_some()
                    || start.iter().all(|byte| b"\0\n".contains(byte)))
        };
        let inputs = [&*configuration.file];
        ratewall_files::check_output(path, inputs, "an access log of ratewall", is_access_log)
    }

    /// Loads the user's files, in any dialect, as the filter would in `environment`.
    pub(crate) fn load(
        &self,
        args: &configuration::Args,
        environment: Environment,
        reader: &mut dyn Reader,
    ) -> Result<Rules> {
        let is_provided =
            |warning: &_| self.tls.files().is_some() && fingerprints::asks_for_one(warning);
        Rules::of(configuration::load_except(
            args,
            environment,
            reader,
            &is_provided,
        )?)
    }

    /// Checks that the flags suit the rules, and adds the settings that the flags stand for.
    pub(crate) fn apply(&self, rules: &mut Rules) -> Result<ListenerSettings> {
        match (rules.fleet_cluster(), &self.relay) {
            (Some(_), None) => {
                bail!("Settings.Fleet needs a relay; say where it listens with --relay URL")
            }
            (None, Some(_)) => eprintln!("warning: without Settings.Fleet, the relay is not used"),
            _ => {}
        }
        if self.tls.redirect_from.is_some() && self.listen.port().is_none() {
            bail!("--redirect-from needs a port to redirect to, and --listen is a Unix socket");
        }
        self.proxies.apply(rules, FORWARDED_FOR)?;
        let trust = Trust::of(&rules.settings()["ClientIP"]);
        if trust.peers != Peers::None {
            rules.settings_mut()["ClientIP"]["FilterState"] = true.into();
        }
        if self.access_log.is_some() {
            rules.settings_mut()["Logging"]["AccessLog"] = true.into();
        }
        let fingerprints = self.tls.files().map(|_| Fingerprints::supply(rules));
        Ok(ListenerSettings {
            trust,
            fingerprints: fingerprints.unwrap_or_default(),
            claims: Claims::supply(rules, self.native)?,
        })
    }

    /// The type URL of the filter's entry.
    pub(super) fn filter_type(&self) -> &'static str {
        if self.native {
            library::TYPE
        } else {
            WASM_TYPE
        }
    }

    /// The entry for the native library. `is_plain` if nobody can have edited Envoy's configuration.
    pub(crate) fn native_filter(
        &self,
        settings: &FilterSettings,
        library: &Path,
        addresses: Option<&Path>,
        is_plain: bool,
    ) -> String {
        let fails_open = matches!(self.on_failure, OnFailure::Open);
        let name = quoted(library::filter_name(is_plain, fails_open, addresses));
        let (library, rules) = (
            quoted(library.to_string_lossy()),
            indented(&settings.text, 6),
        );
        format!(
            r#"name: ratewall
typed_config:
  "@type": {}
  dynamic_module_config:
    module:
      local: {{ filename: {library} }}
    # So the metrics have the same names as the wasm module's.
    metrics_namespace: wasmcustom
  filter_name: {name}
  filter_config:
    "@type": type.googleapis.com/google.protobuf.StringValue
    value: |
      {rules}
"#,
            library::TYPE
        )
    }

    /// The wasm filter's entry in `http_filters`, with the rules inside.
    pub(crate) fn filter(&self, settings: &FilterSettings, module: &Path) -> String {
        let policy = match self.on_failure {
            OnFailure::Reload => "FAIL_RELOAD",
            OnFailure::Open => "FAIL_OPEN",
            OnFailure::Closed => "FAIL_CLOSED",
        };
        let names = &settings.variables;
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
        let rules = indented(&settings.text, 8);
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
