//! Evaluates the values, names and references of one template.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value};

use super::{Parameters, kind_of};
use crate::unresolved::{self, Unresolved};
use crate::value::{members, only_member, text};

/// Bounds the text that functions produce, since each can multiply that of the ones inside it.
const MAX_TEXT: usize = 64 << 20;
/// Stands in for `AWS::AccountId`, which rules meet only in ARNs and label prefixes.
pub(crate) const ACCOUNT: &str = "000000000000";

pub(super) struct Template<'a> {
    pub file: &'a str,
    pub document: &'a Value,
    pub resources: Cow<'a, Value>,
    /// In a nested stack: the parameters that its parent passes, and the parent's condition on it, if that is false.
    pub passed: Value,
    pub stack_disabled_by: Option<String>,
    pub parameters: &'a Parameters,
    pub imports: &'a BTreeMap<String, Value>,
    /// The result of each condition that has been evaluated.
    pub conditions: RefCell<BTreeMap<String, Result<bool, Unresolved>>>,
    pub condition_depth: Cell<usize>,
    text_left: Cell<usize>,
    /// Set while a name is evaluated, where an unknown value is left out and is no error.
    pub is_evaluating_name: Cell<bool>,
    left_out_of_names: RefCell<BTreeSet<String>>,
}

impl<'a> Template<'a> {
    pub(crate) fn new(
        file: &'a str,
        document: &'a Value,
        resources: Cow<'a, Value>,
        parameters: &'a Parameters,
        imports: &'a BTreeMap<String, Value>,
    ) -> Template<'a> {
        Template {
            file,
            document,
            resources,
            passed: Value::Null,
            stack_disabled_by: None,
            parameters,
            imports,
            conditions: RefCell::default(),
            condition_depth: Cell::new(0),
            text_left: Cell::new(MAX_TEXT),
            is_evaluating_name: Cell::new(false),
            left_out_of_names: RefCell::default(),
        }
    }

    pub(crate) fn error(&self, what: impl std::fmt::Display) -> Unresolved {
        unresolved::error(format!("{}: {what}", self.file))
    }

    pub(crate) fn charge_text(&self, bytes: usize) -> Result<(), Unresolved> {
        let left = self.text_left.get().checked_sub(bytes);
        self.text_left.set(left.unwrap_or(0));
        left.map(drop).ok_or_else(|| {
            self.error(format!(
                "functions expand to more than {} MiB",
                MAX_TEXT >> 20
            ))
        })
    }

    /// A WAF resource's properties. It always has a name.
    pub(crate) fn properties(&self, id: &str) -> Value {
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

    /// Evaluates a name or a description. It does not affect matching, so unknown parts are left out.
    pub(crate) fn name(&self, value: &Value) -> Option<String> {
        let was_evaluating_name = self.is_evaluating_name.replace(true);
        let name = text(&self.evaluate(value));
        self.is_evaluating_name.set(was_evaluating_name);
        let name = name?.trim_matches(['-', '_', ' ']).replace("--", "-");
        (!name.is_empty()).then_some(name)
    }

    /// Like [`Template::name`], for text that is not in the result, so that nothing is said of what it lacks.
    pub(crate) fn known_part(&self, value: &Value) -> Option<String> {
        let left_out = self.left_out_of_names.take();
        let text = self.name(value);
        self.left_out_of_names.replace(left_out);
        text
    }

    /// `AWS::NoValue` is null, and an unknown value is a placeholder.
    pub(crate) fn evaluate(&self, value: &Value) -> Value {
        let result = match (value, only_member(value)) {
            (_, Some((name, argument))) if name == "Ref" || name.starts_with("Fn::") => {
                self.call(name, argument)
            }
            _ if unresolved::is_placeholder(value) => Err(unresolved::find_in(value)),
            (Value::Object(object), _) => Ok(self.evaluate_members(object).into()),
            (Value::Array(list), _) => Ok(list
                .iter()
                .map(|item| self.evaluate(item))
                .filter(|item| !item.is_null())
                .collect()),
            (Value::String(text), _) => self.resolve_dynamic(text),
            _ => Ok(value.clone()),
        };
        self.or_empty_in_name(result)
            .unwrap_or_else(|pending| unresolved::placeholder(&pending))
    }

    pub(crate) fn or_empty_in_name(
        &self,
        result: Result<Value, Unresolved>,
    ) -> Result<Value, Unresolved> {
        match result {
            Err(pending) if self.is_evaluating_name.get() => {
                self.left_out_of_names
                    .borrow_mut()
                    .extend(pending.into_iter().filter_map(|missing| missing.parameter));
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
                    // Rules need different names, and their priorities differ.
                    let priority = object.get("Priority").and_then(|value| self.name(value));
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
    pub(crate) fn reference(&self, name: &str) -> Result<Value, Unresolved> {
        if let Some(declaration) = self.document["Parameters"].get(name) {
            return self
                .parameters
                .value(name, declaration, &self.passed[name])
                .map_err(|pending| self.with_comparisons(name, pending));
        }
        let (id, attribute) = name.split_once('.').unwrap_or((name, ""));
        let resource_type = self.resources[id]["Type"].as_str();
        if resource_type.and_then(kind_of).is_some() {
            return Ok(match attribute {
                // Inside a name this could recurse forever, as the namespace holds the resource's name.
                "LabelNamespace" if !self.is_evaluating_name.get() => {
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
            ("AWS::AccountId", _) if !self.is_evaluating_name.get() => Ok(ACCOUNT.into()),
            _ if name.starts_with("AWS::") => Err(unresolved::parameter(
                name,
                "set by CloudFormation".to_owned(),
            )),
            (_, Some(kind)) => Err(unresolved::parameter(
                name,
                format!("known only once that {kind} is deployed"),
            )),
            // Another file may define the resource; the reference is resolved later.
            (_, None) if attribute == "Arn" => Ok(id.into()),
            (_, None) => Err(unresolved::parameter(
                name,
                format!("{} does not declare it", self.file),
            )),
        }
    }

    pub(crate) fn exports(&self) -> BTreeMap<String, Value> {
        let outputs = members(&self.document["Outputs"]).map(|(_, output)| output);
        let export = |output: &Value| {
            Some((
                text(&self.evaluate(&output["Export"]["Name"]))?,
                self.evaluate(&output["Value"]),
            ))
        };
        outputs
            .filter(|output| self.disabled_by(output).is_none())
            .filter_map(export)
            .collect()
    }

    pub(crate) fn warning_about_names(&self) -> Option<String> {
        let names = Vec::from_iter(self.left_out_of_names.take());
        let (file, list) = (self.file, names.join(", "));
        (!names.is_empty()).then(|| {
            format!("{file}: names are written without {list}, for which there is no value")
        })
    }
}
