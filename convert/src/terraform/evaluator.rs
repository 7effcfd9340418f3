//! What evaluation keeps track of: named values, the work done so far, and which results are in doubt.
//!
//! A value is evaluated only when a rule refers to it. A mistake or an unknown value becomes a [`Value::Unknown`],
//! which is an error only if the chosen web ACL ends up with it.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Instant;

use super::WrittenRule;
use super::failure::{Failure, Result};
use super::instances::Instance;
use super::limits::{MAX_STEPS, MAX_TIME};
use super::module::{Module, Reader};
use super::syntax::{Body, Expression, Place};
use super::unknown::Unknown;
use super::value::Value;

pub(super) struct Evaluator<'a> {
    pub(super) reader: Reader,
    pub(super) root_folder: PathBuf,
    /// The values of the root module's variables that files give.
    pub(super) given: BTreeMap<String, Expression>,
    /// The `inputs` of a `terragrunt.hcl` in the root folder.
    pub(super) terragrunt_inputs: OnceCell<Value>,
    parameters: &'a [(String, String)],
    pub(super) used_parameters: RefCell<BTreeSet<String>>,
    pub(super) modules: RefCell<HashMap<PathBuf, Rc<Module>>>,
    /// [`Value::Instance`] is an index into this.
    pub(super) instances: RefCell<Vec<Rc<Instance>>>,
    pub(super) written_rules: RefCell<HashMap<*const Body, WrittenRule>>,
    steps: Cell<usize>,
    pub(super) depth: Cell<usize>,
    started: Instant,
    /// Set once a limit has been passed. It ends the conversion, whatever `try` makes of it.
    passed_limit: OnceCell<Failure>,
    /// The unknown value of the first operation that may fail in Terraform. See [`Evaluator::watching`].
    doubt: RefCell<Option<Value>>,
}

/// One instance of a module.
pub(super) struct Scope {
    pub(super) module: Rc<Module>,
    /// Empty for the root, and otherwise such as `module.waf[0].`.
    pub(super) prefix: String,
    /// The `module` block that gives its variables their values.
    pub(super) call: Option<Rc<Instance>>,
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
    pub(super) fn root(module: Module) -> Rc<Scope> {
        Scope::new(Rc::new(module), None)
    }

    pub(super) fn new(module: Rc<Module>, call: Option<Rc<Instance>>) -> Rc<Scope> {
        Rc::new(Scope {
            module,
            prefix: call
                .as_ref()
                .map_or(String::new(), |call| format!("{}.", call.address)),
            call,
            values: RefCell::default(),
        })
    }
}

impl<'a> Evaluator<'a> {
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
            terragrunt_inputs: OnceCell::new(),
            parameters,
            used_parameters: RefCell::default(),
            modules: RefCell::default(),
            instances: RefCell::default(),
            written_rules: RefCell::default(),
            steps: Cell::new(0),
            depth: Cell::new(0),
            started: Instant::now(),
            passed_limit: OnceCell::new(),
            doubt: RefCell::default(),
        }
    }

    /// The value of `--parameter NAME=VALUE`.
    pub(super) fn parameter(&self, name: &str) -> Option<&'a str> {
        let (name, value) = self.parameters.iter().rfind(|(given, _)| given == name)?;
        self.used_parameters.borrow_mut().insert(name.clone());
        Some(value)
    }

    /// Evaluates a named value once. A mistake in it cannot be caught by a `try` around its use.
    pub(super) fn once(
        &self,
        scope: &Scope,
        name: String,
        place: &Place,
        evaluate: impl FnOnce() -> Result<Value>,
    ) -> Value {
        if let Some(known) = scope.values.borrow().get(&name) {
            return known.clone().unwrap_or_else(|| {
                Unknown::fault(format!("{place}: {name} depends on itself")).into()
            });
        }
        scope.values.borrow_mut().insert(name.clone(), None);
        let (value, _) = self.watching(evaluate);
        let value = value.unwrap_or_else(|failure| Unknown::fault(failure).into());
        scope.values.borrow_mut().insert(name, Some(value.clone()));
        value
    }

    /// Records that an operation gave this unknown value, where Terraform, which knows more, may fail.
    pub(super) fn doubt(&self, unknown: &Value) {
        self.doubt
            .borrow_mut()
            .get_or_insert_with(|| unknown.clone());
    }

    /// Also returns the first [`doubt`](Evaluator::doubt) that the work gave rise to, and keeps it from the caller's.
    ///
    /// `[f(x)]` has one element whatever `f` gives, but whether `try` takes it depends on whether `f` fails.
    pub(super) fn watching<T>(&self, work: impl FnOnce() -> T) -> (T, Option<Value>) {
        let outer = self.doubt.take();
        let result = work();
        (result, self.doubt.replace(outer))
    }

    /// Accounts for work, and fails once there has been too much.
    pub(super) fn spend(&self, steps: usize, place: &Place) -> Result<()> {
        self.steps.update(|spent| spent.saturating_add(steps));
        if self.steps.get() > MAX_STEPS {
            self.pass_limit(
                place,
                format!("evaluation takes more than the limit of {MAX_STEPS} steps"),
            );
        } else if self.started.elapsed() > MAX_TIME {
            let seconds = MAX_TIME.as_secs();
            self.pass_limit(
                place,
                format!("evaluation takes more than the limit of {seconds} seconds"),
            );
        }
        self.check_limits()
    }

    pub(super) fn check_limits(&self) -> Result<()> {
        self.passed_limit.get().cloned().map_or(Ok(()), Err)
    }

    pub(super) fn pass_limit(&self, place: &Place, message: String) -> Failure {
        let failure = || Failure::from(message).at(place);
        self.passed_limit.get_or_init(failure).clone()
    }
}
