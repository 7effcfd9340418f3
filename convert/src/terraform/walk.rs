//! Walks a root module and the modules that it calls, and collects their WAF resources.

use std::collections::{BTreeSet, HashSet};
use std::path::Path;
use std::rc::Rc;

use super::evaluator::{Context, Evaluator, Scope};
use super::failure::Result;
use super::instances::{Instance, name_of};
use super::module::Reader;
use super::syntax::{Declaration, Expression};
use super::unknown::Unknown;
use super::value::Value;
use super::{Evaluated, Resource, variables};
use crate::unread::{Purpose, purpose};
use crate::value::nearest;
use crate::{Options, Source};

/// `named` are the files of `folder` that the user gave.
pub(super) fn evaluate(
    folder: &Path,
    named: &[&Source],
    variable_files: &[&Source],
    options: &Options,
) -> Result<Evaluated> {
    let (reader, mut found) = (Reader::default(), Evaluated::default());
    let root = Scope::root(reader.root_module(folder, named, &mut found.warnings)?);
    let on_disk =
        Some(folder).filter(|_| named.iter().any(|source| Path::new(&source.name).is_file()));
    let given = variables::from_files(&reader, on_disk, variable_files, &options.var_files)?;
    let evaluator = Evaluator::new(reader, folder, given, &options.parameters);
    if on_disk.is_some() {
        evaluator.read_terragrunt(&mut found.warnings);
    }
    // A value may be given for a variable that no rule needs, declared or not.
    for (name, _) in &options.parameters {
        let reference = format!("var.{name}");
        let is_mentioned = |source: &&Source| {
            let mut after = source.text.split(&reference).skip(1);
            after
                .any(|after| !after.starts_with(|next: char| next.is_alphanumeric() || next == '_'))
        };
        if root.module.find("variable", &[name]).is_some() || named.iter().any(is_mentioned) {
            evaluator.parameter(name);
        }
    }
    let named: HashSet<_> = named.iter().map(|source| source.name.as_str()).collect();
    let mut walk = Walk {
        evaluator: &evaluator,
        found,
        takes_web_acls: true,
    };
    for (index, declaration) in root.module.declarations.iter().enumerate() {
        walk.takes_web_acls = named.contains(&*declaration.place.file);
        walk.declaration(&root, index, None)?;
    }
    evaluator.check_limits()?;
    let mut written_rules: Vec<_> = evaluator.written_rules.take().into_values().collect();
    written_rules.sort_by(|left, right| {
        (&left.file, left.outline.line()).cmp(&(&right.file, right.outline.line()))
    });
    Ok(Evaluated {
        written_rules,
        used_parameters: evaluator.used_parameters.take().into_iter().collect(),
        ..walk.found
    })
}

struct Walk<'a> {
    evaluator: &'a Evaluator<'a>,
    found: Evaluated,
    /// False in a file that the user did not name, which is read only for its sets and groups.
    takes_web_acls: bool,
}

impl Walk<'_> {
    /// Adds the WAF resources of one declaration. `doubt` is set inside a module that may not exist.
    fn declaration(
        &mut self,
        scope: &Rc<Scope>,
        index: usize,
        doubt: Option<&Value>,
    ) -> Result<()> {
        let (evaluator, declaration) = (self.evaluator, &scope.module.declarations[index]);
        let kind = declaration.first_label();
        let is_wanted =
            kind.starts_with("aws_waf") && (self.takes_web_acls || !kind.ends_with("_web_acl"));
        if !(declaration.kind == "module" || declaration.kind == "resource" && is_wanted) {
            return Ok(());
        }
        evaluator.spend(1, &declaration.place)?;
        let all = evaluator.instances_of(scope, index);
        let (instances, doubt) = match &all {
            Value::Instance(_) => (vec![all.clone()], doubt),
            // One instance stands for however many there are.
            Value::Unknown(_) => {
                let context = Context::of(scope)
                    .with("count", all.clone())
                    .with("each", all.clone());
                (
                    vec![evaluator.add_instance(context, index, "")?],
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
        if instances.is_empty() && self.takes_web_acls {
            self.found.absences.extend(switched_off(scope, declaration));
        }
        for instance in instances {
            let Value::Instance(instance) = instance else {
                continue;
            };
            let instance = evaluator.instance(instance);
            if declaration.kind == "module" {
                self.module(&instance, doubt)?;
                continue;
            }
            let mut values = evaluator.resource_values(
                declaration.body()?,
                &declaration.place,
                &instance.context,
            );
            if let Some(doubt) = doubt {
                values["exists"] = doubt.to_json(&Unknown::to_json);
            }
            self.found.resources.push(Resource {
                kind: kind.into(),
                address: instance.address.clone(),
                file: declaration.place.file.to_string(),
                values,
            });
        }
        Ok(())
    }

    fn module(&mut self, call: &Rc<Instance>, doubt: Option<&Value>) -> Result<()> {
        let what = format!("{}: {}", call.declaration().place, call.address);
        let why = match self.evaluator.called_scope(call) {
            Ok(Some(scope)) => {
                let before = self.found.resources.len();
                (0..scope.module.declarations.len())
                    .try_for_each(|index| self.declaration(&scope, index, doubt))?;
                let has_rules = self.found.resources.len() > before;
                return if has_rules {
                    check_arguments(call, &scope)
                } else {
                    Ok(())
                };
            }
            Ok(None) if self.may_hold_rules(call) => {
                let why = "it is remote, and may hold rules. After `terraform init`, it is read";
                self.found.absences.push(format!("{what}: {why}"));
                self.found.unread.push((what, why.to_owned()));
                return Ok(());
            }
            Ok(None) => format!("{what} is remote, and is not read; after `terraform init`, it is"),
            Err(failure) if self.may_hold_rules(call) => return Err(failure),
            Err(failure) => format!("{} is not read: {failure}", call.address),
        };
        self.found.absences.push(why.clone());
        self.found.warnings.push(why);
        Ok(())
    }

    /// Goes by the names of a module that cannot be read, and if those say nothing, by what it is given.
    fn may_hold_rules(&self, call: &Instance) -> bool {
        let source = self.evaluator.module_source(call).unwrap_or_default();
        let names = format!("{} {source}", call.declaration().first_label());
        let arguments = call
            .declaration()
            .body()
            .map_or(&[][..], |body| &body.arguments);
        // These only put a web ACL in front of what the module makes.
        let is_attachment = |name: &str| name.ends_with("acl_id") || name.ends_with("acl_arn");
        let is_about_rules = |(name, _): &(String, Expression)| {
            !is_attachment(name) && purpose(name) == Purpose::Rules
        };
        self.takes_web_acls
            && match purpose(&names) {
                Purpose::Rules => true,
                Purpose::Other => false,
                Purpose::Unclear => arguments.iter().any(is_about_rules),
            }
    }
}

/// A misspelt argument would leave a variable at its default.
fn check_arguments(call: &Instance, scope: &Scope) -> Result<()> {
    const OWN: [&str; 6] = [
        "source",
        "version",
        "count",
        "for_each",
        "providers",
        "depends_on",
    ];
    let (body, module) = (call.declaration().body()?, &scope.module);
    let is_unknown =
        |name: &str| !OWN.contains(&name) && module.find("variable", &[name]).is_none();
    for (name, value) in body.arguments.iter().filter(|(name, _)| is_unknown(name)) {
        let variables = module
            .declarations
            .iter()
            .filter(|one| one.kind == "variable");
        let left_out: Vec<_> = variables
            .map(Declaration::first_label)
            .filter(|name| body.argument(name).is_none())
            .collect();
        let suggestion = nearest(name, &left_out);
        if !suggestion.is_empty() {
            return Err(format!(
                "{}: {} has no variable {name}{suggestion}",
                value.place, call.address
            )
            .into());
        }
    }
    Ok(())
}

/// Says why a web ACL, or a module that may have one, has no instance.
fn switched_off(scope: &Rc<Scope>, declaration: &Declaration) -> Option<String> {
    let label = declaration.first_label();
    let may_have_web_acl = match declaration.kind.as_str() {
        "module" => purpose(label) != Purpose::Other,
        _ => label.ends_with("_web_acl"),
    };
    let body = declaration.body().ok().filter(|_| may_have_web_acl)?;
    let count = body.argument("count").map(|count| (count, "count 0"));
    let (repeat, state) = count.or(body
        .argument("for_each")
        .map(|each| (each, "an empty for_each")))?;
    let mut causes = BTreeSet::new();
    add_variables(repeat, scope, &mut HashSet::new(), &mut causes);
    let advice = match Vec::from_iter(causes).join(", ").as_str() {
        "" => String::new(),
        causes => format!(", which depends on {causes}; --parameter or --var-file can change that"),
    };
    Some(format!(
        "{}: {}{} has {state}{advice}",
        repeat.place,
        scope.prefix,
        name_of(declaration)
    ))
}

/// Adds the root module's variables that an expression depends on, through locals and the arguments of modules.
fn add_variables(
    expression: &Expression,
    scope: &Scope,
    seen: &mut HashSet<String>,
    found: &mut BTreeSet<String>,
) {
    /// A longer list would not help, and this bounds the recursion.
    const MAX_NAMES: usize = 100;
    for (root, name) in expression.references() {
        if seen.len() == MAX_NAMES || !seen.insert(format!("{}{root}.{name}", scope.prefix)) {
            continue;
        }
        match (root, &scope.call) {
            ("var", None) => drop(found.insert(format!("var.{name}"))),
            ("var", Some(call)) => match call
                .declaration()
                .body()
                .ok()
                .and_then(|body| body.argument(name))
            {
                Some(given) => add_variables(given, &call.context.scope, seen, found),
                None => drop(found.insert(format!("the default of {name} in {}", call.address))),
            },
            ("local", _) if let Ok(Some(local)) = scope.module.local(name) => {
                add_variables(local, scope, seen, found)
            }
            _ => {}
        }
    }
}
