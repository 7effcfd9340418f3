//! A flat list of the rules for reports: what each does, and which parts of a request it reads.

use super::needs::{Need, Survey};
use crate::acl::{ActionKind, Rule, RuleKind, WebAcl};
use crate::logging::Redaction;
use crate::rate::RateStatement;
use crate::rate::failure::Sign;
use crate::rate::key::{InstanceKey, Value};
use crate::rate::options::RateOptions;
use crate::store::Policy;

/// A rule that can match, which is any but the use of a group.
pub struct Outline<'a> {
    /// The rule itself.
    pub rule: &'a Rule,
    /// The web ACL's rule that refers to its group.
    pub group: Option<&'a Rule>,
    /// Whether it is one of ratewall's own rules, which a configuration cannot edit.
    pub is_built_in: bool,
    /// For a rate rule, one for each threshold.
    pub actions: Vec<ActionKind>,
    /// Present for a rate rule.
    pub rate: Option<RateOutline<'a>>,
    /// What it reads, including what its group's scope-down reads, and the rules whose labels it uses.
    pub needs: Vec<Need>,
}

/// What a report needs to know of a rate rule.
pub struct RateOutline<'a> {
    /// Its window and limits.
    pub policy: &'a Policy,
    /// Whether it has a `DistinctKey`.
    pub counts_distinct_values: bool,
    statement: &'a RateStatement,
    redaction: &'a Redaction,
}

impl RateOutline<'_> {
    /// What its count is a number of, such as `requests` or `failures`.
    pub fn unit(&self) -> &'static str {
        match self.statement.options.as_deref() {
            _ if self.counts_distinct_values => "distinct values",
            Some(RateOptions { cost: Some(_), .. }) => "units of cost",
            Some(RateOptions {
                failure: Some(_), ..
            }) => "failures",
            _ => "requests",
        }
    }

    /// The headers of the response that it reads. The status is `:status`.
    pub fn response_headers(&self) -> Vec<&str> {
        let Some(options) = &self.statement.options else {
            return Vec::new();
        };
        let of_failure = options
            .failure
            .iter()
            .filter_map(|failure| match &failure.sign {
                Sign::Status(_) => Some(":status"),
                Sign::Header(name, _) => Some(name),
                Sign::Contains(_) | Sign::Json(..) => None,
            });
        of_failure
            .chain(options.response_cost().and_then(|cost| cost.header()))
            .collect()
    }

    /// Whether it reads the response's body.
    pub fn reads_response_body(&self) -> bool {
        self.statement
            .options
            .as_ref()
            .is_some_and(|it| it.reads_response_body())
    }

    /// Its window in words that follow a number, such as `in 5 minutes` or `at once`.
    pub fn span(&self) -> String {
        super::describe::span(self.policy)
    }

    /// The ids under which it finds its counts and bans. It stores them under the first.
    pub fn count_ids(&self) -> Vec<u64> {
        self.policy.ids().collect()
    }

    /// An instance's key, redacted as in the log. It is a client's text.
    pub fn show(&self, key: &InstanceKey) -> Vec<String> {
        let shown = self.redaction.key(&self.statement.parts, key);
        let mark_cut = |(text, value): (String, Value)| match value {
            Value::Text { is_cut: true, .. } if text == value.to_string() => text + "…",
            _ => text,
        };
        shown.into_iter().zip(key.values()).map(mark_cut).collect()
    }
}

impl WebAcl {
    /// In the order in which they run.
    pub fn outline(&self) -> Vec<Outline<'_>> {
        let mut outlines = Vec::new();
        for rule in &self.rules {
            let (rules, within) = match &rule.kind {
                RuleKind::Group(group) => (&group.rules[..], Some((rule, group))),
                _ => (std::slice::from_ref(rule), None),
            };
            for rule in rules {
                let mut survey = Survey {
                    acl: self,
                    earlier: &outlines,
                    needs: Vec::new(),
                };
                survey.statements(within.and_then(|(_, group)| group.scope.as_ref()));
                survey.rule(rule);
                let only_counts = within.is_some_and(|(_, group)| group.only_counts);
                let actions = rule.outcomes().into_iter().map(|outcome| {
                    if only_counts {
                        ActionKind::Count
                    } else {
                        outcome.action.kind()
                    }
                });
                let outline = Outline {
                    rule,
                    group: within.map(|(reference, _)| reference),
                    is_built_in: within
                        .is_some_and(|(_, group)| group.is_built_in || group.bot_control.is_some()),
                    actions: actions.collect(),
                    rate: self.rate_outline(rule),
                    needs: survey.needs,
                };
                outlines.push(outline);
            }
        }
        outlines
    }

    fn rate_outline<'a>(&'a self, rule: &'a Rule) -> Option<RateOutline<'a>> {
        let RuleKind::Rate(statement, _) = &rule.kind else {
            return None;
        };
        Some(RateOutline {
            policy: &statement.policy,
            counts_distinct_values: statement.distinct.is_some(),
            statement,
            redaction: &self.logging.redaction,
        })
    }

    /// Where the rules look for the JA3 and the JA4 fingerprint.
    pub fn fingerprint_headers(&self) -> [String; 2] {
        [&self.sources.ja3_header, &self.sources.ja4_header].map(String::clone)
    }
}
