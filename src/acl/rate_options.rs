//! Rate rules with [`RateOptions`]: counting a request on its own terms, and counting its response.

use std::cell::LazyCell;

use super::action::Action;
use super::evaluate::Evaluation;
use super::{ActionKind, Outcome, Rule, RuleKind, Verdict, WebAcl};
use crate::Micros;
use crate::features::with_responses;
use crate::rate::options::{Failure, RateOptions};
use crate::rate::{Counted, Ending, RateStatement};
use crate::request::credentials::Credentials;
use crate::request::{NeedsBody, Request};
use crate::statement::Subject;
use crate::store::{AwaitedCount, Ledger, Store, TierEffects};
use crate::token::Status;

impl Evaluation<'_, '_, '_, '_> {
    /// `tiers` is empty for a rule in a group that only counts.
    #[inline(never)]
    pub(super) fn count_with_options(
        &mut self,
        statement: &RateStatement,
        options: &RateOptions,
        tiers: &[Outcome],
    ) -> Result<Counted, NeedsBody> {
        let inspector = self.inspector;
        let subject = Subject {
            inspector,
            labels: &self.verdict.labels,
        };
        if !statement.is_in_scope(subject)? {
            return Ok(Counted::OutOfScope);
        }
        let terms = options.terms(&statement.policy, subject)?;
        let mut effects = TierEffects::default();
        for (index, Outcome { action, labels, .. }) in tiers.iter().enumerate() {
            let refuses = action.kind() != ActionKind::Count
                && self.token_status(action) != Some(Status::Accepted);
            let inserts = matches!(action, Action::Count(headers) if !headers.is_empty());
            // A web ACL in shadow must not even delay a request.
            let changes = !self.is_shadow && (refuses || inserts || !labels.is_empty());
            effects.refusing |= u32::from(refuses) << index;
            effects.changing |= u32::from(changes) << index;
        }
        let subject = Subject {
            inspector,
            labels: &self.verdict.labels,
        };
        let counted = statement.count_on_terms(subject, self.counting, Some(&terms), effects);
        self.verdict.unreadable_costs += u64::from(terms.is_cost_unreadable);
        self.verdict.terms.push(terms);
        counted
    }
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
        let mut options_of = self.options_finder();
        let is_for_401 = |awaited: &&mut AwaitedCount| {
            let failure = options_of(awaited).and_then(|options| options.failure.as_ref());
            matches!(failure, Some(Failure::Status(codes)) if codes.contains(&401))
        };
        let credentials = LazyCell::new(|| with_responses(|| Credentials::of(request)));
        for awaited in ledger.awaited.iter_mut().filter(is_for_401) {
            awaited.credentials = credentials.unwrap_or_default();
        }
    }

    /// Makes the counts that depend on how a request ended. Call it with the ledger of each request
    /// that [`WebAcl::evaluate`] has let through. It does nothing unless a rule counts failures or a response's cost.
    pub fn count_ending(
        &self,
        store: &mut Store,
        ledger: &mut Ledger,
        ending: Ending,
        now: Micros,
    ) {
        self.settle(store, &std::mem::take(&mut ledger.awaited), ending, now);
    }

    pub(crate) fn settle(
        &self,
        store: &mut Store,
        counts: &[AwaitedCount],
        ending: Ending,
        now: Micros,
    ) {
        let mut options_of = self.options_finder();
        let mut settlement_of = |awaited: &AwaitedCount| {
            let options = options_of(awaited)?;
            if let (Some(cost), Ending::Response(headers)) = (options.response_cost(), ending) {
                let is_unreadable = u64::from(cost.is_unreadable(headers));
                self.unreadable_costs.update(|count| count + is_unreadable);
            }
            Some(options.settlement(ending, awaited.credentials))
        };
        for counts in counts.chunk_by(|a, b| a.shard_hash() == b.shard_hash()) {
            // If shared data cannot be reached, a count is lost, and its place in flight ends with the window.
            with_responses(|| match counts {
                [] => None,
                [only] => store.settle(only, settlement_of(only)?, now).ok(),
                [first, ..] => {
                    let settled = counts
                        .iter()
                        .filter_map(|it| Some((it, settlement_of(it)?)));
                    store
                        .settle_together(first.shard_hash(), &Vec::from_iter(settled), now)
                        .ok()
                }
            });
        }
    }

    /// Finds the options of each count's rule. Counts come in the rules' order, so a search starts where the last ended.
    fn options_finder<'a>(&'a self) -> impl FnMut(&AwaitedCount) -> Option<&'a RateOptions> {
        let mut rest = self.rate_statements();
        move |awaited| {
            let is_own = |statement: &&RateStatement| statement.policy.id == awaited.rule_id;
            let statement = rest.find(is_own).or_else(|| {
                rest = self.rate_statements();
                rest.find(is_own)
            });
            statement?.options.as_deref()
        }
    }

    /// Those in groups too.
    pub(crate) fn rate_statements(&self) -> impl Iterator<Item = &RateStatement> {
        let rules = self.rules.iter().flat_map(|rule| match &rule.kind {
            RuleKind::Group(group) => &group.rules[..],
            _ => std::slice::from_ref(rule),
        });
        rules.filter_map(|Rule { kind, .. }| match kind {
            RuleKind::Rate(statement, _) => Some(&**statement),
            _ => None,
        })
    }
}
