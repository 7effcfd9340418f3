//! CloudFormation templates: their WAF resources, with every function in them evaluated.
//!
//! A value that cannot be known becomes an [`unresolved`](crate::unresolved) placeholder.

mod conditions;
mod functions;
mod parameters;
mod template;

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use serde_json::{Value, json};

use super::aws::catalog::{Catalog, Kind, Object};
use super::aws::firewall_manager;
use super::document::Document;
use super::report::Report;
use super::value::{any_member, has, items, members, text};
pub(crate) use parameters::Parameters;
use template::Template;

pub(crate) fn is_template(value: &Value) -> bool {
    // The CDK writes an empty stack with only parameters, and `Rules` of CloudFormation's own.
    let declares_parameters = members(&value["Parameters"]).any(|(_, inner)| has(inner, "Type"));
    has(value, "AWSTemplateFormatVersion") || declares_parameters || resources(value).is_some()
}

/// The template's resources by logical id. Also accepts resources that were copied out of a template.
fn resources(value: &Value) -> Option<Value> {
    let is_resource = |value: &Value| {
        value["Type"]
            .as_str()
            .is_some_and(|kind| kind.starts_with("AWS::"))
    };
    if value["Resources"].is_object() {
        Some(value["Resources"].clone())
    } else if is_resource(value) {
        Some(json!({ "Resource": value }))
    } else {
        members(value)
            .any(|(_, inner)| is_resource(inner))
            .then(|| value.clone())
    }
}

pub(crate) fn has_functions(value: &Value) -> bool {
    any_member(value, &|name, _| name == "Ref" || name.starts_with("Fn::"))
}

/// Evaluates the functions in rules that were cut out of their template.
pub(crate) fn evaluate_fragment(document: &mut Document, parameters: &Parameters) {
    if has_functions(&document.value) {
        let exports = BTreeMap::new();
        let template = Template::new(
            &document.file,
            &Value::Null,
            Value::Null,
            parameters,
            &exports,
        );
        document.value = template.evaluate(&document.value);
    }
}

pub(crate) fn read(
    documents: &[Document],
    parameters: &Parameters,
    catalog: &mut Catalog,
    report: &mut Report,
) -> Result<()> {
    let template = |index: usize, exports| {
        let Document { file, value, .. } = &documents[index];
        Template::new(
            file,
            value,
            resources(value).unwrap_or_default(),
            parameters,
            exports,
        )
    };
    let none = BTreeMap::new();
    let mut exports = BTreeMap::new();
    for index in 0..documents.len() {
        exports.extend(template(index, &none).exports());
    }
    for (index, document) in documents.iter().enumerate() {
        parameters.check(&document.value["Parameters"])?;
        add_resources(&template(index, &exports), catalog, report)?;
    }
    Ok(())
}

fn add_resources(template: &Template, catalog: &mut Catalog, report: &mut Report) -> Result<()> {
    let file = template.file;
    for (id, resource) in members(&template.resources) {
        if id.starts_with("Fn::") {
            let is_waf = |name: &str, value: &Value| {
                name == "Type" && value.as_str().and_then(kind_of).is_some()
            };
            if id == "Fn::Transform" || any_member(resource, &is_waf) {
                report.unsupported(&format!("{file}: {id}"), functions::MACRO_ADVICE);
            }
            continue;
        }
        let resource_type = resource["Type"].as_str().unwrap_or_default();
        let object = |kind, body| Object {
            id: Some(id.clone()),
            disabled_by: template.disabled_by(resource),
            ..Object::new(kind, file, body)
        };
        if let Some(kind) = kind_of(resource_type) {
            if !resource["Properties"].is_object() {
                bail!("{file}: Resources.{id} has no Properties");
            }
            catalog.add(object(kind, template.properties(id)));
        } else if resource_type == "AWS::FMS::Policy" {
            let properties = &resource["Properties"];
            let data = template.evaluate(&properties["SecurityServicePolicyData"]);
            let name = template
                .name(&properties["PolicyName"])
                .unwrap_or_else(|| id.clone());
            if let Some((kind, body)) = firewall_manager::policy(&name, &data, file, report)? {
                catalog.add(object(kind, body));
            }
        } else if resource_type == "AWS::CloudFormation::Stack" {
            report.warn(format!("{file}: the nested stack {id} is not read; if it holds rules, give its template too"));
        } else if resource_type.starts_with("AWS::WAF") {
            report.warn(format!(
                "{file}: {id} ({resource_type}) holds no rules, and is not carried over"
            ));
        } else if resource_type.starts_with("Custom::")
            && resource_type.to_ascii_lowercase().contains("waf")
        {
            report.warn(format!(
                "{file}: whatever the custom resource {id} does to the rules is not carried over"
            ));
        }
    }
    if let Some(warning) = template.warning_about_names() {
        report.warn(warning);
    }
    Ok(())
}

fn kind_of(resource_type: &str) -> Option<Kind> {
    match resource_type.strip_prefix("AWS::")?.split_once("::")? {
        ("WAFv2", "WebACL") => Some(Kind::WebAcl),
        ("WAFv2", "RuleGroup") => Some(Kind::RuleGroup),
        ("WAFv2", "IPSet") => Some(Kind::IpSet),
        ("WAFv2", "RegexPatternSet") => Some(Kind::RegexPatternSet),
        ("WAF" | "WAFRegional", "RateBasedRule") => Kind::classic("Rule"),
        ("WAF" | "WAFRegional", name) => Kind::classic(name),
        _ => None,
    }
}

/// The values in a parameter file, as `create-stack --parameters` or CodePipeline takes it.
pub(crate) fn parameter_file(value: &Value) -> Option<Vec<(String, String)>> {
    let pairs: Vec<_> = if value.is_array() {
        let pair =
            |item: &Value| Some((text(&item["ParameterKey"])?, text(&item["ParameterValue"])?));
        items(value).iter().map(pair).collect::<Option<_>>()?
    } else if is_template(value) {
        return None;
    } else {
        members(&value["Parameters"])
            .map(|(key, value)| Some((key.clone(), text(value)?)))
            .collect::<Option<_>>()?
    };
    (!pairs.is_empty()).then_some(pairs)
}
