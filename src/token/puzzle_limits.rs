//! Rate limits on CAPTCHA puzzles, and the record of which have been answered.

use std::net::{IpAddr, Ipv6Addr};

use super::claims::ClientId;
use super::issuer::{PUZZLE_LIFETIME, RouteError};
use crate::address::embedded::client_network;
use crate::store::{Event, Ledger, Policy, Standing, Store};
use crate::{Micros, SECOND};

/// An answer must be remembered until its puzzle expires, and a sliding window can forget 1/60 early.
const ATTEMPT_WINDOW: u32 = PUZZLE_LIFETIME as u32 * 11 / 10;

struct Limit {
    /// Keeps its counts apart from those of other limits and of rules.
    id: [u8; 8],
    puzzles: u64,
    seconds: u32,
}

const PER_CLIENT: Limit = Limit {
    id: *b"puzzle/c",
    puzzles: 10,
    seconds: 60,
};
/// For an IPv4 address or an IPv6 /64. It is higher because an office shares an address.
const PER_NETWORK: Limit = Limit {
    id: *b"puzzle/n",
    puzzles: 60,
    seconds: 60,
};
/// Generating a puzzle is the one expensive thing that anyone can ask for, and must not delay other traffic.
const PER_PROXY: Limit = Limit {
    id: *b"puzzle/p",
    puzzles: 100,
    seconds: 1,
};

/// Counts a new puzzle against each limit. The narrowest comes first, so that a client that is over
/// its own limit does not use up the shared ones.
pub(super) fn count_puzzle(
    store: &mut Store,
    now: Micros,
    id: ClientId,
    address: Option<IpAddr>,
) -> Result<(), RouteError> {
    let network = match address.map(|address| client_network(address, 64).0) {
        Some(IpAddr::V4(address)) => address.to_ipv6_mapped(),
        Some(IpAddr::V6(first)) => first,
        None => Ipv6Addr::UNSPECIFIED,
    };
    for (limit, key) in [
        (PER_CLIENT, &id.0[..]),
        (PER_NETWORK, &network.octets()),
        (PER_PROXY, &[]),
    ] {
        let mut policy =
            Policy::sliding(u64::from_be_bytes(limit.id), limit.seconds, limit.puzzles);
        // Refused calls count too, so with a sliding window a steady flood would never get a puzzle.
        policy.window.fixed = true;
        let standing = count(store, now, &policy, key)?;
        if standing.passed.is_some() {
            let retry_after = standing
                .clear_at
                .saturating_sub(now)
                .div_ceil(SECOND)
                .max(1);
            return Err(RouteError::TooManyPuzzles { retry_after });
        }
    }
    Ok(())
}

/// Counts an answer. It succeeds only for the first answer to a puzzle.
pub(super) fn count_answer(
    store: &mut Store,
    now: Micros,
    puzzle: &[u8],
) -> Result<(), RouteError> {
    let policy = Policy::sliding(u64::from_be_bytes(*b"puzzle/a"), ATTEMPT_WINDOW, 1);
    match count(store, now, &policy, puzzle)?.passed {
        None => Ok(()),
        Some(_) => Err(RouteError::PuzzleUsed),
    }
}

fn count(
    store: &mut Store,
    now: Micros,
    policy: &Policy,
    key: &[u8],
) -> Result<Standing, RouteError> {
    let standing = store.count(now, &mut Ledger::default(), |counting| {
        // The limit without a key protects this proxy's CPU, so a fleet must not share it.
        if key.is_empty() {
            counting.add_here(policy, key, Event::Request)
        } else {
            counting.add(policy, key, Event::Request)
        }
    });
    standing.ok_or(RouteError::Unavailable)
}
