//! An explanation as text for a terminal.

use std::fmt::{self, Display};

use super::{Explanation, FinalAction, Finding, RuleResult};
use crate::terminal::printable;
use crate::terminal::quoted;

impl Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut lines = Vec::new();
        for run in self.rules.chunk_by(|a, b| a.group == b.group) {
            // A managed group has dozens of rules, and those that did nothing need only their names.
            let is_idle = |rule: &&RuleResult| {
                rule.group.is_some()
                    && matches!(rule.result, Finding::NotMatched | Finding::NotReached)
            };
            let is_long = run.iter().filter(is_idle).count() > 5;
            let (idle, others): (Vec<_>, Vec<_>) =
                run.iter().partition(|rule| is_long && is_idle(rule));
            lines.extend(others.into_iter().flat_map(RuleResult::lines));
            for finding in [Finding::NotMatched, Finding::NotReached] {
                let names: Vec<_> = idle
                    .iter()
                    .filter(|rule| rule.result == finding)
                    .map(|rule| &*rule.name)
                    .collect();
                if !names.is_empty() {
                    lines.push(format!("  {}: {}", finding.words(), names.join(", ")));
                }
            }
        }
        if !self.labels.is_empty() {
            lines.extend([String::new(), "Labels:".into()]);
            lines.extend(self.labels.iter().map(|label| format!("  {label}")));
        }
        lines.extend([String::new(), self.verdict.sentence()]);
        lines.extend(
            self.verdict
                .headers
                .iter()
                .map(|(name, value)| format!("  {name}: {value}")),
        );
        lines
            .iter()
            .try_for_each(|line| writeln!(f, "{}", printable(line)))
    }
}

impl FinalAction {
    fn sentence(&self) -> String {
        let status = self
            .status
            .map(|status| format!(" with {status}"))
            .unwrap_or_default();
        let rule = self
            .rule
            .as_deref()
            .map_or("the default action".into(), |name| {
                format!("the rule {}", quoted(name))
            });
        let group = self
            .group
            .as_deref()
            .map(|name| format!(" in {}", quoted(name)))
            .unwrap_or_default();
        let shadow = if self.shadow {
            " The web ACL runs in shadow, so the request is forwarded."
        } else {
            ""
        };
        format!(
            "Verdict: {}{status}, by {rule}{group}.{shadow}",
            self.action
        )
    }
}

impl RuleResult {
    fn lines(&self) -> Vec<String> {
        let mut details = Vec::new();
        for reason in &self.reasons {
            let answer = if reason.holds { "yes" } else { "no" };
            let found = reason
                .found
                .as_ref()
                .map(|found| format!("; the request has {found}"));
            details.push(format!(
                "{answer}: {}{}",
                reason.condition,
                found.unwrap_or_default()
            ));
        }
        if let Some(count) = &self.count {
            details.extend(
                count
                    .key
                    .iter()
                    .map(|(name, value)| format!("key: {name} = {value}")),
            );
            details.extend(count.cost.map(|cost| format!("cost: {cost}")));
            details.push(format!(
                "count: {} with this request; the limit is {} {}",
                count.count, count.limit, count.span
            ));
        }
        details.extend(self.notes.iter().map(|note| format!("{note}.")));
        let indent = if self.group.is_some() { "  " } else { "" };
        let heading = format!("{indent}{}: {}", self.name, self.result.words());
        [heading]
            .into_iter()
            .chain(details.iter().map(|line| format!("{indent}  {line}")))
            .collect()
    }
}

impl Finding {
    fn words(self) -> &'static str {
        match self {
            Self::Matched => "matched",
            Self::NotMatched => "did not match",
            Self::OutOfScope => "out of scope",
            Self::MissingKey => "not counted, since the request lacks a key",
            Self::WithinLimit => "within the limit",
            Self::OverLimit => "over the limit",
            Self::Banned => "banned",
            Self::RanGroup => "ran its group",
            Self::NotReached => "not reached",
        }
    }
}
