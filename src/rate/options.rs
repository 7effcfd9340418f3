//! What a rate statement can have beyond AWS's: limits and costs that differ between requests, and
//! conditions for counting a request.

use crate::request::credentials::Credentials;
use crate::request::{Headers, NeedsBody};
use crate::statement::{Statement, Subject};
use crate::store::{Policy, Settlement, Timing};
use crate::{Micros, SECOND};

/// The highest limit that a rule can have.
pub(crate) const MAX_LIMIT: u64 = 1_000_000_000_000;
/// How long a request waits for the answers to its instance's requests in flight.
pub(crate) const LONGEST_WAIT: Micros = 10 * SECOND;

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
    /// Whether the cost is the default because the request's header is no number.
    pub is_cost_unreadable: bool,
}

/// How a request that the rules have let through ended.
#[derive(Clone, Copy)]
pub enum Ending<'a> {
    /// With a response that has these headers, `:status` among them.
    Response(&'a Headers),
    /// The proxy answered with an error of its own, because the origin was down or too slow.
    ProxyError,
    /// The client went away before a response came. The origin may have acted on the request.
    Abandoned,
    /// It never reached the origin, or the proxy starts it again as another request.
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
            is_cost_unreadable: cost.is_some_and(|cost| cost.is_unreadable(headers)),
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
            let limits = values.filter_map(|value| number(value, f64::floor));
            Some(limits.min()?.min(header.max))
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
    pub(crate) fn settlement(&self, ending: Ending, credentials: Credentials) -> Settlement {
        let cost = self.response_cost();
        match (ending, &self.failure) {
            (Ending::Withdrawn, _) | (Ending::ProxyError, Some(_)) => Settlement::Drop,
            (Ending::Abandoned, Some(_)) => Settlement::HangUp,
            (Ending::Response(headers), Some(failure))
                if !failure.matches(headers, credentials) =>
            {
                Settlement::Drop
            }
            (Ending::Response(headers), _) => cost.map_or(Settlement::Count, |cost| {
                Settlement::Cost(cost.read(headers))
            }),
            (Ending::Abandoned | Ending::ProxyError, None) => {
                cost.map_or(Settlement::Count, |cost| Settlement::Cost(cost.default))
            }
        }
    }

    pub(crate) fn response_cost(&self) -> Option<&Cost> {
        self.cost.as_ref().filter(|cost| cost.is_in_response)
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
            .map(|value| number(value, f64::ceil).unwrap_or(self.default));
        costs.max().unwrap_or(self.default)
    }

    /// Whether the header is there, and is no number from 0.
    pub(crate) fn is_unreadable(&self, headers: &Headers) -> bool {
        let mut values = headers.values(&self.header);
        values.any(|value| number(value, f64::ceil).is_none())
    }
}

impl Failure {
    fn matches(&self, response: &Headers, credentials: Credentials) -> bool {
        match self {
            Self::Status(codes) => response.status().is_some_and(|status| {
                codes.contains(&status)
                    && !(status == 401 && credentials.are_only_asked_for(response))
            }),
            Self::Header { name, values } => {
                let is_failure =
                    |found: &[u8]| values.iter().any(|value| value.as_bytes() == found);
                response.values(name).any(is_failure)
            }
        }
    }
}

/// Reads a number from 0, such as `60`, `60.5` or `6e1`. A huge one becomes a number that is over
/// every limit, and that sums can hold. An `f64` is exact for every whole number up to there.
fn number(text: &[u8], round: fn(f64) -> f64) -> Option<u64> {
    let text = str::from_utf8(text.trim_ascii()).ok()?;
    // Rust also reads `inf` and `NaN`.
    let has_digit = text.contains(|character: char| character.is_ascii_digit());
    let number = text
        .parse()
        .ok()
        .filter(|number| has_digit && *number >= 0.0)?;
    Some((round(number) as u64).min(2 * MAX_LIMIT))
}
