//! Runs Bot Control. Its detectors name the rules that match, so rules that do not match cost nothing.

use std::ops::{ControlFlow, Range};
use std::rc::Rc;

use super::evaluate::{End, Evaluation};
use super::{ActionKind, Group, Outcome, Rule, RuleKind};
use crate::bot::allow::Allow;
use crate::bot::targeted::{Client, Targeted};
use crate::bot::version::Version;
use crate::bot::{Common, Findings};
use crate::token::{ID_NAMESPACE, Proof, Status};

/// The web ACL's rule that refers to a group, and that group.
pub(super) type Within<'a> = (&'a Rule, &'a Group);

/// The detectors of one use of the group. Its rules are those of `bot::rules::running`, in that
/// order, then its limits, and then the targeted level's.
pub(crate) struct BotControl {
    /// The common level's detectors.
    pub common: Rc<Common>,
    /// Decides which rules there are.
    pub version: Version,
    /// The clients that no rule but a limit applies to.
    pub allow: Box<Allow>,
    /// Whether `allow` is also for a browser's user agent without a token, which a later rule would challenge.
    pub admits_browsers: bool,
    /// Where the rate rules are that limit unchecked crawlers and admitted clients. Their scopes are labels.
    pub limits: Range<usize>,
    /// For each category's rule, how it counts a bot whose addresses are not packed.
    pub unchecked: Vec<Outcome>,
    /// The targeted level's, if the group runs at that level.
    pub targeted: Option<Rc<Targeted>>,
    /// The group's immunity time for each kind of proof, in seconds.
    pub immunities: [(Proof, u64); 2],
}

/// A rule whose group decides whether it matches.
pub(crate) struct BotRule {
    /// When it matches, in words that follow "If".
    pub condition: String,
    /// What happens when it matches.
    pub outcome: Outcome,
}

impl<'a> Evaluation<'a, '_, '_, '_> {
    /// Runs the detectors, adds their labels, and applies the rules that match in order.
    pub(super) fn bot_control(
        &mut self,
        bot_control: &'a BotControl,
        within: Within<'a>,
    ) -> ControlFlow<End<'a>> {
        let (request, (_, group)) = (self.inspector.request, within);
        let is_token_accepted = self.add_token_labels(bot_control);
        let findings = bot_control
            .common
            .inspect(request, bot_control.version, self.counting.now);
        findings.add_labels(&mut self.verdict.labels);
        let needs_allowance = findings.is_unchecked()
            || findings.rules().next().is_some()
            || bot_control.admits_browsers && !is_token_accepted && !findings.is_verified_bot();
        if needs_allowance && let Some(label) = bot_control.allow.admit(request, &findings.claim())
        {
            self.verdict.labels.add(label);
            return self.bot_limits(bot_control, within);
        }
        if let Some(index) = findings.unchecked_rule()
            && let Some((rule, count)) =
                group.rules.get(index).zip(bot_control.unchecked.get(index))
        {
            self.act(rule, Some(within), count, None)?;
        }
        for index in findings.rules() {
            self.bot_rule(index, within)?;
        }
        if findings.is_unchecked() && would_refuse_an_impostor(group, &findings) {
            self.bot_limits(bot_control, within)?;
        }
        let Some(targeted) = &bot_control.targeted else {
            return ControlFlow::Continue(());
        };
        let client = Client {
            token: self
                .verdict
                .token
                .as_ref()
                .and_then(|presented| presented.token()),
            is_token_accepted,
            is_verified_bot: findings.is_verified_bot(),
            poses_as_browser: findings.poses_as_browser(),
        };
        let findings = targeted.inspect(request, &client, self.counting);
        if let Some(label) = findings.label {
            self.verdict.labels.add(label);
        }
        let mut rules = findings.rules.into_iter();
        rules.try_for_each(|index| self.bot_rule(bot_control.limits.end + index, within))
    }

    fn bot_limits(&mut self, bot_control: &BotControl, within: Within<'a>) -> ControlFlow<End<'a>> {
        let (_, group) = within;
        let mut limits = group
            .rules
            .get(bot_control.limits.clone())
            .into_iter()
            .flatten();
        limits.try_for_each(|limit| self.rule(limit, Some(within)))
    }

    /// Adds the token's labels, as AWS does at both levels. Returns whether its challenge is
    /// accepted.
    fn add_token_labels(&mut self, bot_control: &BotControl) -> bool {
        let mut is_accepted = false;
        for (proof, immunity) in bot_control.immunities {
            let status = self.status_of(proof, immunity);
            is_accepted |= (proof, status) == (Proof::Challenge, Status::Accepted);
            for label in status.labels(proof) {
                self.verdict.labels.add(*label);
            }
        }
        if let Some(id) = self.token().token().map(|token| token.id) {
            self.verdict.labels.add(format!("{ID_NAMESPACE}{id}"));
        }
        is_accepted
    }

    /// Acts on a match of the group's rule with this index.
    pub(super) fn bot_rule(&mut self, index: usize, within: Within<'a>) -> ControlFlow<End<'a>> {
        let (_, group) = within;
        if let Some(rule) = group.rules.get(index)
            && let RuleKind::Bot(bot_rule) = &rule.kind
        {
            return self.act(rule, Some(within), &bot_rule.outcome, None);
        }
        ControlFlow::Continue(())
    }
}

/// False if overrides let any such claim in. An unchecked one must not fare worse than a false one.
fn would_refuse_an_impostor(group: &Group, findings: &Findings) -> bool {
    let rules = findings
        .rules_for_an_impostor()
        .filter_map(|index| group.rules.get(index));
    let mut actions = rules
        .flat_map(Rule::outcomes)
        .map(|outcome| outcome.action.kind());
    let first = actions.find(|action| *action != ActionKind::Count);
    first.is_some_and(|action| action != ActionKind::Allow)
}
