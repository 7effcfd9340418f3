//! The listeners beside the public one: the redirect to HTTPS, the metrics, and `run`'s way to the filter.

use std::path::Path;

use super::address::{Address, PRIVATE, PUBLIC};
use super::bootstrap::{Bootstrap, LOCAL_CLUSTER, Operator, ROUTER};
use super::yaml::indented;

/// Where certbot puts its answers, in a URL and below its `--webroot-path`.
pub(crate) const ACME_PATH: &str = "/.well-known/acme-challenge/";
/// The pages of Envoy's admin interface that hold no secret and change nothing.
pub(crate) const METRICS_PATHS: [&str; 3] = ["/stats/prometheus", "/stats", "/ready"];

/// Members for a listener that must go on working when clients have used up Envoy's capacity.
const NEVER_SHED: &str = "\n  ignore_global_conn_limit: true\n  bypass_overload_manager: true";

impl Bootstrap<'_> {
    /// The item of `routes` for `--acme-webroot`, or nothing. No rule may keep a certificate from being renewed.
    pub(super) fn acme_route(&self) -> String {
        if !matches!(&self.operator, Operator::Run(files) if files.serves_acme) {
            return String::new();
        }
        format!(
            r#"- match: {{ prefix: {ACME_PATH} }}
  route: {{ cluster: {LOCAL_CLUSTER} }}
  typed_per_filter_config:
    ratewall: {{ "@type": type.googleapis.com/envoy.config.route.v3.FilterConfig, disabled: true }}
"#
        )
    }

    /// The listener of `--redirect-from`.
    pub(super) fn redirect_listener(&self, address: &Address, https_port: u16) -> String {
        let port = match https_port {
            443 => String::new(),
            port => format!(", port_redirect: {port}"),
        };
        let routes = format!(
            r#"{}- match: {{ prefix: /, headers: [{{ name: ":method", string_match: {{ safe_regex: {{ regex: "GET|HEAD" }} }} }}] }}
  redirect: {{ https_redirect: true{port} }}
# After a 301, a browser would drop the form.
- match: {{ prefix: / }}
  redirect: {{ https_redirect: true, response_code: PERMANENT_REDIRECT{port} }}"#,
            self.acme_route()
        );
        listener("redirect", &address.yaml(PUBLIC), ROUTER, &routes) + "\n"
    }

    /// The listener of `--metrics`.
    pub(super) fn metrics_listener(&self, address: &Address) -> String {
        let route = |path| {
            format!(
                r#"- match: {{ path: {path}, headers: [{{ name: ":method", string_match: {{ exact: GET }} }}] }}
  route: {{ cluster: {LOCAL_CLUSTER} }}
"#
            )
        };
        let routes = METRICS_PATHS.map(route).concat();
        listener("metrics", &address.yaml(PUBLIC), ROUTER, &routes) + NEVER_SHED + "\n"
    }

    /// A listener with the filter and no upstream. It has Envoy load the filter before the public
    /// listener exists, and keep it, and with it the counts, after that has gone.
    pub(super) fn private_listener(&self, socket: &Path) -> String {
        let address = Address::Unix(socket.to_owned()).yaml(PRIVATE);
        let filters = format!("- {}\n{ROUTER}", indented(&self.filter(), 2));
        let routes = "- match: { prefix: / }\n  direct_response: { status: 404 }";
        listener("private", &address, &filters, routes) + NEVER_SHED + "\n"
    }
}

/// An item of `listeners`, with no line break at its end.
fn listener(name: &str, address: &str, filters: &str, routes: &str) -> String {
    let (filters, routes) = (indented(filters, 14), indented(routes, 20));
    format!(
        r#"- name: {name}
  address:
    {address}
  enable_reuse_port: false
  per_connection_buffer_limit_bytes: 32768
  filter_chains:
    - filters:
        - name: envoy.filters.network.http_connection_manager
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
            stat_prefix: {name}
            use_remote_address: true
            normalize_path: true
            strip_any_host_port: true
            request_headers_timeout: 10s
            common_http_protocol_options: {{ idle_timeout: 10s }}
            http_protocol_options: {{ accept_http_10: true, default_host_for_http_10: localhost, ignore_http_11_upgrade: [{{ safe_regex: {{ regex: ".*" }} }}] }}
            http2_protocol_options: {{ max_concurrent_streams: 100, initial_stream_window_size: 65536, initial_connection_window_size: 65536 }}
            http_filters:
              {filters}
            route_config:
              virtual_hosts:
                - name: all
                  domains: ["*"]
                  routes:
                    {routes}"#
    )
}
