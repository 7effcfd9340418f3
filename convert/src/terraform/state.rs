//! Reads `terraform show -json` of a plan or a state, and a raw state file.

use std::collections::HashMap;

use anyhow::{Result, ensure};
use serde_json::Value;

use super::{Resource, provider};
use crate::aws::catalog::Catalog;
use crate::report::Report;
use crate::unresolved;
use crate::value::{has, items, members};

/// Each statement that refers to a resource by its ARN, and that resource's type.
const REFERENCES: [(&str, &str); 4] = [
    ("ip_set_reference_statement", "aws_wafv2_ip_set"),
    (
        "regex_pattern_set_reference_statement",
        "aws_wafv2_regex_pattern_set",
    ),
    ("rule_group_reference_statement", "aws_wafv2_rule_group"),
    ("rule_group_reference", "aws_wafv2_rule_group"),
];

/// Arguments for which AWS chooses a value if they are left out, so that a plan calls them unknown.
const CHOSEN_BY_AWS: [&str; 11] = [
    "enable_machine_learning",
    "enable_regex_in_path",
    "evaluation_window_sec",
    "fallback_behavior",
    "included_paths",
    "override_action",
    "oversize_handling",
    "payload_type",
    "sensitivity",
    "sensitivity_level",
    "sensitivity_to_block",
];

pub(crate) fn is_plan_or_state(value: &Value) -> bool {
    has(value, "terraform_version") || has(value, "format_version") || has(value, "encrypted_data")
}

/// Adds the WAF resources to the catalog. Returns the names of the parameters that it used.
pub(crate) fn read(
    file: &str,
    document: &Value,
    parameters: &[(String, String)],
    catalog: &mut Catalog,
    report: &mut Report,
) -> Result<Vec<String>> {
    ensure!(
        !has(document, "encrypted_data"),
        "{file} is encrypted; convert what `tofu show -json` prints"
    );
    ensure!(
        document["errored"] != true,
        "{file} is a plan that failed, and may lack resources"
    );
    let is_raw_state = has(document, "lineage") || document["resources"].is_array();
    ensure!(
        !is_raw_state || document["version"] == 4,
        "{file}: only version 4 of a state file is read"
    );
    let mut resources = Vec::new();
    if is_raw_state {
        from_raw_state(file, document, &mut resources);
    } else {
        let values = if has(document, "planned_values") {
            &document["planned_values"]
        } else {
            &document["values"]
        };
        from_module(file, &values["root_module"], &mut resources);
    }
    ensure!(
        !resources.is_empty(),
        "{file} is a Terraform plan or state with no WAF resource"
    );
    let known = resources
        .iter()
        .map(|resource| (resource.kind.clone(), resource.address.clone()))
        .collect();
    let changes = items(&document["resource_changes"]).iter();
    let changes = changes.filter(|change| !has(change, "deposed"));
    let mut plan = Plan {
        document,
        changes: changes
            .filter_map(|change| Some((change["address"].as_str()?, change)))
            .collect(),
        known,
        parameters,
        used_parameters: Vec::new(),
    };
    resources
        .iter_mut()
        .for_each(|resource| plan.fill_in(resource));
    provider::add_to_catalog(resources, catalog, report);
    Ok(plan.used_parameters)
}

fn waf_type(resource: &Value) -> Option<&str> {
    resource["type"]
        .as_str()
        .filter(|kind| kind.starts_with("aws_waf") && resource["mode"] != "data")
}

fn from_module(file: &str, module: &Value, found: &mut Vec<Resource>) {
    for resource in items(&module["resources"])
        .iter()
        .filter(|resource| !has(resource, "deposed_key"))
    {
        if let Some(kind) = waf_type(resource).filter(|_| resource["values"].is_object()) {
            let address = resource["address"].as_str().unwrap_or(kind).into();
            found.push(Resource {
                kind: kind.into(),
                address,
                file: file.into(),
                values: resource["values"].clone(),
            });
        }
    }
    items(&module["child_modules"])
        .iter()
        .for_each(|child| from_module(file, child, found));
}

fn from_raw_state(file: &str, state: &Value, found: &mut Vec<Resource>) {
    for resource in items(&state["resources"]) {
        let Some(kind) = waf_type(resource) else {
            continue;
        };
        let module = resource["module"]
            .as_str()
            .map(|module| format!("{module}."))
            .unwrap_or_default();
        let name = resource["name"].as_str().unwrap_or_default();
        let is_current =
            |instance: &&Value| !has(instance, "deposed") && instance["attributes"].is_object();
        for instance in items(&resource["instances"]).iter().filter(is_current) {
            let index = instance
                .get("index_key")
                .map(|key| format!("[{key}]"))
                .unwrap_or_default();
            let address = format!("{module}{kind}.{name}{index}");
            found.push(Resource {
                kind: kind.into(),
                address,
                file: file.into(),
                values: instance["attributes"].clone(),
            });
        }
    }
}

/// A plan leaves out what is known only after apply, such as the ARN of each new set.
struct Plan<'a> {
    document: &'a Value,
    /// By address.
    changes: HashMap<&'a str, &'a Value>,
    /// The type and address of each WAF resource.
    known: Vec<(String, String)>,
    parameters: &'a [(String, String)],
    used_parameters: Vec<String>,
}

/// A value of one resource, with the same place in the plan's other two trees.
struct Position<'a> {
    /// Its address, for `--parameter`.
    address: String,
    /// The kind of the block that it is in.
    parent: &'a str,
    is_unknown: &'a Value,
    expression: &'a Value,
}

impl<'a> Plan<'a> {
    fn fill_in(&mut self, resource: &mut Resource) {
        let Some(&change) = self.changes.get(&*resource.address) else {
            return;
        };
        let position = Position {
            address: resource.address.clone(),
            parent: "",
            is_unknown: &change["change"]["after_unknown"],
            expression: self.expressions_of(change).unwrap_or(&Value::Null),
        };
        let module = change["module_address"]
            .as_str()
            .map(|module| format!("{module}."))
            .unwrap_or_default();
        self.fill_block(&mut resource.values, &position, &module, &resource.file);
    }

    /// The resource's source in the plan's `configuration`.
    fn expressions_of(&self, change: &Value) -> Option<&'a Value> {
        let mut module = &self.document["configuration"]["root_module"];
        for call in change["module_address"]
            .as_str()
            .unwrap_or_default()
            .split("module.")
            .skip(1)
        {
            module = &module["module_calls"][call.split(['[', '.']).next()?]["module"];
        }
        let is_it = |resource: &&Value| {
            ["mode", "type", "name"]
                .iter()
                .all(|member| resource[member] == change[member])
        };
        Some(&items(&module["resources"]).iter().find(is_it)?["expressions"])
    }

    fn fill_block(&mut self, block: &mut Value, at: &Position, module: &str, file: &str) {
        for (name, is_unknown) in members(at.is_unknown) {
            let is_ignored = at.parent.is_empty()
                && (provider::IGNORED.contains(&name.as_str()) || name == "name");
            if is_ignored || !block.is_object() {
                continue;
            }
            let (address, expression) = (format!("{}.{name}", at.address), &at.expression[name]);
            // A dynamic block has no expressions in the plan, so there an unknown value is taken to be left out too.
            let is_left_out =
                expression.is_null() || expression.get("constant_value") == Some(&Value::Null);
            let is_given = self
                .parameters
                .iter()
                .any(|(parameter, _)| *parameter == address);
            if is_unknown == true
                && is_left_out
                && !is_given
                && CHOSEN_BY_AWS.contains(&name.as_str())
            {
                continue;
            }
            if is_unknown == true || items(is_unknown).contains(&Value::Bool(true)) {
                let position = Position {
                    address,
                    parent: at.parent,
                    is_unknown,
                    expression,
                };
                block[name] = self.unknown_value(name, &position, module, file);
                continue;
            }
            let blocks = block
                .get_mut(name)
                .and_then(Value::as_array_mut)
                .into_iter()
                .flatten();
            for (index, (inner, is_unknown)) in blocks.zip(items(is_unknown)).enumerate() {
                // Rules are a set, so their order in the plan is not that of the source.
                let is_same_rule = |rule: &&Value| {
                    ["name", "priority"]
                        .iter()
                        .any(|member| rule[member]["constant_value"] == inner[member])
                };
                let (label, expression) = match inner["name"].as_str().filter(|_| name == "rule") {
                    Some(rule) => (
                        format!(".{rule}"),
                        items(expression)
                            .iter()
                            .find(is_same_rule)
                            .unwrap_or(&Value::Null),
                    ),
                    None if index > 0 => (format!(".{index}"), &expression[index]),
                    None => (String::new(), &expression[0]),
                };
                let position = Position {
                    address: format!("{address}{label}"),
                    parent: name,
                    is_unknown,
                    expression,
                };
                self.fill_block(inner, &position, module, file);
            }
        }
    }

    fn unknown_value(&mut self, name: &str, at: &Position, module: &str, file: &str) -> Value {
        if let Some((parameter, text)) = self
            .parameters
            .iter()
            .rfind(|(parameter, _)| *parameter == at.address)
        {
            self.used_parameters.push(parameter.clone());
            return serde_json::from_str(text).unwrap_or_else(|_| text.as_str().into());
        }
        let wanted = match name {
            "web_acl_arn" => Some("aws_wafv2_web_acl"),
            "arn" => REFERENCES
                .iter()
                .find(|(statement, _)| *statement == at.parent)
                .map(|(_, kind)| *kind),
            _ => None,
        };
        let candidates: Vec<_> = self
            .known
            .iter()
            .filter(|(kind, _)| Some(kind.as_str()) == wanted)
            .map(|(_, address)| address.as_str())
            .collect();
        let mut referred = items(&at.expression["references"])
            .iter()
            .filter_map(Value::as_str)
            .map(|reference| format!("{module}{reference}"));
        let found = referred.find(|address| candidates.contains(&address.as_str()));
        let description = match (found, &candidates[..]) {
            (Some(address), _) => return address.into(),
            (None, [only]) => return (*only).into(),
            (None, []) => format!(
                "{file}: known only after apply; or convert the Terraform files, or the state"
            ),
            (None, _) => format!(
                "{file}: the plan does not say which of {}",
                candidates.join(", ")
            ),
        };
        unresolved::placeholder(&unresolved::parameter(&at.address, description))
    }
}
