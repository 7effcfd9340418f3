//! The public listener: TLS, HTTP as clients really speak it, the filter and the routes.

use std::net::{IpAddr, Ipv4Addr};
use std::path;

use anyhow::Result;
use serde_json::json;

use super::address::{Address, PUBLIC, file_name};
use super::bootstrap::{Bootstrap, Operator, ROUTER, watched};
use super::forwarding::{self, FORWARDED_CLIENT, Peers};
use super::options::ListenerSettings;
use super::yaml::{indented, quoted};
use super::{slashes, upstreams};

/// The runtime key for the percentage of requests whose peer Envoy reports to `run`.
pub(crate) const SAMPLED_PEERS: &str = "ratewall.sampled_peers";
/// Starts such a report. The peer's address follows, and then the forwarded client's, if there is one.
pub(crate) const PEER_LINE: &str = "peer ";

/// The filter's members end with a comma. They are absent if Envoy refused the request before the filter.
const ACCESS_LOG_LINE: &str = concat!(
    "{%FILTER_STATE(wasm.ratewall.access_log:PLAIN)%",
    r#""startTime":"%START_TIME%","peer":"%DOWNSTREAM_DIRECT_REMOTE_ADDRESS_WITHOUT_PORT%","#,
    r#""status":%RESPONSE_CODE%,"responseFlags":"%RESPONSE_FLAGS%","durationMs":%DURATION%,"#,
    r#""bytesReceived":%BYTES_RECEIVED%,"bytesSent":%BYTES_SENT%}"#,
    "\n"
);

impl Bootstrap<'_> {
    /// Its item of `listeners`. Envoy drains the connections of an earlier `generation`.
    pub(super) fn front_listener(
        &self,
        settings: &ListenerSettings,
        generation: u64,
    ) -> Result<String> {
        let (trust, inspector) = (&settings.trust, settings.fingerprints.listener_filters());
        let address = self.options.listen.yaml(PUBLIC);
        let keepalive = match self.options.listen {
            Address::Tcp(_) => {
                "
  # TCP keepalive, as Linux numbers it: this ends a silent WebSocket whose client has gone.
  socket_options:
    - { level: 1, name: 9, int_value: 1 }
    - { level: 6, name: 4, int_value: 600 }"
            }
            Address::Unix(_) => "",
        };
        let chain = |name: &str, is_from_proxy, filters: &str| {
            let members = indented(&self.filter_chain(settings, is_from_proxy, filters)?, 2);
            anyhow::Ok(format!("- name: {name}-{generation}\n  {members}\n"))
        };
        let filters = self.http_filters(settings);
        let chains = match &trust.peers {
            Peers::None => chain("clients", false, &filters)?,
            Peers::All => chain("proxies", true, &filters)?,
            // No range matches a peer on a Unix socket. The filter takes such a peer for loopback.
            Peers::Within(ranges) if self.options.listen.port().is_none() => {
                let loopback = IpAddr::from(Ipv4Addr::LOCALHOST);
                chain(
                    "local",
                    ranges.iter().any(|range| range.contains(&loopback)),
                    &filters,
                )?
            }
            Peers::Within(ranges) => {
                let ranges = ranges.iter().map(
                    |range| json!({ "address_prefix": range.addr().to_string(), "prefix_len": range.prefix_len() }),
                );
                format!(
                    "{}  filter_chain_match: {{ source_prefix_ranges: {} }}\n{}",
                    chain("proxies", true, &format!(" &http_filters{filters}"))?,
                    quoted(ranges.collect::<Vec<_>>()),
                    chain("clients", false, " *http_filters")?
                )
            }
        };
        let chains = indented(&chains, 4);
        Ok(format!(
            r#"- name: front
  address:
    {address}
  # Otherwise a second Envoy on this port takes half of the requests, and counts them separately.
  enable_reuse_port: false
  connection_balance_config: {{ exact_balance: {{}} }}
  per_connection_buffer_limit_bytes: 131072{keepalive}{inspector}
  filter_chains:
    {chains}
"#
        ))
    }

    /// `http_filters` is the text after that member's colon.
    fn filter_chain(
        &self,
        settings: &ListenerSettings,
        is_from_proxy: bool,
        http_filters: &str,
    ) -> Result<String> {
        let trust = is_from_proxy.then_some(&settings.trust);
        let early_changes = self.early_header_changes(settings, is_from_proxy);
        let hops = match trust {
            None => "",
            Some(_) => {
                "
      # Any number above 0 keeps the proxy's X-Forwarded-Proto. With one that no request reaches, Envoy
      # leaves it to the filter to find the client: Envoy cannot read an entry that has a port.
      xff_num_trusted_hops: 100000"
            }
        };
        let first_routes = match self.options.tls.redirect_from {
            Some(_) => String::new(),
            None => self.acme_route(),
        };
        let hosts =
            upstreams::virtual_hosts(self.upstreams, &first_routes, self.options.rewrite_host);
        let hosts = indented(&hosts, 10);
        let private = settings.claims.private_header();
        let header_changes = forwarding::header_changes(&self.options.listen, trust, private);
        let header_changes = indented(&header_changes, 8);
        let (tls, access_logs) = (self.tls()?, indented(&self.access_logs()?, 6));
        let page = quoted(include_str!("upstream-down.html"));
        Ok(format!(
            r#"filters:
  - name: envoy.filters.network.http_connection_manager
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
      stat_prefix: front
      # Without this, a client chooses its own address with X-Forwarded-For.
      use_remote_address: true{hops}{early_changes}
      # Without this, /./login bypasses a rule on /login.
      normalize_path: true
      server_header_transformation: PASS_THROUGH
      request_headers_timeout: 60s
      # Longer than load balancers keep their connections, which is up to ten minutes.
      common_http_protocol_options: {{ idle_timeout: 620s, max_headers_count: 1000 }}
      http_protocol_options:
        # nginx speaks HTTP/1.0 to its upstreams, and HAProxy's health checks name no host.
        accept_http_10: true
        default_host_for_http_10: localhost
        enable_trailers: true
        # An offer of another protocol, such as Java's TLS/1.2, is declined. Envoy would answer 403.
        ignore_http_11_upgrade: [{{ safe_regex: {{ regex: "(?i)([^w]|w[^e]).*" }} }}]
      http2_protocol_options: {{ max_concurrent_streams: 100, initial_stream_window_size: 262144, initial_connection_window_size: 1048576 }}
      upgrade_configs: [{{ upgrade_type: websocket }}]
      # What a client is told when the upstream is down. Envoy's own text describes your network.
      local_reply_config:
        mappers:
          - filter:
              and_filter:
                filters:
                  - response_flag_filter: {{ flags: [UF, UH, UC, UR, UO, URX, UPE] }}
                  - header_filter: {{ header: {{ name: accept, string_match: {{ contains: text/html }} }} }}
            headers_to_add: [{{ header: {{ key: cache-control, value: no-store }} }}]
            body_format_override: {{ content_type: "text/html; charset=utf-8", text_format_source: {{ inline_string: "%LOCAL_REPLY_BODY%" }} }}
            body: {{ inline_string: {page} }}
          - filter: {{ response_flag_filter: {{ flags: [UF, UH, UC, UR, UO, URX, UPE] }} }}
            headers_to_add: [{{ header: {{ key: cache-control, value: no-store }} }}]
            body: {{ inline_string: "This site is not answering. Please try again in a minute.\n" }}
      route_config:
        ignore_port_in_host_matching: true
        {header_changes}
        virtual_hosts:
          {hosts}
      access_log:{access_logs}
      http_filters:{http_filters}{tls}"#
        ))
    }

    /// The connection manager's member `early_header_mutation_extensions` on new lines, or nothing.
    fn early_header_changes(&self, settings: &ListenerSettings, is_from_proxy: bool) -> String {
        let mut changes = settings.fingerprints.header_changes(is_from_proxy);
        let is_run = matches!(self.operator, Operator::Run(_));
        for name in settings.claims.headers_to_remove(is_run, is_from_proxy) {
            changes += &format!("\n              - remove: {}", quoted(name));
        }
        if changes.is_empty() {
            return changes;
        }
        format!(
            r#"
      # The rules believe these headers, so a client must not write them.
      early_header_mutation_extensions:
        - name: trusted-headers
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.http.early_header_mutation.header_mutation.v3.HeaderMutation
            mutations:{changes}"#
        )
    }

    /// The items of `http_filters`, each on a new line.
    fn http_filters(&self, settings: &ListenerSettings) -> String {
        let ratewall = format!("- {}", indented(&self.filter(), 2));
        let jwt = settings.claims.filter();
        let mut filters = vec!["", slashes::MERGE];
        filters.extend(jwt.as_deref());
        filters.extend([&ratewall, slashes::RESTORE, ROUTER]);
        indented(&filters.join("\n"), 8)
    }

    /// The members of a filter chain that make it speak TLS, each on a new line.
    fn tls(&self) -> Result<String> {
        let Some([chain, key]) = self.options.tls.files() else {
            return Ok(String::new());
        };
        let certificate = match &self.operator {
            Operator::Run(files) => format!(
                "tls_certificate_sds_secret_configs: [{{ name: certificate, sds_config: {} }}]",
                watched(&files.certificate)
            ),
            Operator::User { .. } => format!(
                "tls_certificates: [{{ certificate_chain: {{ filename: {} }}, private_key: {{ filename: {} }} }}]",
                file_name(&path::absolute(chain)?),
                file_name(&path::absolute(key)?)
            ),
        };
        Ok(format!(
            r#"
transport_socket_connect_timeout: 30s
transport_socket:
  name: envoy.transport_sockets.tls
  typed_config:
    "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext
    common_tls_context:
      alpn_protocols: [h2, http/1.1]
      {certificate}"#
        ))
    }

    /// The text after the colon of `access_log`. `run` takes its lines from Envoy's standard output.
    fn access_logs(&self) -> Result<String> {
        const STDOUT: &str = "stream.v3.StdoutAccessLog";
        let logger = |kind: &str, line: &str| {
            format!(
                r#"
  - name: log
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.access_loggers.{kind}
      log_format: {{ omit_empty_values: true, text_format_source: {{ inline_string: {} }} }}"#,
                quoted(line)
            )
        };
        let is_run = matches!(self.operator, Operator::Run(_));
        let mut loggers = match &self.options.access_log {
            Some(path) if is_run || path.as_os_str() == "-" => logger(STDOUT, ACCESS_LOG_LINE),
            Some(path) => {
                let path = file_name(&path::absolute(path)?);
                logger("file.v3.FileAccessLog", ACCESS_LOG_LINE) + "\n      path: " + &path
            }
            None if is_run => String::new(),
            None => " []".into(),
        };
        if is_run {
            let peer = "%DOWNSTREAM_DIRECT_REMOTE_ADDRESS_WITHOUT_PORT%";
            loggers += &logger(STDOUT, &format!("{PEER_LINE}{peer} {FORWARDED_CLIENT}\n"));
            loggers += &format!(
                "\n    filter: {{ runtime_filter: {{ runtime_key: {SAMPLED_PEERS}, percent_sampled: {{ numerator: 100 }}, use_independent_randomness: true }} }}"
            );
        }
        Ok(loggers)
    }
}
