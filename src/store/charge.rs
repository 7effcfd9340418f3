//! What a request adds to its instance when that is not simply 1 at once: a cost, or a count that
//! depends on the rule's verdict or on the response.

use super::policy::{Policy, Threshold};
use super::shared::Unavailable;
use super::table::Table;
use super::tally::Tally;
use crate::Micros;

/// One request's addition to a count.
#[derive(Clone, Copy, Debug)]
pub struct Charge<'a> {
    /// What it adds to a count of requests.
    pub(crate) cost: u64,
    /// For a `DistinctKey`, the values that it adds instead.
    pub(crate) values: Option<&'a [Vec<u8>]>,
    pub(crate) timing: Timing,
    pub(crate) tiers: TierEffects,
}

/// What passing each of a rule's tiers would do to one request. Bit `n` is for the tier with index `n`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct TierEffects {
    pub(crate) refusing: u32,
    /// The tiers that refuse it, label it or give it a header. Only these are worth waiting for.
    pub(crate) changing: u32,
}

/// When a [`Charge`] is added. Whatever the timing, the request is judged as if it had been.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Timing {
    AtOnce,
    UnlessRefused,
    /// The response decides. If `counts_in_flight`, the request holds a place until that has come.
    OnResponse {
        counts_in_flight: bool,
    },
    /// Unless it is refused, the request holds one of the [`super::places`] until its stream ends.
    WhileUnderWay,
}

/// The size of a [`Charge`], in the form that a record stores.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Amount {
    Requests(u64),
    /// The hashes of distinct values.
    Values(Vec<u64>),
}

impl Charge<'_> {
    pub(super) fn amount(&self, table: &mut Table) -> Result<Amount, Unavailable> {
        let Some(values) = self.values else {
            return Ok(Amount::Requests(self.cost));
        };
        let hashes = values
            .iter()
            .map(|value| table.hash(value).map(|[hash, _]| hash));
        hashes.collect::<Result<_, _>>().map(Amount::Values)
    }

    /// Whether the request is refused if this is the highest tier that it has passed.
    pub(super) fn is_refused_by(&self, passed: Option<usize>) -> bool {
        passed.is_some_and(|tier| self.tiers.refusing >> tier & 1 != 0)
    }

    /// Whether it matters to the request which of these two is the highest tier that it has passed.
    pub(super) fn is_changed_between(&self, lower: Option<usize>, higher: Option<usize>) -> bool {
        let up_to = |passed: Option<usize>| passed.map_or(0, |tier| (2_u64 << tier) - 1);
        u64::from(self.tiers.changing) & up_to(higher) & !up_to(lower) != 0
    }

    /// The limit that the request must keep to in order not to be refused.
    pub(super) fn refusing_limit(&self, policy: &Policy) -> u64 {
        let tier = policy
            .thresholds
            .get(self.tiers.refusing.trailing_zeros() as usize);
        tier.map_or(policy.lowest(), |tier| tier.limit)
    }
}

impl Amount {
    /// Adds it to a tally that has been advanced to the present.
    pub(super) fn add_to(&self, tally: &mut Tally, policy: &Policy) {
        let hashes = match self {
            Self::Requests(requests) => {
                return tally.add_requests(policy.window, tally.stamp, *requests);
            }
            Self::Values(hashes) => hashes,
        };
        // A tally keeps only the values that its limits need, and the next request may have a higher limit.
        let highest = policy
            .options
            .as_ref()
            .and_then(|options| options.highest_request_limit);
        let highest = highest.map(|limit| Threshold {
            limit,
            ban_seconds: None,
        });
        let thresholds: Vec<_> = policy.thresholds.iter().copied().chain(highest).collect();
        hashes
            .iter()
            .for_each(|hash| tally.add_value(*hash, &thresholds));
    }

    /// The time from which adding it would leave the tally within `limit`. An amount over the limit
    /// never does, and gets the time at which the tally is empty.
    pub(super) fn fits_at(&self, tally: &Tally, policy: &Policy, limit: u64) -> Micros {
        let size = match self {
            Self::Requests(requests) => *requests,
            Self::Values(hashes) => hashes.len() as u64,
        };
        tally.room_at(policy.window, limit.saturating_add(1).saturating_sub(size))
    }
}
