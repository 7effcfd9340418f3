//! What each rule made of one request, and why. `ratewall explain` prints it.

mod reasons;
mod text;

use serde::Serialize;

use super::describe;
use crate::SECOND;
use crate::acl::{ActionKind, Decision, Match, Rule, RuleKind, Verdict, WebAcl};
use crate::rate::RateStatement;
use crate::request::Request;
use crate::statement::inspection::Inspector;
use crate::statement::label::Labels;
use crate::statement::{Statement, Subject};
use reasons::Reason;

/// Displaying it gives text for a terminal.
#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
pub struct Explanation {
    verdict: FinalAction,
    labels: Vec<String>,
    /// In the order in which they run. A group's rules follow the rule that refers to it.
    rules: Vec<RuleResult>,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct FinalAction {
    action: &'static str,
    /// `None` for the default action.
    rule: Option<String>,
    group: Option<String>,
    /// The status of the filter's response. `None` if the request is forwarded.
    status: Option<u16>,
    /// Those of that response, or else those added to the request.
    headers: Vec<(String, String)>,
    shadow: bool,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct RuleResult {
    name: String,
    group: Option<String>,
    result: Finding,
    action: Option<&'static str>,
    reasons: Vec<Reason>,
    labels: Vec<String>,
    #[serde(flatten)]
    count: Option<Count>,
    /// Further sentences.
    notes: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum Finding {
    Matched,
    NotMatched,
    OutOfScope,
    MissingKey,
    WithinLimit,
    OverLimit,
    Banned,
    RanGroup,
    NotReached,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Count {
    /// Each part's name and value.
    key: Vec<(String, String)>,
    count: u64,
    /// The limit that the request has passed, or else the lowest.
    limit: u64,
    window_sec: u32,
    /// The window in words.
    #[serde(skip)]
    span: String,
    cost: Option<u64>,
}

impl Explanation {
    /// One line of JSON, in printable ASCII.
    pub fn to_json(&self) -> String {
        crate::json_line::to_string(self)
    }
}

/// Goes through the rules again, with the labels that each of them saw.
struct Walk<'a, 'r> {
    acl: &'a WebAcl,
    verdict: &'a Verdict<'a>,
    inspector: &'a Inspector<'r>,
    labels: Labels<'a>,
    results: Vec<RuleResult>,
}

/// Explains a verdict of this web ACL on this request. Set [`WebAcl::lists_instances`] before evaluating.
pub fn explain(acl: &WebAcl, request: &Request, verdict: &Verdict) -> Explanation {
    let inspector = Inspector::new(&acl.inspections, request);
    let mut walk = Walk {
        acl,
        verdict,
        inspector: &inspector,
        labels: Labels::default(),
        results: Vec::new(),
    };
    walk.rules(&acl.rules, None, true);
    let (status, headers) = match &verdict.decision {
        Decision::Refuse(reply) => (Some(reply.status), reply.headers.clone()),
        Decision::Forward(headers) | Decision::AwaitBody(headers) => (None, headers.clone()),
        Decision::AwaitAnswers(_) => (None, Vec::new()),
    };
    let ending = verdict.terminating();
    Explanation {
        verdict: FinalAction {
            action: verdict.action().name(),
            rule: ending.map(|ending| ending.rule.name.clone()),
            group: ending.and_then(|ending| Some(ending.group?.name.clone())),
            status,
            headers,
            shadow: acl.is_shadow,
        },
        labels: verdict.labels().map(String::from).collect(),
        rules: walk.results,
    }
}

impl<'a, 'r> Walk<'a, 'r> {
    /// Returns whether the rules after these are reached.
    fn rules(&mut self, rules: &'a [Rule], group: Option<&Rule>, mut is_reached: bool) -> bool {
        for rule in rules {
            let matched = self
                .verdict
                .matches
                .iter()
                .find(|matched| std::ptr::eq(matched.rule, rule));
            let mut result = RuleResult {
                name: rule.name.clone(),
                group: group.map(|reference| reference.name.clone()),
                result: Finding::NotReached,
                action: matched.map(|matched| matched.action.name()),
                reasons: Vec::new(),
                labels: matched
                    .map(|matched| matched.outcome.labels.clone())
                    .unwrap_or_default(),
                count: None,
                notes: Vec::new(),
            };
            if is_reached {
                result.result = self.find(rule, matched, &mut result);
                self.add_labels(rule, matched);
            }
            let runs_group = result.result == Finding::RanGroup;
            self.results.push(result);
            if let (RuleKind::Group(inner), true) = (&rule.kind, runs_group) {
                is_reached = self.rules(&inner.rules, Some(rule), true) || inner.only_counts;
            } else if let Some(matched) = matched {
                let has_token = matched.token == Some(crate::token::Status::Accepted);
                // A request that cannot run a challenge may pass one without a token. In a group that only counts,
                // every action is Count.
                let only_counts = group.is_some_and(
                    |it| matches!(&it.kind, RuleKind::Group(inner) if inner.only_counts),
                );
                let is_spared = !only_counts && matched.action == ActionKind::Count;
                is_reached &=
                    has_token || is_spared || matched.outcome.action.kind() == ActionKind::Count;
            }
        }
        is_reached
    }

    fn find(&self, rule: &Rule, matched: Option<&Match>, result: &mut RuleResult) -> Finding {
        if let Some(matched) = matched {
            result.notes.push(format!(
                "Its action: {}",
                describe::outcome(matched.outcome)
            ));
        }
        let by_match = if matched.is_some() {
            Finding::Matched
        } else {
            Finding::NotMatched
        };
        let mut holds = |statement: &Statement| {
            reasons::decide(self.acl, statement, self.subject(), &mut result.reasons)
        };
        match &rule.kind {
            RuleKind::Match(statement, _) => {
                holds(statement);
                by_match
            }
            RuleKind::Bot(rule) => {
                result.reasons.push(Reason {
                    condition: rule.condition.clone(),
                    holds: matched.is_some(),
                    found: None,
                });
                by_match
            }
            RuleKind::Group(group) if group.scope.as_ref().is_none_or(&mut holds) => {
                Finding::RanGroup
            }
            RuleKind::Rate(rate, _) if rate.scope.as_ref().is_none_or(&mut holds) => {
                self.rate_rule(rule, rate, result)
            }
            RuleKind::Group(_) | RuleKind::Rate(..) => Finding::OutOfScope,
        }
    }

    fn rate_rule(&self, rule: &Rule, rate: &RateStatement, result: &mut RuleResult) -> Finding {
        let listed = self
            .verdict
            .instances
            .iter()
            .find(|(counted_by, _)| std::ptr::eq(*counted_by, rule));
        let Some((_, Some(instance))) = listed else {
            let is_missing = |part: &&_| {
                rate.reader
                    .keys(std::slice::from_ref(*part), self.subject())
                    .is_ok_and(|keys| keys.is_empty())
            };
            let missing = rate.parts.iter().chain(&rate.distinct).filter(is_missing);
            result.notes.extend(
                missing.map(|part| format!("The request has no {}", describe::key(rate, part))),
            );
            return Finding::MissingKey;
        };
        let (standing, policy) = (instance.standing, self.verdict.policy_of(rate));
        let names = rate.parts.iter().map(|part| describe::key(rate, part));
        let values = self.acl.logging.redaction.key(&rate.parts, &instance.key);
        let cost = rate
            .options
            .as_ref()
            .and_then(|options| options.cost.as_ref())
            .filter(|cost| !cost.is_in_response());
        result.count = Some(Count {
            key: names.zip(values).collect(),
            count: standing.count,
            limit: policy
                .thresholds
                .get(standing.passed.unwrap_or(0))
                .map_or(0, |tier| tier.limit),
            window_sec: policy.window.seconds,
            span: super::describe::span(policy),
            cost: cost
                .and(self.verdict.terms_of(rate))
                .map(|terms| terms.cost),
        });
        result
            .notes
            .extend(describe::rate_options::sentences(self.acl, rate));
        if standing.banned {
            let seconds = standing
                .clear_at
                .saturating_sub(self.verdict.time)
                .div_ceil(SECOND);
            result.notes.push(format!(
                "The ban ends in {}",
                describe::duration(seconds as u32)
            ));
            return Finding::Banned;
        }
        standing
            .passed
            .map_or(Finding::WithinLimit, |_| Finding::OverLimit)
    }

    fn add_labels(&mut self, rule: &'a Rule, matched: Option<&'a Match>) {
        for geo in &rule.geo_labels {
            geo.add(self.inspector.request, &mut self.labels);
        }
        for label in matched.iter().flat_map(|matched| &matched.outcome.labels) {
            self.labels.add(label.as_str());
        }
        // The groups that are code add labels of their own, which are in no rule's outcome.
        if let RuleKind::Bot(_) = rule.kind {
            let is_of_a_rule = |label: &str| {
                self.verdict
                    .outcomes()
                    .any(|outcome| outcome.labels.iter().any(|own| own == label))
            };
            let of_detectors = self
                .verdict
                .labels()
                .filter(|label| label.starts_with("awswaf:managed:") && !is_of_a_rule(label));
            for label in of_detectors.collect::<Vec<_>>() {
                self.labels.add(label);
            }
        }
    }

    fn subject(&self) -> Subject<'_, 'r> {
        Subject {
            inspector: self.inspector,
            labels: &self.labels,
        }
    }
}
