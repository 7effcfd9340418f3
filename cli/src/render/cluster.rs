//! A URL as an Envoy cluster.

use std::env;
use std::net::IpAddr;
use std::path::Path;
use std::str::FromStr;

use anyhow::{Context, Result};
use ureq::http::Uri;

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
#[derive(Clone)]
pub(crate) struct Server {
    scheme: Scheme,
    host: String,
    port: u16,
    /// The host and port as they are written in the URL.
    pub authority: String,
}

impl FromStr for Server {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Server, Self::Err> {
        const EXAMPLE: &str = "write it as http://HOST:PORT";
        let uri: Uri = text.parse().map_err(|_| EXAMPLE)?;
        let (scheme, default_port) = match uri.scheme_str() {
            Some("http") | None => (Scheme::Http, 80),
            Some("https") => (Scheme::Https, 443),
            Some("h2c") => (Scheme::H2c, 80),
            Some(_) => return Err("the scheme must be http, https or h2c"),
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
            host: host.to_owned(),
            port,
            authority: authority.to_string(),
        })
    }
}

/// Envoy's `socket_address` member.
pub(crate) fn socket_address(host: &str, port: u16) -> String {
    let host = quoted(host);
    format!("socket_address: {{ address: {host}, port_value: {port} }}")
}

impl Server {
    /// An item of `clusters`.
    pub(crate) fn cluster(&self, name: &str) -> Result<String> {
        let (name, address) = (quoted(name), socket_address(&self.host, self.port));
        let discovery = if self.has_host_name() {
            "STRICT_DNS\n  dns_lookup_family: V4_PREFERRED"
        } else {
            "STATIC"
        };
        let protocol = match self.scheme {
            Scheme::Http => "explicit_http_config: { http_protocol_options: {} }",
            Scheme::Https => "auto_config: {}",
            Scheme::H2c => "explicit_http_config: { http2_protocol_options: {} }",
        };
        let tls = match self.scheme {
            Scheme::Https => self.tls()?,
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
  typed_extension_protocol_options:
    envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
      "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
      {protocol}
{tls}"#
        ))
    }

    fn has_host_name(&self) -> bool {
        self.host.parse::<IpAddr>().is_err()
    }

    /// The cluster's `transport_socket`. By default Envoy checks neither a certificate nor the name in it.
    fn tls(&self) -> Result<String> {
        let system = || CA_BUNDLES.into_iter().find(|path| Path::new(path).exists());
        let ca_bundle = env::var("SSL_CERT_FILE")
            .ok()
            .or_else(|| system().map(String::from))
            .context("found no trusted certificates; name their file in SSL_CERT_FILE")?;
        let (ca_bundle, host) = (quoted(ca_bundle), quoted(self.host.as_str()));
        let (sni, name_type) = if self.has_host_name() {
            (host.as_str(), "DNS")
        } else {
            ("\"\"", "IP_ADDRESS")
        };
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
}
