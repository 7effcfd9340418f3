//! Puts a conversion through the filter's own loader.

use anyhow::{Result, bail};
use ratewall::config::{Environment, Loaded, Problem, load};
use serde_json::{Value, json};

use super::report::Report;
use super::value::has;

/// Each failing rule costs one more load of the whole web ACL.
const MAX_FAILING_RULES: usize = 200;

fn load_value(acl: &Value) -> Result<Loaded, Problem> {
    load(acl.to_string().as_bytes(), Environment::default())
}

/// Takes out each rule that does not load, and reports it.
pub(crate) fn keep_what_loads(
    acl: &mut Value,
    skip_unsupported: bool,
    report: &mut Report,
) -> Result<()> {
    for _ in 0..MAX_FAILING_RULES {
        let Err(problem) = load_value(acl) else {
            return Ok(());
        };
        // A rule that only needs AWS can stay, for the day when its group is supplied.
        if skip_unsupported && !has(&acl["Settings"], "UnsupportedRules") {
            let mut skipping = acl.clone();
            skipping["Settings"]["UnsupportedRules"] = "SKIP".into();
            if load_value(&skipping)
                .err()
                .is_none_or(|other| other.message != problem.message)
            {
                *acl = skipping;
                continue;
            }
        }
        let path = problem.path();
        let Some(place) = RulePath::of(&path) else {
            bail!("{}", describe(acl, &problem))
        };
        report.unsupported(
            &place.title(acl),
            format_args!("{}{}", place.rest(), problem.message),
        );
        if let Some(Value::Array(rules)) = acl.pointer_mut(&place.list) {
            rules.remove(place.index);
        }
    }
    bail!("more than {MAX_FAILING_RULES} rules cannot be carried over")
}

/// What the filter would warn of.
pub fn warnings(text: &str) -> Vec<String> {
    let acl = serde_json::from_str(text).unwrap_or_default();
    let warnings = load_value(&acl)
        .map(|loaded| loaded.warnings)
        .unwrap_or_default();
    warnings
        .iter()
        .map(|warning| describe(&acl, warning))
        .collect()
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

    fn title(&self, acl: &Value) -> String {
        match acl
            .pointer(&self.list)
            .and_then(|rules| rules[self.index]["Name"].as_str())
        {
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
