//! One template: its values, conditions, names and references.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value};

use super::open::{self, Open};
use super::{Parameters, kind_of};
use crate::value::{boolean, items, members, only_member, text};

/// Bounds the text that functions produce, since each can multiply that of the ones inside it.
const MAX_TEXT: usize = 64 << 20;
const MAX_CONDITION_DEPTH: usize = 200;
/// Stands in for `AWS::AccountId`, which rules meet only in ARNs and label prefixes.
const ACCOUNT: &str = "000000000000";

pub(super) struct Template<'a> {
    pub origin: &'a str,
    pub document: &'a Value,
    pub resources: Value,
    pub parameters: &'a Parameters,
    pub imports: &'a BTreeMap<String, Value>,
    conditions: RefCell<BTreeMap<String, Result<bool, Open>>>,
    condition_depth: Cell<usize>,
    text_left: Cell<usize>,
    /// Set while a name is evaluated, in which an open value is simply left out.
    pub naming: Cell<bool>,
    left_out_of_names: RefCell<BTreeSet<String>>,
}

impl<'a> Template<'a> {
    pub fn new(
        origin: &'a str,
        document: &'a Value,
        resources: Value,
        parameters: &'a Parameters,
        imports: &'a BTreeMap<String, Value>,
    ) -> Template<'a> {
        Template {
            origin,
            document,
            resources,
            parameters,
            imports,
            conditions: RefCell::default(),
            condition_depth: Cell::new(0),
            text_left: Cell::new(MAX_TEXT),
            naming: Cell::new(false),
            left_out_of_names: RefCell::default(),
        }
    }

    pub fn fault(&self, what: impl std::fmt::Display) -> Open {
        open::fault(format!("{}: {what}", self.origin))
    }

    pub fn spend(&self, bytes: usize) -> Result<(), Open> {
        let left = self.text_left.get().checked_sub(bytes);
        self.text_left.set(left.unwrap_or(0));
        left.map(drop).ok_or_else(|| {
            self.fault(format!(
                "functions expand to more than {} MiB",
                MAX_TEXT >> 20
            ))
        })
    }

    /// A WAF resource's properties. It always has a name.
    pub fn properties(&self, id: &str) -> Value {
        let mut properties = self.resources[id]["Properties"].clone();
        if let Some(properties) = properties.as_object_mut() {
            properties.remove("Scope");
            properties.insert("Name".to_owned(), self.resource_name(id).into());
        }
        self.evaluate(&properties)
    }

    fn resource_name(&self, id: &str) -> String {
        self.name(&self.resources[id]["Properties"]["Name"])
            .unwrap_or_else(|| id.to_owned())
    }

    /// Text that no decision depends on, from as much of it as is known.
    pub fn name(&self, value: &Value) -> Option<String> {
        let was_naming = self.naming.replace(true);
        let name = text(&self.evaluate(value));
        self.naming.set(was_naming);
        let name = name?.trim_matches(['-', '_', ' ']).replace("--", "-");
        (!name.is_empty()).then_some(name)
    }

    /// `AWS::NoValue` is null, and an open value is a marker.
    pub fn evaluate(&self, value: &Value) -> Value {
        let result = match (value, only_member(value)) {
            (_, Some((name, argument))) if name == "Ref" || name.starts_with("Fn::") => {
                self.call(name, argument)
            }
            (Value::Object(object), _) => Ok(self.evaluate_members(object).into()),
            (Value::Array(list), _) => Ok(list
                .iter()
                .map(|item| self.evaluate(item))
                .filter(|item| !item.is_null())
                .collect()),
            (Value::String(text), _) => self.resolve_dynamic(text),
            _ => Ok(value.clone()),
        };
        self.or_left_out(result)
            .unwrap_or_else(|open| open::marker(&open))
    }

    pub fn or_left_out(&self, result: Result<Value, Open>) -> Result<Value, Open> {
        match result {
            Err(open) if self.naming.get() => {
                self.left_out_of_names
                    .borrow_mut()
                    .extend(open.into_iter().filter_map(|need| need.parameter));
                Ok("".into())
            }
            result => result,
        }
    }

    fn evaluate_members(&self, object: &Map<String, Value>) -> Map<String, Value> {
        let mut evaluated = Map::new();
        for (name, value) in object {
            let value = match name.as_str() {
                // Left unevaluated, as nothing reads them.
                "Tags" | "Capacity" | "SampledRequestsEnabled" | "CloudWatchMetricsEnabled" => {
                    Value::Object(Map::new())
                }
                "Description" | "MetricName" => self.name(value).into(),
                "Name" if object.contains_key("Statement") => {
                    // Priorities differ, and so the rules' names must.
                    let priority = object.get("Priority").and_then(|it| self.name(it));
                    let by_priority = || format!("rule-{}", priority.unwrap_or_default());
                    self.name(value).unwrap_or_else(by_priority).into()
                }
                // YAML's `Allow:` with nothing after it is not `AWS::NoValue`.
                _ if value.is_null() => {
                    evaluated.insert(name.clone(), Value::Null);
                    continue;
                }
                _ => self.evaluate(value),
            };
            if !value.is_null() {
                evaluated.insert(name.clone(), value);
            }
        }
        evaluated
    }

    /// `Ref`, and `Fn::GetAtt` with its two names joined by a dot.
    pub fn reference(&self, name: &str) -> Result<Value, Open> {
        if let Some(declaration) = self.document["Parameters"].get(name) {
            return self
                .parameters
                .value(name, declaration)
                .map_err(|open| self.with_comparisons(name, open));
        }
        let (id, attribute) = name.split_once('.').unwrap_or((name, ""));
        let resource_type = self.resources[id]["Type"].as_str();
        if resource_type.and_then(kind_of).is_some() {
            return Ok(match attribute {
                // A name that is being worked out may be this very one.
                "LabelNamespace" if !self.naming.get() => {
                    let kind = if resource_type == Some("AWS::WAFv2::WebACL") {
                        "webacl"
                    } else {
                        "rulegroup"
                    };
                    let account = self.parameters.given("AWS::AccountId").unwrap_or(ACCOUNT);
                    format!("awswaf:{account}:{kind}:{}:", self.resource_name(id)).into()
                }
                _ => id.into(),
            });
        }
        if let Some(value) = self.parameters.given(name) {
            return Ok(value.into());
        }
        match (name, resource_type) {
            ("AWS::NoValue", _) => Ok(Value::Null),
            ("AWS::Partition", _) => Ok("aws".into()),
            ("AWS::URLSuffix", _) => Ok("amazonaws.com".into()),
            ("AWS::AccountId", _) if !self.naming.get() => Ok(ACCOUNT.into()),
            _ if name.starts_with("AWS::") => {
                Err(open::parameter(name, "set by CloudFormation".to_owned()))
            }
            (_, Some(kind)) => Err(open::parameter(
                name,
                format!("known only once that {kind} is deployed"),
            )),
            // Perhaps another file has it.
            (_, None) if attribute == "Arn" => Ok(id.into()),
            (_, None) => Err(open::parameter(
                name,
                format!("{} does not declare it", self.origin),
            )),
        }
    }

    /// Adds the values that conditions look for, which is all that some templates say of a parameter.
    fn with_comparisons(&self, name: &str, mut open: Open) -> Open {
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
            open.iter_mut()
                .for_each(|need| need.about += &format!("; compared with {found}"));
        }
        open
    }

    pub fn condition(&self, name: &str) -> Result<bool, Open> {
        if let Some(known) = self.conditions.borrow().get(name) {
            return known.clone();
        }
        let definition = self.document["Conditions"].get(name);
        let definition =
            definition.ok_or_else(|| self.fault(format!("the condition {name} is not defined")))?;
        let remember = |result| self.conditions.borrow_mut().insert(name.to_owned(), result);
        remember(Err(
            self.fault(format!("the condition {name} depends on itself"))
        ));
        let was_naming = self.naming.replace(false);
        let result = self.truth(definition);
        self.naming.set(was_naming);
        remember(result.clone());
        result
    }

    pub fn truth(&self, value: &Value) -> Result<bool, Open> {
        let depth = self.condition_depth.get();
        if depth > MAX_CONDITION_DEPTH {
            return Err(self.fault(format!(
                "conditions are nested more than {MAX_CONDITION_DEPTH} deep"
            )));
        }
        self.condition_depth.set(depth + 1);
        let result = match only_member(value) {
            Some(("Condition", Value::String(name))) => self.condition(name),
            Some(("Fn::Not", Value::Array(list))) if list.len() == 1 => {
                self.truth(&list[0]).map(|holds| !holds)
            }
            Some(("Fn::And", Value::Array(list))) => self.decided_by(false, list),
            Some(("Fn::Or", Value::Array(list))) => self.decided_by(true, list),
            Some(("Fn::Equals", sides @ Value::Array(list))) if list.len() == 2 => {
                open::known(self.evaluate(sides)).map(|sides| {
                    text(&sides[0])
                        .map_or(sides[0] == sides[1], |left| Some(left) == text(&sides[1]))
                })
            }
            _ => open::known(self.evaluate(value)).and_then(|result| {
                boolean(&result).ok_or_else(|| self.fault(format!("{value} is not a condition")))
            }),
        };
        self.condition_depth.set(depth);
        result
    }

    /// One operand that is `decisive` settles an And or an Or, even if others are open.
    fn decided_by(&self, decisive: bool, operands: &[Value]) -> Result<bool, Open> {
        let mut open = Open::new();
        for operand in operands {
            match self.truth(operand) {
                Ok(holds) if holds == decisive => return Ok(decisive),
                Ok(_) => {}
                Err(needs) => open.extend(needs),
            }
        }
        if open.is_empty() {
            Ok(!decisive)
        } else {
            Err(open::distinct(open))
        }
    }

    /// The resource's condition, if it is known not to hold.
    pub fn switched_off(&self, resource: &Value) -> Option<String> {
        let name = resource["Condition"].as_str()?;
        (self.condition(name) == Ok(false)).then(|| name.to_owned())
    }

    pub fn exports(&self) -> BTreeMap<String, Value> {
        let outputs = members(&self.document["Outputs"]).map(|(_, output)| output);
        let export = |output: &Value| {
            Some((
                text(&self.evaluate(&output["Export"]["Name"]))?,
                self.evaluate(&output["Value"]),
            ))
        };
        outputs
            .filter(|output| self.switched_off(output).is_none())
            .filter_map(export)
            .collect()
    }

    pub fn remark_on_names(&self) -> Option<String> {
        let names = Vec::from_iter(self.left_out_of_names.take());
        let (origin, list) = (self.origin, names.join(", "));
        (!names.is_empty()).then(|| {
            format!("{origin}: names are written without {list}, for which there is no value")
        })
    }
}
