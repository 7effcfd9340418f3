//! What Bot Control and the anti-DDoS group have in common: rules that a detector matches.

use crate::acl::action::Action;
use crate::acl::bot::BotRule;
use crate::acl::{ActionKind, Group, Rule, RuleKind};
use crate::bot::rules::Definition;
use crate::config::compile::group::{Overrides, Reference};
use crate::config::compile::rule::RuleNames;
use crate::config::compile::{Compiler, Owner};
use crate::config::model::{self, ManagedRuleGroup, OverrideAction};
use crate::config::problem::{Path, Problem};
use crate::statement::Statement;
use crate::token::Proof;

/// One use of a group, while its rules are being made.
pub(super) struct GroupUse<'a, 'o> {
    pub path: &'o Path,
    pub owner: Owner<'a>,
    pub overrides: Overrides<'a>,
    pub rules: Vec<Rule>,
    /// The immunity time for each kind of proof: the referring rule's, or else the web ACL's.
    pub immunities: [(Proof, u64); 2],
}

impl GroupUse<'_, '_> {
    /// The finished group, still without its detectors.
    pub(super) fn into_group(self, name: &str, scope: Option<Statement>) -> Group {
        Group {
            name: name.into(),
            id: format!("AWS#{name}"),
            is_managed: true,
            is_built_in: true,
            scope,
            rules: self.rules,
            prefilters: Vec::new(),
            only_counts: self.owner.only_counts,
            bot_control: None,
            anti_ddos: None,
        }
    }
}

impl<'a> Compiler<'a> {
    /// Compiles the statement's scope-down. Call this before the group declares its labels.
    pub(super) fn scope_down(
        &mut self,
        path: &Path,
        given: &'a ManagedRuleGroup,
        acl: &Owner<'a>,
    ) -> Result<Option<Statement>, Problem> {
        let (path, scope) = (
            path.member("ScopeDownStatement"),
            &given.scope_down_statement,
        );
        let scope = scope
            .as_ref()
            .map(|scope| self.statement(&path, scope, acl));
        scope.transpose()
    }

    /// Starts a use of a group, with no rules yet.
    pub(super) fn group_use<'o>(
        &mut self,
        path: &'o Path,
        reference: &Reference<'a>,
        given: &'a ManagedRuleGroup,
        acl: &Owner<'a>,
        label_prefix: &str,
    ) -> Result<GroupUse<'a, 'o>, Problem> {
        // A rule of Firewall Manager's is not among these, and has no immunity times.
        let mut rules = self.document.rules.iter();
        let referring = rules.find(|(_, rule)| rule.name == reference.name);
        let [challenge, captcha] = [Proof::Challenge, Proof::Captcha].map(|proof| {
            let immunity = match referring {
                Some((path, rule)) => self.rule_immunity(path, rule, proof),
                None => self.immunity(proof),
            };
            Ok((proof, immunity?))
        });
        Ok(GroupUse {
            path,
            owner: Owner {
                names: [&acl.names[..], &[reference.name]].concat(),
                label_prefix: label_prefix.into(),
                metric_prefix: format!("{}{}.", acl.metric_prefix, reference.metric),
                bodies: acl.bodies,
                only_counts: matches!(reference.override_action, Some(OverrideAction::Count(_))),
            },
            overrides: Overrides::new(path, &given.rule_action_overrides, &given.excluded_rules),
            rules: Vec::new(),
            immunities: [challenge?, captcha?],
        })
    }

    /// Gives the rule its overrides and its metric, and makes its labels known to later rules.
    pub(super) fn add_bot_rule(
        &mut self,
        group_use: &mut GroupUse<'a, '_>,
        definition: &Definition,
        kind: ActionKind,
    ) -> Result<(), Problem> {
        let (owner, name) = (&group_use.owner, definition.name);
        let labels = definition.label.into_iter().chain([name]);
        let labels: Vec<_> = labels
            .map(|label| [&owner.label_prefix, label].concat())
            .collect();
        labels.iter().for_each(|label| self.labels.add(label));
        let own = self.action(group_use.path, &plain_action(kind), owner.bodies)?;
        let names = RuleNames::plain(name);
        let mut outcome = self.outcome_of(names, owner, &group_use.overrides, own, labels)?;
        for (proof, immunity) in group_use.immunities {
            if let Action::RequireToken(requirement) = &mut outcome.action
                && requirement.proof == proof
            {
                requirement.immunity = immunity;
            }
        }
        let condition = definition.condition.into();
        group_use.rules.push(Rule {
            name: name.into(),
            kind: RuleKind::Bot(BotRule { condition, outcome }),
            geo_labels: Vec::new(),
        });
        Ok(())
    }
}

/// An action with no custom headers or response.
fn plain_action(kind: ActionKind) -> model::Action {
    let plain = model::Allow {
        custom_request_handling: None,
    };
    match kind {
        ActionKind::Allow => model::Action::Allow(plain),
        ActionKind::Count => model::Action::Count(plain),
        ActionKind::Challenge => model::Action::Challenge(plain),
        ActionKind::Captcha => model::Action::Captcha(plain),
        ActionKind::Block => model::Action::Block(model::Block {
            custom_response: None,
        }),
    }
}
