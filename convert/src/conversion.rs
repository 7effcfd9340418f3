//! The steps of a conversion: sort documents by dialect, build one web ACL, and check that it loads.

use anyhow::{Result, bail, ensure};
use ratewall::terminal::printable;
use serde_json::{Value, json};

use crate::aws::catalog::Catalog;
use crate::cloudformation::{self, Parameters};
use crate::document::{self, Document};
use crate::report::Report;
use crate::value::{any_member, has, members};
use crate::{
    Options, Source, aws, curiefense, parse, print, serverless, short_form, terraform, validate,
};

/// The result of [`convert`].
pub struct Conversion {
    /// Native JSON that the filter loads.
    pub text: String,
    /// What was left out or assumed. Each is safe to print on a terminal.
    pub warnings: Vec<String>,
    /// For [`place`](crate::place).
    pub lines: short_form::Lines,
}

/// Converts files that belong together into one web ACL.
///
/// Fails if a rule has a mistake, depends on a value that is not given, or cannot be run by ratewall.
pub fn convert(sources: &[Source], options: &Options) -> Result<Conversion> {
    let mut report = Report::new(options.skip_unsupported);
    let input = Input::read(sources, options, &mut report)?;
    let mut acl = input.into_web_acl(options, &mut report)?;
    validate::keep_what_loads(&mut acl, options, &mut report)?;
    Ok(Conversion {
        text: print::pretty(&acl),
        lines: std::mem::take(&mut report.origins.short_form),
        warnings: report.finish()?.iter().map(printable).collect(),
    })
}

/// Whether the text is meant as native JSON, valid or not. If so, the filter's own error message is the best one.
pub fn is_native(text: &str) -> bool {
    parse::is_json(text)
        && parse::parse_json(text).map_or(true, |documents| {
            matches!(&documents[..], [only] if !needs_conversion(&only.tree.to_value()))
        })
}

fn needs_conversion(value: &Value) -> bool {
    document::is_wrapped(value)
        || document::is_from_pulumi(value)
        || terraform::is_plan_or_state(value)
        || has(value, "resource")
        || serverless::is_service(value)
        || short_form::is_short_form(value)
        || cloudformation::is_template(value)
        || cloudformation::has_functions(value)
        || curiefense::Documents::default().add("", value)
        || aws::documents::needs_conversion(value)
}

/// The content of all files, sorted by dialect.
struct Input {
    /// AWS's objects, whether they came from templates, from the API or from native JSON.
    catalog: Catalog,
    curiefense: curiefense::Documents,
    /// The `Settings` of all files together.
    settings: Value,
}

impl Input {
    fn read(sources: &[Source], options: &Options, report: &mut Report) -> Result<Input> {
        let (hcl, others): (Vec<_>, Vec<_>) = sources
            .iter()
            .partition(|source| terraform::is_source(source));
        let mut documents = document::parse_all(others, report)?;
        let parameters = Parameters::take_from(&mut documents, &options.parameters)?;
        serverless::to_templates(&mut documents, &parameters, report)?;
        let mut input = Input {
            catalog: Catalog::default(),
            curiefense: curiefense::Documents::default(),
            settings: json!({}),
        };
        let (templates, others): (Vec<_>, Vec<_>) = documents
            .into_iter()
            .partition(|document| cloudformation::is_template(&document.value));
        cloudformation::read(&templates, &parameters, &mut input.catalog, report)?;
        let mut used = terraform::read(&hcl, options, &mut input.catalog, report)?;
        for mut document in others {
            let (file, catalog) = (&document.file, &mut input.catalog);
            if terraform::is_plan_or_state(&document.value) {
                used.extend(terraform::read_plan_or_state(
                    file,
                    &document.value,
                    &options.parameters,
                    catalog,
                    report,
                )?);
                continue;
            }
            if short_form::is_short_form(&document.value) {
                document.value =
                    short_form::expand(file, &document.tree, &mut report.origins.short_form)?;
            }
            input.add(document, &parameters, report)?;
        }
        for (name, _) in options
            .parameters
            .iter()
            .filter(|(name, _)| !used.contains(name))
        {
            parameters.check_used(name)?;
        }
        Ok(input)
    }

    /// Adds a document that is not a template.
    fn add(
        &mut self,
        mut document: Document,
        parameters: &Parameters,
        report: &mut Report,
    ) -> Result<()> {
        if self.curiefense.add(&document.file, &document.value) || document.value == json!([]) {
            return Ok(());
        }
        cloudformation::evaluate_fragment(&mut document, parameters);
        let (file, is_from_folder) = (document.file.clone(), document.is_from_folder);
        if !aws::documents::read(document, &mut self.catalog, &mut self.settings, report)? {
            ensure!(
                is_from_folder,
                "{file} holds no web ACL, rule, set, short form, Terraform, CloudFormation template or Curiefense document"
            );
            report.warn(format!("{file} holds no rules, and is ignored"));
        }
        Ok(())
    }

    fn into_web_acl(mut self, options: &Options, report: &mut Report) -> Result<Value> {
        self.curiefense.report_protections(report);
        let mut acl = if self.curiefense.is_empty() {
            aws::assemble(&self.catalog, options.web_acl.as_deref(), report)?
        } else if self.catalog.is_empty() {
            curiefense::convert(&self.curiefense, options.include, report)?
        } else {
            bail!("the input has both Curiefense's rules and AWS's. Convert them one at a time")
        };
        report.check_missing_values()?;
        // Search strings are decoded by now, so the filter must not guess that they are base64.
        if any_member(&acl, &|name, _| name == "SearchString") {
            self.settings["SearchStringEncoding"] = "PLAIN".into();
        }
        if members(&self.settings).next().is_some() {
            acl["Settings"] = self.settings;
        }
        if !has(&acl, "Rules") {
            acl["Rules"] = json!([]);
        }
        Ok(acl)
    }
}
