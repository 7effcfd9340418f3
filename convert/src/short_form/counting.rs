//! A limit's `failures`, `cost`, `plans`, `limit_header` and `count_refused`.

use anyhow::Result;
use serde_json::{Value, json};

use super::conditions::{Effect, scope};
use super::limit::rate;
use super::node::Node;

pub(super) const MEMBERS: [&str; 5] =
    ["failures", "cost", "plans", "limit_header", "count_refused"];

/// Adds their members to a rate statement. `own_rate` is the limit's number and window.
pub(super) fn add(statement: &mut Value, limit: &Node, own_rate: (u64, u64)) -> Result<()> {
    if let Some(failures) = limit.optional("failures") {
        statement["ResponseInspection"] = inspection(&failures)?;
        // This is the default. It is written out because a rule's counts are kept under a hash of its statement.
        statement["CountInFlight"] = true.into();
    }
    if let Some(cost) = limit.optional("cost") {
        statement["Cost"] = cost_of(&cost)?;
    }
    if let Some(plans) = limit.optional("plans") {
        let plans = plans.items();
        let overrides = plans.iter().map(|each| plan(each, own_rate));
        statement["LimitOverrides"] = overrides.collect::<Result<_>>()?;
    }
    if let Some(header) = limit.optional("limit_header") {
        header.allow_only(&["name", "max"])?;
        statement["LimitHeader"] = json!({ "Name": header.member("name").header()?, "Max": header.member("max").number()? });
    }
    if let Some(flag) = limit.optional("count_refused") {
        statement["CountRefused"] = flag.flag()?.into();
    }
    Ok(())
}

fn inspection(failures: &Node) -> Result<Value> {
    if failures.is_object() {
        failures.allow_only(&["header", "values"])?;
        let (name, values) = (
            failures.member("header").header()?,
            failures.member("values").each(Node::text)?,
        );
        return Ok(json!({ "Header": { "Name": name, "FailureValues": values } }));
    }
    let codes = failures.each(|node| match node.number() {
        Ok(status @ 100..=599) => Ok(status),
        _ => node.expected(
            "a status such as 401, a list such as [401, 403], or {header: NAME, values: [...]}",
        ),
    })?;
    Ok(json!({ "StatusCode": { "FailureCodes": codes } }))
}

fn cost_of(cost: &Node) -> Result<Value> {
    cost.allow_only(&["header", "response_header", "default"])?;
    let mut native = match (cost.optional("header"), cost.optional("response_header")) {
        (Some(name), None) => json!({ "Header": { "Name": name.header()? } }),
        (None, Some(name)) => json!({ "ResponseHeader": { "Name": name.header()? } }),
        _ => return cost.fail("give exactly one of header and response_header"),
    };
    if let Some(default) = cost.optional("default") {
        native["Default"] = default.number()?.into();
    }
    Ok(native)
}

fn plan(plan: &Node, (own_count, window): (u64, u64)) -> Result<Value> {
    plan.allow_only(&["when", "unless", "limit"])?;
    let limit = plan.member("limit");
    let count = match limit.number() {
        Ok(count) => count,
        Err(_) => match rate(&limit)? {
            (count, own_window) if own_window == window => count,
            _ => {
                return limit
                    .expected("a number, or a rate with the same window as the limit's own");
            }
        },
    };
    let effect = if count > own_count {
        Effect::Exempts
    } else {
        Effect::Limits
    };
    let Some(statement) = scope(plan, effect)? else {
        return plan.fail("give a `when`, which says whose plan this is");
    };
    Ok(json!({ "Statement": statement, "Limit": count }))
}
