//! Input variables: where their values come from, and their type constraints.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::evaluator::{Context, Evaluator, Scope};
use super::limits::MAX_ELEMENTS;
use super::module::{Reader, check_size, files_in, is_json, is_loaded_variable_file};
use super::syntax::{self, Declaration, Expression, Form, Place};
use super::types::{Attribute, Type};
use super::unknown::Unknown;
use super::value::{ListKind, Value};
use crate::Source;

/// The values in the root's own files of variables, then in the named ones. A later one counts.
pub(super) fn from_files(
    reader: &Reader,
    root: Option<&Path>,
    named: &[&Source],
    flags: &[PathBuf],
) -> Result<BTreeMap<String, Expression>, String> {
    let read = |path: &PathBuf| Ok(Source::new(path.display().to_string(), reader.read(path)?));
    let mut loaded = root.map_or(Ok(Vec::new()), |root| {
        files_in(root, is_loaded_variable_file)
    })?;
    loaded.sort_by_key(|path| path.to_string_lossy().contains(".auto.tfvars"));
    let mut sources = loaded
        .iter()
        .map(read)
        .collect::<Result<Vec<_>, String>>()?;
    sources.extend(
        named
            .iter()
            .filter(|source| !source.is_from_folder)
            .map(|&source| source.clone()),
    );
    sources.extend(flags.iter().map(read).collect::<Result<Vec<_>, String>>()?);
    let mut given = BTreeMap::new();
    for Source { name, text, .. } in &sources {
        check_size(name, text)?;
        let body = if is_json(name) {
            syntax::json::body(name, text)
        } else {
            syntax::native::body(name, text)
        }?;
        given.extend(body.arguments);
    }
    Ok(given)
}

impl Evaluator<'_> {
    /// The value of a declared variable, converted to its type.
    pub(super) fn variable(
        &self,
        scope: &Rc<Scope>,
        declaration: &Declaration,
    ) -> Result<Value, String> {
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
                None => self
                    .given
                    .get(name)
                    .map(|given| self.expression(given, &context)),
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
                ));
            }
            (None, None, None) => {
                let description =
                    format!("{place}: the variable has no default; --var-file can give it too");
                return Ok(Unknown::parameter(name, description).into());
            }
        };
        let mut room = MAX_ELEMENTS;
        let converted = constraint.unwrap_or(Type::Any).convert(&value, &mut room);
        self.spend((MAX_ELEMENTS - room) / 8, place)?;
        converted.map_err(|message| {
            format!("{place}: the value of {name} does not fit its type: {message}")
        })
    }

    /// As with Terraform's `-var`, the text is a string, unless the variable has a type that needs an expression.
    fn parameter_value(
        &self,
        name: &str,
        text: &str,
        constraint: Option<&Type>,
        context: &Context,
    ) -> Result<Value, String> {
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

    fn type_constraint(&self, written: &Expression, context: &Context) -> Result<Type, String> {
        let inner = |written| self.type_constraint(written, context);
        let invalid = || format!("{}: this is not a type", written.place);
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
        let element = || argument.map_or(Ok(Type::Any), inner).map(Box::new);
        Ok(match (name, argument.map(|argument| &argument.form)) {
            ("any", None) => Type::Any,
            ("string", None) => Type::String,
            ("number", None) => Type::Number,
            ("bool", None) => Type::Bool,
            ("list", _) => Type::List(ListKind::List, element()?),
            ("set", _) => Type::List(ListKind::Set, element()?),
            ("map", _) => Type::Map(element()?),
            ("tuple", Some(Form::Tuple(elements))) => {
                Type::Tuple(elements.iter().map(inner).collect::<Result<_, _>>()?)
            }
            ("object", Some(Form::Object(members))) => {
                let mut attributes = BTreeMap::new();
                for (key, written) in members {
                    attributes.insert(
                        self.expression(key, context)?.to_text()?.to_string(),
                        self.attribute_type(written, context)?,
                    );
                }
                Type::Object(attributes)
            }
            _ => return Err(invalid()),
        })
    }

    fn attribute_type(&self, written: &Expression, context: &Context) -> Result<Attribute, String> {
        let (kind, default) = match &written.form {
            Form::Call(call) if call.name == "optional" => match &call.arguments[..] {
                [kind] => (kind, Some(Value::Null)),
                [kind, default] => (kind, Some(self.expression(default, context)?)),
                _ => {
                    return Err(format!(
                        "{}: optional takes a type, and perhaps a default",
                        written.place
                    ));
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
