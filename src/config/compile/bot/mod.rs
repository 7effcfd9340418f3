//! Compiles one use of Bot Control.

mod anti_ddos;
mod common;
mod group_use;
mod limits;
mod targeted;

use super::group::{Overrides, Reference};
use super::rule::RuleNames;
use super::{Compiler, Owner};
use crate::acl::action::Action;
use crate::acl::bot::BotControl;
use crate::acl::{ActionKind, Group, Outcome, Rule, RuleKind};
use crate::bot::rules::{self, Definition};
use crate::bot::version::Version;
use crate::bot::{GROUP, PREFIX};
use crate::config::model::{BotControlConfig, InspectionLevel, ManagedRuleGroup};
use crate::config::problem::{Path, Problem};
use crate::terminal::quoted;
use crate::token::{ID_NAMESPACE, Proof, Status};
use group_use::GroupUse;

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
        let (at_config, config) = config(path, given)?;
        let is_targeted =
            config.is_some_and(|config| config.inspection_level == Some(InspectionLevel::Targeted));
        let version = version(path, given)?;

        let scope = self.scope_down(path, given, acl)?;
        let mut group_use = self.group_use(path, reference, given, acl, PREFIX)?;
        let common = self.common_detectors(path)?;
        self.declare_common_labels(&common);
        self.warn_of_missing_data_centers(path, &common);
        let unchecked = self.unchecked_outcomes(&group_use, version)?;
        for definition in rules::running(version) {
            self.add_bot_rule(&mut group_use, definition, ActionKind::Block)?;
        }
        let allowed = config.map_or(&[][..], |config| &config.allow);
        let allow = limits::allow(&at_config, allowed, &common)?;
        let first_limit = group_use.rules.len();
        self.add_bot_limits(&mut group_use, &allow)?;
        let limits = first_limit..group_use.rules.len();
        let has_machine_learning =
            config.and_then(|config| config.enable_machine_learning) != Some(false);
        let targeted =
            is_targeted.then(|| self.targeted(&mut group_use, version, has_machine_learning));
        let bot_control = BotControl {
            common,
            version,
            limits,
            admits_browsers: !allowed.is_empty() && (is_targeted || self.reads_allowed_labels()),
            allow: allow.into(),
            unchecked,
            targeted: targeted.transpose()?,
            immunities: group_use.immunities,
        };
        self.declare_token_labels();
        self.warn_of_unused_overrides(&mut group_use, version, is_targeted);
        let group = Group {
            bot_control: Some(bot_control),
            ..group_use.into_group(GROUP, scope)
        };
        Ok(self.finish_rule(reference.name, RuleKind::Group(group)))
    }

    /// What each category's rule does to a bot that could not be checked. No override changes it, and
    /// it adds no label, since a later rule that blocks by the rule's label would block the real bot.
    fn unchecked_outcomes(
        &mut self,
        group_use: &GroupUse<'a, '_>,
        version: Version,
    ) -> Result<Vec<Outcome>, Problem> {
        let categories = rules::running(version).take(rules::position(rules::AI, version));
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

    /// Makes the token's labels known to later rules.
    fn declare_token_labels(&mut self) {
        self.labels.add_namespace(ID_NAMESPACE);
        for status in Status::ALL {
            let proofs = [Proof::Challenge, Proof::Captcha];
            let labels = proofs.into_iter().flat_map(|proof| status.labels(proof));
            labels.for_each(|label| self.labels.add(label));
        }
    }

    /// As in AWS, an override for a rule that does not run is no error.
    fn warn_of_unused_overrides(
        &mut self,
        group_use: &mut GroupUse,
        version: Version,
        is_targeted: bool,
    ) {
        for (prefix, since) in Version::NEWER_RULES {
            let is_missing = |name: &str| version < since && name.starts_with(prefix);
            for path in group_use.overrides.remove(is_missing) {
                let message = format!(
                    "this has no effect: the group has this newer rule only if its Version is \"{since}\" or later"
                );
                self.warn(&path, message);
            }
        }
        if !is_targeted {
            group_use.overrides.remove(|name| name.starts_with("TGT_"));
        }
        let names: Vec<_> = group_use
            .rules
            .iter()
            .map(|rule| rule.name.as_str())
            .collect();
        for unknown in group_use.overrides.unknown_rules(&names) {
            self.warn(&unknown.path, unknown.message);
        }
    }
}

/// The group's configuration, with its path.
fn config<'a>(
    path: &Path,
    given: &'a ManagedRuleGroup,
) -> Result<(Path, Option<&'a BotControlConfig>), Problem> {
    let configs = path.items("ManagedRuleGroupConfigs", &given.managed_rule_group_configs);
    let mut configs =
        configs.filter_map(|(path, config)| Some((path, config.bot_control.as_ref()?)));
    let first = configs
        .next()
        .map_or((path.clone(), None), |(path, config)| {
            (path.member(GROUP), Some(config))
        });
    match configs.next() {
        Some((path, _)) => path.fail("Bot Control is configured twice; keep one of the two"),
        None => Ok(first),
    }
}

fn version(path: &Path, given: &ManagedRuleGroup) -> Result<Version, Problem> {
    let text = given.version.as_deref().unwrap_or_default();
    Version::parse(text).ok_or_else(|| {
        path.member("Version").problem(format!(
            "expected a version such as \"Version_5.0\" or \"LATEST\", not {}",
            quoted(text)
        ))
    })
}
