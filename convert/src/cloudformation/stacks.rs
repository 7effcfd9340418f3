//! Nested stacks: which of the given templates each one stands for, and the parameters that it passes.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Result, ensure};
use serde_json::Value;

use super::template::Template;
use super::{Parameters, resources};
use crate::aws::catalog::Catalog;
use crate::document::Document;
use crate::report::Report;
use crate::unread::{Purpose, purpose};
use crate::value::members;

const TYPES: [&str; 3] = [
    "AWS::CloudFormation::Stack",
    "AWS::CloudFormation::StackSet",
    "AWS::Serverless::Application",
];
/// As many as CloudFormation lets one template have.
const MAX_NESTED_STACKS: usize = 500;

/// A stack's resource, and where it says that its template is.
struct Nested<'a> {
    id: &'a str,
    resource: &'a Value,
    locations: Vec<String>,
}

/// One template for each stack: a file that is the template of two nested stacks gives two.
pub(super) fn of<'a>(
    documents: &'a [Document],
    parameters: &'a Parameters,
    imports: &'a BTreeMap<String, Value>,
) -> Result<Vec<Template<'a>>> {
    let template = |index: usize| {
        let Document { file, value, .. } = &documents[index];
        let resources = resources(value).unwrap_or_default();
        Template::new(file, value, resources, parameters, imports)
    };
    let mut children = BTreeSet::new();
    for parent in (0..documents.len()).map(template) {
        let stacks = nested_in(&parent);
        children.extend(stacks.filter_map(|stack| stack.template(&parent, documents)));
    }
    let roots = (0..documents.len()).filter(|index| !children.contains(index));
    let mut all: Vec<_> = roots.map(template).collect();
    ensure!(
        !all.is_empty() || documents.is_empty(),
        "the templates are nested in each other"
    );
    let mut next = 0;
    while let Some(parent) = all.get(next) {
        let child = |stack: Nested| {
            let mut child = template(stack.template(parent, documents)?);
            child.passed = parent.evaluate(&stack.resource["Properties"]["Parameters"]);
            child.stack_disabled_by = parent.disabled_by(stack.resource);
            Some(child)
        };
        let children: Vec<_> = nested_in(parent).filter_map(child).collect();
        all.extend(children);
        ensure!(
            all.len() <= documents.len() + MAX_NESTED_STACKS,
            "there are more nested stacks than the limit of {MAX_NESTED_STACKS}"
        );
        next += 1;
    }
    Ok(all)
}

/// Reports each nested stack whose template was not given.
pub(super) fn report_unread(
    parent: &Template,
    documents: &[Document],
    catalog: &mut Catalog,
    report: &mut Report,
) {
    for stack in nested_in(parent) {
        if stack.template(parent, documents).is_some()
            || parent.disabled_by(stack.resource).is_some()
        {
            continue;
        }
        let what = format!("{}: the nested stack {}", parent.file, stack.id);
        catalog
            .absences
            .push(format!("{what} is not read; give its template too"));
        let location = stack.locations.last().map_or("", String::as_str);
        let file = location.rsplit('/').next().unwrap_or_default();
        // The start of a URL names the whole project.
        let name = if location.contains("://") {
            file
        } else {
            location
        };
        if purpose(&format!("{} {name}", stack.id)) == Purpose::Other {
            report.warn(format!(
                "{what} is not read, as its name says that it is for something other than rules"
            ));
        } else {
            let named = Some(file).filter(|file| !file.is_empty());
            let named = named.map_or(String::new(), |file| format!(", under the name {file}"));
            report.unsupported(
                &what,
                format!("it may hold rules. Give its template too{named}"),
            );
        }
    }
}

fn nested_in<'a>(template: &'a Template) -> impl Iterator<Item = Nested<'a>> {
    let is_stack = |(_, resource): &(_, &Value)| TYPES.iter().any(|kind| resource["Type"] == *kind);
    members(&template.resources)
        .filter(is_stack)
        .map(|(id, resource)| {
            let properties = &resource["Properties"];
            let locations = [
                &properties["TemplateURL"],
                &properties["Location"],
                // The CDK's URL has a hash for a name.
                &resource["Metadata"]["aws:asset:path"],
            ];
            let locations = locations
                .into_iter()
                .filter_map(|url| template.known_part(url));
            Nested {
                id,
                resource,
                locations: locations.collect(),
            }
        })
}

impl Nested<'_> {
    /// The index of the document that has its template's name.
    fn template(&self, parent: &Template, documents: &[Document]) -> Option<usize> {
        let is_it = |file: &Path, location: &Path| {
            let [folder, other] = [file, location].map(|path| path.parent()?.file_name());
            // A project may have a folder for each stack, each with a file of one name.
            let is_common = ["template", "main", "stack"]
                .iter()
                .any(|stem| file.file_stem() == Some(stem.as_ref()));
            file.file_stem() == location.file_stem() && (!is_common || folder == other)
        };
        documents.iter().position(|document| {
            let mut locations = self.locations.iter();
            document.file != parent.file
                && locations.any(|location| is_it(document.file.as_ref(), location.as_ref()))
        })
    }
}
