//! Which address is the client's: the host's `source.address`, or one that trusted proxies forwarded.

use std::net::{IpAddr, Ipv4Addr};

use super::Request;
pub(crate) use super::forwarded::Malformed;
use super::forwarded::parse_entry;
use crate::address::embedded::unwrapped;
use crate::address::set::AddressSet;

/// The header to which Envoy itself may append an address.
pub(crate) const X_FORWARDED_FOR: &str = "x-forwarded-for";

/// `Settings.ClientIP`: the header that names the client, and which proxies may write it.
pub(crate) struct ClientHeader {
    pub name: String,
    pub trusted: TrustedProxies,
    /// Whether Envoy is told the [`Request::trusted_route`].
    pub sets_filter_state: bool,
}

/// How to tell the entries that trusted proxies wrote from those that a client wrote.
pub(crate) enum TrustedProxies {
    /// This many proxies are in front of Envoy, and each appends one entry. At least 1.
    Hops(usize),
    /// The proxies in front of Envoy have addresses in these ranges.
    Ranges(AddressSet),
}

/// A statement's `ForwardedIPConfig`.
#[derive(Clone, Debug)]
pub(crate) struct Forwarded {
    pub header: String,
    /// `FallbackBehavior`: whether a malformed address matches.
    pub fallback: bool,
}

impl Request {
    /// The client's address, with IPv4 always as IPv4. A client on a Unix socket has none.
    pub fn client(&self) -> Option<IpAddr> {
        *self.client.get_or_init(|| {
            let header = self.sources.client_header.as_ref();
            header
                .and_then(|header| self.forwarded_client(header))
                .or_else(|| self.peer_address())
        })
    }

    /// Whether a rule asked for the client's address, and there was none.
    pub(crate) fn lacked_an_address(&self) -> bool {
        self.client.get() == Some(&None)
    }

    /// The forwarded client's address, and then those of the trusted proxies that the request came
    /// through. `None` unless `ClientIP.FilterState` asks for it, and a trusted proxy named the client.
    ///
    /// A peer on loopback is left out, so that an origin which was right behind it sees no new hop.
    pub fn trusted_route(&self) -> Option<Vec<IpAddr>> {
        let header = self.sources.client_header.as_ref();
        let header = header.filter(|header| header.sets_filter_state)?;
        let client = self.forwarded_client(header)?;
        let _ = self.client.set(Some(client));
        let mut route: Vec<_> = self.forwarded(&header.name).flatten().collect();
        route.drain(..route.iter().rposition(|entry| *entry == client)?);
        route.extend(self.peer_address().filter(|peer| !peer.is_loopback()));
        Some(route)
    }

    fn peer_address(&self) -> Option<IpAddr> {
        Some(unwrapped(self.peer()?.ip()))
    }

    /// `None` if the header does not name the client, who is then the peer.
    fn forwarded_client(&self, header: &ClientHeader) -> Option<IpAddr> {
        let mut entries: Vec<_> = self
            .forwarded_entries(&header.name)
            .filter(|entry| !entry.is_empty())
            .collect();
        let is_read_by_envoy = header.name == X_FORWARDED_FOR;
        if is_read_by_envoy && self.was_appended_by_envoy(entries.last()?) {
            entries.pop();
        }
        let mut from_the_right = entries
            .iter()
            .rev()
            .map(|entry| parse_entry(&header.name, entry));
        match &header.trusted {
            TrustedProxies::Hops(hops) => {
                if is_read_by_envoy && self.envoy_skipped_hops(*hops, from_the_right.clone()) {
                    return None;
                }
                from_the_right.nth(hops.checked_sub(1)?)?
            }
            TrustedProxies::Ranges(ranges) => {
                // A peer on a Unix socket is on this machine, so it is trusted if loopback is.
                let peer = self.peer_address().unwrap_or(Ipv4Addr::LOCALHOST.into());
                if !ranges.contains(peer) {
                    return None;
                }
                first_outside(ranges, from_the_right)
            }
        }
    }

    /// The lines of `X-Forwarded-For` as they reached Envoy, without the entry that it has appended.
    pub(crate) fn forwarded_for_as_sent(&self) -> Vec<&[u8]> {
        let mut lines: Vec<_> = self.headers().values(X_FORWARDED_FOR).collect();
        let Some(line) = lines.pop() else {
            return lines;
        };
        let mut halves = line.rsplitn(2, |&byte| byte == b',');
        let (last, rest) = (
            halves.next().unwrap_or_default().trim_ascii(),
            halves.next(),
        );
        // With trusted hops, `source.address` is an earlier entry, and no longer shows Envoy's peer.
        let has_skipped_hops = || {
            let is_peer =
                |entry: &&[u8]| parse_entry(X_FORWARDED_FOR, entry) == self.peer_address();
            let of_peer = self.forwarded_entries(X_FORWARDED_FOR).filter(is_peer);
            self.peer().is_some_and(|peer| peer.port() == 0)
                && of_peer.count() > usize::from(is_peer(&last))
        };
        if self.was_appended_by_envoy(last) || has_skipped_hops() {
            lines.extend(rest);
        } else {
            lines.push(line);
        }
        lines
    }

    /// With `use_remote_address`, Envoy appends its peer before any filter runs, or its own address
    /// if the peer is on loopback. That entry is not one of the hops in front of Envoy.
    fn was_appended_by_envoy(&self, entry: &[u8]) -> bool {
        // Envoy writes a bare address, so an entry with a port or brackets is another proxy's.
        let bare = str::from_utf8(entry)
            .ok()
            .and_then(|text| text.parse::<IpAddr>().ok());
        let (Some(peer), Some(entry)) = (self.peer(), bare) else {
            return false;
        };
        // A `source.address` that Envoy took from the header has no port.
        let is_connection = peer.port() != 0;
        let peer = peer.ip().to_canonical();
        // No property gives Envoy's own address, so from loopback any address may be it.
        is_connection && (entry.to_canonical() == peer || peer.is_loopback())
    }

    /// Whether Envoy's `xff_num_trusted_hops` has already found the client behind this many hops.
    /// Envoy has then appended an entry too, but `source.address` no longer shows which.
    fn envoy_skipped_hops(
        &self,
        hops: usize,
        mut from_the_right: impl Iterator<Item = Option<IpAddr>>,
    ) -> bool {
        let is_from_header = self.peer().is_some_and(|peer| peer.port() == 0);
        let peer = Some(self.peer_address());
        is_from_header
            && from_the_right.next() != peer
            && from_the_right.nth(hops.saturating_sub(1)) == peer
    }
}

/// The first address that is not a trusted proxy's, or if all are, the last. The search ends at a
/// malformed entry, because no trusted proxy vouches for what comes before that.
fn first_outside(
    trusted: &AddressSet,
    from_the_right: impl Iterator<Item = Option<IpAddr>>,
) -> Option<IpAddr> {
    let mut client = None;
    for address in from_the_right.map_while(|entry| entry) {
        client = Some(address);
        if !trusted.contains(address) {
            break;
        }
    }
    client
}
