//! The counts that depend on how a request ends: failures, costs in responses, and places of requests under way.

use std::cell::LazyCell;
use std::rc::Rc;

use super::{ActionKind, Rule, RuleKind, Verdict, WebAcl};
use crate::Micros;
use crate::features::with_responses;
use crate::rate::options::RateOptions;
use crate::rate::{Ending, LOGGED_RESPONSE, RateStatement};
use crate::request::Request;
use crate::request::basic::BasicAttempt;
use crate::request::credentials::Credentials;
use crate::response::Findings;
use crate::store::{AwaitedCount, Ledger, Settlement, Store};

/// Whether a settlement is of what really happened, and so goes into metrics and warnings.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Traffic {
    Real,
    Supposed,
}

impl WebAcl {
    /// Call this after each evaluation that has left counts for the response.
    #[inline(never)]
    pub(super) fn await_response(
        &self,
        request: &Request,
        (store, ledger): (&mut Store, &mut Ledger),
        verdict: &Verdict,
    ) {
        if verdict.action() != ActionKind::Allow {
            return self.count_ending(store, ledger, Ending::Withdrawn, verdict.time);
        }
        let mut rule_of = self.rule_finder();
        let is_of_failures = |awaited: &&mut AwaitedCount| {
            rule_of(awaited).is_some_and(|(_, it)| it.failure.is_some())
        };
        let read = || {
            (
                Credentials::of(request),
                BasicAttempt::of(request).map(Rc::new),
            )
        };
        let read = LazyCell::new(|| with_responses(read).unwrap_or_default());
        for awaited in ledger.awaited.iter_mut().filter(is_of_failures) {
            (awaited.credentials, awaited.basic) = (*read).clone();
        }
    }

    /// Makes the counts that depend on how a request ended. Call it with the ledger of each request
    /// that [`WebAcl::evaluate`] has let through. It does nothing unless a rule has left such a count.
    pub fn count_ending(
        &self,
        store: &mut Store,
        ledger: &mut Ledger,
        ending: Ending,
        now: Micros,
    ) {
        self.settle(
            store,
            std::mem::take(&mut ledger.awaited),
            (ending, Traffic::Real),
            now,
        );
    }

    /// If shared data cannot be reached, a count is lost, and its place lapses by itself.
    pub(crate) fn settle(
        &self,
        store: &mut Store,
        mut counts: Vec<AwaitedCount>,
        (ending, traffic): (Ending, Traffic),
        now: Micros,
    ) {
        with_responses(|| {
            for place in counts.extract_if(.., |awaited| awaited.place.is_some()) {
                let _ = store.free_place(&place, now);
            }
            let mut rule_of = self.rule_finder();
            for counts in counts.chunk_by(|a, b| a.shard_hash() == b.shard_hash()) {
                let settled = Vec::from_iter(counts.iter().filter_map(|awaited| {
                    let (statement, options) = rule_of(awaited)?;
                    let settlement = options.settlement(ending, awaited.credentials);
                    let (Ending::Response(headers) | Ending::Read(headers, ..)) = ending else {
                        return Some((awaited, settlement));
                    };
                    if traffic == Traffic::Real {
                        self.note_answer(options, ending, settlement);
                    }
                    match (
                        awaited.basic.as_ref().filter(|_| options.failure.is_some()),
                        settlement,
                    ) {
                        (Some(attempt), Settlement::Drop) if headers.status() < Some(400) => {
                            statement.note_acceptance(attempt, store, now);
                        }
                        (Some(attempt), Settlement::Count | Settlement::Cost(_))
                            if statement.note_failure(attempt, &awaited.key, store, now) =>
                        {
                            return Some((awaited, Settlement::Drop));
                        }
                        _ => {}
                    }
                    Some((awaited, settlement))
                }));
                let _ = match settled[..] {
                    [] => Ok(()),
                    [(only, settlement)] => store.settle(only, settlement, now),
                    [(first, _), ..] => store.settle_together(first.shard_hash(), &settled, now),
                };
            }
        });
    }

    fn note_answer(&self, options: &RateOptions, ending: Ending, settlement: Settlement) {
        let (headers, body) = match ending {
            Ending::Read(headers, body, _) => (headers, body),
            Ending::Response(headers) => (headers, &Findings::default()),
            _ => return,
        };
        if let Some(cost) = options.response_cost() {
            let lacks_usage = cost.is_in_body()
                && headers.status() < Some(300)
                && cost.read(headers, body).is_none();
            self.missing_usage
                .update(|count| count + u64::from(lacks_usage));
            self.unreadable_costs
                .update(|count| count + u64::from(cost.is_unreadable(headers)));
        }
        let is_logged = headers.values(LOGGED_RESPONSE).next().is_some();
        if let Some(failure) = &options.failure
            && settlement != Settlement::HangUp
            && (!is_logged
                || matches!(failure.sign, crate::rate::failure::Sign::Status(_))
                    && headers.status().is_some())
        {
            failure
                .answers
                .update(|answers| answers.with(settlement != Settlement::Drop));
        }
    }

    /// Takes out the counts that need the response's body, and says what they need of it.
    pub(crate) fn take_readers_of_body(
        &self,
        counts: &mut Vec<AwaitedCount>,
    ) -> (Vec<AwaitedCount>, Findings) {
        let (mut rule_of, mut findings) = (self.rule_finder(), Findings::default());
        let readers = counts.extract_if(.., |awaited| {
            let options = rule_of(awaited).map(|(_, options)| options);
            options
                .filter(|it| it.reads_response_body())
                .inspect(|it| it.want(&mut findings))
                .is_some()
        });
        (readers.collect(), findings)
    }

    pub(crate) fn any_reads_body(&self, counts: &[AwaitedCount]) -> bool {
        counts
            .iter()
            .filter_map(self.rule_finder())
            .any(|(_, options)| options.reads_response_body())
    }

    /// Finds each count's rule. Counts come in the rules' order, so a search starts where the last ended.
    fn rule_finder<'a>(
        &'a self,
    ) -> impl FnMut(&AwaitedCount) -> Option<(&'a RateStatement, &'a RateOptions)> {
        let mut rest = self.rate_statements();
        move |awaited| {
            let is_own = |statement: &&RateStatement| statement.counts_under(awaited.rule_id);
            let statement = rest.find(is_own).or_else(|| {
                rest = self.rate_statements();
                rest.find(is_own)
            })?;
            Some((statement, statement.options.as_deref()?))
        }
    }

    /// Those in groups too.
    pub(crate) fn rate_statements(&self) -> impl Iterator<Item = &RateStatement> {
        self.named_rate_statements().map(|(_, statement)| statement)
    }

    pub(crate) fn named_rate_statements(&self) -> impl Iterator<Item = (&str, &RateStatement)> {
        let rules = self.rules.iter().flat_map(|rule| match &rule.kind {
            RuleKind::Group(group) => &group.rules[..],
            _ => std::slice::from_ref(rule),
        });
        rules.filter_map(|Rule { name, kind, .. }| match kind {
            RuleKind::Rate(statement, _) => Some((name.as_str(), &**statement)),
            _ => None,
        })
    }
}
