//! Compiles one use of Bot Control.

mod common;
mod targeted;

use super::group::{Overrides, Reference};
use super::rule::RuleNames;
use super::{Compiler, Owner};
use crate::acl::action::Action;
use crate::acl::bot::{BotControl, BotRule};
use crate::acl::{Group, Outcome, Rule, RuleKind};
use crate::bot::rules::{self, Definition};
use crate::bot::{GROUP, PREFIX};
use crate::config::model::{
    self, BotControlConfig, InspectionLevel, ManagedRuleGroup, OverrideAction,
};
use crate::config::problem::{Path, Problem};
use crate::token::{ID_NAMESPACE, Proof, Status};

/// One use of the group, while its rules are being made.
struct GroupUse<'a, 'o> {
    path: &'o Path,
    owner: Owner<'a>,
    overrides: Overrides<'a>,
    rules: Vec<Rule>,
}

impl<'a> Compiler<'a> {
    /// Compiles a rule that refers to Bot Control. `path` is that of its ManagedRuleGroupStatement.
    pub(super) fn bot_control(
        &mut self,
        path: &Path,
        reference: &Reference<'a>,
        given: &'a ManagedRuleGroup,
        acl: &Owner<'a>,
    ) -> Result<Rule, Problem> {
        let message = format_args!("the vendor of {GROUP} is \"AWS\"");
        path.member("VendorName")
            .ensure(given.vendor_name.eq_ignore_ascii_case("AWS"), message)?;
        let config = config(path, given)?;
        let is_targeted =
            config.is_some_and(|config| config.inspection_level == Some(InspectionLevel::Targeted));

        let scope = given.scope_down_statement.as_ref();
        let scope =
            scope.map(|scope| self.statement(&path.member("ScopeDownStatement"), scope, acl));
        let scope = scope.transpose()?;
        let only_counts = matches!(reference.override_action, Some(OverrideAction::Count(_)));
        let mut group_use = GroupUse {
            path,
            owner: Owner {
                names: [&acl.names[..], &[reference.name]].concat(),
                label_prefix: PREFIX.into(),
                metric_prefix: format!("{}{}.", acl.metric_prefix, reference.metric),
                bodies: acl.bodies,
                only_counts,
            },
            overrides: Overrides::new(path, &given.rule_action_overrides, &given.excluded_rules),
            rules: Vec::new(),
        };

        let common = self.common_detectors(path)?;
        let unchecked = self.unchecked_outcomes(&group_use)?;
        let block = model::Action::Block(model::Block {
            custom_response: None,
        });
        for definition in &rules::COMMON {
            self.add_bot_rule(&mut group_use, definition, &block)?;
        }
        let has_machine_learning =
            config.and_then(|config| config.enable_machine_learning) != Some(false);
        let targeted = is_targeted.then(|| self.targeted(&mut group_use, has_machine_learning));
        let bot_control = BotControl {
            common,
            unchecked,
            targeted: targeted.transpose()?,
            immunities: self.token_labels()?,
        };
        self.warn_of_unused_overrides(&mut group_use);
        let group = Group {
            name: GROUP.into(),
            id: format!("AWS#{GROUP}"),
            is_managed: true,
            is_built_in: true,
            scope,
            rules: group_use.rules,
            prefilters: Vec::new(),
            only_counts,
            bot_control: Some(bot_control),
        };
        Ok(self.finish_rule(reference.name, RuleKind::Group(group)))
    }

    /// What each category's rule does to a bot that could not be checked. No override changes it, and
    /// it adds no label, since a later rule that blocks by the rule's label would block the real bot.
    fn unchecked_outcomes(
        &mut self,
        group_use: &GroupUse<'a, '_>,
    ) -> Result<Vec<Outcome>, Problem> {
        let categories = rules::COMMON.iter().take(rules::AI);
        let count = |rule: &Definition| {
            let action = Action::Count(Vec::new());
            self.outcome_of(
                RuleNames::plain(rule.name),
                &group_use.owner,
                &Overrides::new(group_use.path, &[], &[]),
                action,
                Vec::new(),
            )
        };
        categories.map(count).collect()
    }

    /// Declares the token's labels for later rules, and returns the immunity times that decide
    /// them.
    fn token_labels(&mut self) -> Result<[(Proof, u64); 2], Problem> {
        self.labels.add_namespace(ID_NAMESPACE);
        let proofs = [Proof::Challenge, Proof::Captcha];
        for status in Status::ALL {
            let labels = proofs.into_iter().flat_map(|proof| status.labels(proof));
            labels.for_each(|label| self.labels.add(label));
        }
        let [challenge, captcha] = proofs.map(|proof| Ok((proof, self.immunity(proof)?)));
        Ok([challenge?, captcha?])
    }

    /// Gives the rule its overrides and its metric, and makes its labels known to later rules.
    fn add_bot_rule(
        &mut self,
        group_use: &mut GroupUse<'a, '_>,
        definition: &Definition,
        action: &model::Action,
    ) -> Result<(), Problem> {
        let Definition {
            name,
            label,
            condition,
        } = *definition;
        let labels = label.into_iter().chain([name]);
        let labels: Vec<_> = labels.map(|label| [PREFIX, label].concat()).collect();
        labels.iter().for_each(|label| self.labels.add(label));
        let own = self.action(group_use.path, action, group_use.owner.bodies)?;
        let outcome = self.outcome_of(
            RuleNames::plain(name),
            &group_use.owner,
            &group_use.overrides,
            own,
            labels,
        )?;
        group_use.rules.push(Rule {
            name: name.into(),
            kind: RuleKind::Bot(BotRule {
                condition: condition.into(),
                outcome,
            }),
            geo_labels: Vec::new(),
        });
        Ok(())
    }

    /// As in AWS, an override for a rule that does not run is no error.
    fn warn_of_unused_overrides(&mut self, group_use: &mut GroupUse) {
        for path in group_use
            .overrides
            .remove(|name| rules::NEWER.contains(&name))
        {
            self.warn(
                &path,
                "this has no effect: ratewall's Bot Control does not have this newer rule",
            );
        }
        let names: Vec<_> = group_use
            .rules
            .iter()
            .map(|rule| rule.name.as_str())
            .collect();
        if names.len() == rules::COMMON.len() {
            group_use.overrides.remove(|name| name.starts_with("TGT_"));
        }
        for unknown in group_use.overrides.unknown_rules(&names) {
            self.warn(&unknown.path, unknown.message);
        }
    }
}

fn config<'a>(
    path: &Path,
    given: &'a ManagedRuleGroup,
) -> Result<Option<&'a BotControlConfig>, Problem> {
    let configs = path.items("ManagedRuleGroupConfigs", &given.managed_rule_group_configs);
    let mut configs =
        configs.filter_map(|(path, config)| Some((path, config.bot_control.as_ref()?)));
    let first = configs.next().map(|(_, config)| config);
    match configs.next() {
        Some((path, _)) => path.fail("Bot Control is configured twice; keep one of the two"),
        None => Ok(first),
    }
}
