//! Terraform and OpenTofu: folders of HCL, and the JSON of plans and states. `docs/convert.md` is the manual.
//!
//! Both kinds of input first become [`Resource`]s in the shape that a state file has. `provider`
//! then turns those into AWS's own objects. Nothing is fetched, and nothing is run.

mod blocks;
mod conversion;
mod evaluator;
mod expressions;
mod failure;
mod functions;
mod instances;
mod limits;
mod module;
mod number;
mod provider;
mod references;
mod state;
mod syntax;
mod terragrunt;
#[cfg(test)]
mod tests;
mod types;
mod unknown;
mod value;
mod variables;
mod walk;

use std::collections::BTreeMap;
use std::path::Path;
use std::rc::Rc;

use anyhow::{Result, anyhow};

use crate::aws::catalog::Catalog;
use crate::parse::Tree;
use crate::report::Report;
use crate::stack::with_large_stack;
use crate::{Options, Source};
pub(crate) use module::{is_configuration_file, is_loaded_variable_file};
pub(crate) use state::{is_plan_or_state, read as read_plan_or_state};

/// One instance of a WAF resource.
struct Resource {
    /// Such as `aws_wafv2_web_acl`.
    kind: String,
    /// Such as `module.waf.aws_wafv2_web_acl.this[0]`.
    address: String,
    /// The file that declares it.
    file: String,
    /// Its arguments, with each kind of nested block as an array.
    values: serde_json::Value,
}

/// A `rule` block, or a resource that is one rule.
struct WrittenRule {
    /// Of the rules that it makes.
    names: Vec<String>,
    file: String,
    outline: Tree,
}

/// What evaluating one root module gives.
#[derive(Default)]
struct Evaluated {
    resources: Vec<Resource>,
    written_rules: Vec<WrittenRule>,
    warnings: Vec<String>,
    /// Each module that may hold rules and cannot be read, with what to do.
    unread: Vec<(String, String)>,
    /// Where a web ACL may be, if none is found.
    absences: Vec<String>,
    used_parameters: Vec<String>,
}

/// Whether the file is HCL, or Terraform's JSON form of it.
pub(crate) fn is_source(source: &Source) -> bool {
    let starts_block = |line: &str| {
        let rest = ["resource", "variable", "module", "locals", "terraform"]
            .iter()
            .find_map(|word| line.strip_prefix(word));
        rest.is_some_and(|rest| rest.starts_with(" \"") || rest.starts_with(" {"))
    };
    let has_other_extension = Path::new(&source.name)
        .extension()
        .is_some_and(|extension| extension != "gz" && extension != "txt");
    is_configuration_file(&source.name)
        || module::is_variable_file(&source.name)
        || !has_other_extension && source.text.lines().any(starts_block)
}

/// Adds the WAF resources of these files to the catalog. Returns the names of the parameters that it used.
pub(crate) fn read(
    sources: &[&Source],
    options: &Options,
    catalog: &mut Catalog,
    report: &mut Report,
) -> Result<Vec<String>> {
    let (variable_files, configurations): (Vec<&Source>, Vec<&Source>) = sources
        .iter()
        .partition(|source| module::is_variable_file(&source.name));
    let mut roots = BTreeMap::<&Path, Vec<&Source>>::new();
    for source in configurations {
        roots
            .entry(Path::new(&source.name).parent().unwrap_or(Path::new("")))
            .or_default()
            .push(source);
    }
    if roots.is_empty() && !(variable_files.is_empty() && options.var_files.is_empty()) {
        return Err(anyhow!(
            "a file of variables needs the Terraform files that declare them"
        ));
    }
    let mut used_parameters = Vec::new();
    for (folder, named) in roots {
        let evaluate = || walk::evaluate(folder, &named, &variable_files, options);
        let evaluated = with_large_stack(evaluate)?.map_err(|failure| anyhow!("{failure}"))?;
        evaluated
            .warnings
            .into_iter()
            .for_each(|warning| report.warn(warning));
        for (what, why) in evaluated.unread {
            report.unsupported(&what, why);
        }
        for rule in evaluated.written_rules {
            let outline = Rc::new(rule.outline);
            for name in rule.names {
                report
                    .origins
                    .add_rule(name, rule.file.clone(), outline.clone());
            }
        }
        catalog.absences.extend(evaluated.absences);
        used_parameters.extend(evaluated.used_parameters);
        provider::add_to_catalog(evaluated.resources, catalog, report);
    }
    Ok(used_parameters)
}
