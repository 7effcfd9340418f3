//! Parses files into documents, and removes the wrappers that tools put around those.

use std::rc::Rc;

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

use crate::parse::{Parsed, Repeat, Tree, parse};
use crate::report::Report;
use crate::value::has;
use crate::{Source, cloudformation};

/// One top-level JSON or YAML value. A file may hold several.
pub(crate) struct Document {
    /// The name of its file.
    pub file: String,
    pub value: Value,
    /// The value as the file has it, with any wrapper.
    pub tree: Rc<Tree>,
    /// See [`Source::is_from_folder`].
    pub is_from_folder: bool,
}

pub(crate) fn parse_all(sources: Vec<&Source>, report: &mut Report) -> Result<Vec<Document>> {
    let mut documents = Vec::new();
    for source in sources {
        let name = &source.name;
        let all = parse(&source.text).with_context(|| name.clone())?;
        if all.is_empty() && !source.is_from_folder {
            bail!("{name} is empty");
        }
        for parsed in all {
            let value = value_of(&parsed, name, report)?;
            if is_from_pulumi(&value) {
                bail!(
                    "{name} is from Pulumi, which ratewall does not read. Convert what `aws wafv2 get-web-acl` \
                     prints for the deployed web ACL, with `get-ip-set` and the like for its sets"
                );
            }
            let document = Document {
                file: name.clone(),
                value: without_wrapper(value, name, report)?,
                tree: Rc::new(parsed.tree),
                is_from_folder: source.is_from_folder,
            };
            report.origins.add_document(name, &document.tree);
            documents.push(document);
        }
    }
    Ok(documents)
}

/// Fails if a member is repeated. CloudFormation takes the last, so a template may repeat what no rule depends on.
fn value_of(parsed: &Parsed, file: &str, report: &mut Report) -> Result<Value> {
    let value = parsed.tree.to_value();
    for (index, repeat) in parsed.repeats.iter().enumerate() {
        if index >= Repeat::MAX || !cloudformation::can_do_without(&value, repeat) {
            bail!("{file}: {repeat}");
        }
        report.warn(format!("{file}: {repeat}"));
    }
    Ok(value)
}

/// The one document of a text. `place` says where the text is.
pub(crate) fn parse_one(text: &str, place: &str, report: &mut Report) -> Result<(Value, Tree)> {
    let mut all = parse(text).with_context(|| place.to_owned())?;
    let Some(parsed) = all.pop().filter(|_| all.is_empty()) else {
        bail!("{place} must hold one JSON or YAML document");
    };
    Ok((value_of(&parsed, place, report)?, parsed.tree))
}

/// A stack's export or checkpoint, a preview, or a program in YAML.
pub(crate) fn is_from_pulumi(value: &Value) -> bool {
    has(&value["deployment"], "manifest")
        || has(&value["deployment"], "resources")
        || has(&value["checkpoint"], "stack")
        || has(&value["steps"][0], "urn")
        || has(value, "runtime") && has(value, "name")
}

/// Whether [`without_wrapper`] may find something to remove.
pub(crate) fn is_wrapped(value: &Value) -> bool {
    ["status_code", "TemplateBody", "ResourceDescription"]
        .iter()
        .any(|member| has(value, member))
}

fn without_wrapper(mut value: Value, file: &str, report: &mut Report) -> Result<Value> {
    Ok(if has(&value, "status_code") && has(&value, "data") {
        // An SDK reply as recorded by the Python library placebo.
        value["data"].take()
    } else if let Some(body) = value["TemplateBody"].as_str() {
        parse_one(body, &format!("{file}: TemplateBody"), report)?.0
    } else if has(&value, "TemplateBody") {
        value["TemplateBody"].take()
    } else if let Some(properties) = value["ResourceDescription"]["Properties"].as_str() {
        // A reply of the Cloud Control API, which spells a resource as a template does.
        let (properties, _) = parse_one(properties, &format!("{file}: Properties"), report)?;
        json!({ "Type": value["TypeName"], "Properties": properties })
    } else {
        value
    })
}
