//! Where Envoy listens: a TCP address or a Unix socket.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::path::{self, Path, PathBuf};
use std::str::FromStr;

use super::yaml::quoted;

/// What `sockaddr_un` has room for on Linux.
pub(crate) const MAX_SOCKET_PATH: usize = 107;
/// The mode of a socket that only Envoy's own user may connect to.
pub(super) const PRIVATE: u32 = 0o600;
/// The mode of a socket that is as open as a port on loopback. Its folder's mode can narrow that.
pub(super) const PUBLIC: u32 = 0o666;

/// The value of `--listen` and the flags like it.
#[derive(Clone)]
pub(crate) enum Address {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

/// Takes `HOST:PORT`, `unix:PATH`, or a bare port, which means 127.0.0.1.
impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Address, Self::Err> {
        if let Some(path) = unix_socket(text) {
            return path.map(Address::Unix);
        }
        if let Ok(port) = text.parse() {
            return Ok(Address::Tcp((Ipv4Addr::LOCALHOST, port).into()));
        }
        let found = text.to_socket_addrs().ok();
        found
            .and_then(|all| all.min_by_key(SocketAddr::is_ipv6))
            .map(Address::Tcp)
            .ok_or("write it as 127.0.0.1:8080, as [::]:8080 for all interfaces, or as unix:PATH")
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Address::Tcp(address) => address.fmt(formatter),
            Address::Unix(path) => write!(formatter, "unix:{}", path.display()),
        }
    }
}

impl Address {
    /// Whether only programs on this machine can connect to it.
    pub(crate) fn is_local(&self) -> bool {
        match self {
            Address::Tcp(address) => address.ip().to_canonical().is_loopback(),
            Address::Unix(_) => true,
        }
    }

    /// `None` for a Unix socket.
    pub(crate) fn port(&self) -> Option<u16> {
        match self {
            Address::Tcp(address) => Some(address.port()),
            Address::Unix(_) => None,
        }
    }

    /// The URL that reaches it, in the form that `--upstream` takes.
    pub(crate) fn url(&self, scheme: &str) -> String {
        match self {
            Address::Tcp(address) => format!("{scheme}://{address}"),
            Address::Unix(_) => self.to_string(),
        }
    }

    /// The one member of a listener's `address`. `mode` is for a Unix socket.
    pub(super) fn yaml(&self, mode: u32) -> String {
        match self {
            // Without `ipv4_compat`, this would take no IPv4 connections.
            Address::Tcp(address) if address.ip() == IpAddr::from(Ipv6Addr::UNSPECIFIED) => {
                format!(
                    r#"socket_address: {{ address: "::", port_value: {}, ipv4_compat: true }}"#,
                    address.port()
                )
            }
            Address::Tcp(address) => socket_address(&address.ip().to_string(), address.port()),
            Address::Unix(path) => format!("pipe: {{ path: {}, mode: {mode} }}", file_name(path)),
        }
    }
}

/// The absolute path in `unix:PATH` or `unix://PATH`. `None` for any other text.
pub(super) fn unix_socket(text: &str) -> Option<Result<PathBuf, &'static str>> {
    let path = text.strip_prefix("unix:")?;
    let path = path::absolute(path.strip_prefix("//").unwrap_or(path));
    Some(match path {
        Ok(path) if path.as_os_str().len() <= MAX_SOCKET_PATH => Ok(path),
        Ok(_) => Err("the whole path of a Unix socket can have at most 107 bytes"),
        Err(_) => Err("write it as unix:/run/app.sock"),
    })
}

/// Envoy's `socket_address` member.
pub(super) fn socket_address(host: &str, port: u16) -> String {
    let host = quoted(host);
    format!("socket_address: {{ address: {host}, port_value: {port} }}")
}

/// A path as a YAML value.
pub(super) fn file_name(path: &Path) -> String {
    quoted(path.to_string_lossy())
}
