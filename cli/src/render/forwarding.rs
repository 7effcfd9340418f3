//! Which peers are the site's own proxies, and what the upstream is told of the client.
//!
//! The rules see the forwarding headers as they came. The router then replaces them, so that nothing
//! which a client wrote there reaches an upstream that would take it for true.

use ipnet::IpNet;
use serde_json::Value;

use super::address::Address;
use super::proxies::network;
use super::yaml::quoted;

/// Headers in which upstreams look for the client's address, and which we do not write.
const ADDRESS_HEADERS: [&str; 5] = [
    "forwarded",
    "client-ip",
    "true-client-ip",
    "x-client-ip",
    "x-cluster-client-ip",
];
/// Headers in which a proxy describes the URL that the client asked for.
const URL_HEADERS: [&str; 5] = [
    "x-forwarded-host",
    "x-forwarded-port",
    "x-forwarded-prefix",
    "x-forwarded-scheme",
    "x-forwarded-ssl",
];
/// CGI, WSGI and PHP read `_` as `-`, so these are also removed in every spelling with underscores.
const MOST_USED_HEADERS: [&str; 4] = [
    "x-forwarded-for",
    "x-forwarded-host",
    "x-forwarded-proto",
    "x-real-ip",
];

/// The peers whose forwarding headers are believed, as `Settings.ClientIP` gives them.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Trust {
    pub peers: Peers,
    /// The header that they name the client in.
    pub header: String,
}

/// Some of those that connect to Envoy.
#[derive(Clone, Default, PartialEq)]
pub(crate) enum Peers {
    #[default]
    None,
    /// The ranges have no repeats or overlaps, which Envoy refuses in a filter chain's match.
    Within(Vec<IpNet>),
    All,
}

impl Trust {
    /// `client_ip` is a valid `Settings.ClientIP`, or null.
    pub(super) fn of(client_ip: &Value) -> Trust {
        let hops = ratewall_convert::value::number(&client_ip["TrustedHops"]);
        let peers = match &client_ip["TrustedRanges"] {
            Value::Array(ranges) => {
                let ranges = ranges.iter().filter_map(|range| network(range.as_str()?));
                Peers::Within(IpNet::aggregate(&ranges.collect()))
            }
            _ if client_ip.is_null() || hops == Some(0) => return Trust::default(),
            _ => Peers::All,
        };
        let header = client_ip["HeaderName"].as_str().unwrap_or_default();
        let header = header.trim().to_ascii_lowercase();
        Trust { peers, header }
    }
}

/// The members of a `route_config` that replace the forwarding headers. `trust` is `None` for
/// connections that do not come from the site's own proxies. `private` is a header that is only for the filter.
pub(super) fn header_changes(
    listen: &Address,
    trust: Option<&Trust>,
    private: Option<&str>,
) -> String {
    let mut removed: Vec<String> = ADDRESS_HEADERS.map(String::from).into();
    removed.extend(private.map(String::from));
    let mut with_client = vec!["x-forwarded-for", "x-real-ip"];
    match trust {
        None => removed.extend(URL_HEADERS.map(String::from)),
        // An upstream behind a CDN may rely on that CDN's own header.
        Some(trust) if ADDRESS_HEADERS[1..].contains(&&*trust.header) => {
            with_client.push(&trust.header);
        }
        Some(_) => {}
    }
    removed.extend(MOST_USED_HEADERS.into_iter().flat_map(with_underscores));

    let peer = match listen {
        Address::Tcp(_) => "%DOWNSTREAM_DIRECT_REMOTE_ADDRESS_WITHOUT_PORT%",
        Address::Unix(_) => "127.0.0.1",
    };
    let set = |name: &str, value: &str| {
        format!(
            "\n  - {{ header: {{ key: {name}, value: \"{value}\" }}, append_action: OVERWRITE_IF_EXISTS_OR_ADD }}"
        )
    };
    let mut added: String = with_client.iter().map(|name| set(name, peer)).collect();
    if trust.is_some() {
        added += "\n  # These have a value, and so an effect, only if a trusted proxy has named the client.";
        with_client.push("x-envoy-external-address");
        added.extend(with_client.iter().map(|name| set(name, FORWARDED_CLIENT)));
        added += &set(
            "x-forwarded-for",
            "%FILTER_STATE(wasm.ratewall.forwarded_for:PLAIN)%",
        );
    }
    format!(
        "# The upstream gets no forwarding header that a client wrote.
request_headers_to_remove: {}
request_headers_to_add:{added}",
        quoted(removed)
    )
}

/// In a format string: the client that a trusted proxy named, if one did.
pub(super) const FORWARDED_CLIENT: &str = "%FILTER_STATE(wasm.ratewall.client:PLAIN)%";

/// Every spelling of a name with `_` for one or more of its dashes.
fn with_underscores(name: &str) -> Vec<String> {
    let mut spellings = vec![name.to_owned()];
    for (at, _) in name.match_indices('-') {
        for mut spelling in spellings.clone() {
            spelling.replace_range(at..=at, "_");
            spellings.push(spelling);
        }
    }
    spellings.split_off(1)
}
