//! A web ACL in plain words, as it will run.

pub(super) mod rate_options;
pub(super) mod statement;

use crate::acl::action::Action;
use crate::acl::{Outcome, Rule, RuleKind, WebAcl};
use crate::rate::RateStatement;
use crate::rate::part::{KeyPart, Text};
use crate::statement::Statement;
use crate::statement::transform::Transform;
use crate::terminal::plain;
use crate::terminal::quoted;
use crate::token::Proof;
use statement::{fingerprint, statement, transforms};

const CROSS_SITE_POSTS: &str = "A cross-site POST, as from a sign-in or payment provider, passes a challenge only \
    with a token, over HTTPS.\nTo exempt one, leave its path out of the rule's scope, or allow it in an earlier rule.\n";

/// Each rule in the order in which they run, then the default action.
pub fn describe(acl: &WebAcl) -> String {
    let mut lines = vec![format!("Web ACL {}", quoted(&acl.name))];
    rules(acl, &acl.rules, "", &mut lines);
    if let Some(fleet) = &acl.fleet {
        let cluster = quoted(&fleet.cluster);
        lines.insert(
            1,
            format!("Counts are shared through the cluster {cluster}."),
        );
    }
    lines.push(format!("Otherwise: {}.\n", outcome(&acl.default)));
    if acl
        .rate_statements()
        .any(|rate| rate.policy.ids().count() > 1)
    {
        lines.push("An edit of a limit keeps its rule's counts and bans.\n".into());
    }
    if acl.tokens.is_some() {
        lines.push(CROSS_SITE_POSTS.into());
    }
    lines.join("\n")
}

fn rules(acl: &WebAcl, list: &[Rule], indent: &str, lines: &mut Vec<String>) {
    for (number, rule) in (1..).zip(list) {
        lines.push(format!("{indent}{number}. {}", rule.name));
        let indent = format!("{indent}   ");
        let condition = |scope: &Option<Statement>| match scope {
            Some(scope) => format!(" where {}", statement(acl, scope)),
            None => String::new(),
        };
        match &rule.kind {
            RuleKind::Match(test, then) => {
                lines.push(format!(
                    "{indent}If {}: {}.",
                    statement(acl, test),
                    outcome(then)
                ));
            }
            RuleKind::Rate(rate, outcomes) => {
                lines.push(format!(
                    "{indent}{}{}.",
                    counted(rate),
                    condition(&rate.scope)
                ));
                let within = span(&rate.policy);
                for (threshold, then) in rate.policy.thresholds.iter().zip(outcomes) {
                    let ban = threshold
                        .ban_seconds
                        .map(|seconds| format!(", as a ban of {}", duration(seconds)));
                    let (limit, then, ban) =
                        (threshold.limit, outcome(then), ban.unwrap_or_default());
                    lines.push(format!("{indent}Over {limit} {within}: {then}{ban}."));
                }
                lines.extend(
                    rate_options::sentences(acl, rate)
                        .iter()
                        .map(|sentence| format!("{indent}{sentence}.")),
                );
            }
            RuleKind::Bot(rule) => {
                let then = outcome(&rule.outcome);
                lines.push(format!("{indent}If {}: {then}.", rule.condition));
            }
            RuleKind::Group(group) => {
                let only = if group.only_counts {
                    ", only counting its result"
                } else {
                    ""
                };
                let (name, condition) = (quoted(&group.name), condition(&group.scope));
                lines.push(format!("{indent}Runs the group {name}{condition}{only}:"));
                for terms in group.bot_control.iter().flat_map(|bots| bots.allow.terms()) {
                    let (admits, rule) = (terms.admits, terms.rule);
                    lines.push(format!(
                        "{indent}Lets in {admits}; only {rule} applies to those."
                    ));
                }
                rules(acl, &group.rules, &indent, lines);
            }
        }
    }
}

pub(super) fn outcome(outcome: &Outcome) -> String {
    let (verb, headers) = match &outcome.action {
        Action::Allow(headers) => ("allow".into(), &headers[..]),
        Action::Count(headers) => ("count".into(), &headers[..]),
        Action::Block(response) => (format!("block with {}", response.status), &[][..]),
        Action::RequireToken(requirement) => {
            let what = match requirement.proof {
                Proof::Challenge => "a challenge",
                Proof::Captcha => "a CAPTCHA",
            };
            let within = duration(requirement.immunity);
            (
                format!("require {what} solved within {within}"),
                &requirement.headers[..],
            )
        }
    };
    let overridden = outcome.overridden.map(|_| "by override".to_owned());
    let headers = headers
        .iter()
        .map(|header| format!("add the header {}", header.name));
    let labels = outcome
        .labels
        .iter()
        .map(|label| format!("add the label {}", plain(label)));
    let parts: Vec<_> = [verb]
        .into_iter()
        .chain(overridden)
        .chain(headers)
        .chain(labels)
        .collect();
    parts.join(", ")
}

/// In the largest unit that divides it, such as "5 minutes" or "90 seconds".
pub fn duration(seconds: impl Into<u64>) -> String {
    let seconds = seconds.into();
    let units = [(86_400, "day"), (3600, "hour"), (60, "minute")];
    let unit = units
        .into_iter()
        .find(|(length, _)| seconds.is_multiple_of(*length));
    let (length, name) = unit.unwrap_or((1, "second"));
    format!(
        "{} {name}{}",
        seconds / length,
        if seconds == length { "" } else { "s" }
    )
}

fn counted(rate: &RateStatement) -> String {
    let what = match &rate.distinct {
        Some(part) => format!("distinct values of {}", key(rate, part)),
        None => "requests".into(),
    };
    let has_failures = rate
        .options
        .as_ref()
        .is_some_and(|options| options.failure.is_some());
    let what = match &rate.distinct {
        Some(_) if has_failures => what + " in failed requests",
        None if has_failures => "failed requests".into(),
        _ => what,
    };
    let keys: Vec<_> = rate.parts.iter().map(|part| key(rate, part)).collect();
    if keys.is_empty() {
        format!("Counts all {what} together")
    } else {
        format!("Counts {what} for each {}", keys.join(" and "))
    }
}

pub(super) fn key(rate: &RateStatement, part: &KeyPart) -> String {
    let mut name = match part {
        KeyPart::Address => "client address".into(),
        KeyPart::ForwardedAddress => "address".into(),
        KeyPart::Method => "method".into(),
        KeyPart::Host => "host".into(),
        KeyPart::Asn => "autonomous system".into(),
        KeyPart::Country => "country".into(),
        KeyPart::Region => "region".into(),
        KeyPart::Organization => "organisation".into(),
        KeyPart::Network => "network".into(),
        KeyPart::Fingerprint(kind, _) => fingerprint(*kind).into(),
        KeyPart::Labels(namespace) => format!("set of labels in {}", namespace.key),
        KeyPart::Session(parts) => {
            let parts: Vec<_> = parts.iter().map(|part| key(rate, part)).collect();
            format!("session ({})", parts.join(", else "))
        }
        KeyPart::Text(source, steps) => {
            let source = match source {
                Text::Path => "path".into(),
                Text::PathSegment(index) => format!("path segment {index}"),
                Text::Query => "query".into(),
                Text::Header(name) => format!("header {name}"),
                Text::Cookie(name) => format!("cookie {}", plain(name)),
                Text::QueryArgument(name) => format!("query argument {}", plain(name)),
                Text::BasicUser => "Basic user name".into(),
                Text::Claim(name) => format!("verified claim {}", plain(name)),
                Text::Argument(name, _) => format!("argument {}", plain(name)),
            };
            // The short form trims every key, and no reader expects anything else.
            let notable = steps
                .iter()
                .copied()
                .filter(|step| *step != Transform::TrimValue);
            source + &transforms(&Vec::from_iter(notable))
        }
    };
    if let Some(forwarded) = rate
        .reader
        .forwarded
        .as_ref()
        .filter(|_| part.follows_forwarding())
    {
        name.push_str(&format!(" in {}", forwarded.header));
    }
    let prefix = rate.reader.ipv6_prefix_length;
    if prefix < 128 && matches!(part, KeyPart::Address | KeyPart::ForwardedAddress) {
        name.push_str(&format!(" (IPv6 by /{prefix})"));
    }
    name
}

/// A rule's window in words that follow a number.
pub(super) fn span(policy: &crate::store::Policy) -> String {
    match policy.window.period() {
        _ if policy.is_concurrent() => "under way at once".into(),
        Some(period) => format!("in a calendar {} (UTC)", period.name()),
        None if policy.window.fixed => {
            format!("in a fixed window of {}", duration(policy.window.seconds))
        }
        None => format!("in {}", duration(policy.window.seconds)),
    }
}
