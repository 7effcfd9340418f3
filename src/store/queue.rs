//! Whose turn it is, among the requests that wait for the answers to an instance's requests in flight.
//!
//! Each worker keeps its own waiting requests, and tries the oldest again every few milliseconds.
//! A new request would nearly always get a freed place first, and on a busy instance the waiting
//! ones would never get theirs. So the oldest leaves a claim in the record, and younger requests
//! on every worker wait behind it.

use super::policy::Policy;
use crate::Micros;
use crate::wire;

/// A claim is renewed while its request waits. This long after that request has gone, it lapses.
const TERM: Micros = 50_000;

/// The claim of the request that has waited longest to the next free place in flight.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Claim {
    /// When that request began to wait.
    since: Micros,
    pub(super) until: Micros,
    /// The limit that applies to it. A request with a higher one does not compete for its place.
    limit: u64,
}

impl Claim {
    pub(super) fn new(since: Micros, policy: &Policy, now: Micros) -> Self {
        Self {
            since,
            until: now.saturating_add(TERM),
            limit: policy.lowest(),
        }
    }

    /// Also true of a claim from before a step back of the clock.
    pub(super) fn has_lapsed(self, now: Micros) -> bool {
        now >= self.until || self.until - now > 2 * TERM
    }

    /// Whether a request that has waited since then must let this one go first.
    pub(super) fn precedes(self, since: Micros, policy: &Policy) -> bool {
        self.since < since && policy.lowest() <= self.limit
    }

    pub(super) fn is_of(self, since: Micros) -> bool {
        self.since == since
    }

    /// Whether `other` should be stored in its place: that one is older, or renews this one.
    pub(super) fn yields_to(self, other: Self) -> bool {
        let needs_renewal = other.until.saturating_sub(self.until) > TERM / 2;
        other.since < self.since || other.since == self.since && needs_renewal
    }

    pub(super) fn encode(self, out: &mut Vec<u8>) {
        for number in [self.since, self.until, self.limit] {
            wire::put(out, number);
        }
    }

    pub(super) fn decode(bytes: &mut &[u8]) -> Option<Self> {
        Some(Self {
            since: wire::take(bytes)?,
            until: wire::take(bytes)?,
            limit: wire::take(bytes)?,
        })
    }
}
