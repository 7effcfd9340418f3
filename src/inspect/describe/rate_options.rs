//! A rate rule's failures, costs, limits of single requests and growing bans, in plain words.

use super::duration;
use super::statement::statement;
use crate::SECOND;
use crate::acl::WebAcl;
use crate::rate::RateStatement;
use crate::rate::failure::{Listed, Sign};
use crate::rate::options::{CostSource, LONGEST_WAIT, RateOptions};
use crate::store::{HANG_UPS_PER_FAILURE, Timing};
use crate::terminal::plain;
use crate::terminal::quoted;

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
    if rate.bans_address {
        sentences.push("A ban that blocks is an address ban, and covers every request".into());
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
    let failure = options.failure.as_ref().map(|failure| match &failure.sign {
        Sign::Status(codes) => {
            failure_sentence(codes, ["with the status", "without the status"], statuses)
        }
        Sign::Header(name, values) => failure_sentence(
            values,
            [
                &format!("whose header {name} is"),
                &format!("whose header {name} is not"),
            ],
            texts,
        ),
        Sign::Contains(values) => failure_sentence(
            values,
            ["whose body contains", "whose body does not contain"],
            texts,
        ),
        Sign::Json(pointer, values) => {
            let at = plain(pointer);
            failure_sentence(
                values,
                [
                    &format!("whose JSON at {at} is"),
                    &format!("whose JSON at {at} is not"),
                ],
                texts,
            )
        }
    });
    let cost = options.cost.as_ref().map(|cost| {
        let source = match &cost.source {
            CostSource::Header(name) => format!("the number in the request header {name}"),
            CostSource::ResponseHeader(name) => format!("the number in the response header {name}"),
            CostSource::ResponseJson(pointer) => {
                format!("the number at {} in the response's JSON", plain(pointer))
            }
            CostSource::LlmTokens => "the number of tokens that the model's answer reports".into(),
        };
        format!("A request's cost is {source}, or else {}", cost.default)
    });
    let timing = match options.timing {
        Timing::WhileUnderWay => Some("A request holds its place until its stream ends. Each proxy counts alone, even in a fleet".into()),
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

fn failure_sentence<T>(
    listed: &Listed<T>,
    [has, lacks]: [&str; 2],
    show: fn(&[T]) -> Vec<String>,
) -> String {
    match &listed.failures[..] {
        [] => format!(
            "A failure is a response below 500 {lacks} {}",
            show(&listed.successes).join(" or ")
        ),
        failures => format!(
            "A failure is a response {has} {}",
            show(failures).join(" or ")
        ),
    }
}

fn texts(values: &[String]) -> Vec<String> {
    values.iter().map(|value| quoted(value)).collect()
}

/// A whole class is written as `4xx`.
fn statuses(codes: &[u16]) -> Vec<String> {
    let classes = codes.chunk_by(|a, b| a / 100 == b / 100);
    let show = |class: &[u16]| match class {
        [first, ..] if class.len() == 100 => vec![format!("{}xx", first / 100)],
        codes => codes.iter().map(u16::to_string).collect(),
    };
    classes.flat_map(show).collect()
}
