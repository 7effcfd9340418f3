//! Counting a request on its own terms, for a rate rule with [`RateOptions`].

use super::action::Action;
use super::evaluate::Evaluation;
use super::{ActionKind, Outcome};
use crate::features::with_responses;
use crate::rate::options::RateOptions;
use crate::rate::{Counted, RateStatement};
use crate::request::NeedsBody;
use crate::statement::Subject;
use crate::store::TierEffects;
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
        let mut counted = statement.count_on_terms(subject, self.counting, Some(&terms), effects);
        if let (Ok(Counted::In(instance)), Some(_)) = (&counted, &options.failure)
            && instance
                .standing
                .passed
                .is_some_and(|tier| effects.refusing >> tier & 1 != 0)
            && !self.counting.is_undecided()
        {
            let spare = || statement.spare(subject, self.counting, &terms, effects);
            counted = with_responses(spare).flatten().map_or(counted, Ok);
        }
        self.verdict.unreadable_costs += u64::from(terms.is_cost_unreadable);
        self.verdict.terms.push(terms);
        counted
    }
}
