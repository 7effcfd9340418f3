//! Terraform's functions. This file has those that need the evaluator, and the handling of unknown arguments.

mod collections;
mod encoding;
mod format;
mod networks;
mod numbers;
mod patterns;
mod strings;

use std::path::PathBuf;

use super::evaluator::{Context, Evaluator};
use super::failure::{Failure, Result, not_evaluated};
use super::limits::{BYTES_PER_ELEMENT, MAX_ELEMENTS};
use super::syntax::{self, Call, Expression, Place};
use super::unknown::{Detail, Unknown, with_placeholders};
use super::value::Value;
pub(super) use encoding::decode_json;

/// `None` if there is no such function, or it does not take that many arguments.
type Outcome = Result<Option<Value>>;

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
    pub(super) fn call(&self, call: &Call, place: &Place, context: &Context) -> Result<Value> {
        let name = call.name.trim_start_matches("core::");
        let here = |failure: Failure| failure.at(name).at(place);
        match (name, &call.arguments[..]) {
            ("try" | "can", _) if call.expands_last => {
                return not_evaluated("an expanded argument").map_err(here);
            }
            ("try", [earlier @ .., last]) => {
                let first_good = earlier
                    .iter()
                    .find_map(|argument| self.attempt(argument, context).ok());
                return first_good.map_or_else(|| self.expression(last, context), Ok);
            }
            ("can", [argument]) => {
                return Ok(match self.attempt(argument, context) {
                    Ok(unknown @ Value::Unknown(_)) => Unknown::derived([&unknown]).into(),
                    outcome => Value::Bool(outcome.is_ok()),
                });
            }
            _ => {}
        }
        let mut arguments = self.all(&call.arguments, context)?;
        if let Some(last) = arguments.pop_if(|_| call.expands_last) {
            if last.is_unknown() {
                return Ok(Unknown::derived([&last]).into());
            }
            arguments.extend_from_slice(last.items().map_err(here)?);
        }
        if !["length", "lookup", "element"].contains(&name) {
            let elements = arguments.iter().map(|argument| argument.size().elements);
            self.spend(elements.sum::<usize>() / 8, place)?;
        }
        if let Some(result) = self.with_unknown_arguments(name, &arguments, place) {
            return Ok(result);
        }
        let result = match self.needing_files_or_resources(name, &arguments, place, context) {
            Ok(None) => pure(name, &arguments),
            outcome => outcome,
        };
        let Some(result) = result.map_err(here)? else {
            let count = arguments.len();
            return not_evaluated(format!("a function of this name with {count} arguments"))
                .map_err(here);
        };
        if name != "lookup" {
            self.spend(result.size().elements / 8, place)?;
        }
        Ok(result)
    }

    /// An argument of `try` or `can`. It is unknown as a whole if it is not known whether a part of it fails.
    fn attempt(&self, argument: &Expression, context: &Context) -> Result<Value> {
        Ok(match self.watching(|| self.expression(argument, context)) {
            (Ok(value), Some(doubt)) if !value.is_unknown() => Unknown::derived([&doubt]).into(),
            (outcome, _) => outcome?,
        })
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
                let detail = Detail::Encodes(value.clone());
                return Some(
                    Unknown {
                        detail,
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
        Ok(Some(match (name, arguments) {
            ("file", [file]) => self.read(&self.path(file)?)?.into(),
            ("fileexists", [file]) => match self.path(file)? {
                path if path.is_dir() => return Err("it is a folder".into()),
                path => path.is_file().into(),
            },
            ("abspath", [file]) => {
                let path = std::path::absolute(self.path(file)?.join("."))
                    .map_err(|error| Failure::NotEvaluated(error.to_string()))?;
                strings::clean_path(&path.to_string_lossy()).into()
            }
            ("templatefile", [file, variables]) => {
                let (file, names) = (
                    self.path(file)?,
                    variables.members()?.clone().into_iter().collect(),
                );
                let template = syntax::native::template(
                    Place::start_of(&file.to_string_lossy()),
                    &self.read(&file)?,
                );
                let scope = context.scope.clone();
                self.expression(
                    &template.map_err(Failure::NotEvaluated)?,
                    &Context { scope, names },
                )?
            }
            ("lookup", [instance @ Value::Instance(_), key, default @ ..]) => self
                .part(instance, key, place)
                .or_else(|error| default.first().cloned().ok_or(error))?,
            _ => return Ok(None),
        }))
    }

    fn path(&self, path: &Value) -> Result<PathBuf> {
        match path.to_text()? {
            path if path.starts_with('~') => not_evaluated("a path in a home folder"),
            path => Ok(self.root_folder.join(&*path)),
        }
    }

    /// Only a missing file is a mistake. Terraform may read one that is past our limits.
    fn read(&self, path: &std::path::Path) -> Result<String> {
        let failure = if path.is_file() {
            Failure::NotEvaluated
        } else {
            Failure::Mistake
        };
        self.reader.read(path).map_err(failure)
    }
}

fn pure(name: &str, arguments: &[Value]) -> Outcome {
    let families = [
        collections::call,
        strings::call,
        numbers::call,
        networks::call,
        encoding::call,
    ];
    families
        .iter()
        .find_map(|call| call(name, arguments).transpose())
        .transpose()
}

/// Fails before a function makes a list of more elements than the limit.
fn check_elements(elements: usize) -> Result<()> {
    if elements > MAX_ELEMENTS {
        return not_evaluated(format!(
            "a result past the limit of {MAX_ELEMENTS} elements"
        ));
    }
    Ok(())
}

/// The same for a string.
fn check_bytes(bytes: usize) -> Result<()> {
    check_elements(bytes / BYTES_PER_ELEMENT)
}

fn to_index(value: &Value) -> Result<usize> {
    usize::try_from(value.to_integer()?).map_err(|_| "expected a number from 0".into())
}
