//! A rate rule's failures, costs, limits of single requests and growing bans, in plain words.

use super::duration;
use super::statement::statement;
use crate::SECOND;
use crate::acl::WebAcl;
use crate::config::problem::quoted;
use crate::rate::RateStatement;
use crate::rate::options::{Failure, LONGEST_WAIT, RateOptions};
use crate::store::{HANG_UPS_PER_FAILURE, Timing};

/// Returns sentences without their full stops, which the caller adds.
pub(crate) fn sentences(acl: &WebAcl, rate: &RateStatement) -> Vec<String> {
    let mut sentences = Vec::new();
    if let Some(options) = &rate.options {
        sentences.extend(counting(options));
        let tiers_at = |limit| {
            let policy = options.with_limit(&rate.policy, limit);
            let limits: Vec<_> = policy
                .thresholds
                .iter()
                .map(|tier| tier.limit.to_string())
                .collect();
            if limits.len() > 1 {
                format!(", and the tiers are at {}", limits.join(", "))
            } else {
                String::new()
            }
        };
        for (index, (test, limit)) in options.limit_overrides.iter().enumerate() {
            let start = if index == 0 { "If" } else { "Else if" };
            sentences.push(format!(
                "{start} {}, the limit is {limit}{}",
                statement(acl, test),
                tiers_at(*limit)
            ));
        }
        if let Some(header) = &options.limit_header {
            let start = if options.limit_overrides.is_empty() {
                "The"
            } else {
                "Else the"
            };
            let tiers = if rate.policy.thresholds.len() > 1 {
                ", and the tiers keep their ratio to it"
            } else {
                ""
            };
            sentences.push(format!(
                "{start} header {} can give another limit, up to {}{tiers}",
                header.name, header.max
            ));
        }
    }
    if let Some(escalation) = rate.policy.escalation() {
        sentences.push(format!(
            "Each further ban is {} times as long as the last, up to {}; a ban is forgotten {} after it ends",
            escalation.factor_thousandths as f64 / 1000.0,
            duration(escalation.max_seconds),
            duration(escalation.forget_seconds)
        ));
    }
    sentences
}

fn counting(options: &RateOptions) -> Vec<String> {
    let failure = options.failure.as_ref().map(|failure| match failure {
        Failure::Status(codes) => {
            let codes: Vec<_> = codes.iter().map(u16::to_string).collect();
            format!(
                "A failure is a response with the status {}",
                codes.join(" or ")
            )
        }
        Failure::Header { name, values } => {
            let values: Vec<_> = values.iter().map(|value| quoted(value)).collect();
            format!(
                "A failure is a response whose header {name} is {}",
                values.join(" or ")
            )
        }
    });
    let cost = options.cost.as_ref().map(|cost| {
        let side = if cost.is_in_response {
            "response"
        } else {
            "request"
        };
        format!(
            "A request's cost is the number in the {side} header {}, or else {}",
            cost.header, cost.default
        )
    });
    let timing = match options.timing {
        Timing::UnlessRefused => Some("Requests that it refuses are not counted".into()),
        _ if options.counts_in_flight() => Some(format!(
            "A request that could pass the limit waits up to {} seconds for the answers to earlier ones",
            LONGEST_WAIT / SECOND
        )),
        Timing::AtOnce | Timing::OnResponse { .. } => None,
    };
    let hang_ups = options.failure.as_ref().map(|_| {
        format!(
            "Hang-ups count apart, against {HANG_UPS_PER_FAILURE} times the limit, and start no ban"
        )
    });
    [failure, cost, timing, hang_ups]
        .into_iter()
        .flatten()
        .collect()
}
