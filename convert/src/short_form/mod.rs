//! The short form: a site's rules in a few lines of YAML, for people who have no web ACL. `docs/short-form.md` is the manual.

mod bots;
mod challenge;
mod conditions;
mod counting;
mod failures;
mod former_id;
mod keys;
mod limit;
mod lines;
mod lists;
mod managed;
mod native_rules;
mod node;
mod pairs;
mod path;
mod rate;
pub mod rule_tests;
mod settings;
mod statements;

use std::collections::HashMap;

use anyhow::Result;
use serde_json::{Value, json};

use crate::aws::spelling::has_lower_case_names;
use crate::parse::Tree;
use crate::value::{has, items, members};
use conditions::Effect;
pub use lines::Lines;
use lists::Lists;
use node::Node;
pub use node::seconds;
use statements::object;

const MEMBERS: [&str; 11] = [
    "name", "lists", "allow", "block", "managed", "limits", "rules", "bots", "jwt", "settings",
    "$schema",
];
/// About 20,000 limits. The filter would refuse much more than that, and each value takes kilobytes once it is expanded.
const MAX_VALUES: usize = 120_000;

pub(crate) fn is_short_form(value: &Value) -> bool {
    let is_among =
        |name: &str, names: &[&str]| names.iter().any(|it| it.eq_ignore_ascii_case(name));
    let has_any = |names: &[&str]| members(value).any(|(name, _)| is_among(name, names));
    // Other dialects have some of these words too: a Curiefense profile has `allow`, and the CDK's web ACL has `rules`.
    let is_of_another_dialect = has_any(&[
        "DefaultAction",
        "default_action",
        "Statement",
        "Resources",
        "WebACL",
        "id",
    ]);
    let is_from_an_sdk = || has_lower_case_names(value) && has(&value["rules"][0], "priority");
    let has_only_ours = members(value).all(|(name, _)| is_among(name, &MEMBERS));
    has_any(&["limits", "bots"])
        || !is_of_another_dialect && has_any(&["lists", "allow", "block", "managed", "jwt"])
        || !is_of_another_dialect && items(&value["rules"]).iter().any(|it| has(it, "Statement"))
        || has_only_ours
            && value.get("Rules").is_none()
            && (value.get("rules").is_some() || has(value, "settings"))
            && !is_from_an_sdk()
}

/// The web ACL that a document in the short form stands for. Adds to `lines` where its parts are written.
pub(crate) fn expand(file: &str, document: &Tree, lines: &mut Lines) -> Result<Value> {
    let root = Node::root(file, document);
    root.allow_only(&MEMBERS)?;
    for part in ["allow", "block", "managed", "limits", "bots"].map(|name| root.member(name)) {
        if part.count_values() > MAX_VALUES {
            return part.fail(format!(
                "these have more values than the limit of {MAX_VALUES}"
            ));
        }
    }
    let name = root.optional("name").map(|name| name.text()).transpose()?;
    let settings = settings::read(&root, lines)?;
    let lists = Lists::read(&root.member("lists"), lines)?;
    let rules = rules(&root, name, &settings, &lists, lines)?;
    // A file that was cut short must not pass for one that removes every rule.
    if rules.is_empty()
        && let Some((_, empty)) = root
            .members()?
            .iter()
            .find(|(name, it)| it.is_null() && !name.eq_ignore_ascii_case("settings"))
    {
        return empty.fail(
            "this is empty; give each item on a line that starts with -, or write [] for none",
        );
    }

    let mut acl = object([("Rules", rules.into()), ("Settings", settings)]);
    if let Some(name) = name {
        acl["Name"] = name.into();
    }
    let sets = lists.into_sets();
    if !sets.is_empty() {
        acl["IPSets"] = sets.into();
    }
    Ok(acl)
}

/// A rule, with the part of the file that it is made from.
type Written<'a> = (Value, Node<'a>);

/// In the order in which they run.
fn rules(
    root: &Node,
    acl_name: Option<&str>,
    settings: &Value,
    lists: &Lists,
    lines: &mut Lines,
) -> Result<Vec<Value>> {
    let mut rules: Vec<Written> = Vec::new();
    for (name, effect, action) in [
        ("allow", Effect::Exempts, "Allow"),
        ("block", Effect::Limits, "Block"),
    ] {
        let list = root.member(name);
        if !list.items().is_empty() {
            let statement = conditions::any_of(&list, effect, lists)?;
            rules.push((
                object([
                    ("Name", name.into()),
                    ("Statement", statement),
                    ("Action", json!({ action: {} })),
                ]),
                list,
            ));
        }
    }
    for group in root.member("managed").items() {
        rules.push((managed::rule(&group, lists)?, group));
    }
    let ignores_limits = settings["KeepCountsOnLimitChange"] == true;
    for limit in root.member("limits").items() {
        let mut rule = limit::rule(&limit, lists)?;
        if let Some(id) = limit
            .tree()
            .and_then(|tree| former_id::of(tree, acl_name, ignores_limits))
        {
            rule["Statement"]["RateBasedStatement"]["FormerId"] = format!("{id:016x}").into();
        }
        rules.push((rule, limit));
    }
    rules.extend(native_rules::read(&root.member("rules"), lists)?);
    if let Some(bots) = root.optional("bots") {
        let made = bots::rules(&bots, settings, lists)?;
        rules.extend(made.into_iter().map(|rule| (rule, bots.clone())));
    }
    check_names(&rules)?;
    let finish = |(priority, (mut rule, node)): (usize, Written)| {
        lines.add_rule(&rule, &node);
        rule["Priority"] = priority.into();
        rule
    };
    Ok(rules.into_iter().enumerate().map(finish).collect())
}

/// Of two rules with one name, the error is at the one whose name the user chose.
fn check_names(rules: &[Written]) -> Result<()> {
    let mut seen = HashMap::new();
    for (rule, node) in rules {
        let Some(earlier) = seen.insert(&rule["Name"], node) else {
            continue;
        };
        let (chosen, other) = match node.section() {
            section if section == "managed" => {
                return node.fail("this group is listed twice; keep one");
            }
            section if section == "bots" => (earlier, node),
            _ => (node, earlier),
        };
        let (line, section) = (other.line(), other.section());
        return chosen.member("name").fail(match &*section {
            "limits" => format!("another limit has this name too, on line {line}"),
            "rules" => format!("another rule has this name too, on line {line}"),
            _ => format!("`{section}` makes a rule of this name; choose another"),
        });
    }
    Ok(())
}
