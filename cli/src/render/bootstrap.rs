//! An Envoy bootstrap for the edge, and the files through which `ratewall run` changes it while it runs.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::address::{Address, PRIVATE, file_name};
use super::capacity::Capacity;
use super::cluster::{Pool, Server};
use super::jwt::KEYS_CLUSTER;
use super::options::{ListenerSettings, Options};
use super::upstreams::Upstream;
use super::yaml::{indented, quoted};

/// The type URL of Envoy's Wasm HTTP filter.
pub(super) const WASM_TYPE: &str = "type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm";
/// The cluster that has the metrics and certbot's files: `run` itself, or else Envoy's admin interface.
pub(super) const LOCAL_CLUSTER: &str = "ratewall-local";
/// The last item of `http_filters`.
pub(super) const ROUTER: &str = r#"- name: envoy.filters.http.router
  typed_config:
    "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
    suppress_envoy_headers: true"#;
/// For each cluster that is not an upstream's. They come out of the files that `Capacity` reserves.
const SIDE_CONNECTIONS: u64 = 16;

/// What a bootstrap is made from.
pub(crate) struct Bootstrap<'a> {
    /// The flags that `run` and `render envoy` share.
    pub options: &'a Options,
    /// The servers behind Envoy.
    pub upstreams: &'a [Upstream],
    /// Where Envoy's admin interface listens.
    pub admin: Address,
    /// Where the metrics are served, apart from the admin interface.
    pub metrics: Option<Address>,
    pub capacity: Capacity,
    /// The name for the cluster of `--relay`, if the rules use one.
    pub relay_cluster: Option<&'a str>,
    /// Where Envoy fetches the keys of `Settings.Jwt`, if it does.
    pub key_server: Option<Server>,
    pub operator: Operator,
}

/// Who starts Envoy.
pub(crate) enum Operator {
    /// The user, so the bootstrap holds everything.
    User {
        /// As [`Options::filter`] returns it.
        filter: String,
        listener: ListenerSettings,
        /// Where the metrics listener finds the admin interface. `None` if there is no such listener.
        admin: Option<Server>,
    },
    /// `ratewall run`.
    Run(RunFiles),
}

/// The files in `run`'s private folder. Envoy reads the first three again when another file is renamed over one.
#[derive(Clone)]
pub(crate) struct RunFiles {
    /// Holds a [`filter_resource`].
    pub filter: PathBuf,
    /// Holds [`listener_resources`].
    pub listeners: PathBuf,
    /// Holds a [`certificate_resource`], if Envoy speaks TLS.
    pub certificate: PathBuf,
    /// The socket of a listener that has the filter, from Envoy's start to its end.
    pub private_socket: PathBuf,
    /// The socket on which `run` serves the metrics, and certbot's files if `serves_acme`.
    pub run_socket: PathBuf,
    pub serves_acme: bool,
}

/// `filter` is what [`Options::filter`] returns.
pub(crate) fn filter_resource(filter: &str) -> String {
    format!(
        "resources:\n  - \"@type\": type.googleapis.com/envoy.config.core.v3.TypedExtensionConfig\n    {}\n",
        indented(filter, 4)
    )
}

/// `listeners` is what [`Bootstrap::public_listeners`] returns.
pub(crate) fn listener_resources(listeners: &[String]) -> String {
    if listeners.is_empty() {
        return "resources: []\n".into();
    }
    let with_type = |listener: &String| {
        format!("{listener}  \"@type\": type.googleapis.com/envoy.config.listener.v3.Listener\n")
    };
    let items: String = listeners.iter().map(with_type).collect();
    format!("resources:\n{items}")
}

/// Both arguments are in PEM.
pub(crate) fn certificate_resource(chain: &str, key: &str) -> String {
    format!(
        r#"resources:
  - "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.Secret
    name: certificate
    tls_certificate:
      certificate_chain: {{ inline_string: {} }}
      private_key: {{ inline_string: {} }}
"#,
        quoted(chain),
        quoted(key)
    )
}

/// A `ConfigSource` for one of the [`RunFiles`].
pub(super) fn watched(path: &Path) -> String {
    format!("{{ path_config_source: {{ path: {} }} }}", file_name(path))
}

impl Bootstrap<'_> {
    /// The whole bootstrap.
    pub(crate) fn yaml(&self) -> Result<String> {
        let (listeners, dynamic) = match &self.operator {
            Operator::User { listener, .. } => {
                let https_port = self.options.listen.port();
                (
                    self.public_listeners(listener, 0, https_port)?.concat(),
                    String::new(),
                )
            }
            Operator::Run(files) => (
                self.private_listener(&files.private_socket),
                format!(
                    "dynamic_resources:\n  lds_config: {}\n",
                    watched(&files.listeners)
                ),
            ),
        };
        let runtime = self.runtime();
        let (listeners, clusters) = (indented(&listeners, 4), indented(&self.clusters()?, 4));
        let (overload_manager, admin) = (self.capacity.yaml(), self.admin.yaml(PRIVATE));
        Ok(format!(
            r#"node: {{ id: ratewall, cluster: ratewall }}
static_resources:
  listeners:
    {listeners}
  clusters:
    {clusters}
{dynamic}{runtime}{overload_manager}# Whoever reaches this can stop Envoy and read its secrets.
admin:
  ignore_global_conn_limit: true
  address:
    {admin}
"#
        ))
    }

    fn runtime(&self) -> String {
        let is_run = matches!(self.operator, Operator::Run(_));
        let native = self.options.native.then_some(super::library::RUNTIME_LAYER);
        let admin = is_run.then_some("{ name: admin, admin_layer: {} }");
        let layers = Vec::from_iter(native.into_iter().chain(admin));
        if layers.is_empty() {
            return String::new();
        }
        format!("layered_runtime:\n  layers: [{}]\n", layers.join(", "))
    }

    /// The items of `listeners` that others connect to. The redirect is left out until `https_port` is known.
    pub(crate) fn public_listeners(
        &self,
        listener: &ListenerSettings,
        generation: u64,
        https_port: Option<u16>,
    ) -> Result<Vec<String>> {
        let mut listeners = vec![self.front_listener(listener, generation)?];
        if let (Some(address), Some(port)) = (&self.options.tls.redirect_from, https_port) {
            listeners.push(self.redirect_listener(address, port));
        }
        listeners.extend(
            self.metrics
                .iter()
                .map(|address| self.metrics_listener(address)),
        );
        Ok(listeners)
    }

    /// The members of ratewall's item in `http_filters`.
    pub(super) fn filter(&self) -> String {
        match &self.operator {
            Operator::User { filter, .. } => filter.clone(),
            Operator::Run(files) => format!(
                "name: ratewall\nconfig_discovery:\n  type_urls: [{}]\n  config_source: {}",
                self.options.filter_type(),
                watched(&files.filter)
            ),
        }
    }

    fn clusters(&self) -> Result<String> {
        let mut clusters = String::new();
        for upstream in self.upstreams {
            clusters += &upstream.clusters(self.capacity.per_cluster)?;
        }
        if let (Some(name), Some(relay)) = (self.relay_cluster, &self.options.relay) {
            clusters += &relay.cluster(name, Pool::Reused, SIDE_CONNECTIONS)?;
        }
        if let Some(server) = &self.key_server {
            clusters += &server.cluster(KEYS_CLUSTER, Pool::SingleUse, SIDE_CONNECTIONS)?;
        }
        let local = match &self.operator {
            Operator::User { admin, .. } => admin.clone(),
            Operator::Run(files) => Some(Server::on_socket(files.run_socket.clone())),
        };
        if let Some(local) = local {
            clusters += &local.cluster(LOCAL_CLUSTER, Pool::SingleUse, SIDE_CONNECTIONS)?;
        }
        Ok(clusters)
    }
}
