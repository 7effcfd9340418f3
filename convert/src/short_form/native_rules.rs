//! `rules`: web ACL rules as they are.

use std::collections::HashSet;

use anyhow::Result;
use serde_json::Value;

use super::Written;
use super::lists::Lists;
use super::node::Node;
use crate::aws::spelling::{has_lower_case_names, to_pascal_case};
use crate::value::each_object;

/// In the order of their priorities. A rule without one follows the rule that is written before it.
pub(super) fn read<'a>(list: &Node<'a>, lists: &Lists) -> Result<Vec<Written<'a>>> {
    let (mut rules, mut taken, mut priority) = (Vec::new(), HashSet::new(), 0);
    for node in list.items() {
        if node.optional("Statement").is_none() {
            return node.fail("expected a web ACL's rule, with a Name, a Statement and an Action; a limit goes under `limits`");
        }
        if let Some(given) = node.optional("Priority") {
            priority = given.number()?;
            if !taken.insert(priority) {
                return given.fail("another rule has this priority too");
            }
        }
        let mut rule = node.to_value();
        if has_lower_case_names(&rule) {
            rule = to_pascal_case(rule);
        }
        rule["Name"] = node.member("Name").text()?.into();
        if let Some(mistake) = misspelt_list(&mut rule, lists) {
            return node.member("Statement").fail(mistake);
        }
        rules.push((priority, (rule, node)));
    }
    rules.sort_by_key(|(priority, _)| *priority);
    Ok(rules.into_iter().map(|(_, rule)| rule).collect())
}

/// A name that is like none of the lists may be that of a set in another file.
fn misspelt_list(rule: &mut Value, lists: &Lists) -> Option<String> {
    let mut mistake = None;
    each_object(rule, &mut |object| {
        let reference = object.get("IPSetReferenceStatement");
        let name = reference.and_then(|it| it["ARN"].as_str().or(it["Arn"].as_str()));
        if let Some(name) = name.filter(|name| !lists.has(name)) {
            let advice = lists.nearest(name);
            if !advice.is_empty() {
                mistake.get_or_insert(format!("no list is named {name:?}{advice}"));
            }
        }
    });
    mistake
}
