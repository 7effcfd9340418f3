//! Runs the rules on one request.

use std::ops::ControlFlow;

use super::action::{Action, ActionKind};
use super::retry_after::earliest_retry;
use super::verdict::{Decision, Match, Verdict};
use super::{Group, Outcome, Reply, Rule, RuleKind, WebAcl};
use crate::features::{with_bots, with_tokens};
use crate::page::explain_block;
use crate::rate::{Counted, Instance, QuotaUse, RateStatement};
use crate::request::{NeedsBody, Request};
use crate::statement::Subject;
use crate::statement::inspection::Inspector;
use crate::statement::label::Labels;
use crate::statement::prefilter::Prefilter;
use crate::store::{Counting, Ledger, Store};
use crate::token::{Presented, Status, Tokens};
use crate::{Micros, SECOND};

/// What to do on reaching a rule that needs a body which has not arrived.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OnBody {
    /// End the evaluation with [`Decision::AwaitBody`].
    Stop,
    /// Go on with the later rules, as far as that rule cannot change what they decide. For a
    /// request whose headers reach the origin before its body is seen: a rule that refuses it
    /// must not have to wait behind one that reads the body.
    Skip,
}

/// Why an evaluation ended before the default action.
pub(super) enum End<'a> {
    By(&'a Outcome),
    Body,
    /// See [`Decision::AwaitAnswers`].
    Answers(u64),
}

pub(super) struct Evaluation<'a, 'e, 'r, 'c> {
    pub inspector: &'e Inspector<'r>,
    pub counting: &'e mut Counting<'c>,
    pub tokens: Option<&'a Tokens>,
    on_body: OnBody,
    has_skipped: bool,
    lists_instances: bool,
    pub is_shadow: bool,
    pub verdict: Verdict<'a>,
}

impl WebAcl {
    /// Runs the rules on a request, and counts it. After [`Decision::AwaitBody`], call this again with the body and the same ledger.
    pub fn evaluate<'a>(
        &'a self,
        request: &Request,
        (store, ledger): (&mut Store, &mut Ledger),
        now: Micros,
        on_body: OnBody,
    ) -> Verdict<'a> {
        let inspector = Inspector::new(&self.inspections, request);
        ledger.is_preflight = self
            .cors
            .as_ref()
            .is_some_and(|cors| cors.is_preflight(request));
        let address_ban = self.address_ban_on(request, store, now);
        let verdict = store.count(now, ledger, |counting| {
            let evaluation = Evaluation {
                inspector: &inspector,
                counting,
                tokens: self.tokens.as_ref(),
                on_body,
                has_skipped: false,
                lists_instances: self.lists_instances,
                is_shadow: self.is_shadow,
                verdict: Verdict {
                    decision: Decision::Forward(Vec::new()),
                    time: now,
                    matches: Vec::new(),
                    default: None,
                    address_ban: address_ban.clone().map(Box::new),
                    missing_keys: 0,
                    unreadable_costs: 0,
                    has_waited_in_vain: false,
                    instances: Vec::new(),
                    token: None,
                    labels: Labels::default(),
                    quotas: Vec::new(),
                    terms: Vec::new(),
                },
            };
            evaluation.run(self)
        });
        if ledger.awaits_response() {
            self.await_response(request, (store, ledger), &verdict);
        }
        if matches!(verdict.decision, Decision::Refuse(_)) {
            self.widen_ban(&verdict, store);
        }
        verdict
    }
}

impl<'a> Evaluation<'a, '_, '_, '_> {
    fn run(mut self, acl: &'a WebAcl) -> Verdict<'a> {
        let banning = &acl.address_bans.rule;
        let flow = match (&self.verdict.address_ban, &banning.kind) {
            (Some(_), RuleKind::Match(_, outcome)) => self.act(banning, None, outcome, None),
            _ => self.rules(&acl.rules, &acl.prefilters, None),
        };
        let end = flow.break_value().unwrap_or_else(|| {
            self.verdict.default = Some(&acl.default);
            End::By(&acl.default)
        });
        let (mut verdict, request) = (self.verdict, self.inspector.request);
        verdict.decision = match end {
            End::Answers(instance) => Decision::AwaitAnswers(instance),
            End::By(_) if verdict.has_waited_in_vain => {
                let mut reply = Reply::new(429);
                verdict.complete_refusal(&mut reply, request, Some(verdict.time + SECOND));
                explain_block(&mut reply, acl.block_page.as_ref(), request);
                Decision::Refuse(reply)
            }
            End::By(outcome) if acl.is_shadow && outcome.action.kind() != ActionKind::Allow => {
                Decision::Forward(verdict.inserted_headers(request))
            }
            End::By(outcome) if let Action::Block(response) = &outcome.action => {
                let retry_at = earliest_retry(&acl.rules, &verdict, self.inspector, self.counting);
                let mut reply = verdict.refusal(response, request, retry_at);
                explain_block(&mut reply, acl.block_page.as_ref(), request);
                Decision::Refuse(reply)
            }
            End::By(outcome)
                if let (Action::RequireToken(requirement), Some(tokens)) =
                    (&outcome.action, self.tokens) =>
            {
                let retry_at = earliest_retry(&acl.rules, &verdict, self.inspector, self.counting);
                let mut reply = Reply::new(if verdict.is_by_rate_rule() { 429 } else { 403 });
                verdict.complete_refusal(&mut reply, request, retry_at);
                with_tokens(|| tokens.ask_for(requirement.proof, request, &mut reply));
                Decision::Refuse(reply)
            }
            End::By(_) if !self.has_skipped => Decision::Forward(verdict.inserted_headers(request)),
            End::By(_) | End::Body => Decision::AwaitBody(verdict.inserted_headers(request)),
        };
        if let (Some(cors), Decision::Refuse(reply)) = (&acl.cors, &mut verdict.decision) {
            cors.make_readable(reply, request);
        }
        verdict
    }

    fn rules(
        &mut self,
        rules: &'a [Rule],
        prefilters: &[Option<Prefilter>],
        within: Option<(&'a Rule, &'a Group)>,
    ) -> ControlFlow<End<'a>> {
        let inspector = self.inspector;
        let rules_out = |prefilter: &Prefilter| prefilter.rules_out(inspector);
        for (rule, prefilter) in rules.iter().zip(prefilters) {
            if !prefilter.as_ref().is_some_and(rules_out) {
                self.rule(rule, within)?;
            }
        }
        ControlFlow::Continue(())
    }

    pub(super) fn rule(
        &mut self,
        rule: &'a Rule,
        within: Option<(&'a Rule, &'a Group)>,
    ) -> ControlFlow<End<'a>> {
        let subject = Subject {
            inspector: self.inspector,
            labels: &self.verdict.labels,
        };
        let matched = match &rule.kind {
            RuleKind::Match(statement, outcome) => statement
                .matches(subject)
                .map(|matches| matches.then_some((outcome, None))),
            RuleKind::Rate(statement, outcomes) => {
                let counted = match &statement.options {
                    None => statement.count(subject, self.counting),
                    Some(options) => {
                        let can_refuse = within.is_none_or(|(_, group)| !group.only_counts);
                        let tiers = if can_refuse { &outcomes[..] } else { &[] };
                        let counted = self.count_with_options(statement, options, tiers);
                        match self.counting.take_undecided() {
                            Some(instance) if self.counting.can_wait() => {
                                return ControlFlow::Break(End::Answers(instance));
                            }
                            undecided => self.verdict.has_waited_in_vain = undecided.is_some(),
                        }
                        counted
                    }
                };
                counted
                    .inspect(|counted| self.list_instance(rule, counted))
                    .map(|counted| self.limited(counted, statement, outcomes))
            }
            RuleKind::Bot(_) => Ok(None),
            RuleKind::Group(group) => {
                let scope = group.scope.as_ref();
                match scope.map_or(Ok(true), |scope| scope.matches(subject)) {
                    Ok(true) => {
                        self.add_geo_labels(rule);
                        return self.group(rule, group);
                    }
                    other => other.map(|_| None),
                }
            }
        };
        self.add_geo_labels(rule);
        let only_counts = within.is_some_and(|(_, group)| group.only_counts);
        match matched {
            Ok(Some((outcome, instance))) => self.act(rule, within, outcome, instance),
            Ok(None) => ControlFlow::Continue(()),
            Err(NeedsBody) => self.skip(rule, only_counts),
        }
    }

    /// Records a match and adds its labels. Breaks if its action ends the evaluation.
    pub(super) fn act(
        &mut self,
        rule: &'a Rule,
        within: Option<(&'a Rule, &'a Group)>,
        outcome: &'a Outcome,
        instance: Option<Instance>,
    ) -> ControlFlow<End<'a>> {
        let only_counts = within.is_some_and(|(_, group)| group.only_counts);
        for label in &outcome.labels {
            self.verdict.labels.add(label.as_str());
        }
        let token = self.token_status(&outcome.action);
        let action = match token {
            Some(Status::Accepted) => ActionKind::Count,
            Some(_) if self.is_spared(rule, instance.as_ref()) => ActionKind::Count,
            _ => outcome.action.kind(),
        };
        self.verdict.matches.push(Match {
            rule,
            group: within.map(|(reference, _)| reference),
            outcome,
            action: if only_counts {
                ActionKind::Count
            } else {
                action
            },
            instance,
            token,
        });
        match action {
            ActionKind::Count => ControlFlow::Continue(()),
            _ => ControlFlow::Break(End::By(outcome)),
        }
    }

    /// The request's token. It is decrypted when a rule first asks for it.
    pub(super) fn token(&mut self) -> &Presented {
        self.verdict.token.get_or_insert_with(|| {
            let (request, shared) = (self.inspector.request, self.counting.shared());
            let read = |tokens: &Tokens| with_tokens(|| tokens.read(request, shared));
            self.tokens.and_then(read).unwrap_or(Presented::Absent)
        })
    }

    /// `None` for an action that needs no token.
    pub(super) fn token_status(&mut self, action: &Action) -> Option<Status> {
        let Action::RequireToken(requirement) = action else {
            return None;
        };
        Some(self.status_of(requirement.proof, requirement.immunity))
    }

    fn list_instance(&mut self, rule: &'a Rule, counted: &Counted) {
        let instance = match counted {
            Counted::In(instance) if self.lists_instances => Some(instance.clone()),
            Counted::MissingKey if self.lists_instances => None,
            _ => return,
        };
        self.verdict.instances.push((rule, instance));
    }

    fn limited(
        &mut self,
        counted: Counted,
        statement: &'a RateStatement,
        outcomes: &'a [Outcome],
    ) -> Option<(&'a Outcome, Option<Instance>)> {
        let Counted::In(instance) = counted else {
            self.verdict.missing_keys += u64::from(matches!(counted, Counted::MissingKey));
            return None;
        };
        let standing = instance.standing;
        if let Some(quota) = &statement.quota
            && let Some(tier) = self
                .verdict
                .policy_of(statement)
                .thresholds
                .get(quota.threshold)
        {
            let used = QuotaUse {
                quota,
                limit: tier.limit,
                standing,
            };
            if !quota.only_on_refusals || used.is_passed() {
                self.verdict.quotas.push(used);
            }
        }
        Some((outcomes.get(standing.passed?)?, Some(instance)))
    }

    fn group(&mut self, reference: &'a Rule, group: &'a Group) -> ControlFlow<End<'a>> {
        let within = (reference, group);
        let flow = match (&group.bot_control, &group.anti_ddos) {
            (Some(bot_control), _) => with_bots(|| self.bot_control(bot_control, within)),
            (_, Some(anti_ddos)) => with_bots(|| self.anti_ddos(anti_ddos, within)),
            _ => Some(self.rules(&group.rules, &group.prefilters, Some(within))),
        };
        let flow = flow.unwrap_or(ControlFlow::Continue(()));
        match flow {
            ControlFlow::Break(End::By(_)) if group.only_counts => ControlFlow::Continue(()),
            ControlFlow::Break(End::Body) if group.only_counts => self.skip(reference, false),
            flow => flow,
        }
    }

    /// Skips a rule that needs the body, if it can only refuse or label the request. A rule
    /// that can allow the request, or end just its group, decides whether later rules run, so they must wait.
    fn skip(&mut self, rule: &'a Rule, only_counts: bool) -> ControlFlow<End<'a>> {
        let is_harmless_group = matches!(&rule.kind, RuleKind::Group(group) if group.only_counts);
        let outcomes = rule.outcomes();
        let decides_later_rules = outcomes.iter().any(|outcome| match outcome.action.kind() {
            ActionKind::Count => false,
            ActionKind::Allow => !is_harmless_group,
            _ => only_counts,
        });
        // Bot Control's labels are not known beforehand, so no later rule can tell which to wait for.
        let is_bot_control = matches!(&rule.kind, RuleKind::Group(group) if group.bot_control.is_some() || group.anti_ddos.is_some());
        if self.on_body == OnBody::Stop || decides_later_rules || is_bot_control {
            return ControlFlow::Break(End::Body);
        }
        self.has_skipped = true;
        for label in outcomes.into_iter().flat_map(|outcome| &outcome.labels) {
            self.verdict.labels.add_undecided(label);
        }
        ControlFlow::Continue(())
    }

    fn add_geo_labels(&mut self, rule: &Rule) {
        for geo in &rule.geo_labels {
            geo.add(self.inspector.request, &mut self.verdict.labels);
        }
    }
}
