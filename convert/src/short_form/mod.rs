//! The short form: limits in a few lines of YAML, for people who have no web ACL. `docs/short-form.md` is the manual.

mod bots;
mod challenge;
mod conditions;
mod counting;
mod keys;
mod limit;
mod node;
mod path;
mod statements;

use std::collections::HashSet;

use anyhow::Result;
use serde_json::{Value, json};

use crate::parse::Tree;
use crate::value::members;
use node::Node;
pub use node::seconds;

/// About 20,000 limits. The filter would refuse much more than that, and each value takes kilobytes once it is expanded.
const MAX_VALUES: usize = 120_000;

pub(crate) fn is_short_form(value: &Value) -> bool {
    members(value).any(|(name, _)| {
        ["limits", "bots"]
            .iter()
            .any(|known| known.eq_ignore_ascii_case(name))
    })
}

/// The web ACL that a document in the short form stands for.
pub(crate) fn expand(file: &str, document: &Tree) -> Result<Value> {
    let root = Node::root(file, document);
    root.allow_only(&["name", "limits", "bots", "settings", "$schema"])?;
    let mut settings = json!({ "SearchStringEncoding": "PLAIN" });
    for (name, setting) in root.member("settings").members()? {
        let value = setting.to_value();
        if settings.get(name).is_some_and(|fixed| *fixed != value) {
            return setting.fail("the short form's texts are always plain; remove this");
        }
        settings[name] = value;
    }
    let bot_rules = root
        .optional("bots")
        .map(|bots| bots::rules(&bots, &settings));
    let bot_rules = bot_rules.transpose()?.unwrap_or_default();

    let limits = root.member("limits");
    if bot_rules.is_empty() && limits.items().is_empty() && limits.to_value().is_null() {
        return limits.fail(
            "this is empty; give each limit on a line that starts with -, or write [] for none",
        );
    }
    if limits.count_values() > MAX_VALUES {
        return limits.fail(format!(
            "these have more values than the limit of {MAX_VALUES}"
        ));
    }
    let (mut rules, mut names) = (Vec::new(), HashSet::new());
    for limit in limits.items() {
        rules.push(limit::rule(&limit)?);
        let at_name = limit.member("name");
        let name = at_name.text()?;
        if !names.insert(name) {
            return at_name.fail("another limit has this name too");
        } else if bot_rules.iter().any(|rule| rule["Name"] == name) {
            return at_name.fail("`bots` makes a rule of this name; choose another");
        }
    }
    rules.extend(bot_rules);
    for (priority, rule) in rules.iter_mut().enumerate() {
        rule["Priority"] = priority.into();
    }
    let mut acl = statements::object([("Rules", rules.into()), ("Settings", settings)]);
    if let Some(name) = root.optional("name") {
        acl["Name"] = name.text()?.into();
    }
    Ok(acl)
}
