//! A compiled rule or rule group, and what follows when it matches.

use super::action::{Action, ActionKind};
use super::{anti_ddos, bot};
use crate::rate::RateStatement;
use crate::statement::Statement;
use crate::statement::address::GeoLabels;
use crate::statement::inspection::Inspections;
use crate::statement::prefilter::Prefilter;

/// A rule of the web ACL, or of a rule group.
pub struct Rule {
    /// Its `Name`.
    pub name: String,
    pub(crate) kind: RuleKind,
    /// The labels of its geo statements, which are added whether or not the rule matches.
    pub(crate) geo_labels: Vec<GeoLabels>,
}

pub(crate) enum RuleKind {
    Match(Statement, Outcome),
    /// With one outcome for each threshold.
    Rate(Box<RateStatement>, Vec<Outcome>),
    Group(Group),
    /// A rule of Bot Control or the anti-DDoS group. The group's detectors decide whether it matches.
    Bot(bot::BotRule),
}

/// One use of a rule group, with its overrides applied.
pub(crate) struct Group {
    pub name: String,
    /// What the log calls it: its ARN, or for a managed group, `Vendor#Name`.
    pub id: String,
    pub is_managed: bool,
    /// Whether its rules are ratewall's own, and not from the configuration.
    pub is_built_in: bool,
    pub scope: Option<Statement>,
    pub rules: Vec<Rule>,
    pub prefilters: Vec<Option<Prefilter>>,
    /// `OverrideAction: Count`. A rule that would end the evaluation ends only the group.
    pub only_counts: bool,
    /// Set if the group is Bot Control.
    pub bot_control: Option<bot::BotControl>,
    /// Set if it is the anti-DDoS group.
    pub anti_ddos: Option<anti_ddos::AntiDdos>,
}

/// What follows when a rule matches.
pub struct Outcome {
    pub(crate) action: Action,
    /// The rule's own action, if the web ACL has put another in its place.
    pub overridden: Option<ActionKind>,
    /// The full names of the labels to add.
    pub(crate) labels: Vec<String>,
    /// Indexes into [`super::WebAcl::counters`].
    pub counters: Vec<usize>,
}

impl Rule {
    /// A cheap test that every request which this rule could match passes, if there is one.
    pub(crate) fn prefilter(&self, inspections: &Inspections) -> Option<Prefilter> {
        let statement = match &self.kind {
            _ if !self.geo_labels.is_empty() => return None,
            RuleKind::Match(statement, _) => statement,
            RuleKind::Rate(rate, _) => rate.scope.as_ref()?,
            RuleKind::Group(group) => group.scope.as_ref()?,
            RuleKind::Bot(_) => return None,
        };
        Prefilter::of(statement, inspections)
    }

    pub(crate) fn outcomes(&self) -> Vec<&Outcome> {
        match &self.kind {
            RuleKind::Match(_, outcome) => vec![outcome],
            RuleKind::Bot(rule) => vec![&rule.outcome],
            RuleKind::Rate(_, outcomes) => outcomes.iter().collect(),
            RuleKind::Group(group) => group.rules.iter().flat_map(Self::outcomes).collect(),
        }
    }
}
