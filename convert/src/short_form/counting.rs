//! A limit's `failures`, `cost`, `plans`, `limit_header` and `count_refused`.

use anyhow::Result;
use serde_json::{Value, json};

use super::conditions::scope;
use super::limit::rate;
use super::node::Node;

pub(super) const MEMBERS: [&str; 5] =
    ["failures", "cost", "plans", "limit_header", "count_refused"];

/// Adds their members to a rate statement.
pub(super) fn add(statement: &mut Value, limit: &Node) -> Result<()> {
    if let Some(failures) = limit.member("failures").given() {
        statement["ResponseInspection"] = inspection(&failures)?;
        // Otherwise any number of parallel guesses would pass.
        statement["CountInFlight"] = true.into();
    }
    if let Some(cost) = limit.member("cost").given() {
        statement["Cost"] = cost_of(&cost)?;
    }
    if let Some(plans) = limit.member("plans").given() {
        let window = statement["EvaluationWindowSec"]
            .as_u64()
            .unwrap_or_default();
        statement["LimitOverrides"] = plans
            .items()
            .iter()
            .map(|each| plan(each, window))
            .collect::<Result<_>>()?;
    }
    if let Some(header) = limit.member("limit_header").given() {
        header.allow_only(&["name", "max"])?;
        statement["LimitHeader"] =
            json!({ "Name": header.member("name").text()?, "Max": header.member("max").number()? });
    }
    if let Some(flag) = limit.member("count_refused").given() {
        statement["CountRefused"] = flag.flag()?.into();
    }
    Ok(())
}

fn inspection(failures: &Node) -> Result<Value> {
    if failures.value.is_object() {
        failures.allow_only(&["header", "values"])?;
        let values = failures
            .member("values")
            .items()
            .iter()
            .map(Node::text)
            .collect::<Result<Vec<_>>>()?;
        return Ok(
            json!({ "Header": { "Name": failures.member("header").text()?, "FailureValues": values } }),
        );
    }
    let status = |node: &Node| match node.number() {
        Ok(status @ 100..=599) => Ok(status),
        _ => {
            node.expected("a status such as 401, a list of them, or {header: NAME, values: [...]}")
        }
    };
    let codes = failures
        .items()
        .iter()
        .map(status)
        .collect::<Result<Vec<_>>>()?;
    Ok(json!({ "StatusCode": { "FailureCodes": codes } }))
}

fn cost_of(cost: &Node) -> Result<Value> {
    cost.allow_only(&["header", "response_header", "default"])?;
    let mut native = match (
        cost.member("header").given(),
        cost.member("response_header").given(),
    ) {
        (Some(name), None) => json!({ "Header": { "Name": name.text()? } }),
        (None, Some(name)) => json!({ "ResponseHeader": { "Name": name.text()? } }),
        _ => return cost.fail("give exactly one of header and response_header"),
    };
    if let Some(default) = cost.member("default").given() {
        native["Default"] = default.number()?.into();
    }
    Ok(native)
}

fn plan(plan: &Node, window: u64) -> Result<Value> {
    plan.allow_only(&["when", "unless", "limit"])?;
    let Some(statement) = scope(plan)? else {
        return plan.fail("give a `when`, which says whose plan this is");
    };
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
    Ok(json!({ "Statement": statement, "Limit": count }))
}
