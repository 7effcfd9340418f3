//! A limit's `failures`, `cost`, `plans`, `limit_header` and `count_refused`.

use anyhow::Result;
use serde_json::{Value, json};

use super::conditions::{Effect, scope};
use super::failures::inspection;
use super::lists::Lists;
use super::node::Node;
use super::rate::Rate;

pub(super) const MEMBERS: [&str; 5] =
    ["failures", "cost", "plans", "limit_header", "count_refused"];

/// Adds their members to a rate statement.
pub(super) fn add(
    statement: &mut Value,
    limit: &Node,
    own_rate: Rate,
    lists: &Lists,
) -> Result<()> {
    if let Some(failures) = limit.optional("failures") {
        statement["ResponseInspection"] = inspection(&failures)?;
    }
    if let Some(cost) = limit.optional("cost") {
        statement["Cost"] = cost_of(&cost)?;
    }
    if let Some(plans) = limit.optional("plans") {
        let plans = plans.items();
        let overrides = plans.iter().map(|each| plan(each, own_rate, lists));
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

fn cost_of(cost: &Node) -> Result<Value> {
    if !cost.is_object() {
        return match cost.keyword().as_deref() {
            Ok("llm_tokens") => Ok(json!({ "LlmTokens": {} })),
            _ => cost.expected(
                "llm_tokens, {response_json: /POINTER}, {response_header: NAME} or {header: NAME}",
            ),
        };
    }
    const SOURCES: [&str; 4] = ["header", "response_header", "response_json", "llm_tokens"];
    cost.allow_only(&[&SOURCES[..], &["default"]].concat())?;
    let mut native = match SOURCES.map(|name| cost.optional(name)) {
        [Some(name), None, None, None] => json!({ "Header": { "Name": name.header()? } }),
        [None, Some(name), None, None] => json!({ "ResponseHeader": { "Name": name.header()? } }),
        [None, None, Some(at), None] => json!({ "ResponseJson": { "Pointer": at.pointer()? } }),
        [None, None, None, Some(flag)] if flag.flag()? => json!({ "LlmTokens": {} }),
        _ => {
            return cost.fail(
                "give exactly one of header, response_header, response_json and llm_tokens: true",
            );
        }
    };
    if let Some(default) = cost.optional("default") {
        native["Default"] = default.number()?.into();
    }
    Ok(native)
}

fn plan(plan: &Node, own_rate: Rate, lists: &Lists) -> Result<Value> {
    plan.allow_only(&["when", "unless", "limit", "concurrent"])?;
    let count = own_rate.of_plan(plan)?;
    let effect = if count > own_rate.count {
        Effect::Exempts
    } else {
        Effect::Limits
    };
    let Some(statement) = scope(plan, effect, lists)? else {
        return plan.fail("give a `when`, which says whose plan this is");
    };
    Ok(json!({ "Statement": statement, "Limit": count }))
}
