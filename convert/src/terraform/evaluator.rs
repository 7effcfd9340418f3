//! Walks a root module and its local modules, and evaluates their WAF resources.
//!
//! Everything else is evaluated only when a rule refers to it. A mistake or an unknown value
//! becomes a [`Value::Unknown`], which is an error only if the chosen web ACL ends up with it.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Instant;

use super::limits::{MAX_INSTANCES, MAX_MODULE_DEPTH, MAX_STEPS, MAX_TIME};
use super::module::{Module, Reader};
use super::syntax::{Declaration, Expression, Place};
use super::unknown::Unknown;
use super::value::{MapKind, Value};
use super::{Evaluated, Resource, variables};
use crate::{Options, Source};

pub(super) struct Evaluator<'a> {
    pub(super) reader: Reader,
    pub(super) root_folder: PathBuf,
    /// The values of the root module's variables that files give.
    pub(super) given: BTreeMap<String, Expression>,
    parameters: &'a [(String, String)],
    used_parameters: RefCell<Vec<String>>,
    modules: RefCell<HashMap<PathBuf, Rc<Module>>>,
    /// [`Value::Instance`] is an index into this.
    instances: RefCell<Vec<Rc<Instance>>>,
    steps: Cell<usize>,
    pub(super) depth: Cell<usize>,
    started: Instant,
    /// The message, once a limit has been passed. It ends the conversion, whatever `try` makes of it.
    passed_limit: OnceCell<String>,
}

/// One instance of a module.
pub(super) struct Scope {
    pub(super) module: Rc<Module>,
    /// Empty for the root, and otherwise such as `module.waf[0].`.
    pub(super) prefix: String,
    /// The `module` block that gives its variables their values.
    pub(super) call: Option<Rc<Instance>>,
    depth: usize,
    /// Variables, locals and the like, by name. `None` while one is being evaluated.
    values: RefCell<HashMap<String, Option<Value>>>,
}

/// Where an expression is evaluated.
#[derive(Clone)]
pub(super) struct Context {
    pub(super) scope: Rc<Scope>,
    /// The names from `for`, `dynamic`, `count` and `for_each`. The last of a name counts.
    pub(super) names: Vec<(Rc<str>, Value)>,
}

/// One instance of a `resource`, `data` or `module` block.
pub(super) struct Instance {
    pub(super) context: Context,
    declaration: usize,
    pub(super) address: String,
    /// For a module: its own scope, or why it cannot be read.
    called: OnceCell<Result<Rc<Scope>, String>>,
}

impl Instance {
    pub(super) fn declaration(&self) -> &Declaration {
        &self.context.scope.module.declarations[self.declaration]
    }
}

impl Context {
    pub(super) fn of(scope: &Rc<Scope>) -> Context {
        Context {
            scope: scope.clone(),
            names: Vec::new(),
        }
    }

    pub(super) fn with(&self, name: &str, value: Value) -> Context {
        let mut inner = self.clone();
        inner.names.push((name.into(), value));
        inner
    }
}

impl Scope {
    /// Evaluates a named value once. A mistake in it cannot be caught by a `try` around its use.
    pub(super) fn once(
        &self,
        name: String,
        place: &Place,
        evaluate: impl FnOnce() -> Result<Value, String>,
    ) -> Value {
        if let Some(known) = self.values.borrow().get(&name) {
            return known.clone().unwrap_or_else(|| {
                Unknown::fault(format!("{place}: {name} depends on itself")).into()
            });
        }
        self.values.borrow_mut().insert(name.clone(), None);
        let value = evaluate().unwrap_or_else(|message| Unknown::fault(message).into());
        self.values.borrow_mut().insert(name, Some(value.clone()));
        value
    }
}

impl<'a> Evaluator<'a> {
    pub(super) fn evaluate(
        folder: &Path,
        named: &[&Source],
        variable_files: &[&Source],
        options: &'a Options,
    ) -> Result<Evaluated, String> {
        let (reader, mut warnings) = (Reader::default(), Vec::new());
        let module = reader.root_module(folder, named, &mut warnings)?;
        let is_on_disk = named.iter().any(|source| Path::new(&source.name).is_file());
        let given = variables::from_files(
            &reader,
            Some(folder).filter(|_| is_on_disk),
            variable_files,
            &options.var_files,
        )?;
        let evaluator = Evaluator::new(reader, folder, given, &options.parameters);
        let root = Evaluator::root_scope(module);
        for (name, _) in &options.parameters {
            if root.module.find("variable", &[name]).is_some() {
                evaluator.parameter(name);
            }
        }
        let mut found = Found {
            resources: Vec::new(),
            warnings,
            has_web_acls: true,
        };
        for (index, declaration) in root.module.declarations.iter().enumerate() {
            found.has_web_acls = named
                .iter()
                .any(|source| *source.name == *declaration.place.file);
            evaluator.collect(&root, index, None, &mut found)?;
        }
        match evaluator.passed_limit.into_inner() {
            Some(message) => Err(message),
            None => Ok(Evaluated {
                resources: found.resources,
                warnings: found.warnings,
                used_parameters: evaluator.used_parameters.into_inner(),
            }),
        }
    }

    pub(super) fn new(
        reader: Reader,
        folder: &Path,
        given: BTreeMap<String, Expression>,
        parameters: &'a [(String, String)],
    ) -> Self {
        Evaluator {
            reader,
            root_folder: folder.into(),
            given,
            parameters,
            used_parameters: RefCell::default(),
            modules: RefCell::default(),
            instances: RefCell::default(),
            steps: Cell::new(0),
            depth: Cell::new(0),
            started: Instant::now(),
            passed_limit: OnceCell::new(),
        }
    }

    pub(super) fn root_scope(module: Module) -> Rc<Scope> {
        Rc::new(Scope {
            module: Rc::new(module),
            prefix: String::new(),
            call: None,
            depth: 0,
            values: RefCell::default(),
        })
    }

    /// The value of `--parameter NAME=VALUE`.
    pub(super) fn parameter(&self, name: &str) -> Option<&'a str> {
        let (name, value) = self.parameters.iter().rfind(|(given, _)| given == name)?;
        if !self.used_parameters.borrow().contains(name) {
            self.used_parameters.borrow_mut().push(name.clone());
        }
        Some(value)
    }

    /// Accounts for work, and fails once there has been too much.
    pub(super) fn spend(&self, steps: usize, place: &Place) -> Result<(), String> {
        self.steps.update(|spent| spent.saturating_add(steps));
        if self.steps.get() > MAX_STEPS {
            self.pass_limit(
                place,
                format!("evaluation takes more than the limit of {MAX_STEPS} steps"),
            );
        } else if self.started.elapsed() > MAX_TIME {
            self.pass_limit(
                place,
                format!(
                    "evaluation takes more than the limit of {} seconds",
                    MAX_TIME.as_secs()
                ),
            );
        }
        self.passed_limit
            .get()
            .map_or(Ok(()), |message| Err(message.clone()))
    }

    pub(super) fn pass_limit(&self, place: &Place, message: String) -> String {
        self.passed_limit
            .get_or_init(|| format!("{place}: {message}"))
            .clone()
    }

    pub(super) fn instance(&self, index: usize) -> Rc<Instance> {
        self.instances.borrow()[index].clone()
    }

    /// What a reference to the block gives: its instance, or with `count` or `for_each`, a collection of them.
    pub(super) fn instances_of(&self, scope: &Rc<Scope>, index: usize) -> Value {
        let declaration = &scope.module.declarations[index];
        let (name, place) = (name_of(declaration), &declaration.place);
        scope.once(name.clone(), place, || {
            let (body, context) = (declaration.body()?, Context::of(scope));
            let add = |suffix: String, context| {
                self.add_instance(context, index, format!("{}{name}{suffix}", scope.prefix))
            };
            let Some(repeat) = body.argument("count").or(body.argument("for_each")) else {
                return add(String::new(), context);
            };
            let (value, at_repeat) = (self.expression(repeat, &context)?, |message| {
                format!("{}: {message}", repeat.place)
            });
            if value.is_unknown() {
                return Ok(Unknown::derived([&value]).into());
            }
            if body.argument("count").is_some() {
                let count = usize::try_from(value.to_integer().map_err(at_repeat)?)
                    .map_err(|_| at_repeat("count is negative".into()))?;
                let one = |number: usize| {
                    add(
                        format!("[{number}]"),
                        context.with("count", Value::object([("index", number.into())])),
                    )
                };
                return Ok(Value::tuple(
                    (0..count).map(one).collect::<Result<Vec<_>, _>>()?,
                ));
            }
            let mut members = Vec::new();
            for (key, value) in value.entries().map_err(at_repeat)? {
                if key.is_unknown() {
                    return Ok(Unknown::derived([&key]).into());
                }
                let key = key.to_text().map_err(at_repeat)?;
                let each = Value::object([("key", Value::String(key.clone())), ("value", value)]);
                members.push((
                    key.clone(),
                    add(format!("[{key:?}]"), context.with("each", each))?,
                ));
            }
            Ok(Value::mapping(MapKind::Object, members))
        })
    }

    fn add_instance(
        &self,
        context: Context,
        declaration: usize,
        address: String,
    ) -> Result<Value, String> {
        let instance = Instance {
            context,
            declaration,
            address,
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
    pub(super) fn called_scope(&self, call: &Rc<Instance>) -> Result<Option<Rc<Scope>>, String> {
        let (declaration, caller) = (call.declaration(), &call.context.scope);
        let Some(folder) = self.module_folder(call)? else {
            return Ok(None);
        };
        let load = || {
            if caller.depth == MAX_MODULE_DEPTH {
                let message =
                    format!("modules call modules deeper than the limit of {MAX_MODULE_DEPTH}");
                return Err(self.pass_limit(&declaration.place, message));
            }
            let key = folder.canonicalize().map_err(|error| {
                format!(
                    "{}: cannot read {}: {error}",
                    declaration.place,
                    folder.display()
                )
            })?;
            let known = self.modules.borrow().get(&key).cloned();
            let module = known.map_or_else(|| self.reader.module(&folder).map(Rc::new), Ok)?;
            self.modules.borrow_mut().insert(key, module.clone());
            let prefix = format!("{}.", call.address);
            Ok(Rc::new(Scope {
                module,
                prefix,
                call: Some(call.clone()),
                depth: caller.depth + 1,
                values: RefCell::default(),
            }))
        };
        call.called.get_or_init(load).clone().map(Some)
    }

    /// A local source, or where `terraform init` has put a remote one.
    fn module_folder(&self, call: &Instance) -> Result<Option<PathBuf>, String> {
        let source = self.module_source(call)?;
        if source.starts_with("./") || source.starts_with("../") || [".", ".."].contains(&&*source)
        {
            return Ok(Some(
                call.context
                    .scope
                    .module
                    .folder
                    .join(&*source)
                    .components()
                    .collect(),
            ));
        }
        let calls = std::iter::successors(Some(call), |call| call.context.scope.call.as_deref());
        let mut names: Vec<_> = calls.map(|call| call.declaration().first_label()).collect();
        names.reverse();
        let manifest = self
            .reader
            .read(&self.root_folder.join(".terraform/modules/modules.json"))
            .unwrap_or_default();
        let manifest: serde_json::Value = serde_json::from_str(&manifest).unwrap_or_default();
        let installed = crate::value::items(&manifest["Modules"])
            .iter()
            .find(|module| module["Key"] == names.join("."));
        Ok(installed.and_then(|module| Some(self.root_folder.join(module["Dir"].as_str()?))))
    }

    fn module_source(&self, call: &Instance) -> Result<Rc<str>, String> {
        let place = &call.declaration().place;
        let source = call
            .declaration()
            .body()?
            .argument("source")
            .ok_or_else(|| format!("{place}: the module has no source"))?;
        self.expression(source, &call.context)?
            .to_text()
            .map_err(|message| format!("{place}: source: {message}"))
    }

    /// Adds the WAF resources of one declaration. `doubt` is set inside a module that may not exist.
    fn collect(
        &self,
        scope: &Rc<Scope>,
        index: usize,
        doubt: Option<&Value>,
        found: &mut Found,
    ) -> Result<(), String> {
        let declaration = &scope.module.declarations[index];
        let kind = declaration.first_label();
        let is_wanted =
            kind.starts_with("aws_waf") && (found.has_web_acls || !kind.ends_with("_web_acl"));
        if !(declaration.kind == "module" || declaration.kind == "resource" && is_wanted) {
            return Ok(());
        }
        self.spend(1, &declaration.place)?;
        let all = self.instances_of(scope, index);
        let (instances, doubt) = match &all {
            Value::Instance(_) => (vec![all.clone()], doubt),
            // One instance stands for however many there are.
            Value::Unknown(_) => {
                let context = Context::of(scope)
                    .with("count", all.clone())
                    .with("each", all.clone());
                (
                    vec![self.add_instance(
                        context,
                        index,
                        format!("{}{}", scope.prefix, name_of(declaration)),
                    )?],
                    Some(&all),
                )
            }
            _ => (
                all.entries()?
                    .into_iter()
                    .map(|(_, instance)| instance)
                    .collect(),
                doubt,
            ),
        };
        for instance in instances {
            let Value::Instance(instance) = instance else {
                continue;
            };
            let instance = self.instance(instance);
            if declaration.kind == "module" {
                self.collect_in_module(&instance, doubt, found)?;
                continue;
            }
            let mut values = self.resource_values(declaration.body()?, &instance.context);
            if let Some(doubt) = doubt {
                values["exists"] = doubt.to_json(&Unknown::to_json);
            }
            let (address, file) = (instance.address.clone(), declaration.place.file.to_string());
            found.resources.push(Resource {
                kind: kind.into(),
                address,
                file,
                values,
            });
        }
        Ok(())
    }

    fn collect_in_module(
        &self,
        call: &Rc<Instance>,
        doubt: Option<&Value>,
        found: &mut Found,
    ) -> Result<(), String> {
        let (place, address) = (&call.declaration().place, &call.address);
        let may_hold_rules = self
            .module_source(call)
            .is_ok_and(|source| format!("{address}{source}").to_lowercase().contains("waf"));
        match self.called_scope(call) {
            Ok(Some(scope)) => (0..scope.module.declarations.len())
                .try_for_each(|index| self.collect(&scope, index, doubt, found))?,
            Ok(None) => found.warnings.push(format!(
                "{place}: {address} is remote, and is not read; after `terraform init`, it is"
            )),
            Err(message) if may_hold_rules => return Err(message),
            Err(message) => found
                .warnings
                .push(format!("{address} is not read: {message}")),
        }
        Ok(())
    }
}

/// The results of [`Evaluator::collect`].
struct Found {
    resources: Vec<Resource>,
    warnings: Vec<String>,
    /// False in a file that the user did not name, which is read only for its sets and groups.
    has_web_acls: bool,
}

/// How expressions refer to a block, such as `aws_wafv2_ip_set.office` or `module.waf`.
fn name_of(declaration: &Declaration) -> String {
    match declaration.kind.as_str() {
        "resource" => declaration.labels.join("."),
        kind => format!("{kind}.{}", declaration.labels.join(".")),
    }
}
