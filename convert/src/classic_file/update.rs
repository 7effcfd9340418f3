//! UpdateRateBasedRule, with Classic's own names for its errors.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::aws::catalog::PREDICATE_TYPES;
use crate::value::{boolean, each_object, items, number};

const INVALID_PARAMETER: &str = "WAFInvalidParameterException";
const MAX_RATE_LIMIT: u64 = 2_000_000_000;

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase", deny_unknown_fields)]
struct Request {
    rule_id: String,
    change_token: String,
    updates: Vec<Update>,
    rate_limit: Value,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase", deny_unknown_fields)]
struct Update {
    action: Action,
    predicate: Predicate,
}

#[derive(Deserialize)]
#[serde(rename_all = "UPPERCASE")]
enum Action {
    Insert,
    Delete,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase", deny_unknown_fields)]
struct Predicate {
    negated: bool,
    r#type: String,
    data_id: String,
}

/// On an error, `documents` must not be saved.
pub(crate) fn apply(request: &Value, token: &str, documents: &mut [Value]) -> Result<()> {
    let request = Request::deserialize(request).context(INVALID_PARAMETER)?;
    let limit = number(&request.rate_limit).filter(|limit| (1..=MAX_RATE_LIMIT).contains(limit));
    let limit = limit.with_context(|| {
        format!(
            "{INVALID_PARAMETER}: RateLimit is {}, not from 1 to {MAX_RATE_LIMIT}",
            request.rate_limit
        )
    })?;
    ensure!(
        request.change_token == token,
        "WAFStaleDataException: the ChangeToken has been used, or the file has changed since. Get a new one with `ratewall classic token`"
    );
    let sets = sets(documents);
    let mut results = Vec::new();
    for document in documents {
        each_object(document, &mut |object| {
            if object
                .get("RuleId")
                .is_some_and(|id| *id == request.rule_id)
                && object.contains_key("RateLimit")
            {
                object.insert("RateLimit".to_owned(), limit.into());
                results.push(update_predicates(object, &request.updates, &sets));
            }
        });
    }
    ensure!(
        !results.is_empty(),
        "WAFNonexistentContainerException: the file has no rate-based rule with the RuleId {:?}",
        request.rule_id
    );
    results.into_iter().collect()
}

/// The predicate type and the id of each set.
fn sets(documents: &mut [Value]) -> BTreeSet<(&'static str, String)> {
    let mut sets = BTreeSet::new();
    for document in documents {
        each_object(document, &mut |object| {
            for (predicate_type, set_type) in PREDICATE_TYPES {
                let id = object.get(&format!("{set_type}Id")).and_then(Value::as_str);
                sets.extend(id.map(|id| (predicate_type, id.to_owned())));
            }
        });
    }
    sets
}

fn update_predicates(
    rule: &mut Map<String, Value>,
    updates: &[Update],
    sets: &BTreeSet<(&str, String)>,
) -> Result<()> {
    let mut predicates = rule
        .get("MatchPredicates")
        .map(items)
        .unwrap_or_default()
        .to_vec();
    for (index, Update { action, predicate }) in updates.iter().enumerate() {
        let Predicate {
            negated,
            r#type: kind,
            data_id,
        } = predicate;
        let Some((_, set_type)) = PREDICATE_TYPES.iter().find(|(name, _)| name == kind) else {
            bail!(
                "{INVALID_PARAMETER}: Updates[{index}]: the Type is {kind:?}, not one of {}",
                PREDICATE_TYPES.map(|(name, _)| name).join(", ")
            );
        };
        let present = predicates
            .iter()
            .position(|known| known["DataId"] == *data_id && known["Type"] == *kind);
        let exact =
            present.filter(|at| boolean(&predicates[*at]["Negated"]).unwrap_or(false) == *negated);
        match (action, present, exact) {
            // A predicate can be deleted even if its set no longer exists.
            (Action::Delete, _, Some(at)) => drop(predicates.remove(at)),
            _ if !sets.contains(&(kind.as_str(), data_id.clone())) => {
                bail!(
                    "WAFNonexistentItemException: Updates[{index}]: the file has no {set_type} with the id {data_id:?}"
                )
            }
            (Action::Delete, ..) => {
                bail!(
                    "WAFInvalidOperationException: Updates[{index}]: the rule has no predicate on {data_id:?} with Negated {negated}"
                )
            }
            (Action::Insert, Some(_), _) => {
                bail!(
                    "WAFInvalidOperationException: Updates[{index}]: the rule already has a predicate on {data_id:?}"
                )
            }
            (Action::Insert, None, _) => {
                predicates.push(json!({ "Negated": negated, "Type": kind, "DataId": data_id }))
            }
        }
    }
    rule.insert("MatchPredicates".to_owned(), predicates.into());
    Ok(())
}
