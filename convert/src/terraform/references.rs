//! References: to variables, locals, resources and modules, and to the parts of a value.

use std::rc::Rc;

use super::evaluator::{Context, Evaluator, Scope};
use super::failure::{Failure, Result};
use super::functions::decode_json;
use super::instances::Instance;
use super::syntax::{Place, Step};
use super::types::Type;
use super::unknown::{Detail, Unknown};
use super::value::{ListKind, Value};

impl Evaluator<'_> {
    /// Evaluates a name and the steps after it.
    pub(super) fn reference(
        &self,
        root: &str,
        steps: &[Step],
        place: &Place,
        context: &Context,
    ) -> Result<Value> {
        if let Some((_, value)) = context.names.iter().rfind(|(name, _)| **name == *root) {
            return self.follow(value.clone(), steps, place, context);
        }
        let length = if root == "data" { 2 } else { 1 };
        fn name(step: &Step) -> Option<&str> {
            match step {
                Step::Attribute(name) => Some(name),
                _ => None,
            }
        }
        let labels: Vec<_> = steps.iter().take(length).map_while(name).collect();
        let found = (labels.len() == length)
            .then(|| self.named_value(&context.scope, root, &labels, place))
            .flatten();
        let undeclared = || {
            Unknown::fault(format!(
                "{place}: {} is not declared",
                [&[root], &labels[..]].concat().join(".")
            ))
            .into()
        };
        self.follow(
            found.unwrap_or_else(undeclared),
            &steps[labels.len()..],
            place,
            context,
        )
    }

    fn named_value(
        &self,
        scope: &Rc<Scope>,
        root: &str,
        labels: &[&str],
        place: &Place,
    ) -> Option<Value> {
        let (module, name) = (&scope.module, labels[0]);
        let folder = |folder: &std::path::Path| {
            Value::from(if folder == "" {
                ".".into()
            } else {
                folder.display().to_string()
            })
        };
        Some(match (root, name) {
            ("var", _) => {
                let declaration = module.find("variable", labels);
                if declaration.is_none() && scope.call.is_some() {
                    return None;
                }
                self.once(scope, format!("var.{name}"), place, || match declaration {
                    Some(index) => self.variable(scope, module.only(index)?),
                    None => self.undeclared_variable(scope, name, place),
                })
            }
            ("local", _) => self.once(scope, format!("local.{name}"), place, || {
                self.local(scope, name, place)
            }),
            // Terraform runs in the root folder, and `file` resolves a relative path from there.
            ("path", "module") => folder(
                module
                    .folder
                    .strip_prefix(&self.root_folder)
                    .unwrap_or(&module.folder),
            ),
            ("path", "root") => ".".into(),
            ("path", "cwd") => folder(&std::path::absolute(self.root_folder.join(".")).ok()?),
            ("terraform" | "tofu", "workspace") => self
                .parameter("terraform.workspace")
                .unwrap_or("default")
                .into(),
            ("module" | "data", _) => self.instances_of(scope, module.find(root, labels)?),
            _ => self.instances_of(scope, module.find("resource", &[root, name])?),
        })
    }

    fn local(&self, scope: &Rc<Scope>, name: &str, place: &Place) -> Result<Value> {
        let expression = scope.module.local(name)?;
        let expression =
            expression.ok_or_else(|| format!("{place}: local.{name} is not declared"))?;
        self.expression(expression, &Context::of(scope))
    }

    /// Applies attribute names, indexes and splats to a value.
    pub(super) fn follow(
        &self,
        mut value: Value,
        steps: &[Step],
        place: &Place,
        context: &Context,
    ) -> Result<Value> {
        for step in steps {
            value = match step {
                Step::Attribute(name) => self.part(&value, &name.as_str().into(), place)?,
                Step::Index(key) => self.part(&value, &self.expression(key, context)?, place)?,
                Step::Splat(_) if value.is_unknown() => Unknown::derived([&value]).into(),
                Step::Splat(inner) => {
                    let (kind, items) = match &value {
                        Value::Null(Type::List(..) | Type::Tuple(_)) => {
                            return Err(value.mismatch("a list").at(place));
                        }
                        Value::Null(_) => (ListKind::Tuple, Vec::new()),
                        Value::List(ListKind::Tuple, list) => {
                            (ListKind::Tuple, list.content.clone())
                        }
                        Value::List(_, list) => (ListKind::List, list.content.clone()),
                        single => (ListKind::Tuple, vec![single.clone()]),
                    };
                    self.spend(items.len(), place)?;
                    let results = items
                        .into_iter()
                        .map(|item| self.follow(item, inner, place, context));
                    let element = element_after(value.element_type(), inner)
                        .map_err(|failure| failure.at(place))?;
                    Value::collection(kind, element, results.collect::<Result<Vec<_>>>()?)
                }
            };
        }
        Ok(value)
    }

    /// One attribute or element.
    pub(super) fn part(&self, value: &Value, key: &Value, place: &Place) -> Result<Value> {
        if let Some(unknown) = [key, value].into_iter().find(|part| part.is_unknown()) {
            self.doubt(unknown);
        }
        let find = || match value {
            _ if key.is_unknown() => Ok(Unknown::derived([key]).into()),
            Value::Unknown(unknown) => Ok(match &unknown.detail {
                Detail::Address { address, place } => {
                    self.outside_value(format!("{address}.{}", key.to_text()?), place.clone())
                }
                _ => Unknown::derived([value]).into(),
            }),
            Value::Instance(index) => {
                self.attribute(&self.instance(*index), &key.to_text()?, place)
            }
            Value::List(ListKind::Set, _) => {
                Err("a set has no order, so it cannot be indexed".into())
            }
            Value::List(_, list) => {
                let index = key.to_integer()?;
                let item = usize::try_from(index)
                    .ok()
                    .and_then(|index| list.content.get(index));
                item.cloned()
                    .ok_or_else(|| format!("the list has no element {index}").into())
            }
            _ => {
                let name = key.to_text()?;
                value
                    .members()?
                    .get(&name)
                    .cloned()
                    .ok_or_else(|| format!("there is no attribute or key {name:?}").into())
            }
        };
        find().map_err(|failure: Failure| failure.at(place))
    }

    fn attribute(&self, instance: &Rc<Instance>, name: &str, place: &Place) -> Result<Value> {
        let (declaration, address) = (
            instance.declaration(),
            format!("{}.{name}", instance.address),
        );
        if declaration.kind == "module" {
            let scope = match self.called_scope(instance) {
                Ok(Some(scope)) => scope,
                Ok(None) => return Ok(self.outside_value(address, place.to_string())),
                Err(message) => return Ok(Unknown::fault(message).into()),
            };
            let output = scope
                .module
                .find("output", &[name])
                .ok_or_else(|| format!("the module has no output {name}"))?;
            return Ok(self.once(&scope, format!("output.{name}"), place, || {
                let output = scope.module.only(output)?;
                let value = output
                    .body()?
                    .argument("value")
                    .ok_or_else(|| format!("{}: the output has no value", output.place))?;
                self.expression(value, &Context::of(&scope))
            }));
        }
        let is_identifier =
            declaration.first_label().starts_with("aws_waf") && ["arn", "id"].contains(&name);
        if is_identifier && declaration.kind == "resource" {
            // AWS assigns the real ARN. All that matters here is that it finds this resource.
            return Ok(instance.address.as_str().into());
        }
        // A set that is looked up by name can be given in a file of its own.
        let name = if is_identifier { "name" } else { name };
        Ok(
            match declaration.body().ok().and_then(|body| body.argument(name)) {
                Some(argument) => self.once(&instance.context.scope, address, place, || {
                    self.expression(argument, &instance.context)
                }),
                None => self.outside_value(address, place.to_string()),
            },
        )
    }

    /// A value that only a provider knows, unless `--parameter ADDRESS=VALUE` gives it.
    fn outside_value(&self, address: String, place: String) -> Value {
        if let Some(text) = self.parameter(&address) {
            let json = decode_json(text)
                .ok()
                .filter(|_| text.starts_with(['[', '{']));
            return json.unwrap_or_else(|| text.into());
        }
        let unknown = Unknown::parameter(
            &address,
            format!("{place}: only the provider knows it; give text, or a list or object in JSON"),
        );
        Unknown {
            detail: Detail::Address { address, place },
            ..unknown
        }
        .into()
    }
}

/// The type that these steps lead to from an element's type, for a splat of an empty list.
fn element_after(element: Type, steps: &[Step]) -> Result<Type> {
    steps
        .iter()
        .try_fold(element, |kind, step| match (&kind, step) {
            (Type::Object(attributes), Step::Attribute(name))
                if let Some(found) = attributes.get(name.as_str()) =>
            {
                Ok(found.kind.clone())
            }
            (Type::Map(element), Step::Attribute(_)) => Ok((**element).clone()),
            (Type::Any | Type::Opaque, _) | (_, Step::Index(_) | Step::Splat(_)) => Ok(Type::Any),
            (_, Step::Attribute(name)) => {
                Err(format!("the elements have no attribute {name:?}").into())
            }
        })
}
