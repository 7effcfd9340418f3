//! `Settings.AddressBans`, and the outcome of a request that an address ban refuses.

use super::Compiler;
use crate::acl::action::{Action, Response};
use crate::acl::address_bans::AddressBanRule;
use crate::acl::{ADDRESS_BAN, ActionKind, Outcome, Rule, RuleKind};
use crate::config::problem::{Problem, suggest};
use crate::statement::Statement;
use crate::terminal::quoted;

impl Compiler<'_> {
    pub(super) fn address_ban_rule(&mut self, rules: &[Rule]) -> Result<AddressBanRule, Problem> {
        let (path, settings) = &self.document.settings;
        let names = settings
            .address_bans
            .as_ref()
            .map_or(&[][..], |it| &it.except_rules);
        let allows = |rule: &Rule| matches!(&rule.kind, RuleKind::Match(_, it) if it.action.kind() == ActionKind::Allow);
        let mut exceptions = Vec::new();
        for (path, name) in path.member("AddressBans").items("ExceptRules", names) {
            let Some(index) = rules
                .iter()
                .position(|rule| rule.name == *name && allows(rule))
            else {
                let advice = suggest(
                    name,
                    rules
                        .iter()
                        .filter(|it| allows(it))
                        .map(|it| it.name.as_str()),
                );
                return path.fail(format!(
                    "the web ACL has no Allow rule named {}; {advice}",
                    quoted(name)
                ));
            };
            exceptions.push(index);
        }
        let outcome = Outcome {
            action: Action::Block(Response {
                status: 403,
                headers: Vec::new(),
                body: None,
            }),
            overridden: None,
            labels: Vec::new(),
            counters: vec![self.counters.index("ratewall.address_bans.blocked".into())],
        };
        let rule = self.finish_rule(
            ADDRESS_BAN,
            RuleKind::Match(Statement::Or(Vec::new()), outcome),
        );
        Ok(AddressBanRule { rule, exceptions })
    }
}
