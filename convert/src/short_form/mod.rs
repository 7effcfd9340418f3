//! The short form: limits in a few lines of YAML, for people who have no web ACL. `docs/short-form.md` is the manual.

mod bots;
mod conditions;
mod counting;
mod limit;
mod node;

use anyhow::Result;
use serde_json::{Value, json};

use crate::value::has;
use node::Node;
pub use node::seconds;

pub(crate) fn is_short_form(value: &Value) -> bool {
    has(value, "limits") || has(value, "bots")
}

/// The web ACL that a document in the short form stands for. `text` is the file's, for the lines in errors.
pub(crate) fn expand(file: &str, text: &str, document: &Value) -> Result<Value> {
    let root = Node::root(file, text, document);
    root.allow_only(&["name", "limits", "bots", "settings", "$schema"])?;
    let mut rules = Vec::new();
    for limit in root.member("limits").items() {
        let rule = limit::rule(&limit)?;
        if rules
            .iter()
            .any(|earlier: &Value| earlier["Name"] == rule["Name"])
        {
            return limit.member("name").fail("another limit has this name too");
        }
        rules.push(rule);
    }
    if let Some(level) = root.member("bots").given() {
        rules.extend(bots::rules(&level)?);
    }
    for (priority, rule) in rules.iter_mut().enumerate() {
        rule["Priority"] = priority.into();
    }
    let mut acl = json!({ "Rules": rules, "Settings": { "SearchStringEncoding": "PLAIN" } });
    if let Some(name) = root.member("name").given() {
        acl["Name"] = name.text()?.into();
    }
    for (name, setting) in root.member("settings").members()? {
        acl["Settings"][name] = setting.value.clone();
    }
    Ok(acl)
}
