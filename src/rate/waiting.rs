//! What a refused client has to wait for, where that is not simply room for one more request.

use super::RateStatement;
use super::options::RequestTerms;
use crate::page::{self, REQUESTS_OF_A_PAGE};
use crate::request::Request;
use crate::statement::Subject;
use crate::store::{Charge, Event, Policy, TierEffects, Timing};

impl RateStatement {
    /// Whether the request passes this tier even when nothing else has been counted: the limit is 0,
    /// or less than the request's cost.
    pub(crate) fn is_over_tier_by_itself(&self, subject: Subject, tier: usize) -> bool {
        let options = self.options.as_ref();
        let terms = options.and_then(|options| options.terms(&self.policy, subject).ok());
        let (policy, cost) = terms
            .as_ref()
            .map_or((&self.policy, 1), |terms| (&terms.policy, terms.cost));
        let has_key = || {
            let keys = self.reader.keys(&self.parts, subject);
            keys.is_ok_and(|keys| !keys.is_empty())
        };
        let has_value = |part| {
            let values = self.reader.distinct_values(part, subject);
            values.is_ok_and(|(values, has_more)| has_more || !values.is_empty())
        };
        let threshold = policy.thresholds.get(tier);
        threshold.is_some_and(|threshold| threshold.limit < cost)
            && self.is_in_scope(subject).unwrap_or(false)
            && has_key()
            && self.distinct.as_ref().is_none_or(has_value)
    }

    /// Whether a page's images and scripts can add to the count, as they seldom do to one of
    /// failures or of distinct values.
    pub(crate) fn counts_every_request(&self) -> bool {
        let options = self.options.as_ref();
        self.distinct.is_none() && options.is_none_or(|options| options.failure.is_none())
    }

    /// Whether the request is for a page whose images and scripts this rule may count too. A rule
    /// that has a form in its scope is taken to be about that form.
    pub(crate) fn may_count_rest_of_page(&self, request: &Request) -> bool {
        self.counts_every_request()
            && page::accepts_html(request)
            && (self.scope.is_none() || request.method() == Some(b"GET"))
    }
}

/// What a whole page adds to a count, or as much of it as the lowest of the `tiers` that are true allows.
pub(super) fn whole_page<'a>(
    policy: &Policy,
    tiers: &[bool],
    terms: Option<&RequestTerms>,
) -> Event<'a> {
    let mut thresholds = policy.thresholds.iter().zip(tiers);
    let limit = thresholds.find_map(|(threshold, is_picked)| is_picked.then_some(threshold.limit));
    let cost = terms.map_or(1, |terms| terms.cost);
    Event::Charge(Charge {
        cost: cost
            .saturating_mul(REQUESTS_OF_A_PAGE)
            .min(limit.unwrap_or(0)),
        values: None,
        timing: Timing::AtOnce,
        tiers: TierEffects::default(),
    })
}
