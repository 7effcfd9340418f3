//! The values that the user supplies, and those that templates declare.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail};
use serde_json::Value;

use super::is_template;
use crate::document::Document;
use crate::unresolved::{self, Unresolved};
use crate::value::{items, members, number, text};

#[derive(Default)]
pub(crate) struct Parameters {
    given: BTreeMap<String, String>,
    /// The names that templates declare or have asked for.
    known: RefCell<BTreeSet<String>>,
}

impl Parameters {
    /// Takes the parameter files out of `documents`. A flag counts for more than a file, and than an earlier flag.
    pub(crate) fn take_from(
        documents: &mut Vec<Document>,
        flags: &[(String, String)],
    ) -> Result<Parameters> {
        let mut given = BTreeMap::from_iter(flags.iter().cloned());
        let mut files = BTreeMap::new();
        for document in std::mem::take(documents) {
            let Some(pairs) = parameter_file(&document.value) else {
                documents.push(document);
                continue;
            };
            let file = &document.file;
            for (name, value) in pairs
                .into_iter()
                .filter(|(name, _)| flags.iter().all(|(flag, _)| flag != name))
            {
                let Some(value) = value else {
                    bail!("{file} has no value for {name}; give it with --parameter {name}=VALUE");
                };
                let first = files.entry(name.clone()).or_insert_with(|| file.clone());
                if *given.entry(name.clone()).or_insert_with(|| value.clone()) != value {
                    bail!(
                        "{first} and {file} give the parameter {name} different values; give only one file"
                    );
                }
            }
        }
        Ok(Parameters {
            given,
            ..Parameters::default()
        })
    }

    pub(crate) fn given(&self, name: &str) -> Option<&str> {
        self.known.borrow_mut().insert(name.to_owned());
        self.given.get(name).map(String::as_str)
    }

    /// The value of a declared parameter. `passed` is what the parent of a nested stack gives it.
    pub(super) fn value(
        &self,
        name: &str,
        declaration: &Value,
        passed: &Value,
    ) -> Result<Value, Unresolved> {
        let kind = declaration["Type"].as_str().unwrap_or("String");
        // The default of such a parameter says where Parameter Store keeps the value.
        let is_in_parameter_store = kind.starts_with("AWS::SSM::Parameter::Value");
        let default = if passed.is_null() {
            &declaration["Default"]
        } else {
            passed
        };
        let default = match default {
            _ if self.given(name).is_some() => None,
            _ if unresolved::is_placeholder(default) => return Err(unresolved::find_in(default)),
            _ if is_in_parameter_store => None,
            Value::Array(list) => Some(list.iter().filter_map(text).collect::<Vec<_>>().join(",")),
            Value::Null if declaration.get("Default").is_some() => Some(String::new()),
            default => text(default),
        };
        let Some(value) = self.given(name).map(str::to_owned).or(default) else {
            return Err(unresolved::parameter(
                name,
                describe(kind, declaration, is_in_parameter_store),
            ));
        };
        Ok(if is_list(kind) {
            value.split(',').map(str::trim).collect()
        } else {
            value.into()
        })
    }

    /// Refuses what CloudFormation would: a value that is not allowed would silently make conditions false.
    pub(super) fn check(&self, declarations: &Value) -> Result<()> {
        for (name, declaration) in members(declarations) {
            let Some(value) = self.given(name) else {
                continue;
            };
            let kind = declaration["Type"].as_str().unwrap_or_default();
            let allowed = allowed_values(declaration);
            let is_allowed =
                |value: &str| allowed.is_empty() || allowed.iter().any(|allowed| allowed == value);
            let fits = if is_list(kind) {
                value.split(',').map(str::trim).all(is_allowed)
            } else {
                is_allowed(value)
            };
            if !fits {
                bail!(
                    "--parameter {name}={value}: the template allows {}",
                    allowed.join(", ")
                );
            }
            if kind == "Number" && number(&value.into()).is_none() && value.parse::<f64>().is_err()
            {
                bail!("--parameter {name}={value}: the template wants a number");
            }
        }
        Ok(())
    }

    /// Fails if nothing has a parameter of this name, which is most likely misspelt.
    pub(crate) fn check_used(&self, name: &str) -> Result<()> {
        let known = self.known.borrow();
        if known.contains(name) || name.starts_with("AWS::") {
            return Ok(());
        }
        match ratewall::typo::nearest(name, known.iter().map(String::as_str)) {
            Some((nearest, _)) => bail!(
                "--parameter {name}: no template has this parameter; the nearest is {nearest}"
            ),
            None => {
                bail!("--parameter {name}: the input has no parameter or variable of this name")
            }
        }
    }
}

/// The names and values in a parameter file, as `create-stack`, `deploy` or CodePipeline takes it.
/// An entry such as `UsePreviousValue` has no value.
fn parameter_file(value: &Value) -> Option<Vec<(String, Option<String>)>> {
    let pairs: Vec<_> = if value.is_array() {
        let pair = |item: &Value| match item.as_str() {
            Some(text) => text
                .split_once('=')
                .map(|(name, value)| (name.to_owned(), Some(value.to_owned()))),
            None => Some((text(&item["ParameterKey"])?, text(&item["ParameterValue"]))),
        };
        items(value).iter().map(pair).collect::<Option<_>>()?
    } else if is_template(value) {
        return None;
    } else {
        let pairs = members(&value["Parameters"]);
        pairs
            .map(|(name, value)| (name.clone(), text(value)))
            .collect()
    };
    (!pairs.is_empty()).then_some(pairs)
}

fn is_list(kind: &str) -> bool {
    kind.contains("List")
}

fn allowed_values(declaration: &Value) -> Vec<String> {
    items(&declaration["AllowedValues"])
        .iter()
        .filter_map(text)
        .collect()
}

fn describe(kind: &str, declaration: &Value, is_in_parameter_store: bool) -> String {
    let allowed = allowed_values(declaration);
    let mut about = if is_in_parameter_store {
        match declaration["Default"].as_str() {
            Some(path) => format!("what Parameter Store holds at {path}"),
            None => "the value in Parameter Store, not its path".to_owned(),
        }
    } else if !allowed.is_empty() {
        format!("one of {}", allowed.join(", "))
    } else if is_list(kind) {
        "a comma-separated list, which may be empty".to_owned()
    } else {
        kind.to_owned()
    };
    if let Some(description) = declaration["Description"].as_str() {
        about += ": ";
        about += description
            .split_whitespace()
            .take(30)
            .collect::<Vec<_>>()
            .join(" ")
            .trim_end_matches('.');
    }
    about
}
