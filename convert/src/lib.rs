//! Converts rules in any dialect to native JSON.
//!
//! Files are parsed into documents, and each document is sorted by its content. AWS's objects, whether from templates
//! or from the API, meet in one catalogue, from which one web ACL is put together. Curiefense's are converted together.
//! Either result is then loaded as the filter would load it.

pub mod aws;
pub mod classic_file;
mod cloudformation;
mod curiefense;
mod native;
pub mod parse;
pub mod print;
mod report;
mod source;
mod validate;
pub mod value;

use anyhow::{Result, bail, ensure};
use ratewall::terminal::printable;
use serde_json::{Value, json};

use aws::catalog::Catalog;
use cloudformation::Parameters;
use report::Report;
pub use source::{Source, files, read};
pub use validate::{describe, warnings};
use value::{any_member, has, members};

/// What every command that reads rules in another dialect takes.
#[derive(clap::Args, Clone, Default, PartialEq)]
#[group(id = "conversion")]
#[command(next_help_heading = "Conversion")]
pub struct Options {
    /// A value that a CloudFormation template leaves open; may be repeated
    #[arg(long = "parameter", value_name = "K=V", value_parser = key_and_value)]
    parameters: Vec<(String, String)>,
    /// Which of several web ACLs to take: its name or logical id
    #[arg(long, value_name = "NAME")]
    web_acl: Option<String>,
    /// Go without what cannot be carried over, and say what that is
    #[arg(long)]
    skip_unsupported: bool,
    /// How many of a Curiefense limit's include tags a request needs [default: all]
    #[arg(long, value_enum)]
    include: Option<Include>,
}

#[derive(clap::ValueEnum, Clone, Copy, PartialEq)]
enum Include {
    /// As Curiefense's manual says
    All,
    /// As its code does
    Any,
}

pub struct Conversion {
    /// Native JSON, which loads.
    pub text: String,
    pub remarks: Vec<String>,
}

pub fn key_and_value(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("write it as NAME=VALUE")?;
    Ok((key.to_owned(), value.to_owned()))
}

/// Whether the text is meant as native JSON, right or wrong, so that the loader's own errors suit it best.
pub fn is_native(text: &str) -> bool {
    match parse::parse(text) {
        Ok(parsed) => {
            parsed.is_json && matches!(&parsed.documents[..], [only] if !is_foreign(only))
        }
        Err(_) => text.trim_start().starts_with(['{', '[']),
    }
}

fn is_foreign(value: &Value) -> bool {
    source::is_wrapped(value)
        || cloudformation::is_template(value)
        || cloudformation::has_functions(value)
        || curiefense::Documents::default().add("", value)
        || aws::documents::needs_conversion(value)
}

pub fn convert(sources: &[Source], options: &Options) -> Result<Conversion> {
    let mut report = Report::new(options.skip_unsupported);
    let mut documents = source::documents(sources, &mut report)?;
    let mut from_files = Vec::new();
    documents.retain(|document| {
        cloudformation::parameter_file(&document.value)
            .map(|pairs| from_files.extend(pairs))
            .is_none()
    });
    let parameters = Parameters::new(from_files.into_iter().chain(options.parameters.clone()));

    let (templates, others): (Vec<_>, Vec<_>) = documents
        .into_iter()
        .partition(|document| cloudformation::is_template(&document.value));
    let (mut catalog, mut limits, mut settings) = (
        Catalog::default(),
        curiefense::Documents::default(),
        json!({}),
    );
    cloudformation::read(&templates, &parameters, &mut catalog, &mut report)?;
    for mut document in others {
        if limits.add(&document.origin, &document.value) || document.value == json!([]) {
            continue;
        }
        cloudformation::evaluate_fragment(&mut document, &parameters);
        let (origin, found) = (document.origin.clone(), document.found);
        if !aws::documents::read(document, &mut catalog, &mut settings, &mut report)? {
            ensure!(
                found,
                "{origin} holds no web ACL, rule, set, CloudFormation template or Curiefense document"
            );
            report.remark(format!("{origin} holds no rules, and is ignored"));
        }
    }
    options
        .parameters
        .iter()
        .try_for_each(|(name, _)| parameters.check_used(name))?;

    let mut acl = match (limits.is_empty(), catalog.is_empty()) {
        (true, _) => aws::assemble(&catalog, options.web_acl.as_deref(), &mut report)?,
        (false, true) => curiefense::convert(&limits, options.include, &mut report)?,
        (false, false) => {
            bail!("the input has both Curiefense's rules and AWS's. Convert them one at a time")
        }
    };
    report.settle_values()?;
    if any_member(&acl, &|name, _| name == "SearchString") {
        settings["SearchStringEncoding"] = "PLAIN".into();
    }
    if members(&settings).next().is_some() {
        acl["Settings"] = settings;
    }
    if !has(&acl, "Rules") {
        acl["Rules"] = json!([]);
    }
    validate::keep_what_loads(&mut acl, options.skip_unsupported, &mut report)?;
    Ok(Conversion {
        text: print::pretty(&acl),
        remarks: report.finish()?.iter().map(printable).collect(),
    })
}
