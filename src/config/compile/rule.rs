//! Rules: their order, their thresholds, and what follows a match.

use std::collections::BTreeSet;

use super::action::metric_segment;
use super::group::{Overrides, Reference};
use super::settings::within;
use super::{Compiler, Owner, by_priority};
use crate::acl::action::Action;
use crate::acl::{ActionKind, Outcome, Rule, RuleKind};
use crate::config::model::{self, RateBasedStatement, Statement, VisibilityConfig};
use crate::config::problem::{Path, Problem};
use crate::rate::options::MAX_LIMIT;
use crate::store::Threshold;
use crate::terminal::quoted;

const MAX_TIERS: usize = 16;
pub(super) const YEAR_SECONDS: u64 = 366 * 86_400;

/// A rule, with its place, its web ACL or group, and the overrides that apply to it.
struct RuleInContext<'a, 'o> {
    path: &'o Path,
    rule: &'a model::Rule,
    owner: &'o Owner<'a>,
    overrides: &'o Overrides<'a>,
}

/// What an outcome is known by.
pub(super) struct RuleNames<'a> {
    /// The rule's name, by which an override finds it.
    pub name: &'a str,
    /// The rule's part of its metrics' names.
    pub metric: &'a str,
    /// In a rule with tiers, the limit of the tier, which has metrics of its own.
    pub tier: Option<u64>,
}

impl<'a> RuleNames<'a> {
    /// For a rule with no tiers whose metrics have its name.
    pub(super) fn plain(name: &'a str) -> Self {
        Self {
            name,
            metric: name,
            tier: None,
        }
    }
}

/// The rule's own limit, or one of its tiers.
struct Level<'a> {
    path: Path,
    threshold: Threshold,
    action: &'a model::Action,
    labels: Vec<String>,
}

pub(super) fn metric_name(name: &str, visibility: &Option<VisibilityConfig>) -> String {
    let given = visibility
        .as_ref()
        .and_then(|config| config.metric_name.as_deref());
    metric_segment(given.filter(|name| !name.is_empty()).unwrap_or(name))
}

impl<'a> Compiler<'a> {
    /// Firewall Manager's groups run before and after the web ACL's own rules.
    pub(super) fn web_acl_rules(&mut self, owner: &Owner<'a>) -> Result<Vec<Rule>, Problem> {
        let acl = &self.document.acl;
        let (before, after) = (
            &acl.pre_process_firewall_manager_rule_groups,
            &acl.post_process_firewall_manager_rule_groups,
        );
        let own = self
            .document
            .rules
            .iter()
            .map(|(path, rule)| (path.clone(), rule));
        let mut rules = self.managed_rules("PreProcessFirewallManagerRuleGroups", before, owner)?;
        rules.extend(self.rules(own, owner, &Overrides::default())?);
        rules.extend(self.managed_rules("PostProcessFirewallManagerRuleGroups", after, owner)?);
        // Counts go by name, so Firewall Manager's lists cannot repeat one either.
        let mut names = BTreeSet::new();
        if let Some(rule) = rules.iter().find(|rule| !names.insert(&rule.name)) {
            let message = format!(
                "two rules are named {}; give each its own name",
                quoted(&rule.name)
            );
            return self.document.path.fail(message);
        }
        Ok(rules)
    }

    fn managed_rules(
        &mut self,
        list: &str,
        given: &'a [model::FirewallManagerRule],
        owner: &Owner<'a>,
    ) -> Result<Vec<Rule>, Problem> {
        let mut rules = Vec::new();
        for (path, rule) in
            by_priority(self.document.path.items(list, given), |rule| rule.priority)?
        {
            let reference = Reference {
                path: path.member("FirewallManagerStatement"),
                name: &rule.name,
                metric: metric_name(&rule.name, &rule.visibility_config),
                statement: &rule.firewall_manager_statement,
                override_action: &rule.override_action,
            };
            rules.extend(self.group(reference, owner)?);
        }
        Ok(rules)
    }

    pub(super) fn rules(
        &mut self,
        given: impl Iterator<Item = (Path, &'a model::Rule)>,
        owner: &Owner<'a>,
        overrides: &Overrides<'a>,
    ) -> Result<Vec<Rule>, Problem> {
        let (mut rules, mut names) = (Vec::new(), BTreeSet::new());
        for (path, rule) in &by_priority(given, |rule| rule.priority)? {
            let (name, at_name) = (&rule.name, path.member("Name"));
            let is_plain = (1..=256).contains(&name.len()) && !name.contains(char::is_control);
            at_name.ensure(is_plain, "a name is one line of 1 to 256 bytes")?;
            let message = format_args!(
                "another rule is named {} too; give each its own name",
                quoted(name)
            );
            at_name.ensure(names.insert(name), message)?;
            rules.extend(self.rule(&RuleInContext {
                path,
                rule,
                owner,
                overrides,
            })?);
        }
        Ok(rules)
    }

    /// `None` if it is skipped.
    fn rule(&mut self, context: &RuleInContext<'a, '_>) -> Result<Option<Rule>, Problem> {
        let RuleInContext {
            path, rule, owner, ..
        } = *context;
        let refuse = |is_given: bool, member, why| path.member(member).ensure(!is_given, why);
        if !matches!(rule.statement, Statement::RateBased(_)) {
            let why = "only a rule with a RateBasedStatement takes this; remove it";
            refuse(!rule.tiers.is_empty(), "Tiers", why)?;
            refuse(rule.ban_sec.is_some(), "BanSec", why)?;
            refuse(rule.ban_escalation.is_some(), "BanEscalation", why)?;
            refuse(rule.ban_scope.is_some(), "BanScope", why)?;
        }
        if let Statement::RuleGroup(_) | Statement::ManagedRuleGroup(_) = rule.statement {
            let why = "a group's rules have their own actions; give \"OverrideAction\": { \"None\": {} } instead";
            refuse(rule.action.is_some(), "Action", why)?;
            refuse(
                !rule.rule_labels.is_empty(),
                "RuleLabels",
                "put labels on the group's own rules",
            )?;
            refuse(
                owner.names.len() > 1,
                "Statement",
                "a rule group cannot refer to another; move this rule to the web ACL",
            )?;
            let reference = Reference {
                path: path.member("Statement"),
                name: &rule.name,
                metric: metric_name(&rule.name, &rule.visibility_config),
                statement: &rule.statement,
                override_action: &rule.override_action,
            };
            return self.group(reference, owner);
        }
        let why = "only a rule that refers to a group takes this; give an Action instead";
        refuse(rule.override_action.is_some(), "OverrideAction", why)?;
        let Some(action) = &rule.action else {
            return path.fail("\"Action\" is missing; add one, such as { \"Block\": {} }");
        };
        let kind = match &rule.statement {
            Statement::RateBased(statement) => self.rate_rule(context, statement, action)?,
            statement => {
                let statement = self.statement(&path.member("Statement"), statement, owner)?;
                let labels = self.rule_labels(path, &rule.rule_labels, owner)?;
                RuleKind::Match(
                    statement,
                    self.outcome(context, path, action, labels, None)?,
                )
            }
        };
        Ok(Some(self.finish_rule(&rule.name, kind)))
    }

    pub(super) fn finish_rule(&mut self, name: &str, kind: RuleKind) -> Rule {
        let geo_labels = std::mem::take(&mut self.geo_labels);
        for labels in &geo_labels {
            self.labels.add_namespace(labels.namespace());
        }
        Rule {
            name: name.into(),
            kind,
            geo_labels,
        }
    }

    #[inline(never)]
    fn rate_rule(
        &mut self,
        context: &RuleInContext<'a, '_>,
        given: &RateBasedStatement,
        action: &'a model::Action,
    ) -> Result<RuleKind, Problem> {
        let RuleInContext {
            path, rule, owner, ..
        } = *context;
        let at_statement = path.member("Statement").member("RateBasedStatement");
        // First, so that its keys are checked against the labels of earlier rules alone.
        let mut statement = self.rate_statement(&at_statement, &rule.name, given, owner)?;
        let message = format_args!("more tiers than the limit of {MAX_TIERS}");
        path.member("Tiers")
            .ensure(rule.tiers.len() <= MAX_TIERS, message)?;

        let labels = self.rule_labels(path, &rule.rule_labels, owner)?;
        let mut levels = vec![Level {
            threshold: Threshold {
                limit: limit(&at_statement, given.limit)?,
                ban_seconds: ban_seconds(path, rule.ban_sec)?,
            },
            path: path.clone(),
            action,
            labels: labels.clone(),
        }];
        for (path, tier) in path.items("Tiers", &rule.tiers) {
            let is_new = levels
                .iter()
                .all(|level| level.threshold.limit != tier.limit);
            let message = format_args!(
                "this rule has the limit {} twice; give each tier its own",
                tier.limit
            );
            path.member("Limit").ensure(is_new, message)?;
            levels.push(Level {
                threshold: Threshold {
                    limit: limit(&path, tier.limit)?,
                    ban_seconds: ban_seconds(&path, tier.ban_sec)?,
                },
                labels: [
                    labels.clone(),
                    self.rule_labels(&path, &tier.rule_labels, owner)?,
                ]
                .concat(),
                action: &tier.action,
                path,
            });
        }
        levels.sort_by_key(|level| level.threshold.limit);
        if let Some((_, lower)) = levels.split_last()
            && let Some(banning) = lower
                .iter()
                .find(|level| level.threshold.ban_seconds.is_some())
        {
            let message =
                "nothing is counted during a ban, so the tiers above this one are never reached";
            self.warn(&banning.path.member("BanSec"), message);
        }

        let mut outcomes = Vec::new();
        for level in levels {
            let message = "a rate rule cannot allow; use Block, Count, Challenge or Captcha";
            let is_allow = matches!(level.action, model::Action::Allow(_));
            level.path.member("Action").ensure(!is_allow, message)?;
            let tier = (!rule.tiers.is_empty()).then_some(level.threshold.limit);
            outcomes.push(self.outcome(context, &level.path, level.action, level.labels, tier)?);
            statement.policy.thresholds.push(level.threshold);
        }
        if let Some(options) = &mut statement.options {
            options.own_tier = statement
                .policy
                .thresholds
                .partition_point(|tier| tier.limit < given.limit);
        }
        self.finish_rate_options(path, (rule, given), owner, &mut statement, &outcomes)?;
        Ok(RuleKind::Rate(Box::new(statement), outcomes))
    }

    /// `path` is that of the rule or tier which has the action.
    fn outcome(
        &mut self,
        context: &RuleInContext<'a, '_>,
        path: &Path,
        given: &model::Action,
        labels: Vec<String>,
        tier: Option<u64>,
    ) -> Result<Outcome, Problem> {
        let RuleInContext {
            rule,
            owner,
            overrides,
            ..
        } = *context;
        let own = self.action(&path.member("Action"), given, owner.bodies)?;
        let metric = metric_name(&rule.name, &rule.visibility_config);
        let names = RuleNames {
            name: &rule.name,
            metric: &metric,
            tier,
        };
        let mut outcome = self.outcome_of(names, owner, overrides, own, labels)?;
        if let Action::RequireToken(requirement) = &mut outcome.action {
            requirement.immunity = self.rule_immunity(context.path, rule, requirement.proof)?;
        }
        Ok(outcome)
    }

    /// The outcome of a rule whose own action is `own`, with any override applied.
    pub(super) fn outcome_of(
        &mut self,
        RuleNames { name, metric, tier }: RuleNames,
        owner: &Owner,
        overrides: &Overrides,
        own: Action,
        labels: Vec<String>,
    ) -> Result<Outcome, Problem> {
        let (mut action, overridden) = match self.overriding_action(overrides, name)? {
            Some(action) => (action, Some(own.kind())),
            None => (own, None),
        };
        let done = if owner.only_counts {
            ActionKind::Count
        } else {
            action.kind()
        }
        .past_tense();
        let metric = self.distinct_metric_name(format!("{}{metric}", owner.metric_prefix));
        let tier_metric =
            tier.map(|limit| self.distinct_metric_name(format!("{metric}.tier_{limit}")));
        let mut counters = |done: &str| {
            let of_tier = tier_metric.as_ref().map(|tier| format!("{tier}.{done}"));
            let names = [format!("{metric}.{done}")].into_iter().chain(of_tier);
            names.map(|name| self.counters.index(name)).collect()
        };
        if let Action::RequireToken(requirement) = &mut action {
            self.token_uses.any = true;
            requirement.counters = counters(ActionKind::Count.past_tense());
        }
        Ok(Outcome {
            action,
            overridden,
            labels,
            counters: counters(done),
        })
    }
}

/// Checks the `Limit` of the object at `path`.
pub(super) fn limit(path: &Path, given: u64) -> Result<u64, Problem> {
    within(&path.member("Limit"), given, 0, MAX_LIMIT)
}

/// Checks the `BanSec` of the object at `path`. 0 means no ban.
fn ban_seconds(path: &Path, given: Option<u32>) -> Result<Option<u32>, Problem> {
    within(
        &path.member("BanSec"),
        given.unwrap_or(0).into(),
        0,
        YEAR_SECONDS,
    )?;
    Ok(given.filter(|seconds| *seconds > 0))
}
