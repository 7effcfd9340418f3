//! Counts a request once, against the real client, when Envoy sends it through its filters again.
//!
//! Envoy does that for an internal redirect, for the `custom_response` filter's redirect policy,
//! and for the `on_demand` filter. Each time it makes a new stream, whose `source.address` is the
//! connection's peer and not the client that Envoy had found in `X-Forwarded-For`. Only filter state
//! with the life span of the request carries over, so each pass leaves its results there:
//!
//! ```text
//! version: u8  outcome: u8  IPv6 or IPv4-mapped address: [u8; 16]  port: u16  has address: u8
//! number of configurations: u8  configuration id: u64 ...  the ledger
//! ```
//!
//! All ratewall filters in a chain share it, as they share the client.

use std::net::IpAddr;
use std::net::{Ipv6Addr, SocketAddr};

use super::Host;
use crate::store::Ledger;

const VERSION: u8 = 1;

/// The outcomes of a pass. `ANSWERED` is set only if a count waited for the response.
const FORWARDED: u8 = 0;
const REFUSED: u8 = 1;
const ANSWERED: u8 = 2;

/// What the earlier passes of a request found.
pub(super) struct EarlierPasses {
    /// `source.address` in the first pass.
    pub peer: Option<SocketAddr>,
    /// Whether the request was refused. This pass then fetches the error page for that refusal.
    pub was_refused: bool,
    /// The ids of the configurations that have evaluated the request.
    pub configurations: Vec<u64>,
    pub ledger: Ledger,
}

/// `None` in the first pass of the current stream's request.
pub(super) fn read(host: &dyn Host) -> Option<EarlierPasses> {
    let state = host.passes()?;
    let (&[VERSION, outcome], rest) = state.split_first_chunk()? else {
        return None;
    };
    let (address, rest) = rest.split_first_chunk::<16>()?;
    let (&[port @ .., has_address, count], rest) = rest.split_first_chunk::<4>()?;
    let (ids, ledger) = rest.split_at_checked(usize::from(count) * size_of::<u64>())?;
    let address = Ipv6Addr::from(*address).to_canonical();
    let mut ledger = Ledger::after_pass(ledger);
    ledger.was_answered = outcome == ANSWERED;
    Some(EarlierPasses {
        peer: (has_address != 0).then(|| SocketAddr::new(address, u16::from_le_bytes(port))),
        was_refused: outcome == REFUSED,
        configurations: ids
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(u64::from_le_bytes)
            .collect(),
        ledger,
    })
}

/// Leaves the results of this pass and the earlier ones for the next.
pub(super) fn write(
    host: &dyn Host,
    peer: Option<SocketAddr>,
    was_refused: bool,
    configurations: impl Iterator<Item = u64> + Clone,
    ledger: &Ledger,
) {
    let address = match peer.map(|peer| peer.ip()) {
        Some(IpAddr::V4(address)) => address.to_ipv6_mapped(),
        Some(IpAddr::V6(address)) => address,
        None => Ipv6Addr::UNSPECIFIED,
    };
    let configurations = configurations.take(u8::MAX.into());
    let mut state = Vec::with_capacity(128);
    let outcome = match (was_refused, ledger.was_answered) {
        (true, _) => REFUSED,
        (false, true) => ANSWERED,
        (false, false) => FORWARDED,
    };
    state.extend([VERSION, outcome]);
    state.extend(address.octets());
    state.extend(peer.map_or(0, |peer| peer.port()).to_le_bytes());
    state.extend([peer.is_some().into(), configurations.clone().count() as u8]);
    state.extend(configurations.flat_map(u64::to_le_bytes));
    ledger.write_for_next_pass(&mut state);
    host.set_passes(state);
}

/// Notes that the response has been counted, so that a pass which fetches an error page for it is not.
pub(super) fn mark_answered(host: &dyn Host) {
    if let Some(mut state) = host.passes()
        && let [VERSION, outcome @ FORWARDED, ..] = &mut state[..]
    {
        *outcome = ANSWERED;
        host.set_passes(state);
    }
}

/// Whether the current stream is ending because Envoy sends its request through the filters again.
pub(super) fn is_starting_again(host: &dyn Host) -> bool {
    let details = host.response_details();
    details.is_some_and(|details| details == b"internal_redirect")
}
