//! A URL as an Envoy cluster.

use std::net::IpAddr;
use std::path::{self, Path, PathBuf};
use std::str::FromStr;
use std::{env, fmt};

use anyhow::{Context, Result};
use ureq::http::Uri;

use super::address::{file_name, socket_address, unix_socket};
use super::yaml::quoted;

/// Where Debian, Red Hat and Alpine keep the CA certificates that the system trusts.
const CA_BUNDLES: [&str; 3] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/cert.pem",
];

#[derive(Clone, Copy, PartialEq)]
enum Scheme {
    Http,
    Https,
    /// HTTP/2 without TLS, as gRPC servers speak it.
    H2c,
}

/// An upstream or a relay, as its URL describes it.
#[derive(Clone, PartialEq)]
pub(crate) struct Server {
    scheme: Scheme,
    endpoint: Endpoint,
    /// The host and port as they are written in the URL, or `localhost` for a Unix socket.
    pub authority: String,
}

#[derive(Clone, PartialEq)]
enum Endpoint {
    Host(String, u16),
    Unix(PathBuf),
}

/// How a cluster uses its connections.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pool {
    /// It keeps them for further requests, in the best protocol that the server has.
    Reused,
    /// It opens one for each request, in HTTP/1.1.
    SingleUse,
}

impl FromStr for Server {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Server, Self::Err> {
        const EXAMPLE: &str = "write it as http://HOST:PORT or unix:PATH";
        if let Some(path) = unix_socket(text) {
            return path.map(Server::on_socket);
        }
        let uri: Uri = text.parse().map_err(|_| EXAMPLE)?;
        let (scheme, default_port) = match uri.scheme_str() {
            Some("http") | None => (Scheme::Http, 80),
            Some("https") => (Scheme::Https, 443),
            Some("h2c") => (Scheme::H2c, 80),
            Some(_) => return Err("the scheme must be http, https or h2c, or write unix:PATH"),
        };
        let authority = uri.authority().ok_or(EXAMPLE)?;
        if !matches!(uri.path(), "" | "/") || uri.query().is_some() || text.contains('@') {
            return Err("give only a scheme, a host and a port");
        }
        let port = match authority.port_u16() {
            Some(port @ 1..) => port,
            None if authority.as_str() == authority.host() => default_port,
            _ => return Err("the port must be from 1 to 65535"),
        };
        let host = authority.host().trim_matches(['[', ']']);
        if host.is_empty() {
            return Err(EXAMPLE);
        }
        Ok(Server {
            scheme,
            endpoint: Endpoint::Host(host.to_owned(), port),
            authority: authority.to_string(),
        })
    }
}

/// Its URL.
impl fmt::Display for Server {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let scheme = match self.scheme {
            Scheme::Http => "http",
            Scheme::Https => "https",
            Scheme::H2c => "h2c",
        };
        match &self.endpoint {
            Endpoint::Host(..) => write!(formatter, "{scheme}://{}", self.authority),
            Endpoint::Unix(path) => write!(formatter, "unix:{}", path.display()),
        }
    }
}

impl Server {
    /// An HTTP/1.1 server on a Unix socket.
    pub(super) fn on_socket(path: PathBuf) -> Server {
        Server {
            scheme: Scheme::Http,
            endpoint: Endpoint::Unix(path),
            authority: "localhost".into(),
        }
    }

    /// Whether it is on this machine and speaks HTTP/1.1 without TLS.
    pub(crate) fn is_local_http(&self) -> bool {
        let is_local = match &self.endpoint {
            Endpoint::Host(host, _) => {
                host.eq_ignore_ascii_case("localhost")
                    || host.parse().is_ok_and(|it: IpAddr| it.is_loopback())
            }
            Endpoint::Unix(_) => true,
        };
        is_local && self.scheme == Scheme::Http
    }

    /// An item of `clusters`.
    pub(super) fn cluster(&self, name: &str, pool: Pool, max_connections: u64) -> Result<String> {
        let name = quoted(name);
        let (address, discovery) = match &self.endpoint {
            Endpoint::Host(host, port) => (socket_address(host, *port), discovery(host)),
            Endpoint::Unix(path) => (format!("pipe: {{ path: {} }}", file_name(path)), "STATIC"),
        };
        let http1 = "http_protocol_options: { enable_trailers: true }";
        let http2 = "http2_protocol_options: { initial_stream_window_size: 262144, initial_connection_window_size: 16777216 }";
        let protocol = match (pool, self.scheme) {
            (Pool::SingleUse, _) | (_, Scheme::Http) => {
                format!("explicit_http_config: {{ {http1} }}")
            }
            (_, Scheme::Https) => format!("auto_config: {{ {http1}, {http2} }}"),
            (_, Scheme::H2c) => format!("explicit_http_config: {{ {http2} }}"),
        };
        let reuse = match pool {
            Pool::Reused => {
                "# Sooner than servers do, or a request could meet a connection that is being closed.
        idle_timeout: 1.5s"
            }
            Pool::SingleUse => "max_requests_per_connection: 1",
        };
        let tls = match &self.endpoint {
            Endpoint::Host(host, _) if self.scheme == Scheme::Https => tls(host)?,
            _ => String::new(),
        };
        Ok(format!(
            r#"- name: {name}
  type: {discovery}
  load_assignment:
    cluster_name: {name}
    endpoints:
      - lb_endpoints:
          - endpoint:
              address:
                {address}
  per_connection_buffer_limit_bytes: 131072
  # By default, 1,024 open requests would stall all others.
  circuit_breakers:
    thresholds: [{{ max_connections: {max_connections}, max_pending_requests: 100000, max_requests: 1000000, max_retries: 10000 }}]
  typed_extension_protocol_options:
    envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
      "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
      {protocol}
      common_http_protocol_options:
        max_headers_count: 1000
        max_response_headers_kb: 256
        {reuse}
{tls}"#
        ))
    }
}

fn is_name(host: &str) -> bool {
    host.parse::<IpAddr>().is_err()
}

/// What follows a cluster's `type:`.
fn discovery(host: &str) -> &'static str {
    if host.eq_ignore_ascii_case("localhost") {
        // A server that binds this name may get only one of its two addresses, so try both.
        "LOGICAL_DNS\n  dns_lookup_family: ALL"
    } else if is_name(host) {
        "STRICT_DNS\n  dns_lookup_family: V4_PREFERRED"
    } else {
        "STATIC"
    }
}

/// A cluster's `transport_socket`. By default Envoy checks neither a certificate nor the name in it.
fn tls(host: &str) -> Result<String> {
    let system = || CA_BUNDLES.into_iter().find(|path| Path::new(path).exists());
    let ca_bundle = env::var_os("SSL_CERT_FILE")
        .and_then(|named| path::absolute(named).ok())
        .or_else(|| system().map(PathBuf::from))
        .context("found no trusted certificates; name their file in SSL_CERT_FILE")?;
    let (sni, name_type) = if is_name(host) {
        (host, "DNS")
    } else {
        ("", "IP_ADDRESS")
    };
    let (ca_bundle, host, sni) = (file_name(&ca_bundle), quoted(host), quoted(sni));
    Ok(format!(
        r#"  transport_socket:
    name: envoy.transport_sockets.tls
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext
      sni: {sni}
      common_tls_context:
        tls_params: {{ tls_maximum_protocol_version: TLSv1_3 }}
        validation_context:
          trusted_ca: {{ filename: {ca_bundle} }}
          match_typed_subject_alt_names: [{{ san_type: {name_type}, matcher: {{ exact: {host} }} }}]
"#
    ))
}
