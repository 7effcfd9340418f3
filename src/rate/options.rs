//! What a rate statement can have beyond AWS's: limits and costs that differ between requests, and
//! conditions for counting a request.

use crate::request::{Headers, NeedsBody};
use crate::statement::{Statement, Subject};
use crate::store::{Policy, Settlement, Timing};

/// The highest limit that a rule can have.
pub(crate) const MAX_LIMIT: u64 = 1_000_000_000_000;

/// A statement that uses none of these has no `RateOptions`, and is counted by a faster path.
pub(crate) struct RateOptions {
    /// `LimitOverrides`.
    pub limit_overrides: Vec<(Statement, u64)>,
    pub limit_header: Option<LimitHeader>,
    /// The index of the statement's own `Limit` among the rule's tiers.
    pub own_tier: usize,
    pub cost: Option<Cost>,
    /// `ResponseInspection`.
    pub failure: Option<Failure>,
    pub timing: Timing,
}

/// `LimitHeader`.
pub(crate) struct LimitHeader {
    pub name: String,
    pub max: u64,
}

/// `Cost`.
pub(crate) struct Cost {
    pub header: String,
    pub is_in_response: bool,
    pub default: u64,
}

/// Which responses are failures.
pub(crate) enum Failure {
    Status(Vec<u16>),
    Header { name: String, values: Vec<String> },
}

/// The limits and the cost of one request.
#[derive(Clone)]
pub(crate) struct RequestTerms {
    pub policy: Policy,
    /// If the response will give the cost, the request is judged as if it cost 1.
    pub cost: u64,
}

/// How a request that the rules have let through ended.
#[derive(Clone, Copy)]
pub enum Ending<'a> {
    /// With a response that has these headers, `:status` among them.
    Response(&'a Headers),
    /// The client went away before a response came. The origin may have acted on the request.
    Abandoned,
    /// It was refused after all, or the proxy starts it again as another request.
    Withdrawn,
}

impl RateOptions {
    pub(crate) fn terms(
        &self,
        policy: &Policy,
        subject: Subject,
    ) -> Result<RequestTerms, NeedsBody> {
        let headers = subject.request().headers();
        let cost = self.cost.as_ref().filter(|cost| !cost.is_in_response);
        let limit = self.limit(subject)?;
        Ok(RequestTerms {
            policy: limit.map_or_else(|| policy.clone(), |limit| self.with_limit(policy, limit)),
            cost: cost.map_or(1, |cost| cost.read(headers)),
        })
    }

    /// `None` if the statement's own limit applies.
    fn limit(&self, subject: Subject) -> Result<Option<u64>, NeedsBody> {
        for (statement, limit) in &self.limit_overrides {
            if statement.matches(subject)? {
                return Ok(Some(*limit));
            }
        }
        // A client's own header may stand beside the one that a filter has added, so the lowest counts.
        Ok(self.limit_header.as_ref().and_then(|header| {
            let values = subject.request().headers().values(&header.name);
            Some(values.filter_map(whole_number).min()?.min(header.max))
        }))
    }

    /// The policy with another limit in place of the statement's own. The other tiers keep their ratio
    /// to it, rounded up; if the statement's own limit is 0, they keep their distance.
    pub(crate) fn with_limit(&self, policy: &Policy, limit: u64) -> Policy {
        let own = policy
            .thresholds
            .get(self.own_tier)
            .map_or(0, |tier| tier.limit);
        let (mut policy, mut least) = (policy.clone(), 0);
        for (index, tier) in policy.thresholds.iter_mut().enumerate() {
            let scaled = match own {
                0 => tier.limit.saturating_add(limit),
                _ => (u128::from(tier.limit) * u128::from(limit))
                    .div_ceil(own.into())
                    .min(MAX_LIMIT.into()) as u64,
            };
            tier.limit = scaled.max(least);
            // Scaling must not make a higher tier equal to a lower one, since only the higher would then act.
            least = tier.limit + u64::from(index >= self.own_tier);
        }
        policy
    }

    /// What the end of a request does to the count that waited for it.
    pub(crate) fn settlement(&self, ending: Ending) -> Settlement {
        let cost = self.cost.as_ref().filter(|cost| cost.is_in_response);
        match (ending, &self.failure) {
            (Ending::Withdrawn, _) => Settlement::Drop,
            (Ending::Response(headers), Some(failure)) if !failure.matches(headers) => {
                Settlement::Drop
            }
            (Ending::Response(headers), _) => cost.map_or(Settlement::Count, |cost| {
                Settlement::Cost(cost.read(headers))
            }),
            (Ending::Abandoned, Some(_)) if !self.counts_in_flight() => Settlement::Drop,
            (Ending::Abandoned, _) => {
                cost.map_or(Settlement::Count, |cost| Settlement::Cost(cost.default))
            }
        }
    }

    pub(crate) fn counts_in_flight(&self) -> bool {
        self.timing
            == Timing::OnResponse {
                counts_in_flight: true,
            }
    }
}

impl Cost {
    /// Of a repeated header, the highest value counts.
    fn read(&self, headers: &Headers) -> u64 {
        let costs = headers
            .values(&self.header)
            .map(|value| whole_number(value).unwrap_or(self.default));
        costs.max().unwrap_or(self.default)
    }
}

impl Failure {
    fn matches(&self, response: &Headers) -> bool {
        match self {
            Self::Status(codes) => {
                let status = response.values(":status").find_map(whole_number);
                codes.iter().any(|code| status == Some(u64::from(*code)))
            }
            Self::Header { name, values } => {
                let is_failure =
                    |found: &[u8]| values.iter().any(|value| value.as_bytes() == found);
                response.values(name).any(is_failure)
            }
        }
    }
}

/// Reads decimal digits. A huge number becomes one that is over every limit, and that sums can hold.
fn whole_number(text: &[u8]) -> Option<u64> {
    let digits = Some(text.trim_ascii()).filter(|digits| !digits.is_empty())?;
    digits.iter().try_fold(0, |number: u64, digit| {
        let digit = char::from(*digit).to_digit(10)?;
        Some((number * 10 + u64::from(digit)).min(2 * MAX_LIMIT))
    })
}
