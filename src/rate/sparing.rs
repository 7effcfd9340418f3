//! Keeps a rule on failures from locking out clients that use HTTP Basic credentials.
//!
//! Such a client sends its password with every request, so a guesser at the same address would lock
//! it out, and a stale password would lock out all its neighbours.

use super::options::RequestTerms;
use super::{Counted, RateStatement};
use crate::Micros;
use crate::request::basic::BasicAttempt;
use crate::statement::Subject;
use crate::store::{Counting, Event, Ledger, Policy, Store, TierEffects};

// These keep the records here apart from the rule's own.
const ACCEPTED_SALT: u64 = u64::from_be_bytes(*b"basic/ok");
const REPEATED_SALT: u64 = u64::from_be_bytes(*b"basic/re");
const SPARED_SALT: u64 = u64::from_be_bytes(*b"basic/sp");
const ACCEPTED_SECONDS: u32 = 86_400;

/// A mark is a count of one distinct value. It stays at 1 however often it is set, and so within its limit.
fn mark(counting: &mut Counting, policy: &Policy, key: &[u8]) {
    counting.add(policy, key, Event::Values(&[Vec::new()]));
}

fn is_marked(counting: &mut Counting, policy: &Policy, key: &[u8]) -> bool {
    counting
        .add(policy, key, Event::Look)
        .is_some_and(|standing| standing.count > 0)
}

impl RateStatement {
    /// Whether a count that waits for a response under this id is this rule's.
    pub(crate) fn counts_under(&self, id: u64) -> bool {
        id == self.policy.id || id == self.policy.id ^ SPARED_SALT
    }

    fn accepted(&self) -> Policy {
        Policy::sliding(self.policy.id ^ ACCEPTED_SALT, ACCEPTED_SECONDS, 1)
    }

    /// For a request that the rule refuses. Returns its count if it may pass all the same.
    ///
    /// A public page "accepts" any password, so a guesser could have each guess accepted beforehand.
    /// Spared requests therefore have a second count of failures, with the rule's own limits.
    pub(crate) fn spare(
        &self,
        subject: Subject,
        counting: &mut Counting,
        terms: &RequestTerms,
        effects: TierEffects,
    ) -> Option<Counted> {
        let attempt = BasicAttempt::of(subject.request())?;
        if !is_marked(counting, &self.accepted(), &attempt.credentials) {
            return None;
        }
        let policy = Policy {
            id: self.policy.id ^ SPARED_SALT,
            ..terms.policy.without_bans()
        };
        let terms = RequestTerms { policy, ..*terms };
        let counted = self
            .count_on_terms(subject, counting, Some(&terms), effects)
            .ok()?;
        let is_refused = |tier: usize| effects.refusing >> tier & 1 != 0;
        let passes =
            matches!(&counted, Counted::In(it) if !it.standing.passed.is_some_and(is_refused));
        (passes || counting.is_undecided()).then_some(counted)
    }

    pub(crate) fn note_acceptance(&self, attempt: &BasicAttempt, store: &mut Store, now: Micros) {
        let ledger = &mut Ledger::default();
        store.count(now, ledger, |counting| {
            mark(counting, &self.accepted(), &attempt.credentials)
        });
    }

    /// Ends the acceptance of the credentials. Returns whether the same request of the instance with
    /// this key has failed before, within the window.
    pub(crate) fn note_failure(
        &self,
        attempt: &BasicAttempt,
        key: &[u8],
        store: &mut Store,
        now: Micros,
    ) -> bool {
        let accepted = self.accepted();
        let mut is_set =
            |policy, key| store.count(now, &mut Ledger::default(), |it| is_marked(it, policy, key));
        let was_accepted = is_set(&accepted, &attempt.credentials);
        let repeated = Policy::sliding(
            self.policy.id ^ REPEATED_SALT,
            self.policy.window.seconds,
            1,
        );
        let request = attempt.request.map(|request| [&request, key].concat());
        let is_repeated = request
            .as_ref()
            .is_some_and(|request| is_set(&repeated, request));
        if let Some(request) = &request {
            store.count(now, &mut Ledger::default(), |it| {
                mark(it, &repeated, request)
            });
        }
        if was_accepted {
            // The host has counted a failure, and the second count still bounds the guesses.
            let _ = store.release(&accepted, &attempt.credentials, now);
        }
        is_repeated
    }
}
