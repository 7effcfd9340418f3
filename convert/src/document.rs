//! Parses files into documents, and removes the wrappers that tools put around those.

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

use crate::Source;
use crate::parse::parse;
use crate::report::Report;
use crate::value::has;

/// One top-level JSON or YAML value. A file may hold several.
pub(crate) struct Document {
    /// The name of its file.
    pub file: String,
    pub value: Value,
    /// See [`Source::is_from_folder`].
    pub is_from_folder: bool,
}

pub(crate) fn parse_all(sources: Vec<&Source>, report: &mut Report) -> Result<Vec<Document>> {
    let mut documents = Vec::new();
    for Source {
        name,
        text,
        is_from_folder,
    } in sources
    {
        let parsed = parse(text).with_context(|| name.clone())?;
        if parsed.documents.is_empty() && !is_from_folder {
            bail!("{name} is empty");
        }
        for member in parsed.repeated {
            report.warn(format!(
                "{name}: an object has the member {member:?} twice; the last one counts"
            ));
        }
        for value in parsed.documents {
            if is_from_pulumi(&value) {
                bail!(
                    "{name} is from Pulumi, which ratewall does not read. Convert what `aws wafv2 get-web-acl` \
                     prints for the deployed web ACL, with `get-ip-set` and the like for its sets"
                );
            }
            let value = without_wrapper(value).with_context(|| name.clone())?;
            documents.push(Document {
                file: name.clone(),
                value,
                is_from_folder: *is_from_folder,
            });
        }
    }
    Ok(documents)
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
    [
        "status_code",
        "TemplateBody",
        "ResourceDescription",
        "resources",
    ]
    .iter()
    .any(|member| has(value, member))
}

fn without_wrapper(mut value: Value) -> Result<Value> {
    Ok(if has(&value, "status_code") && has(&value, "data") {
        // An SDK reply as recorded by the Python library placebo.
        value["data"].take()
    } else if let Some(body) = value["TemplateBody"].as_str() {
        parse(body)
            .context("in TemplateBody")?
            .documents
            .pop()
            .unwrap_or_default()
    } else if has(&value, "TemplateBody") {
        value["TemplateBody"].take()
    } else if let Some(properties) = value["ResourceDescription"]["Properties"].as_str() {
        // A reply of the Cloud Control API, which spells a resource as a template does.
        let properties = parse(properties).context("in Properties")?.documents.pop();
        json!({ "Type": value["TypeName"], "Properties": properties })
    } else if has(&value["resources"], "Resources") {
        // A Serverless Framework service.
        value["resources"].take()
    } else {
        value
    })
}
