//! Compiles one use of the anti-DDoS group.

use std::rc::Rc;

use super::{GroupUse, limits};
use crate::acl::action::Action;
use crate::acl::anti_ddos::{AntiDdos, ChallengeConfig};
use crate::acl::{ActionKind, Group, Rule, RuleKind};
use crate::anti_ddos::rules::{self, Suspicion};
use crate::anti_ddos::{Detector, GROUP, PREFIX, Settings};
use crate::bot::rules::Definition;
use crate::config::compile::group::Reference;
use crate::config::compile::settings::within;
use crate::config::compile::{Compiler, Owner};
use crate::config::json::each_string;
use crate::config::model::{
    self, AntiDdosConfig, ClientSideAction, DdosSensitivity, ManagedRuleGroup, UsageOfAction,
};
use crate::config::problem::{Path, Problem};
use crate::statement::pattern::Patterns;

/// Each use keeps a model of its own in shared data.
const MAX_USES: usize = 32;
/// The baseline needs its longest window to fill, and then some values.
const LEAST_WARM_UP: u64 = 2400;
const MOST_WARM_UP: u64 = 604_800;

impl<'a> Compiler<'a> {
    /// Compiles a rule that refers to the group. `path` is that of its ManagedRuleGroupStatement.
    pub(in crate::config::compile) fn anti_ddos(
        &mut self,
        path: &Path,
        reference: &Reference<'a>,
        given: &'a ManagedRuleGroup,
        acl: &Owner<'a>,
    ) -> Result<Rule, Problem> {
        let (at_config, config) = config(path, given)?;
        let challenge = config.and_then(|config| config.client_side_action_config.as_ref());
        let challenge = challenge.and_then(|config| config.challenge.as_ref());
        let at_challenge = at_config
            .member("ClientSideActionConfig")
            .member("Challenge");
        let exempt = self.exempt_uris(&at_challenge, challenge)?;
        let is_enabled =
            challenge.and_then(|given| given.usage_of_action) != Some(UsageOfAction::Disabled);
        let challenge_threshold = challenge.and_then(|given| given.sensitivity);
        let challenge_threshold =
            least_suspicion(challenge_threshold.unwrap_or(DdosSensitivity::High));
        let block_threshold = config.and_then(|config| config.sensitivity_to_block);
        let block_threshold = least_suspicion(block_threshold.unwrap_or(DdosSensitivity::Low));

        let scope = self.scope_down(path, given, acl)?;
        let mut group_use = self.group_use(path, reference, given, acl, PREFIX)?;
        let allowed = challenge.map_or(&[][..], |given| &given.allow);
        let has_exemptions = exempt.is_some() || !allowed.is_empty();
        let conditions = conditions(
            is_enabled,
            has_exemptions,
            challenge_threshold,
            block_threshold,
        );
        self.add_anti_ddos_rules(&mut group_use, &conditions)?;
        let only_counts_all = (group_use.rules.first().iter())
            .flat_map(|rule| rule.outcomes())
            .any(|outcome| matches!(outcome.action, Action::Count(_)));
        let common = self.common_detectors(path)?;
        let allow = limits::allow(&at_challenge, allowed, &common)?;
        let anti_ddos = AntiDdos {
            detector: self.ddos_detector(&group_use, reference.name)?,
            common,
            challenge: is_enabled.then(|| ChallengeConfig {
                exempt,
                allow,
                suspect_threshold: only_counts_all.then_some(challenge_threshold),
            }),
            labels_outside_events: self.may_read_challengeable(),
            block_threshold,
        };
        let message = format!(
            "the detector of {GROUP} is ratewall's own, not AWS's: it has AWS's rule names and labels, \
             and declares no event until it has learnt the site's usual traffic"
        );
        self.note(&Path::default(), message);
        let group = Group {
            anti_ddos: Some(anti_ddos),
            ..group_use.into_group(GROUP, scope)
        };
        Ok(self.finish_rule(reference.name, RuleKind::Group(group)))
    }

    /// Reads and checks `Settings.AntiDDoS`. That is done even if no rule uses it.
    pub(in crate::config::compile) fn anti_ddos_settings(&self) -> Result<Settings, Problem> {
        let (path, settings) = &self.document.settings;
        let given = settings.anti_ddos.as_ref();
        let seconds = given.and_then(|given| given.warm_up_sec).unwrap_or(3600);
        let path = path.member("AntiDDoS").member("WarmUpSec");
        Ok(Settings {
            warm_up_seconds: within(&path, seconds, LEAST_WARM_UP, MOST_WARM_UP)? as u32,
        })
    }

    /// Whether the log is configured, or a label key or a placeholder could find the label.
    fn may_read_challengeable(&self) -> bool {
        let mut is_read = self.document.settings.1.logging.is_some();
        each_string(self.document.root, "", &mut |_, text| {
            let is_prefix = text.starts_with("awswaf:") && rules::CHALLENGEABLE.starts_with(text);
            is_read |= is_prefix || text.contains("${");
        });
        is_read
    }

    fn add_anti_ddos_rules(
        &mut self,
        group_use: &mut GroupUse<'a, '_>,
        conditions: &[String; 3],
    ) -> Result<(), Problem> {
        let kinds = [
            ActionKind::Challenge,
            ActionKind::Challenge,
            ActionKind::Block,
        ];
        for ((name, condition), kind) in rules::NAMES.into_iter().zip(conditions).zip(kinds) {
            let definition = Definition {
                name,
                label: None,
                condition,
            };
            self.add_bot_rule(group_use, &definition, kind)?;
        }
        let labels = [
            rules::EVENT_DETECTED,
            rules::DDOS_REQUEST,
            rules::CHALLENGEABLE,
        ];
        for label in labels
            .into_iter()
            .chain(Suspicion::ALL.map(Suspicion::label))
        {
            self.labels.add(label);
        }
        for unknown in group_use.overrides.unknown_rules(&rules::NAMES) {
            self.warn(&unknown.path, unknown.message);
        }
        Ok(())
    }

    fn ddos_detector(&mut self, group_use: &GroupUse, name: &str) -> Result<Rc<Detector>, Problem> {
        let index = self.ddos_detectors.len();
        let message = format_args!("more uses of {GROUP} than the limit of {MAX_USES}");
        group_use.path.ensure(index < MAX_USES, message)?;
        // What is usual depends on the scope-down, and on nothing else in the statement.
        let scope = group_use.path.member("ScopeDownStatement");
        let id = self.policy_id(&scope, GROUP, &group_use.owner);
        let detector = Rc::new(Detector::new(name, index, id, self.anti_ddos_settings()?));
        self.ddos_detectors.push(Rc::clone(&detector));
        Ok(detector)
    }

    fn exempt_uris(
        &mut self,
        path: &Path,
        given: Option<&ClientSideAction>,
    ) -> Result<Option<Rc<Patterns>>, Problem> {
        let list = given.map_or(&[][..], |given| &given.exempt_uri_regular_expressions);
        for (path, expression) in path.items("ExemptUriRegularExpressions", list) {
            if ["^/", r"^\/"]
                .iter()
                .any(|start| expression.as_str().starts_with(start))
            {
                let message = "the expression is matched against the host and then the path, so ^/ never \
                               matches; write ^[^/]*/ for the start of the path";
                self.warn(&path, message);
            }
        }
        let path = path.member("ExemptUriRegularExpressions");
        let compile = || self.sets.pattern_list(&path, String::new(), list);
        (!list.is_empty()).then(compile).transpose()
    }
}

/// The group's configuration and its place, or the place of the statement if it has none.
fn config<'a>(
    path: &Path,
    given: &'a ManagedRuleGroup,
) -> Result<(Path, Option<&'a AntiDdosConfig>), Problem> {
    let configs = path.items("ManagedRuleGroupConfigs", &given.managed_rule_group_configs);
    let own = |(path, config): (Path, &'a model::ManagedRuleGroupConfig)| {
        Some((path.member(GROUP), Some(config.anti_ddos.as_ref()?)))
    };
    let mut configs = configs.filter_map(own);
    let first = configs.next().unwrap_or_else(|| (path.clone(), None));
    match configs.next() {
        Some((path, _)) => path.fail("the group is configured twice; keep one of the two"),
        None => Ok(first),
    }
}

fn least_suspicion(sensitivity: DdosSensitivity) -> Suspicion {
    match sensitivity {
        DdosSensitivity::Low => Suspicion::High,
        DdosSensitivity::Medium => Suspicion::Medium,
        DdosSensitivity::High => Suspicion::Low,
    }
}

/// When each rule matches, in words that follow "If".
fn conditions(
    is_enabled: bool,
    has_exemptions: bool,
    challenge_threshold: Suspicion,
    block_threshold: Suspicion,
) -> [String; 3] {
    let suspicion = |least| match least {
        Suspicion::Low => "any suspicion",
        Suspicion::Medium => "medium or high suspicion",
        Suspicion::High => "high suspicion",
    };
    let get = match (is_enabled, has_exemptions) {
        (false, _) => "UsageOfAction were ENABLED",
        (true, false) => "it is a GET",
        (true, true) => "it is a GET whose URI is not exempt",
    };
    let event = "there is an event, it is not from a verified bot";
    [
        format!("{event}, and {get}"),
        format!(
            "the rule above only counts, {event}, it has {}, and {get}",
            suspicion(challenge_threshold)
        ),
        format!("{event}, and it has {}", suspicion(block_threshold)),
    ]
}
