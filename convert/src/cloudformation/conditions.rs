//! Evaluates a template's `Conditions`.

use std::collections::BTreeSet;

use serde_json::Value;

use super::template::Template;
use crate::unresolved::{self, Unresolved};
use crate::value::{boolean, items, members, only_member, text};

const MAX_CONDITION_DEPTH: usize = 200;

impl Template<'_> {
    /// Adds to a missing parameter's description the values that conditions compare it with.
    /// Some templates say nothing else about which values it takes.
    pub(super) fn with_comparisons(&self, name: &str, mut pending: Unresolved) -> Unresolved {
        fn collect(value: &Value, name: &str, found: &mut BTreeSet<String>) {
            let sides = items(&value["Fn::Equals"]);
            if sides.iter().any(|side| side["Ref"] == name) {
                found.extend(
                    sides
                        .iter()
                        .filter_map(text)
                        .map(|side| format!("{side:?}")),
                );
            }
            let inner = members(value).map(|(_, inner)| inner).chain(items(value));
            inner.for_each(|inner| collect(inner, name, found));
        }
        let mut found = BTreeSet::new();
        collect(&self.document["Conditions"], name, &mut found);
        if !found.is_empty() && self.document["Parameters"][name]["AllowedValues"].is_null() {
            let found = Vec::from_iter(found).join(", ");
            pending
                .iter_mut()
                .for_each(|missing| missing.description += &format!("; compared with {found}"));
        }
        pending
    }

    pub(crate) fn condition(&self, name: &str) -> Result<bool, Unresolved> {
        if let Some(known) = self.conditions.borrow().get(name) {
            return known.clone();
        }
        let definition = self.document["Conditions"].get(name);
        let definition =
            definition.ok_or_else(|| self.error(format!("the condition {name} is not defined")))?;
        let remember = |result| self.conditions.borrow_mut().insert(name.to_owned(), result);
        remember(Err(
            self.error(format!("the condition {name} depends on itself"))
        ));
        let was_evaluating_name = self.is_evaluating_name.replace(false);
        let result = self.evaluate_condition(definition);
        self.is_evaluating_name.set(was_evaluating_name);
        remember(result.clone());
        result
    }

    pub(crate) fn evaluate_condition(&self, value: &Value) -> Result<bool, Unresolved> {
        let depth = self.condition_depth.get();
        if depth > MAX_CONDITION_DEPTH {
            return Err(self.error(format!(
                "conditions are nested more than {MAX_CONDITION_DEPTH} deep"
            )));
        }
        self.condition_depth.set(depth + 1);
        let result = match only_member(value) {
            Some(("Condition", Value::String(name))) => self.condition(name),
            Some(("Fn::Not", Value::Array(list))) if list.len() == 1 => {
                self.evaluate_condition(&list[0]).map(|holds| !holds)
            }
            Some(("Fn::And", Value::Array(list))) => self.short_circuit(false, list),
            Some(("Fn::Or", Value::Array(list))) => self.short_circuit(true, list),
            Some(("Fn::Equals", sides @ Value::Array(list))) if list.len() == 2 => {
                unresolved::require_known(self.evaluate(sides)).map(|sides| {
                    text(&sides[0])
                        .map_or(sides[0] == sides[1], |left| Some(left) == text(&sides[1]))
                })
            }
            _ => unresolved::require_known(self.evaluate(value)).and_then(|result| {
                boolean(&result).ok_or_else(|| self.error(format!("{value} is not a condition")))
            }),
        };
        self.condition_depth.set(depth);
        result
    }

    /// One operand that is `decisive` gives the result of an And or an Or, even if the others are not known.
    fn short_circuit(&self, decisive: bool, operands: &[Value]) -> Result<bool, Unresolved> {
        let mut pending = Unresolved::new();
        for operand in operands {
            match self.evaluate_condition(operand) {
                Ok(holds) if holds == decisive => return Ok(decisive),
                Ok(_) => {}
                Err(values) => pending.extend(values),
            }
        }
        if pending.is_empty() {
            Ok(!decisive)
        } else {
            Err(unresolved::deduplicated(pending))
        }
    }

    /// The resource's condition, if it is known not to hold.
    pub(crate) fn disabled_by(&self, resource: &Value) -> Option<String> {
        let name = resource["Condition"].as_str();
        let own = name.filter(|name| self.condition(name) == Ok(false));
        own.map(str::to_owned)
            .or_else(|| self.stack_disabled_by.clone())
    }
}
