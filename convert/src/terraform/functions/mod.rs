//! Terraform's functions. This file has those that need the evaluator, and the handling of unknown arguments.

mod collections;
mod encoding;
mod numbers;
mod strings;

use std::path::Path;

use super::evaluator::{Context, Evaluator};
use super::limits::{BYTES_PER_ELEMENT, MAX_ELEMENTS};
use super::syntax::{self, Call, Place};
use super::unknown::{Detail, Unknown, with_placeholders};
use super::value::Value;

/// `None` if there is no such function, or it does not take that many arguments.
type Outcome = Result<Option<Value>, String>;

/// These only move the elements of their arguments about, so those may be unknown.
const KEEP_UNKNOWN_ELEMENTS: [&str; 17] = [
    "chunklist",
    "coalesce",
    "coalescelist",
    "concat",
    "element",
    "keys",
    "length",
    "lookup",
    "merge",
    "nonsensitive",
    "one",
    "reverse",
    "sensitive",
    "slice",
    "tolist",
    "tomap",
    "values",
];

impl Evaluator<'_> {
    pub(super) fn call(
        &self,
        call: &Call,
        place: &Place,
        context: &Context,
    ) -> Result<Value, String> {
        let name = call.name.trim_start_matches("core::");
        let here = |message| format!("{place}: {name}: {message}");
        match (name, &call.arguments[..]) {
            ("try", [earlier @ .., last]) => {
                let first_good = earlier
                    .iter()
                    .find_map(|argument| self.expression(argument, context).ok());
                return first_good.map_or_else(|| self.expression(last, context), Ok);
            }
            ("can", [argument]) => {
                return Ok(match self.expression(argument, context) {
                    Ok(unknown @ Value::Unknown(_)) => Unknown::derived([&unknown]).into(),
                    outcome => Value::Bool(outcome.is_ok()),
                });
            }
            _ => {}
        }
        let mut arguments = self.all(&call.arguments, context)?;
        if let Some(last) = arguments.pop_if(|last| call.expands_last && !last.is_unknown()) {
            arguments.extend_from_slice(last.items().map_err(here)?);
        }
        if !["length", "lookup", "element"].contains(&name) {
            self.spend(
                arguments
                    .iter()
                    .map(|argument| argument.size().elements)
                    .sum::<usize>()
                    / 8,
                place,
            )?;
        }
        if let Some(result) = self.with_unknown_arguments(name, &arguments, place) {
            return Ok(result);
        }
        let result = match self
            .needing_files_or_resources(name, &arguments, place, context)
            .map_err(here)?
        {
            Some(result) => Some(result),
            None => pure(name, &arguments).map_err(here)?,
        };
        // It is no `Err`, because `try` must not hide that a function is missing.
        let missing = || {
            Unknown::fault(here(format!(
                "ratewall has no such function that takes {} arguments",
                arguments.len()
            )))
            .into()
        };
        let result = result.unwrap_or_else(missing);
        self.spend(
            if name == "lookup" {
                0
            } else {
                result.size().elements / 8
            },
            place,
        )?;
        Ok(result)
    }

    /// The result, if unknown arguments keep the function from running.
    fn with_unknown_arguments(
        &self,
        name: &str,
        arguments: &[Value],
        place: &Place,
    ) -> Option<Value> {
        let needed = match (name, arguments) {
            ("lookup", [map, key, _]) => &[map.clone(), key.clone()][..],
            // These stop at the first argument that will do.
            ("coalesce" | "coalescelist", _) => return None,
            ("jsonencode", [value]) if value.has_unknown() => {
                return Some(
                    Unknown {
                        detail: Detail::Encodes(value.clone()),
                        ..Unknown::derived([value])
                    }
                    .into(),
                );
            }
            _ => arguments,
        };
        let is_blocking = if KEEP_UNKNOWN_ELEMENTS.contains(&name) {
            Value::is_unknown
        } else {
            Value::has_unknown
        };
        if !needed.iter().any(is_blocking) || self.spend(0, place).is_err() {
            return None;
        }
        let unknown = Unknown::derived(needed.iter().filter(|argument| is_blocking(argument)));
        let in_a_name = pure(
            name,
            &Vec::from_iter(arguments.iter().map(with_placeholders)),
        );
        Some(match in_a_name {
            Ok(Some(Value::String(text))) => unknown.with_placeholder(&text).into(),
            _ => unknown.into(),
        })
    }

    fn needing_files_or_resources(
        &self,
        name: &str,
        arguments: &[Value],
        place: &Place,
        context: &Context,
    ) -> Outcome {
        let path =
            |path: &Value| Ok::<_, String>(self.root_folder.join(Path::new(&*path.to_text()?)));
        Ok(Some(match (name, arguments) {
            ("file", [file]) => self.reader.read(&path(file)?)?.into(),
            ("fileexists", [file]) => path(file)?.is_file().into(),
            ("abspath", [file]) => std::path::absolute(path(file)?)
                .map_err(|error| error.to_string())?
                .display()
                .to_string()
                .into(),
            ("templatefile", [file, variables]) => {
                let file = path(file)?;
                let template = syntax::native::template(
                    Place::start_of(&file.to_string_lossy()),
                    &self.reader.read(&file)?,
                )?;
                let names = variables.members()?.clone().into_iter().collect();
                self.expression(
                    &template,
                    &Context {
                        scope: context.scope.clone(),
                        names,
                    },
                )?
            }
            ("lookup", [instance @ Value::Instance(_), key, default @ ..]) => self
                .part(instance, key, place)
                .or_else(|error| default.first().cloned().ok_or(error))?,
            _ => return Ok(None),
        }))
    }
}

fn pure(name: &str, arguments: &[Value]) -> Outcome {
    let families = [
        collections::call,
        strings::call,
        numbers::call,
        encoding::call,
    ];
    families
        .iter()
        .find_map(|call| call(name, arguments).transpose())
        .transpose()
}

/// Fails before a function makes a list of more elements than the limit.
fn check_elements(elements: usize) -> Result<(), String> {
    if elements > MAX_ELEMENTS {
        return Err(format!(
            "the result would be past the limit of {MAX_ELEMENTS} elements"
        ));
    }
    Ok(())
}

/// The same for a string.
fn check_bytes(bytes: usize) -> Result<(), String> {
    check_elements(bytes / BYTES_PER_ELEMENT)
}

fn to_index(value: &Value) -> Result<usize, String> {
    usize::try_from(value.to_integer()?).map_err(|_| "expected a number from 0".into())
}
