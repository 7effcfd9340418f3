//! Where a token is valid: on which hosts, and from which addresses.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::request::Request;

/// The longest name that DNS allows.
pub(super) const MAX_NAME: usize = 253;
/// Before a country code, as in `co.uk`, these are public suffixes.
const REGISTRIES: [&str; 14] = [
    "ac", "co", "com", "edu", "go", "gob", "gouv", "gov", "govt", "mil", "ne", "net", "or", "org",
];
/// Hosting services whose subdomains belong to strangers.
const SHARED_HOSTS: [&str; 10] = [
    "appspot.com",
    "azurewebsites.net",
    "cloudfront.net",
    "github.io",
    "herokuapp.com",
    "netlify.app",
    "pages.dev",
    "vercel.app",
    "web.app",
    "workers.dev",
];

/// The host in an Origin header, if that is all that it holds beside a scheme and a port.
pub(super) fn host_of_origin(origin: &str) -> Option<&str> {
    let authority = origin
        .strip_prefix("https://")
        .or(origin.strip_prefix("http://"))?;
    let (host, port) = authority.split_once(':').unwrap_or((authority, "0"));
    (is_name(host) && port.parse::<u16>().is_ok()).then_some(host)
}

fn is_name(text: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_';
    let well_formed = |label: &str| !label.is_empty() && label.bytes().all(allowed);
    text.len() <= MAX_NAME && text.split('.').all(well_formed)
}

/// One entry of `TokenDomains`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Domain(String);

impl Domain {
    /// Checks and normalises a domain. The error completes a sentence that starts with the text.
    pub(crate) fn parse(text: &str) -> Result<Domain, &'static str> {
        let name = text.trim().trim_end_matches('.').to_ascii_lowercase();
        let labels: Vec<&str> = name.split('.').collect();
        if !is_name(&name) || name.parse::<IpAddr>().is_ok() {
            return Err(
                "is not a domain name; write it like \"example.com\", which covers its subdomains, \
                 in ASCII and without scheme, port or wildcard",
            );
        }
        let is_public = match labels.as_slice() {
            [only] => *only != "localhost",
            [second, top] if top.len() == 2 && REGISTRIES.contains(second) => true,
            _ => SHARED_HOSTS.contains(&name.as_str()),
        };
        if is_public {
            return Err(
                "is a public suffix, for which browsers keep no cookie; name your own domain",
            );
        }
        Ok(Domain(name))
    }

    /// In lower case, without a final dot.
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    fn covers(&self, host: &[u8]) -> bool {
        host.strip_suffix(self.0.as_bytes())
            .is_some_and(|subdomain| subdomain.is_empty() || subdomain.ends_with(b"."))
    }
}

/// `AddressBinding`: a token is valid only in the network of the address that it was issued to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Binding {
    /// The prefix length of that network for IPv4.
    pub(crate) ipv4_prefix: u8,
    /// The same for IPv6.
    pub(crate) ipv6_prefix: u8,
}

/// The hosts and addresses for which tokens are valid.
#[derive(Clone, Debug, Default)]
pub(crate) struct Scope {
    /// `TokenDomains`.
    pub(crate) domains: Vec<Domain>,
    /// `None` if a token is valid from any address.
    pub(crate) binding: Option<Binding>,
}

impl Scope {
    /// The shortest entry of `TokenDomains` that covers the host.
    pub(super) fn token_domain_of(&self, host: &[u8]) -> Option<&str> {
        let covering = self.domains.iter().filter(|domain| domain.covers(host));
        covering.map(Domain::as_str).min_by_key(|name| name.len())
    }

    pub(super) fn accepts_domain(&self, domain: &[u8], host: &[u8]) -> bool {
        domain == host || self.token_domain_of(domain).is_some()
    }

    pub(super) fn accepts_address(&self, issued_to: Option<IpAddr>, request: &Request) -> bool {
        let Some(binding) = self.binding else {
            return true;
        };
        let network = |address: IpAddr| {
            let prefix = match address {
                IpAddr::V4(_) => binding.ipv4_prefix,
                IpAddr::V6(_) => binding.ipv6_prefix,
            };
            IpNet::new(address, prefix).map(|network| network.trunc())
        };
        issued_to.map(network) == request.client().map(network)
    }
}
