//! Rules that refer to a rule group. Each reference gets its own copy of the group, with its own overrides applied,
//! so two references never share counts.

use super::sets::Registry;
use super::{Compiler, Owner};
use crate::acl::action::Action;
use crate::acl::{Group, Rule, RuleKind};
use crate::config::document::Document;
use crate::config::json;
use crate::config::model::{
    self, ManagedRuleGroup, Named, OrString, OverrideAction, RuleActionOverride, RuleGroup,
    Statement,
};
use crate::config::problem::{Path, Problem, suggest};
use crate::terminal::quoted;

const MAX_USES: usize = 1000;
/// In one reference. AWS's limit is 100.
const MAX_OVERRIDES: usize = 1000;

/// A rule that refers to a group.
pub(crate) struct Reference<'a> {
    /// The place of the rule's statement in the document.
    pub path: Path,
    pub name: &'a str,
    pub metric: String,
    pub statement: &'a Statement,
    pub override_action: &'a Option<OverrideAction>,
}

/// The group that a reference leads to.
pub(super) struct Source<'a> {
    pub name: &'a str,
    pub definition: &'a RuleGroup,
    /// Its rules, each with the place to name in a message about it.
    pub rules: Vec<(Path, &'a model::Rule)>,
    /// The reference, if it is a `ManagedRuleGroupStatement`.
    pub managed: Option<&'a ManagedRuleGroup>,
    /// Whether the definition is ratewall's own, and not from the document.
    pub is_built_in: bool,
}

/// Actions by rule name. `None` is an excluded rule, which only counts.
#[derive(Default)]
pub(crate) struct Overrides<'a>(Vec<(&'a str, Path, Option<&'a model::Action>)>);

impl<'a> Overrides<'a> {
    /// The first entry for a rule holds, so an override wins over an exclusion.
    pub(crate) fn new(
        path: &Path,
        actions: &'a [RuleActionOverride],
        excluded: &'a [OrString<Named>],
    ) -> Self {
        let actions = path.items("RuleActionOverrides", actions);
        let actions =
            actions.map(|(path, entry)| (entry.name.as_str(), path, Some(&entry.action_to_use)));
        let excluded = path.items("ExcludedRules", excluded);
        Self(
            actions
                .chain(excluded.map(|(path, name)| (name.as_str(), path, None)))
                .collect(),
        )
    }

    /// Removes the entries whose rule name is unwanted, and returns their places in the document.
    pub(crate) fn remove(&mut self, is_unwanted: impl Fn(&str) -> bool) -> Vec<Path> {
        let removed = self.0.extract_if(.., |(name, ..)| is_unwanted(name));
        removed.map(|(_, path, _)| path).collect()
    }

    /// A problem for each entry that names none of these rules.
    pub(crate) fn unknown_rules(&self, names: &[&str]) -> Vec<Problem> {
        let unknown = self.0.iter().filter(|(name, ..)| !names.contains(name));
        let problem = |(name, path, _): &(&str, Path, _)| {
            let advice = suggest(name, names.iter().copied());
            path.problem(format!(
                "the group has no rule named {}; {advice}",
                quoted(name)
            ))
        };
        unknown.take(10).map(problem).collect()
    }
}

/// The document's `RuleGroups`, by name and ARN.
pub(crate) fn registry<'a>(
    document: &'a Document,
) -> Result<Registry<'a, &'a (Path, RuleGroup)>, Problem> {
    let mut groups = Registry::new("RuleGroups");
    for entry @ (path, group) in &document.groups {
        groups.add(path, &group.name, &group.arn, entry)?;
    }
    Ok(groups)
}

impl<'a> Compiler<'a> {
    /// Compiles a reference to a group. `None` if `UnsupportedRules` says to skip it.
    pub(super) fn group(
        &mut self,
        reference: Reference<'a>,
        acl: &Owner<'a>,
    ) -> Result<Option<Rule>, Problem> {
        let path = &self.only_member(&reference.path);
        let (found, overrides, managed) = match reference.statement {
            Statement::RuleGroup(own) => {
                let overrides =
                    Overrides::new(path, &own.rule_action_overrides, &own.excluded_rules);
                (self.groups.find(path, &own.arn)?, overrides, None)
            }
            Statement::ManagedRuleGroup(managed) => {
                let Some(found) = self.groups.named(&managed.name) else {
                    return self.managed_group(path, &reference, managed, acl);
                };
                let overrides = Overrides::new(
                    path,
                    &managed.rule_action_overrides,
                    &managed.excluded_rules,
                );
                (found, overrides, Some(&**managed))
            }
            _ => return path.fail("expected a reference to a rule group"),
        };
        let (name, (at_group, definition)) = (found.0, *found.1);
        self.used_groups.push(at_group);
        let message = format_args!("more uses of groups than the limit of {MAX_USES}");
        path.ensure(self.used_groups.len() <= MAX_USES, message)?;
        self.count_copy(
            path,
            at_group.find(self.document.root).map_or(0, json::size),
        )?;
        let source = Source {
            name,
            definition,
            rules: at_group.items("Rules", &definition.rules).collect(),
            managed,
            is_built_in: false,
        };
        self.group_from(path, &reference, source, &overrides, acl)
            .map(Some)
    }

    /// Compiles a copy of the group's rules for one reference, whose statement is at `path`.
    pub(super) fn group_from(
        &mut self,
        path: &Path,
        reference: &Reference<'a>,
        source: Source<'a>,
        overrides: &Overrides<'a>,
        acl: &Owner<'a>,
    ) -> Result<Rule, Problem> {
        let Source {
            name,
            definition,
            rules,
            managed,
            is_built_in,
        } = source;
        let message = format_args!("more overrides than the limit of {MAX_OVERRIDES}");
        path.ensure(overrides.0.len() <= MAX_OVERRIDES, message)?;
        let names: Vec<_> = rules.iter().map(|(_, rule)| rule.name.as_str()).collect();
        for problem in overrides.unknown_rules(&names) {
            // AWS ignores these in a managed group, whose rules change from version to version.
            match managed {
                Some(_) => self.warn(&problem.path, problem.message),
                None => return Err(problem),
            }
        }

        let scope = managed.and_then(|managed| managed.scope_down_statement.as_ref());
        let scope =
            scope.map(|scope| self.statement(&path.member("ScopeDownStatement"), scope, acl));
        let only_counts = matches!(reference.override_action, Some(OverrideAction::Count(_)));
        let mut rule = self.finish_rule(
            reference.name,
            RuleKind::Group(Group {
                name: name.into(),
                id: match managed {
                    Some(managed) => format!("{}#{}", managed.vendor_name, managed.name),
                    None => definition.arn.as_deref().unwrap_or(name).into(),
                },
                is_managed: managed.is_some(),
                is_built_in,
                scope: scope.transpose()?,
                rules: Vec::new(),
                prefilters: Vec::new(),
                only_counts,
                bot_control: None,
                anti_ddos: None,
            }),
        );
        let owner = Owner {
            names: [&acl.names[..], &[reference.name]].concat(),
            label_prefix: match managed.filter(|_| definition.label_namespace.is_none()) {
                Some(managed) => managed_prefix(managed),
                None => self.label_prefix(&definition.label_namespace, "rulegroup", name),
            },
            metric_prefix: format!("{}{}.", acl.metric_prefix, reference.metric),
            bodies: &definition.custom_response_bodies,
            only_counts,
        };
        if let RuleKind::Group(compiled) = &mut rule.kind {
            self.sets.is_in_built_in_group = is_built_in;
            let rules = self.rules(rules.into_iter(), &owner, overrides);
            self.sets.is_in_built_in_group = false;
            compiled.rules = rules?;
            compiled.prefilters = self.prefilters(&compiled.rules);
        }
        Ok(rule)
    }

    /// The action that replaces this rule's own, if any. An override is written in the web ACL, so a response body
    /// that it names is looked up there, not in the group.
    pub(super) fn overriding_action(
        &mut self,
        overrides: &Overrides,
        rule: &str,
    ) -> Result<Option<Action>, Problem> {
        let bodies = &self.document.acl.custom_response_bodies;
        match overrides.0.iter().find(|(name, ..)| *name == rule) {
            Some((_, path, Some(action))) => self
                .action(&path.member("ActionToUse"), action, bodies)
                .map(Some),
            Some((_, _, None)) => Ok(Some(Action::Count(Vec::new()))),
            None => Ok(None),
        }
    }
}

/// The prefix that AWS gives a managed group's labels. A group that is supplied in its place gets it too.
fn managed_prefix(group: &ManagedRuleGroup) -> String {
    let namespace = match group.name.as_str() {
        crate::anti_ddos::GROUP => "anti-ddos",
        crate::bot::GROUP => "bot-control",
        crate::managed::ACCOUNT_TAKEOVER => "atp",
        name => crate::managed::find(name).map_or(name, |known| known.namespace),
    };
    format!(
        "awswaf:managed:{}:{namespace}:",
        group.vendor_name.to_lowercase()
    )
}
