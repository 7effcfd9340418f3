//! What a rate statement can have beyond AWS's: limits and costs that differ between requests, and
//! conditions for counting a request.

use super::failure::Failure;
use crate::request::credentials::Credentials;
pub(crate) use crate::request::number::MAX_LIMIT;
use crate::request::number::number;
use crate::request::{Headers, NeedsBody};
use crate::response::Findings;
use crate::statement::{Statement, Subject};
use crate::store::{Policy, Settlement, Timing};
use crate::{Micros, SECOND};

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
    pub source: CostSource,
    pub default: u64,
}

pub(crate) enum CostSource {
    Header(String),
    ResponseHeader(String),
    /// With its JSON pointer.
    ResponseJson(String),
    LlmTokens,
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
    /// The same, with what was found in its body, and whether the client stayed for all of that.
    Read(&'a Headers, &'a Findings, bool),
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
        let cost = self.cost.as_ref().filter(|cost| !cost.is_in_response());
        let no_body = &Findings::default();
        let limit = self.limit(subject)?;
        Ok(RequestTerms {
            policy: limit.map_or_else(|| policy.clone(), |limit| self.with_limit(policy, limit)),
            cost: cost.map_or(1, |cost| {
                cost.read(headers, no_body).unwrap_or(cost.default)
            }),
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
        let (cost, no_body) = (self.response_cost(), &Findings::default());
        let (headers, body, is_whole) = match (ending, &self.failure) {
            (Ending::Withdrawn, _) | (Ending::ProxyError, Some(_)) => return Settlement::Drop,
            (Ending::Abandoned, Some(_)) => return Settlement::HangUp,
            (Ending::ProxyError, None) => (&Headers::default(), no_body, true),
            (Ending::Abandoned, None) => (&Headers::default(), no_body, false),
            (Ending::Response(headers), _) => (headers, no_body, true),
            (Ending::Read(headers, body, is_whole), _) => (headers, body, is_whole),
        };
        let failure = self.failure.as_ref();
        match failure.map(|it| it.matches(headers, body, is_whole, credentials)) {
            Some(None) => Settlement::HangUp,
            Some(Some(false)) => Settlement::Drop,
            Some(Some(true)) | None => cost.map_or(Settlement::Count, |cost| {
                // Hanging up before the total must not be free.
                let least = u64::from(!is_whole && cost.is_in_body());
                Settlement::Cost(cost.read(headers, body).unwrap_or(cost.default).max(least))
            }),
        }
    }

    pub(crate) fn response_cost(&self) -> Option<&Cost> {
        self.cost.as_ref().filter(|cost| cost.is_in_response())
    }

    pub(crate) fn reads_response_body(&self) -> bool {
        self.failure.as_ref().is_some_and(Failure::reads_body)
            || self.cost.as_ref().is_some_and(Cost::is_in_body)
    }

    /// Adds what it needs of a response's body.
    pub(crate) fn want(&self, findings: &mut Findings) {
        self.failure
            .iter()
            .for_each(|failure| failure.want(findings));
        match self.cost.as_ref().map(|cost| &cost.source) {
            Some(CostSource::ResponseJson(pointer)) => findings.want_value(pointer, true),
            Some(CostSource::LlmTokens) => findings.want_tokens(),
            _ => {}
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
    pub(crate) fn is_in_response(&self) -> bool {
        !matches!(self.source, CostSource::Header(_))
    }

    pub(crate) fn is_in_body(&self) -> bool {
        self.header().is_none()
    }

    pub(crate) fn header(&self) -> Option<&str> {
        match &self.source {
            CostSource::Header(name) | CostSource::ResponseHeader(name) => Some(name),
            CostSource::ResponseJson(_) | CostSource::LlmTokens => None,
        }
    }

    /// `None` if it is absent. Of a repeated header, the highest value counts.
    pub(crate) fn read(&self, headers: &Headers, body: &Findings) -> Option<u64> {
        match &self.source {
            CostSource::Header(name) | CostSource::ResponseHeader(name) => {
                let costs = headers.values(name).map(|value| number(value, f64::ceil));
                costs.map(|cost| cost.unwrap_or(self.default)).max()
            }
            CostSource::ResponseJson(pointer) => number(body.value(pointer)?.as_bytes(), f64::ceil),
            CostSource::LlmTokens => body.tokens(),
        }
    }

    /// Whether its header is there, and is no number from 0.
    pub(crate) fn is_unreadable(&self, headers: &Headers) -> bool {
        let mut values = self
            .header()
            .into_iter()
            .flat_map(|name| headers.values(name));
        values.any(|value| number(value, f64::ceil).is_none())
    }
}
