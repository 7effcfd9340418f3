//! CloudFormation templates: their WAF resources, with every function in them evaluated.
//!
//! A value that cannot be known becomes an [`unresolved`](crate::unresolved) placeholder.

mod conditions;
mod functions;
mod parameters;
mod stacks;
mod template;

use std::borrow::Cow;
use std::collections::BTreeMap;

use anyhow::{Result, bail};
use serde_json::{Value, json};

use super::aws::catalog::{Catalog, Kind, Object};
use super::aws::firewall_manager;
use super::document::Document;
use super::parse::Repeat;
use super::report::Report;
use super::unresolved;
use super::value::{any_member, has, items, members};
pub(crate) use parameters::Parameters;
pub(crate) use template::ACCOUNT;
use template::Template;

pub(crate) fn is_template(value: &Value) -> bool {
    // The CDK writes an empty stack with only parameters, and `Rules` of CloudFormation's own.
    let declares_parameters = members(&value["Parameters"]).any(|(_, inner)| has(inner, "Type"));
    has(value, "AWSTemplateFormatVersion") || declares_parameters || resources(value).is_some()
}

/// The template's resources by logical id. Also accepts resources that were copied out of a template.
fn resources(value: &Value) -> Option<Cow<'_, Value>> {
    let is_resource = |value: &Value| {
        value["Type"]
            .as_str()
            .is_some_and(|kind| kind.starts_with("AWS::"))
    };
    if value["Resources"].is_object() {
        Some(Cow::Borrowed(&value["Resources"]))
    } else if is_resource(value) {
        Some(Cow::Owned(json!({ "Resource": value })))
    } else {
        members(value)
            .any(|(_, inner)| is_resource(inner))
            .then_some(Cow::Borrowed(value))
    }
}

/// Whether the document is a template, and no rule can depend on the value that a repeated member has replaced.
pub(crate) fn can_do_without(document: &Value, repeat: &Repeat) -> bool {
    let holds_no_rules = |resource: &Value| {
        let kind = resource["Type"].as_str().unwrap_or("WAF").to_uppercase();
        !["WAF", "FMS", "STACK", "APPLICATION"]
            .iter()
            .any(|word| kind.contains(word))
    };
    let path: Vec<_> = repeat.path.iter().map(String::as_str).collect();
    let is_unused = || match path[..] {
        [.., "Description"] | ["Metadata", ..] => true,
        ["Outputs", _] => repeat.lost.member("Export").is_none(),
        ["Resources", _] => holds_no_rules(&repeat.lost.to_value()),
        ["Resources", id, member, ..] => {
            member != "Type" && holds_no_rules(&document["Resources"][id])
        }
        _ => false,
    };
    document["Resources"].is_object() && (repeat.is_equal || is_unused())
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
            Cow::default(),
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
    let none = BTreeMap::new();
    let templates = stacks::of(documents, parameters, &none)?;
    let exports = templates.iter().flat_map(Template::exports).collect();
    for template in stacks::of(documents, parameters, &exports)? {
        parameters.check(&template.document["Parameters"])?;
        report_macros(&template, report);
        add_resources(&template, catalog, report)?;
        stacks::report_unread(&template, documents, catalog, report);
    }
    Ok(())
}

/// A macro of the user's own may add or change any resource.
fn report_macros(template: &Template, report: &mut Report) {
    let transforms = &template.document["Transform"];
    for transform in items(transforms).iter().chain([transforms]) {
        let name = transform.as_str().or(transform["Name"].as_str());
        if let Some(name) =
            name.filter(|name| !name.starts_with("AWS::") || *name == "AWS::Include")
        {
            let what = format!("{}: the macro {name}", template.file);
            report.unsupported(&what, functions::MACRO_ADVICE);
        }
    }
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
        let Some(resource_type) = resource["Type"].as_str() else {
            // A variable of the Serverless Framework may stand for a whole resource.
            match unresolved::find_in(resource).first() {
                Some(missing) => report.unsupported(&format!("{file}: Resources.{id}"), missing),
                None if !any_member(resource, &|name, _| name == "Rules") => {}
                None => bail!("{file}: Resources.{id} has no Type"),
            }
            continue;
        };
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
        } else if template.disabled_by(resource).is_none() {
            report_other(
                &format!("{file}: {id} ({resource_type})"),
                resource_type,
                report,
            );
        }
    }
    if let Some(warning) = template.warning_about_names() {
        report.warn(warning);
    }
    Ok(())
}

/// Reports a resource that is not read, if its type has to do with WAF.
fn report_other(what: &str, resource_type: &str, report: &mut Report) {
    let kind = resource_type.to_ascii_lowercase();
    let has_any = |words: &[&str]| words.iter().any(|word| kind.contains(word));
    if !has_any(&["waf", "webacl"]) {
        return;
    }
    if has_any(&["associat", "logging"]) {
        report.warn(format!("{what} holds no rules, and is not carried over"));
    } else if kind.starts_with("aws::waf") {
        report.invalid(what, "CloudFormation has no such type");
    } else if has_any(&["rule", "acl"]) {
        report.unsupported(what, "what a custom resource does is not known. Convert what the AWS CLI prints for the deployed web ACL");
    } else {
        report.warn(format!(
            "{what}: whatever this custom resource does is not carried over"
        ));
    }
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
