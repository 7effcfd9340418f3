//! Input variables: where their values come from, and their type constraints.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::conversion::fit;
use super::evaluator::{Context, Evaluator, Scope};
use super::failure::{Failure, Result};
use super::module::{Reader, check_size, files_in, is_json, is_loaded_variable_file};
use super::number::Number;
use super::syntax::{self, Declaration, Expression, Form, Place};
use super::types::{Attribute, Type};
use super::unknown::Unknown;
use super::value::{NULL, Value};
use crate::Source;

/// The values in the root's own files of variables, then in the named ones. A later one counts.
pub(super) fn from_files(
    reader: &Reader,
    root: Option<&Path>,
    named: &[&Source],
    flags: &[PathBuf],
) -> Result<BTreeMap<String, Expression>> {
    let read = |path: &PathBuf| Ok(Source::new(path.display().to_string(), reader.read(path)?));
    let mut loaded = root.map_or(Ok(Vec::new()), |root| {
        files_in(root, is_loaded_variable_file)
    })?;
    loaded.sort_by_key(|path| path.to_string_lossy().contains(".auto.tfvars"));
    let mut sources = loaded.iter().map(read).collect::<Result<Vec<_>>>()?;
    sources.extend(
        named
            .iter()
            .filter(|source| !source.is_from_folder)
            .map(|&source| source.clone()),
    );
    sources.extend(flags.iter().map(read).collect::<Result<Vec<_>>>()?);
    let mut given = BTreeMap::new();
    for Source { name, text, .. } in &sources {
        check_size(name, text)?;
        let body = if is_json(name) {
            syntax::json::body(name, text)
        } else {
            syntax::native::body(name, text)
        }?;
        if let Some(block) = body.blocks.first() {
            return Err(format!(
                "{}: a value needs an equals sign after {}",
                block.place, block.kind
            )
            .into());
        }
        given.extend(body.arguments);
    }
    Ok(given)
}

impl Evaluator<'_> {
    /// The value of a declared variable, converted to its type.
    pub(super) fn variable(&self, scope: &Rc<Scope>, declaration: &Declaration) -> Result<Value> {
        let (name, place, body) = (
            declaration.first_label(),
            &declaration.place,
            declaration.body()?,
        );
        let context = Context::of(scope);
        let constraint = body
            .argument("type")
            .map(|written| self.type_constraint(written, &context))
            .transpose()?;
        let mut value = match &scope.call {
            Some(call) => call
                .declaration()
                .body()?
                .argument(name)
                .map(|given| self.expression(given, &call.context)),
            None => match self.parameter(name) {
                Some(text) => Some(self.parameter_value(name, text, constraint.as_ref(), &context)),
                None => self.given_in_files(name, &context),
            },
        }
        .transpose()?;
        if let Some(nullable) = body.argument("nullable")
            && self.expression(nullable, &context)? == Value::Bool(false)
        {
            value.take_if(|value| value.is_null());
        }
        let value = match (value, body.argument("default"), &scope.call) {
            (Some(value), ..) => value,
            (None, Some(default), _) => self.expression(default, &context)?,
            (None, None, Some(call)) => {
                return Err(format!(
                    "{}: {} needs a value for {name}",
                    call.declaration().place,
                    call.address
                )
                .into());
            }
            (None, None, None) => {
                let description =
                    format!("{place}: the variable has no default; --var-file can give it too");
                return Ok(Unknown::parameter(name, description).into());
            }
        };
        let (converted, made) = fit(&value, &constraint.unwrap_or(Type::Any));
        self.spend(made / 8, place)?;
        converted.map_err(|failure| {
            failure.at(format!(
                "{place}: the value of {name} does not fit its type"
            ))
        })
    }

    /// A variable of the root module that no file declares. Terragrunt generates the file that does.
    pub(super) fn undeclared_variable(
        &self,
        scope: &Rc<Scope>,
        name: &str,
        place: &Place,
    ) -> Result<Value> {
        let context = Context::of(scope);
        let Some(text) = self.parameter(name) else {
            let description =
                format!("{place}: var.{name} is not declared; --var-file can give it too");
            let unknown = || Ok(Unknown::parameter(name, description).into());
            return self.given_in_files(name, &context).unwrap_or_else(unknown);
        };
        // Its type is not known, so the text has the one that it would have in a file of variables.
        let is_number = Number::parse(text).is_ok_and(|number| number.to_string() == text);
        let is_expression =
            is_number || text.starts_with(['[', '{']) || ["true", "false"].contains(&text);
        self.parameter_value(name, text, is_expression.then_some(&Type::Any), &context)
    }

    fn given_in_files(&self, name: &str, context: &Context) -> Option<Result<Value>> {
        match self.given.get(name) {
            Some(given) => Some(self.expression(given, context)),
            None => self.terragrunt_input(name).map(Ok),
        }
    }

    /// As with Terraform's `-var`, the text is a string, unless the variable has a type that needs an expression.
    fn parameter_value(
        &self,
        name: &str,
        text: &str,
        constraint: Option<&Type>,
        context: &Context,
    ) -> Result<Value> {
        match constraint {
            None | Some(Type::String | Type::Number | Type::Bool) => Ok(text.into()),
            Some(_) => self.expression(
                &syntax::native::expression(
                    Place::without_line(&format!("--parameter {name}")),
                    text,
                )?,
                context,
            ),
        }
    }

    fn type_constraint(&self, written: &Expression, context: &Context) -> Result<Type> {
        let inner = |written| self.type_constraint(written, context);
        let invalid = || Failure::from("this is not a type").at(&written.place);
        let (name, argument) = match &written.form {
            Form::Name(name) => (name.as_str(), None),
            Form::Call(call) => (call.name.as_str(), call.arguments.first()),
            // The JSON syntax has a type in a string, and so had Terraform 0.11.
            Form::Literal(Value::String(text)) if !text.contains('"') => {
                return self.type_constraint(
                    &syntax::native::expression(written.place.clone(), text)?,
                    context,
                );
            }
            _ => return Err(invalid()),
        };
        let element = || argument.map_or(Ok(Type::Any), inner);
        Ok(match (name, argument.map(|argument| &argument.form)) {
            ("any", None) => Type::Any,
            ("string", None) => Type::String,
            ("number", None) => Type::Number,
            ("bool", None) => Type::Bool,
            ("list", _) => Type::list(element()?),
            ("set", _) => Type::set(element()?),
            ("map", _) => Type::Map(Rc::new(element()?)),
            ("tuple", Some(Form::Tuple(elements))) => {
                Type::Tuple(Rc::new(elements.iter().map(inner).collect::<Result<_>>()?))
            }
            ("object", Some(Form::Object(members))) => {
                let mut attributes = BTreeMap::new();
                for (key, written) in members {
                    attributes.insert(
                        self.expression(key, context)?.to_text()?,
                        self.attribute_type(written, context)?,
                    );
                }
                Type::Object(Rc::new(attributes))
            }
            _ => return Err(invalid()),
        })
    }

    fn attribute_type(&self, written: &Expression, context: &Context) -> Result<Attribute> {
        let (kind, default) = match &written.form {
            Form::Call(call) if call.name == "optional" => match &call.arguments[..] {
                [kind] => (kind, Some(NULL)),
                [kind, default] => (kind, Some(self.expression(default, context)?)),
                _ => {
                    return Err(format!(
                        "{}: optional takes a type, and perhaps a default",
                        written.place
                    )
                    .into());
                }
            },
            _ => (written, None),
        };
        Ok(Attribute {
            kind: self.type_constraint(kind, context)?,
            default,
        })
    }
}
