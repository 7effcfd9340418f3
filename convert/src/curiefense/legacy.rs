//! Upgrades the formats that Curiefense had before 1.5, and between 1.5 and its last version.

use anyhow::{Result, bail};
use serde_json::{Value, json};

use crate::value::{each_object, has, items, members};

/// Whether it is a limit with a `ttl` and one threshold.
pub(crate) fn is_limit(value: &Value) -> bool {
    has(value, "ttl") && has(value, "limit")
}

/// Leaves an `include` or `exclude` that is more than tags as it is, for [`check_limit`].
pub(crate) fn update_limit(limit: &mut Value) {
    let Some(object) = limit.as_object_mut() else {
        return;
    };
    let mut take = |member| object.remove(member).unwrap_or_default();
    let (timeframe, mut threshold) = (
        take("ttl"),
        json!({ "limit": take("limit"), "action": take("action") }),
    );
    each_object(&mut threshold, &mut |parameters| {
        if let Some(seconds) = parameters.remove("ttl") {
            parameters.insert("duration".to_owned(), seconds);
        }
    });
    limit["timeframe"] = timeframe;
    limit["thresholds"] = json!([threshold]);
    for member in ["include", "exclude"] {
        let conditions: Vec<_> = members(&limit[member])
            .flat_map(|(_, conditions)| members(conditions))
            .collect();
        let tags = &limit[member]["attrs"]["tags"];
        if limit[member].is_object() && conditions.len() == usize::from(!tags.is_null()) {
            limit[member] = match tags {
                Value::String(tag) => json!([tag]),
                tags => items(tags).into(),
            };
        }
    }
}

pub(crate) fn check_limit(limit: &Value) -> Result<()> {
    match ["include", "exclude"]
        .iter()
        .find(|member| limit[member].is_object())
    {
        Some(member) => bail!(
            "{member:?} has conditions, as before Curiefense 1.5. Move them to a global filter, and list its tag here"
        ),
        None => Ok(()),
    }
}

/// Actions that are kept under their ids, as a list.
pub(crate) fn listed_actions(value: &Value) -> Option<Value> {
    let action = |(id, action): (&String, &Value)| {
        let is_action = action["type"].is_string()
            && members(action).all(|(name, _)| name == "type" || name == "params");
        is_action.then(|| json!({ "id": id, "type": action["type"], "params": action.get("params").unwrap_or(&json!({})) }))
    };
    let actions: Vec<_> = members(value).map(action).collect::<Option<_>>()?;
    (!actions.is_empty()).then(|| actions.into())
}
