//! How long a client that a rate rule has refused must wait, so that no rate rule refuses its retry.
//!
//! The rule that blocked the request is not the only one that matters. An earlier rule may have let
//! the request pass as its last within a limit, and a later rule, which the request never reached,
//! may be limiting the client too. This runs only for a refused request, and counts nothing.
//!
//! A browser that asks for a page goes on to ask for its images and scripts, so it is told to wait
//! until the rules that refuse it have room for those too.

use std::ops::ControlFlow;

use super::{ActionKind, Match, Outcome, Rule, RuleKind, Verdict};
use crate::Micros;
use crate::rate::{Instance, RateStatement};
use crate::statement::inspection::Inspector;
use crate::statement::label::Labels;
use crate::statement::{Statement, Subject};
use crate::store::Counting;

/// Follows the retry through the rules.
struct Retry<'a, 'r, 'c> {
    inspector: &'a Inspector<'r>,
    counting: &'a mut Counting<'c>,
    verdict: &'a Verdict<'a>,
    blocking_rule: &'a Rule,
    blocked_instance: &'a Instance,
    /// Whether the rules that are now visited come after the blocking rule.
    is_past_blocking_rule: bool,
    /// The request's labels, with those that the retry would get from the rules visited so far.
    labels: Labels<'a>,
    /// The earliest time for the retry.
    earliest: Micros,
    /// Whether some rule refuses the retry however long the client waits.
    is_hopeless: bool,
    /// Until when some rate rule would label the retry. It matters if a rule refuses that label.
    labelled_until: Micros,
}

/// The earliest time at which the same request would be refused by no rate rule among `rules`.
/// `None` unless a rate rule ended the evaluation, and waiting helps.
pub(super) fn earliest_retry(
    rules: &[Rule],
    verdict: &Verdict,
    inspector: &Inspector,
    counting: &mut Counting,
) -> Option<Micros> {
    let ending = verdict.terminating()?;
    let (RuleKind::Rate(statement, _), Some(instance)) = (&ending.rule.kind, &ending.instance)
    else {
        return None;
    };
    let mut retry = Retry {
        inspector,
        earliest: counting.clear_everywhere_at(&statement.policy, instance.standing),
        is_hopeless: false,
        counting,
        verdict,
        blocking_rule: ending.rule,
        blocked_instance: instance,
        is_past_blocking_rule: false,
        labels: Labels::default(),
        labelled_until: 0,
    };
    verdict.labels().for_each(|label| retry.labels.add(label));
    let _ = retry.visit(rules, false, false);
    (!retry.is_hopeless).then_some(retry.earliest)
}

impl<'a, 'r> Retry<'a, 'r, '_> {
    /// Breaks where a rule would allow the retry. `only_counts` is set in a group whose rules cannot
    /// refuse, and `has_rules_after` if a rate rule may follow these rules.
    fn visit(
        &mut self,
        rules: &'a [Rule],
        only_counts: bool,
        has_rules_after: bool,
    ) -> ControlFlow<()> {
        let last_rate_rule = rules.iter().rposition(has_rate_rule);
        for (index, rule) in rules.iter().enumerate() {
            let precedes_rate_rule = has_rules_after || Some(index) < last_rate_rule;
            match &rule.kind {
                RuleKind::Rate(statement, outcomes) => {
                    self.visit_rate_rule(rule, statement, outcomes, only_counts);
                }
                RuleKind::Match(statement, outcome) => {
                    let can_refuse = !only_counts && self.is_refusal(outcome);
                    if can_refuse && self.labelled_until > self.earliest && self.matches(statement)
                    {
                        self.earliest = self.labelled_until;
                    }
                    // The request itself has been through the rules before the blocking one.
                    if self.is_past_blocking_rule && precedes_rate_rule {
                        self.visit_unreached_rule(statement, outcome, only_counts)?;
                    }
                }
                RuleKind::Group(group) => {
                    let scope = group.scope.as_ref();
                    let may_match =
                        |scope: &Statement| scope.matches(self.subject()).unwrap_or(true);
                    let matters = has_rate_rule(rule) || self.labelled_until > self.earliest;
                    if matters && scope.is_none_or(may_match) {
                        self.visit(&group.rules, group.only_counts, precedes_rate_rule)?;
                    }
                }
                _ => {}
            }
        }
        ControlFlow::Continue(())
    }

    /// Such a rule can hide later rate rules from the retry, or put it in their scope with a label.
    fn visit_unreached_rule(
        &mut self,
        statement: &Statement,
        outcome: &'a Outcome,
        only_counts: bool,
    ) -> ControlFlow<()> {
        let allows = !only_counts && outcome.action.kind() == ActionKind::Allow;
        if (allows || !outcome.labels.is_empty()) && self.matches(statement) {
            self.add_labels(outcome);
            if allows {
                return ControlFlow::Break(());
            }
        }
        ControlFlow::Continue(())
    }

    fn visit_rate_rule(
        &mut self,
        rule: &Rule,
        statement: &RateStatement,
        outcomes: &'a [Outcome],
        only_counts: bool,
    ) {
        let is_blocking_rule = std::ptr::eq(rule, self.blocking_rule);
        self.is_past_blocking_rule |= is_blocking_rule;
        // A challenge that the retry has yet to meet can be solved, so it does not make waiting useless.
        let is_final = |tier: &Outcome| {
            let ending = self.verdict.terminating();
            tier.action.kind() == ActionKind::Block
                || ending.is_some_and(|ending| std::ptr::eq(ending.outcome, tier))
        };
        if let Some(tier) = outcomes.iter().position(is_final).filter(|_| !only_counts) {
            self.is_hopeless |= statement.is_over_tier_by_itself(self.subject(), tier);
        }
        let is_page = statement.may_count_rest_of_page(self.inspector.request);
        let known = (is_blocking_rule && !is_page).then_some(&self.blocked_instance.key);
        let retry_time = |retry: &mut Self, picks: &dyn Fn(&Self, &Outcome) -> bool| {
            let picked: Vec<bool> = outcomes.iter().map(|tier| picks(retry, tier)).collect();
            let subject = Subject {
                inspector: retry.inspector,
                labels: &retry.labels,
            };
            statement.retry_time(subject, retry.counting, &picked, known, is_page)
        };
        if known.is_some() && statement.has_one_instance_for_a_request() {
            return;
        }
        if !only_counts && outcomes.iter().any(|tier| self.is_refusal(tier)) {
            self.earliest = retry_time(self, &Self::is_refusal).max(self.earliest);
        }
        let only_labels = |retry: &Self, tier: &Outcome| {
            !tier.labels.is_empty() && (only_counts || !retry.is_refusal(tier))
        };
        if outcomes.iter().any(|tier| only_labels(self, tier)) {
            let labelled_until = retry_time(self, &only_labels);
            if labelled_until > self.earliest {
                self.labelled_until = self.labelled_until.max(labelled_until);
                outcomes.iter().for_each(|tier| self.add_labels(tier));
            }
        }
    }

    /// A challenge or a CAPTCHA is a refusal, unless this request's token has just passed it.
    fn is_refusal(&self, outcome: &Outcome) -> bool {
        let has_passed = |matched: &Match| {
            std::ptr::eq(matched.outcome, outcome) && matched.action == ActionKind::Count
        };
        match outcome.action.kind() {
            ActionKind::Allow | ActionKind::Count => false,
            ActionKind::Block => true,
            _ => !self.verdict.matches.iter().any(has_passed),
        }
    }

    fn add_labels(&mut self, outcome: &'a Outcome) {
        for label in &outcome.labels {
            self.labels.add(label.as_str());
        }
    }

    /// A statement that needs a body which has not arrived does not match.
    fn matches(&self, statement: &Statement) -> bool {
        statement.matches(self.subject()).unwrap_or(false)
    }

    fn subject(&self) -> Subject<'_, 'r> {
        Subject {
            inspector: self.inspector,
            labels: &self.labels,
        }
    }
}

fn has_rate_rule(rule: &Rule) -> bool {
    match &rule.kind {
        RuleKind::Rate(..) => true,
        RuleKind::Group(group) => group.rules.iter().any(has_rate_rule),
        _ => false,
    }
}
