//! An Envoy bootstrap for the edge: one listener, the filter, one upstream.

use std::net::SocketAddr;
use std::path::Path;

use anyhow::Result;
use serde_json::json;

use super::cluster::{Server, socket_address};
use super::envoy::Options;
use super::yaml::{indented, quoted};

/// The name of the upstream's cluster.
pub(crate) const UPSTREAM_CLUSTER: &str = "upstream";
/// The type URL of Envoy's Wasm HTTP filter.
pub(crate) const WASM_TYPE: &str = "type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm";

/// A copy of X-Forwarded-For as it arrived, which the filter reads and the upstream does not get.
///
/// Envoy must go on trusting the proxies itself, or it would overwrite their X-Forwarded-Proto. In
/// that mode a filter cannot tell whether the last entry of X-Forwarded-For is one that Envoy added.
pub(crate) const RECEIVED_FORWARDED_FOR: &str = "x-ratewall-forwarded-for";

/// What a bootstrap is made from.
pub(crate) struct Bootstrap<'a> {
    /// The flags that `run` and `render envoy` share.
    pub options: &'a Options,
    /// The server behind Envoy.
    pub upstream: &'a Server,
    /// Where Envoy's admin interface listens.
    pub admin: SocketAddr,
    /// The name for the cluster of `--relay`, if the rules use one.
    pub relay_cluster: Option<&'a str>,
    /// How Envoy gets the filter.
    pub filter: Filter<'a>,
}

/// How Envoy gets the filter.
pub(crate) enum Filter<'a> {
    /// In the bootstrap itself, as [`Options::filter`] returns it.
    Inline(String),
    /// From a [`discovery_file`], which Envoy reads again when another file is renamed over it.
    Watched(&'a Path),
}

/// The content of the file for [`Filter::Watched`].
pub(crate) fn discovery_file(filter: &str) -> String {
    format!(
        "resources:\n  - \"@type\": type.googleapis.com/envoy.config.core.v3.TypedExtensionConfig\n    {}\n",
        indented(filter, 4)
    )
}

impl Bootstrap<'_> {
    /// The whole bootstrap.
    pub(crate) fn yaml(&self) -> Result<String> {
        let [listen, admin] = [self.options.listen, self.admin]
            .map(|address| socket_address(&address.ip().to_string(), address.port()));
        let chains = indented(&self.filter_chains(), 8);
        let mut clusters = self.upstream.cluster(UPSTREAM_CLUSTER)?;
        if let (Some(name), Some(relay)) = (self.relay_cluster, &self.options.relay) {
            clusters += &relay.cluster(name)?;
        }
        let clusters = indented(&clusters, 4);
        Ok(format!(
            r#"node: {{ id: ratewall, cluster: ratewall }}
static_resources:
  listeners:
    - name: front
      address:
        {listen}
      # Otherwise a second Envoy on this port takes half of the requests, and counts them separately.
      enable_reuse_port: false
      connection_balance_config: {{ exact_balance: {{}} }}
      filter_chains:
        {chains}
  clusters:
    {clusters}
overload_manager:
  resource_monitors:
    - name: envoy.resource_monitors.global_downstream_max_connections
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig
        max_active_downstream_connections: 50000
admin:
  ignore_global_conn_limit: true
  address:
    {admin}
"#
        ))
    }

    /// With `--trusted-ranges` there are two, so that Envoy believes the X-Forwarded-Proto of
    /// those peers and of no others.
    fn filter_chains(&self) -> String {
        let filters = self.http_filters();
        let ranges = self.options.proxies.ranges();
        if ranges.is_empty() {
            let manager = self.connection_manager(self.options.proxies.hops, &filters);
            return format!("- {manager}");
        }
        let ranges: Vec<_> = ranges
            .iter()
            .map(|range| json!({ "address_prefix": range.addr().to_string(), "prefix_len": range.prefix_len() }))
            .collect();
        format!(
            "# Connections from the trusted proxies.
- filter_chain_match:
    source_prefix_ranges: {}
  {}
# All other connections. The peer is the client.
- {}",
            quoted(ranges),
            self.connection_manager(1, &format!(" &http_filters{filters}")),
            self.connection_manager(0, " *http_filters")
        )
    }

    /// The `filters` member of a filter chain. `http_filters` is the text after that member's colon.
    fn connection_manager(&self, trusted_hops: u8, http_filters: &str) -> String {
        let rewrite = if self.options.rewrite_host {
            format!(
                ", host_rewrite_literal: {}",
                quoted(&*self.upstream.authority)
            )
        } else {
            String::new()
        };
        let (mut copy, mut remove_copy) = (String::new(), String::new());
        if self.options.proxies.are_given() {
            copy = format!(
                r#"
        # The filter finds the client in this copy. Envoy itself cannot read an entry that has a port.
        early_header_mutation_extensions:
          - name: copy-forwarded-for
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.http.early_header_mutation.header_mutation.v3.HeaderMutation
              mutations:
                - remove: {RECEIVED_FORWARDED_FOR}
                - append: {{ header: {{ key: {RECEIVED_FORWARDED_FOR}, value: "%REQ(x-forwarded-for)%" }} }}"#
            );
            remove_copy =
                format!("\n          request_headers_to_remove: [{RECEIVED_FORWARDED_FOR}]");
        }
        format!(
            r#"filters:
    - name: envoy.filters.network.http_connection_manager
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
        stat_prefix: front
        # Without this, a client chooses its own address with X-Forwarded-For.
        use_remote_address: true
        xff_num_trusted_hops: {trusted_hops}{copy}
        # Without these, /./login and //login bypass a rule on /login.
        normalize_path: true
        merge_slashes: true
        request_headers_timeout: 60s
        upgrade_configs: [{{ upgrade_type: websocket }}]
        route_config:{remove_copy}
          virtual_hosts:
            - name: all
              domains: ["*"]
              routes:
                - match: {{ prefix: / }}
                  # No limit on a whole response. One that is idle for five minutes still ends.
                  route: {{ cluster: {UPSTREAM_CLUSTER}, timeout: 0s{rewrite} }}
        http_filters:{http_filters}"#
        )
    }

    /// The items of `http_filters`, each on a new line.
    fn http_filters(&self) -> String {
        let filter = match &self.filter {
            Filter::Inline(filter) => filter.clone(),
            Filter::Watched(path) => format!(
                "name: ratewall
config_discovery:
  type_urls: [{WASM_TYPE}]
  config_source: {{ path_config_source: {{ path: {} }} }}",
                quoted(path.to_string_lossy())
            ),
        };
        format!(
            r#"
          - {}
          - name: envoy.filters.http.router
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router"#,
            indented(&filter, 12)
        )
    }
}
