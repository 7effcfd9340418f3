//! Rate rules with [`RateOptions`]: counting a request on its own terms, and counting its response.

use super::evaluate::Evaluation;
use super::{ActionKind, Outcome, Rule, RuleKind, WebAcl};
use crate::Micros;
use crate::features::with_responses;
use crate::rate::options::RateOptions;
use crate::rate::{Counted, Ending, RateStatement};
use crate::request::NeedsBody;
use crate::statement::Subject;
use crate::store::{AwaitedCount, Ledger, Store};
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
        let mut refusing_tiers = 0;
        for (index, Outcome { action, .. }) in tiers.iter().enumerate() {
            let refuses = action.kind() != ActionKind::Count
                && self.token_status(action) != Some(Status::Accepted);
            refusing_tiers |= u32::from(refuses) << index;
        }
        let subject = Subject {
            inspector,
            labels: &self.verdict.labels,
        };
        let counted =
            statement.count_on_terms(subject, self.counting, Some(&terms), refusing_tiers);
        self.verdict.terms.push(terms);
        counted
    }
}

impl WebAcl {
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
        for awaited in counts {
            let statement = self
                .rate_statements()
                .find(|statement| statement.policy.id == awaited.rule_id);
            if let Some(options) = statement.and_then(|statement| statement.options.as_ref()) {
                // If shared data cannot be reached, the count is lost, and its place in flight ends with the window.
                let _ = with_responses(|| store.settle(awaited, options.settlement(ending), now));
            }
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
