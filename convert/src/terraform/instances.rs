//! The instances that `count` and `for_each` make of a block, and the module that a `module` block calls.

use std::cell::OnceCell;
use std::path::PathBuf;
use std::rc::Rc;

use super::evaluator::{Context, Evaluator, Scope};
use super::failure::{Failure, Result};
use super::limits::{MAX_INSTANCES, MAX_MODULE_DEPTH};
use super::syntax::Declaration;
use super::unknown::Unknown;
use super::value::Value;
use crate::value::items;

/// One instance of a `resource`, `data` or `module` block.
pub(super) struct Instance {
    pub(super) context: Context,
    declaration: usize,
    pub(super) address: String,
    /// For a module: its own scope, or why it cannot be read. `None` if its source is not a local folder.
    called: OnceCell<Result<Option<Rc<Scope>>>>,
}

impl Instance {
    pub(super) fn declaration(&self) -> &Declaration {
        &self.context.scope.module.declarations[self.declaration]
    }

    /// This instance, and then the module calls that lead to it, up to the one in the root.
    fn and_callers(&self) -> impl Iterator<Item = &Instance> {
        std::iter::successors(Some(self), |call| call.context.scope.call.as_deref())
    }
}

impl Evaluator<'_> {
    pub(super) fn instance(&self, index: usize) -> Rc<Instance> {
        self.instances.borrow()[index].clone()
    }

    /// What a reference to the block gives: its instance, or with `count` or `for_each`, a collection of them.
    pub(super) fn instances_of(&self, scope: &Rc<Scope>, index: usize) -> Value {
        let declaration = &scope.module.declarations[index];
        self.once(scope, name_of(declaration), &declaration.place, || {
            let (body, context) = (scope.module.only(index)?.body()?, Context::of(scope));
            let Some(repeat) = body.argument("count").or(body.argument("for_each")) else {
                return self.add_instance(context, index, "");
            };
            let value = self.expression(repeat, &context)?;
            let at_repeat = |failure: Failure| failure.at(&repeat.place);
            if value.is_unknown() {
                return Ok(Unknown::derived([&value]).into());
            }
            if body.argument("count").is_some() {
                let count = usize::try_from(value.to_integer().map_err(at_repeat)?)
                    .map_err(|_| at_repeat("count is negative".into()))?;
                let one = |number: usize| {
                    let count = Value::object([("index", number.into())]);
                    self.add_instance(context.with("count", count), index, &format!("[{number}]"))
                };
                return Ok(Value::tuple(
                    (0..count).map(one).collect::<Result<Vec<_>>>()?,
                ));
            }
            let mut members = Vec::new();
            for (key, value) in value.entries().map_err(at_repeat)? {
                if key.is_unknown() {
                    return Ok(Unknown::derived([&key]).into());
                }
                let key = key.to_text().map_err(at_repeat)?;
                let each = Value::object([("key", key.clone().into()), ("value", value)]);
                let instance =
                    self.add_instance(context.with("each", each), index, &format!("[{key:?}]"))?;
                members.push((key, instance));
            }
            Ok(Value::object(members))
        })
    }

    /// `key` ends its address.
    pub(super) fn add_instance(
        &self,
        context: Context,
        declaration: usize,
        key: &str,
    ) -> Result<Value> {
        let scope = &context.scope;
        let name = name_of(&scope.module.declarations[declaration]);
        let instance = Instance {
            address: format!("{}{name}{key}", scope.prefix),
            context,
            declaration,
            called: OnceCell::new(),
        };
        let mut instances = self.instances.borrow_mut();
        if instances.len() == MAX_INSTANCES {
            let message = format!("there are more instances than the limit of {MAX_INSTANCES}");
            return Err(self.pass_limit(&instance.declaration().place, message));
        }
        instances.push(Rc::new(instance));
        Ok(Value::Instance(instances.len() - 1))
    }

    /// The scope of the module that a `module` block calls. `Ok(None)` if its source is not a local folder.
    pub(super) fn called_scope(&self, call: &Rc<Instance>) -> Result<Option<Rc<Scope>>> {
        if let Some(known) = call.called.get() {
            return known.clone();
        }
        // The source is an expression, and may refer to this very call.
        let loaded = self.load_module(call);
        call.called.get_or_init(|| loaded).clone()
    }

    fn load_module(&self, call: &Rc<Instance>) -> Result<Option<Rc<Scope>>> {
        let place = &call.declaration().place;
        let Some(folder) = self.module_folder(call)? else {
            return Ok(None);
        };
        if call.and_callers().count() > MAX_MODULE_DEPTH {
            let message =
                format!("modules call modules deeper than the limit of {MAX_MODULE_DEPTH}");
            return Err(self.pass_limit(place, message));
        }
        let key = folder
            .canonicalize()
            .map_err(|error| format!("{place}: cannot read {}: {error}", folder.display()))?;
        let known = self.modules.borrow().get(&key).cloned();
        let module = known.map_or_else(|| self.reader.module(&folder).map(Rc::new), Ok)?;
        self.modules.borrow_mut().insert(key, module.clone());
        Ok(Some(Scope::new(module, Some(call.clone()))))
    }

    /// A local source, or where `terraform init` has put a remote one.
    fn module_folder(&self, call: &Instance) -> Result<Option<PathBuf>> {
        let source = self.module_source(call)?;
        if ["./", "../", "/"]
            .iter()
            .any(|start| source.starts_with(start))
            || [".", ".."].contains(&&*source)
        {
            let folder = call.context.scope.module.folder.join(&*source);
            return Ok(Some(folder.components().collect()));
        }
        let mut names: Vec<_> = call
            .and_callers()
            .map(|call| call.declaration().first_label())
            .collect();
        names.reverse();
        let manifest = self.root_folder.join(".terraform/modules/modules.json");
        let manifest = self.reader.read(&manifest).unwrap_or_default();
        let manifest: serde_json::Value = serde_json::from_str(&manifest).unwrap_or_default();
        let installed = items(&manifest["Modules"])
            .iter()
            .find(|module| module["Key"] == names.join("."));
        Ok(installed.and_then(|module| Some(self.root_folder.join(module["Dir"].as_str()?))))
    }

    pub(super) fn module_source(&self, call: &Instance) -> Result<Rc<str>> {
        let place = &call.declaration().place;
        let source = call.declaration().body()?.argument("source");
        let source = source.ok_or_else(|| format!("{place}: the module has no source"))?;
        let text = self.expression(source, &call.context)?.to_text();
        text.map_err(|failure| failure.at(format!("{place}: source")))
    }
}

/// How expressions refer to a block, such as `aws_wafv2_ip_set.office` or `module.waf`.
pub(super) fn name_of(declaration: &Declaration) -> String {
    match declaration.kind.as_str() {
        "resource" => declaration.labels.join("."),
        kind => format!("{kind}.{}", declaration.labels.join(".")),
    }
}
