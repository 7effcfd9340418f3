//! The fields of a log record that say which rules matched.

use serde::Serialize;

use crate::acl::action::Action;
use crate::acl::{ActionKind, Group, Match, Rule, RuleKind, Verdict};
use crate::logging::Redaction;
use crate::rate::part::KeyPart;
use crate::token::{Presented, Proof, Status};

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct RuleFields<'a> {
    rule_group_list: Vec<GroupEntry<'a>>,
    rate_based_rule_list: Vec<RateEntry<'a>>,
    non_terminating_matching_rules: Vec<RuleEntry<'a>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct GroupEntry<'a> {
    rule_group_id: &'a str,
    terminating_rule: Option<RuleEntry<'a>>,
    non_terminating_matching_rules: Vec<RuleEntry<'a>>,
    excluded_rules: (),
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct RuleEntry<'a> {
    rule_id: &'a str,
    action: &'a str,
    rule_match_details: [(); 0],
    #[serde(skip_serializing_if = "Option::is_none")]
    overridden_action: Option<&'a str>,
    #[serde(flatten)]
    token: TokenResponses,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct RateEntry<'a> {
    rate_based_rule_id: &'a str,
    rate_based_rule_name: &'a str,
    limit_key: &'a str,
    max_rate_allowed: u64,
    evaluation_window_sec: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    limit_value: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    custom_values: Vec<CustomValue<'a>>,
    count: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    banned_until: Option<u64>,
    /// Present unless `count` is a number of requests or of distinct values.
    #[serde(skip_serializing_if = "Option::is_none")]
    count_of: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cost: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    banned_by_operator: Option<bool>,
}

#[derive(Serialize)]
struct CustomValue<'a> {
    key: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<&'a str>,
    value: String,
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct TokenResponses {
    #[serde(skip_serializing_if = "Option::is_none")]
    captcha_response: Option<TokenResponse>,
    #[serde(skip_serializing_if = "Option::is_none")]
    challenge_response: Option<TokenResponse>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
struct TokenResponse {
    response_code: u16,
    solve_timestamp: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    failure_reason: Option<&'static str>,
}

/// The type of the web ACL's rule that the match is in.
pub(super) fn rule_type(matched: &Match) -> &'static str {
    match &matched.group.unwrap_or(matched.rule).kind {
        RuleKind::Group(group) if group.is_managed => "MANAGED_RULE_GROUP",
        RuleKind::Group(_) => "GROUP",
        RuleKind::Rate(..) => "RATE_BASED",
        RuleKind::Match(..) | RuleKind::Bot(_) => "REGULAR",
    }
}

impl<'a> RuleFields<'a> {
    #[inline(never)]
    pub(super) fn of(verdict: &'a Verdict, redaction: &Redaction) -> Self {
        let mut fields = Self::default();
        let is_one_use = |a: &Match, b: &Match| {
            a.group.map(|group| &group.name) == b.group.map(|group| &group.name)
        };
        for run in verdict.matches.chunk_by(is_one_use) {
            let (ending, passing): (Vec<_>, Vec<_>) =
                run.iter().partition(|matched| would_end(matched));
            let entry = |matched: &&'a Match| RuleEntry::of(matched, verdict);
            let passing = passing.iter().map(entry);
            let Some((reference, group)) = run.first().and_then(group_of) else {
                fields.non_terminating_matching_rules.extend(passing);
                continue;
            };
            fields.rule_group_list.push(GroupEntry {
                rule_group_id: &group.id,
                terminating_rule: ending.first().map(entry),
                non_terminating_matching_rules: passing.collect(),
                excluded_rules: (),
            });
            if group.only_counts && !ending.is_empty() {
                fields.non_terminating_matching_rules.push(RuleEntry {
                    rule_id: &reference.name,
                    action: ActionKind::Count.name(),
                    ..RuleEntry::default()
                });
            }
        }
        let matches = verdict.matches.iter();
        fields.rate_based_rule_list = matches
            .filter_map(|matched| RateEntry::of(matched, verdict, redaction))
            .collect();
        fields
    }
}

fn group_of<'a>(matched: &Match<'a>) -> Option<(&'a Rule, &'a Group)> {
    let reference = matched.group?;
    match &reference.kind {
        RuleKind::Group(group) => Some((reference, group)),
        _ => None,
    }
}

/// Whether it ends the evaluation, or would if its group did not only count.
fn would_end(matched: &Match) -> bool {
    matched.outcome.action.kind() != ActionKind::Count && matched.token != Some(Status::Accepted)
}

impl<'a> RuleEntry<'a> {
    #[inline(never)]
    fn of(matched: &'a Match, verdict: &Verdict) -> Self {
        Self {
            rule_id: &matched.rule.name,
            action: matched.outcome.action.kind().name(),
            rule_match_details: [],
            overridden_action: matched.outcome.overridden.map(ActionKind::name),
            token: if would_end(matched) {
                TokenResponses::default()
            } else {
                TokenResponses::of(matched, verdict, 0)
            },
        }
    }
}

impl<'a> RateEntry<'a> {
    #[inline(never)]
    fn of(matched: &'a Match, verdict: &Verdict, redaction: &Redaction) -> Option<Self> {
        let (RuleKind::Rate(statement, _), Some(instance)) =
            (&matched.rule.kind, &matched.instance)
        else {
            return None;
        };
        let (standing, policy) = (instance.standing, verdict.policy_of(statement));
        let options = statement.options.as_deref();
        let has_request_cost = options
            .and_then(|options| options.cost.as_ref())
            .is_some_and(|cost| !cost.is_in_response());
        let mut values = redaction.key(&statement.parts, &instance.key).into_iter();
        let custom = |(part, value): (&'a KeyPart, _)| {
            let (key, name) = part.logged_as();
            CustomValue { key, name, value }
        };
        let limit_value = statement.is_by_address().then(|| values.next()).flatten();
        Some(Self {
            rate_based_rule_id: &matched.rule.name,
            rate_based_rule_name: &matched.rule.name,
            limit_key: statement.limit_key(),
            max_rate_allowed: policy.thresholds.get(standing.passed?)?.limit,
            evaluation_window_sec: policy.window.seconds,
            limit_value,
            custom_values: statement.parts.iter().zip(values).map(custom).collect(),
            count: standing.count,
            banned_until: standing.banned.then_some(standing.clear_at / 1000),
            count_of: options.and_then(|options| match (&options.failure, &options.cost) {
                (Some(_), _) => Some("FAILURES"),
                (None, cost) => cost.as_ref().map(|_| "COST"),
            }),
            cost: verdict
                .terms_of(statement)
                .filter(|_| has_request_cost)
                .map(|terms| terms.cost),
            banned_by_operator: (standing.banned && standing.count == 0).then_some(true),
        })
    }
}

impl TokenResponses {
    /// Empty unless the action is Challenge or Captcha. `response_code` is 0 if the request went on.
    #[inline(never)]
    pub(super) fn of(matched: &Match, verdict: &Verdict, response_code: u16) -> Self {
        let Action::RequireToken(requirement) = &matched.outcome.action else {
            return Self::default();
        };
        let token = verdict.token.as_ref().and_then(Presented::token);
        let response = Some(TokenResponse {
            response_code,
            solve_timestamp: token
                .and_then(|token| token.solved_at(requirement.proof))
                .unwrap_or(0),
            failure_reason: matched.token.and_then(Status::failure_reason),
        });
        Self {
            captcha_response: response.filter(|_| requirement.proof == Proof::Captcha),
            challenge_response: response.filter(|_| requirement.proof == Proof::Challenge),
        }
    }
}
