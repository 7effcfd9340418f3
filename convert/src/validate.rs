//! Puts a conversion through the filter's own loader.

use anyhow::{Result, bail};
use ratewall::config::{Environment, Loaded, Problem, load};
use serde_json::{Value, json};

use crate::origins::Origins;
use crate::report::Report;
use crate::value::has;
use crate::{Lines, Options};

/// Each failing rule costs one more load of the whole web ACL.
const MAX_FAILING_RULES: usize = 200;

fn load_value(acl: &Value) -> Result<Loaded, Problem> {
    load(acl.to_string().as_bytes(), Environment::default())
}

/// A rule that does not load.
struct Failure {
    /// The rule's title, after its place if that is known.
    what: String,
    why: String,
    is_unsupported: bool,
}

/// Takes out each rule that does not load, and reports it as a mistake or as unsupported.
pub(crate) fn keep_what_loads(
    acl: &mut Value,
    options: &Options,
    report: &mut Report,
) -> Result<()> {
    if !options.skip_unsupported && load_value(acl).is_ok() {
        return Ok(());
    }
    // `UnsupportedRules: SKIP` would hide a misspelt group, so mistakes are looked for before it is set.
    let failures = remove_failing_rules(&mut acl.clone(), &report.origins)?;
    for failure in failures.iter().filter(|failure| !failure.is_unsupported) {
        report.invalid(&failure.what, &failure.why);
    }
    if options.skip_unsupported && !has(&acl["Settings"], "UnsupportedRules") {
        // A rule needs AWS if that setting lets it load.
        let unsupported = |all: &[Failure]| all.iter().filter(|one| one.is_unsupported).count();
        let needs_aws = unsupported(&failures) > 0 && {
            let mut skipping = acl.clone();
            skipping["Settings"]["UnsupportedRules"] = "SKIP".into();
            let left = remove_failing_rules(&mut skipping, &report.origins)?;
            unsupported(&left) < unsupported(&failures)
        };
        // A rule that only needs AWS can stay, for the day when its group is supplied.
        if needs_aws {
            acl["Settings"]["UnsupportedRules"] = "SKIP".into();
        }
    }
    let failures = remove_failing_rules(acl, &report.origins)?;
    for failure in failures.iter().filter(|failure| failure.is_unsupported) {
        report.unsupported(&failure.what, &failure.why);
    }
    Ok(())
}

fn remove_failing_rules(acl: &mut Value, origins: &Origins) -> Result<Vec<Failure>> {
    let mut failures = Vec::new();
    for _ in 0..MAX_FAILING_RULES {
        let Err(problem) = load_value(acl) else {
            return Ok(failures);
        };
        let path = problem.path();
        let Some(place) = RulePath::of(&path) else {
            let line = origins.find(None, &path).map(|line| line + ": ");
            bail!("{}{}", line.unwrap_or_default(), describe(acl, &problem))
        };
        let line = place
            .name(acl)
            .filter(|_| !problem.is_unsupported())
            .and_then(|name| origins.find(Some(name), place.inside))
            .map(|line| line + ": ");
        failures.push(Failure {
            what: line.unwrap_or_default() + &place.title(acl),
            why: format!("{}{}", place.rest(), problem.message),
            is_unsupported: problem.is_unsupported(),
        });
        if let Some(Value::Array(rules)) = acl.pointer_mut(&place.list) {
            rules.remove(place.index);
        }
    }
    let Failure { what, why, .. } = &failures[0];
    bail!("more than {MAX_FAILING_RULES} rules cannot be converted. The first is {what}: {why}")
}

/// What the filter would warn of.
pub fn warnings(text: &str, lines: &Lines) -> Vec<String> {
    let acl = serde_json::from_str(text).unwrap_or_default();
    let warnings = load_value(&acl)
        .map(|loaded| loaded.warnings)
        .unwrap_or_default();
    warnings
        .iter()
        .map(|warning| {
            let place = place(&acl, warning, lines).map(|place| place + ": ");
            place.unwrap_or_default() + &describe(&acl, warning)
        })
        .collect()
}

/// `FILE: line N` for a problem in rules that were converted from the short form.
pub fn place(acl: &Value, problem: &Problem, lines: &Lines) -> Option<String> {
    let path = problem.path();
    match RulePath::of(&path) {
        Some(rule) => lines.find(Some(rule.name(acl)?), rule.inside),
        None => lines.find(None, &path),
    }
}

/// A problem in converted rules, by the rule's name: its lines and indexes are in no file that the user has.
pub fn describe(acl: &Value, problem: &Problem) -> String {
    let (path, message) = (problem.path(), &problem.message);
    match RulePath::of(&path) {
        Some(place) => format!("{}: {}{message}", place.title(acl), place.rest()),
        None if path.is_empty() => message.clone(),
        None => {
            let owner = path
                .split_once(']')
                .and_then(|(start, _)| acl.pointer(&pointer(start))?["Name"].as_str());
            format!(
                "{path}{}: {message}",
                owner
                    .map(|name| format!(" (in {name})"))
                    .unwrap_or_default()
            )
        }
    }
}

pub(crate) fn check_expression(expression: &str) -> Result<()> {
    let acl = json!({ "RegexPatternSets": [{ "Name": "set", "RegularExpressionList": [expression] }], "Rules": [{
        "Name": "rule", "Priority": 0, "Action": { "Count": {} },
        "Statement": { "RegexPatternSetReferenceStatement": { "ARN": "set", "FieldToMatch": { "Method": {} } } },
    }] });
    match load_value(&acl) {
        Ok(_) => Ok(()),
        Err(problem) => bail!("{expression:?} is {}", problem.message),
    }
}

/// A place inside a rule.
struct RulePath<'a> {
    /// The JSON pointer of the rule's list.
    list: String,
    index: usize,
    inside: &'a str,
}

impl<'a> RulePath<'a> {
    fn of(path: &'a str) -> Option<RulePath<'a>> {
        let start = if path.starts_with("RuleGroups[") {
            path.find("].Rules[")? + 2
        } else {
            0
        };
        let (list, after) = path[start..].split_once('[')?;
        let (index, inside) = after.split_once(']')?;
        let holds_rules = list == "Rules" || list.ends_with("FirewallManagerRuleGroups");
        holds_rules.then_some(RulePath {
            list: pointer(&path[..start + list.len()]),
            index: index.parse().ok()?,
            inside: inside.trim_start_matches('.'),
        })
    }

    fn name<'v>(&self, acl: &'v Value) -> Option<&'v str> {
        acl.pointer(&self.list)?[self.index]["Name"].as_str()
    }

    fn title(&self, acl: &Value) -> String {
        match self.name(acl) {
            Some(name) => format!("the rule {name}"),
            None => "a rule without a name".to_owned(),
        }
    }

    fn rest(&self) -> String {
        if self.inside.is_empty() {
            String::new()
        } else {
            format!("{}: ", self.inside)
        }
    }
}

fn pointer(path: &str) -> String {
    format!("/{}", path.replace(']', "").replace(['[', '.'], "/"))
}
