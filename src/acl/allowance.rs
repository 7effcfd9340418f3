//! Lets through a bounded number of the requests that a challenge would break.
//!
//! Only a page can run a challenge. An image or a `fetch()` that is challenged fails, and a form is not
//! sent. A client can pretend that any request is one of those, so each allowance is counted.

use super::evaluate::Evaluation;
use super::{Rule, RuleKind};
use crate::SECOND;
use crate::features::with_tokens;
use crate::page::REQUESTS_OF_A_PAGE;
use crate::rate::Instance;
use crate::rate::key::InstanceKey;
use crate::store::{Event, Policy};
use crate::token::request_kind::{is_for_manifest, is_part_of_page, is_submission, only_reads};
use crate::token::{Proof, Status};

/// How many requests one solution admits after its immunity time. Within that time it admits any number.
const GRACE_REQUESTS: u64 = 500;
/// The parts of pages may exceed a rate rule's limit by this many times that limit, up to one large page.
const PARTS_FOR_EACH_REQUEST: u64 = 20;
/// For an IPv4 address or an IPv6 /64. A browser asks for the manifest with each page.
const MANIFESTS_A_MINUTE: u64 = 60;

// These keep the allowances' counts apart from each other's, and from those of rules.
const GRACE_ID: u64 = u64::from_be_bytes(*b"allow/gr");
const PARTS_SALT: u64 = u64::from_be_bytes(*b"allow/pa");
const MANIFEST_ID: u64 = u64::from_be_bytes(*b"allow/ma");

impl Evaluation<'_, '_, '_, '_> {
    /// Whether the request's token has this proof. A page can stay open for longer than the immunity
    /// time, so its parts and forms are accepted for a grace period after that.
    pub(super) fn status_of(&mut self, proof: Proof, immunity: u64) -> Status {
        let now = self.counting.now / SECOND;
        match self.token().status(proof, immunity, now) {
            Status::Expired if with_tokens(|| self.is_in_grace(proof, immunity)) == Some(true) => {
                Status::Accepted
            }
            status => status,
        }
    }

    fn is_in_grace(&mut self, proof: Proof, immunity: u64) -> bool {
        let (request, now) = (self.inspector.request, self.counting.now / SECOND);
        let grace = self.tokens.map_or(0, |tokens| tokens.grace_seconds());
        let token = self.token();
        let is_recent = token.status(proof, immunity + u64::from(grace), now) == Status::Accepted;
        let solution = token.token().and_then(|token| token.solution_key(proof));
        solution.is_some_and(|key| {
            let mut policy = Policy::sliding(GRACE_ID, grace, GRACE_REQUESTS);
            policy.window.fixed = true;
            is_recent
                && (is_part_of_page(request) || is_submission(request))
                && self.is_within(&policy, &key)
        })
    }

    /// Whether a request whose token does not satisfy the rule goes on all the same. `instance` is the
    /// one that is over a rate rule's limit.
    pub(super) fn is_spared(&mut self, rule: &Rule, instance: Option<&Instance>) -> bool {
        let is_spared = || {
            self.is_spared_manifest()
                || instance.is_some_and(|instance| self.is_spared_part(rule, instance))
        };
        with_tokens(is_spared) == Some(true)
    }

    fn is_spared_manifest(&mut self) -> bool {
        let request = self.inspector.request;
        is_for_manifest(request)
            && request.client().is_some_and(|client| {
                let policy = Policy::sliding(MANIFEST_ID, 60, MANIFESTS_A_MINUTE);
                self.is_within(&policy, InstanceKey::address(client, 64).as_bytes())
            })
    }

    /// A page that was within the limit got no challenge, so its images come without a token. Requests
    /// that can change something get no such allowance: it would multiply the guesses at a password.
    fn is_spared_part(&mut self, rule: &Rule, Instance { key, standing }: &Instance) -> bool {
        let (RuleKind::Rate(statement, _), request) = (&rule.kind, self.inspector.request) else {
            return false;
        };
        let own = self.verdict.policy_of(statement);
        let tier = standing.passed.and_then(|tier| own.thresholds.get(tier));
        let parts = tier.map_or(0, |tier| tier.limit.saturating_mul(PARTS_FOR_EACH_REQUEST));
        let policy = Policy {
            window: own.window,
            ..Policy::sliding(own.id ^ PARTS_SALT, 0, parts.min(REQUESTS_OF_A_PAGE))
        };
        parts > 0
            && !standing.banned
            && statement.counts_every_request()
            && only_reads(request)
            && is_part_of_page(request)
            && self.is_within(&policy, key.as_bytes())
    }

    /// Counts the request. If it cannot be counted, it gets no allowance.
    fn is_within(&mut self, policy: &Policy, key: &[u8]) -> bool {
        let standing = self.counting.add(policy, key, Event::Request);
        standing.is_some_and(|standing| standing.passed.is_none())
    }
}
