//! References to the managed groups in [`crate::managed`], and to those that ratewall lacks.

use std::sync::OnceLock;

use super::group::{Overrides, Reference, Source};
use super::{Compiler, Owner};
use crate::acl::Rule;
use crate::anti_ddos::GROUP as ANTI_DDOS;
use crate::config::model::{self, ManagedRuleGroup, UnsupportedRules};
use crate::config::problem::{Path, Problem, suggest};
use crate::config::read::read;
use crate::features::{Features, with_bots, with_request_bodies};
use crate::managed::{self, GROUPS, all_names};
use crate::terminal::quoted;
use crate::typo;

/// AWS's groups that need its own data on accounts and credentials, with what a user can do here instead.
const ALTERNATIVES: [(&str, &str); 1] = [(
    "AWSManagedRulesACFPRuleSet",
    "the nearest is a rate rule on the sign-up path, with a Challenge rule on the sign-up page",
)];

impl<'a> Compiler<'a> {
    /// Compiles a reference to a managed group that the document does not supply. `None` if it is skipped.
    #[inline(never)]
    pub(super) fn managed_group(
        &mut self,
        path: &Path,
        reference: &Reference<'a>,
        given: &'a ManagedRuleGroup,
        acl: &Owner<'a>,
    ) -> Result<Option<Rule>, Problem> {
        if given.name == crate::bot::GROUP {
            self.need(path, Features::BOTS)?;
            return with_bots(|| self.bot_control(path, reference, given, acl)).transpose();
        }
        let is_from_aws = given.vendor_name.eq_ignore_ascii_case("AWS");
        if given.name == ANTI_DDOS && is_from_aws {
            if self.is_left_out(path, ANTI_DDOS) {
                return Ok(None);
            }
            self.need(path, Features::BOTS)?;
            return with_bots(|| self.anti_ddos(path, reference, given, acl)).transpose();
        }
        if given.name == managed::ACCOUNT_TAKEOVER && is_from_aws {
            if self.is_left_out(path, managed::ACCOUNT_TAKEOVER) {
                return Ok(None);
            }
            // Its code is in a fitted module only with the readers of bodies, which most of its rules need.
            self.need(path, Features::REQUEST_BODIES)?;
            return with_request_bodies(|| self.account_takeover(path, reference, given, acl))
                .transpose();
        }
        let Some(group) = managed::find(&given.name).filter(|_| is_from_aws) else {
            return self.unknown_group(path, given).map(|()| None);
        };
        if self.is_left_out(path, group.name) {
            return Ok(None);
        }
        let parsed = parsed(group).map_err(|message| path.problem(message))?;
        let Some(definition) = parsed.rule_groups.first() else {
            return path.fail("the built-in definition holds no group");
        };
        let mut overrides =
            Overrides::new(path, &given.rule_action_overrides, &given.excluded_rules);
        for place in overrides.remove(|name| group.missing_rules.contains(&name)) {
            self.warn(
                &place,
                "ratewall's version of the group lacks this rule, so this has no effect",
            );
        }
        if !self
            .built_in_groups
            .iter()
            .any(|used| used.name == group.name)
        {
            self.sets.add_built_in(path, &parsed.regex_pattern_sets)?;
            self.built_in_groups.push(group);
            if !group.missing_rules.is_empty() {
                let rules = group.missing_rules.join(", ");
                self.note(
                    path,
                    format!(
                        "ratewall's {} lacks these rules, so they never match: {rules}",
                        group.name
                    ),
                );
            }
        }
        self.count_copy(path, group.definition.len())?;
        // The rules are not in the document, so a warning about one gives the reference's place and the rule's name.
        let rules = definition.rules.iter();
        let source = Source {
            name: group.name,
            definition,
            rules: rules.map(|rule| (path.member(&rule.name), rule)).collect(),
            managed: Some(given),
            is_built_in: true,
        };
        self.group_from(path, reference, source, &overrides, acl)
            .map(Some)
    }

    /// Whether `EnabledManagedGroups` leaves out this group, which ratewall has. It warns if so.
    fn is_left_out(&mut self, path: &Path, name: &str) -> bool {
        let settings = &self.document.settings.1;
        let enabled = settings.enabled_managed_groups.as_ref();
        let is_left_out = settings.unsupported_rules == Some(UnsupportedRules::Skip)
            && enabled.is_some_and(|enabled| !enabled.iter().any(|listed| listed == name));
        if is_left_out {
            self.warn(path, format!(
                "skipped, and protects nothing: add {} to Settings.EnabledManagedGroups to turn it on",
                quoted(name)
            ));
        }
        is_left_out
    }

    fn unknown_group(&mut self, path: &Path, given: &ManagedRuleGroup) -> Result<(), Problem> {
        let mut what = format!("the managed rule group {}", quoted(&given.name));
        let mut is_mistake = false;
        if let Some((_, advice)) = ALTERNATIVES.iter().find(|(name, _)| *name == given.name) {
            what.push_str(&format!(" ({advice})"));
        } else if all_names().any(|name| name == given.name) {
            what.push_str(&format!(
                " of the vendor {} (did you mean \"AWS\"?)",
                quoted(&given.vendor_name)
            ));
        } else if let Some(name) = typo::meant(&given.name, all_names()) {
            is_mistake = name != given.name;
            what.push_str(&format!(" (did you mean {}?)", quoted(name)));
        }
        let result = self.unsupported(path, &what, "supply a group of that name in RuleGroups");
        result.map_err(|problem| problem.unsupported_if(!is_mistake))
    }

    /// Runs after all rules are compiled. Checks `EnabledManagedGroups`, and says once whose rules these are.
    pub(super) fn finish_managed_groups(&mut self) -> Result<(), Problem> {
        let (path, settings) = &self.document.settings;
        let enabled = settings.enabled_managed_groups.as_deref();
        for (path, name) in path.items("EnabledManagedGroups", enabled.unwrap_or_default()) {
            if !all_names().any(|known| known == name) {
                let advice = suggest(name, all_names());
                return path.fail(format!(
                    "ratewall has no managed group {}; {advice}",
                    quoted(name)
                ));
            }
        }
        let names: Vec<_> = self
            .built_in_groups
            .iter()
            .map(|group| group.name)
            .collect();
        let message = format!(
            "the rules of {} are ratewall's own, not AWS's: they have AWS's names and labels, are the same for every \
             Version, and catch less; for a full WAF, use Coraza with the OWASP Core Rule Set",
            names.join(", ")
        );
        if !names.is_empty() {
            self.note(&Path::default(), message);
        }
        Ok(())
    }
}

/// A group's definition, parsed at its first use and then kept, because the compiler borrows from it.
fn parsed(group: &managed::Group) -> Result<&'static model::WebAcl, String> {
    static PARSED: [OnceLock<Option<model::WebAcl>>; GROUPS.len()] =
        [const { OnceLock::new() }; GROUPS.len()];
    let parse = || {
        read(
            &serde_json::from_str(group.definition).ok()?,
            &Path::default(),
        )
        .ok()
    };
    let slot = GROUPS
        .iter()
        .zip(&PARSED)
        .find(|(each, _)| each.name == group.name);
    slot.and_then(|(_, slot)| slot.get_or_init(parse).as_ref())
        .ok_or_else(|| format!("the built-in definition of {} is damaged", group.name))
}
