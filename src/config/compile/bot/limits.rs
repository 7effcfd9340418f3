//! Bot Control's `Allow`, and the rate rules that bound the bots which pass without proof of who they are.

use std::sync::OnceLock;

use serde_json::{Value, json};

use super::GroupUse;
use crate::bot::allow::{self, Allow, TERMS};
use crate::bot::{Common, PREFIX, Verification};
use crate::config::compile::Compiler;
use crate::config::json::each_string;
use crate::config::model;
use crate::config::problem::{Path, Problem, suggest};
use crate::config::read::read;
use crate::terminal::quoted;

const UNCHECKED_RULE: &str = "UncheckedCrawler";
/// Requests a minute, for all unchecked claims to one name together.
pub(super) const UNCHECKED_LIMIT: u64 = 10;

/// Reads the `Allow` of the configuration at `path`.
pub(super) fn allow(path: &Path, given: &[String], common: &Common) -> Result<Allow, Problem> {
    let mut allow = Allow::default();
    for (path, name) in path.items("Allow", given) {
        if !allow.add(&name.to_ascii_lowercase(), &common.catalogue) {
            let advice = suggest(name, allow::names(&common.catalogue));
            let name = quoted(name);
            return path.fail(format!(
                "no preset, category or bot is named {name}; {advice}"
            ));
        }
    }
    Ok(allow)
}

impl<'a> Compiler<'a> {
    /// Adds the limit on unchecked crawlers to the group's rules, and then one for each allowance.
    #[inline(never)]
    pub(super) fn add_bot_limits(
        &mut self,
        group_use: &mut GroupUse<'a, '_>,
        allow: &Allow,
    ) -> Result<(), Problem> {
        self.labels.add(allow::VERIFIED);
        allow.terms().for_each(|terms| self.labels.add(terms.label));
        let Some(all) = definitions() else {
            return group_use
                .path
                .fail("the group's built-in limits are damaged");
        };
        let is_needed = |rule: &&model::Rule| {
            rule.name == UNCHECKED_RULE || allow.terms().any(|terms| terms.rule == rule.name)
        };
        let needed = all.iter().filter(is_needed);
        let placed = needed.map(|rule| (group_use.path.member(&rule.name), rule));
        // Those of the group's scope-down belong to the rule that refers to the group.
        let geo_labels = std::mem::take(&mut self.geo_labels);
        let rules = self.rules(placed, &group_use.owner, &group_use.overrides)?;
        self.geo_labels = geo_labels;
        group_use.rules.extend(rules);
        Ok(())
    }

    /// Whether a rule of the web ACL asks if the group has admitted a request.
    pub(super) fn reads_allowed_labels(&self) -> bool {
        let mut is_read = false;
        each_string(self.document.root, "", &mut |name, text| {
            is_read |= name == "Key" && text.starts_with(allow::NAMESPACE);
        });
        is_read
    }
}

/// Every limit, as a rule. They are kept, because the compiler borrows from them.
fn definitions() -> Option<&'static [model::Rule]> {
    static PARSED: OnceLock<Option<Vec<model::Rule>>> = OnceLock::new();
    let parse = || {
        let has = |scope, key| json!({ "LabelMatchStatement": { "Scope": scope, "Key": key } });
        let not_allowed =
            json!({ "NotStatement": { "Statement": has("NAMESPACE", allow::NAMESPACE) } });
        let unchecked = has("LABEL", Verification::Unchecked.label());
        let by_name = json!({
            "Limit": UNCHECKED_LIMIT,
            "AggregateKeyType": "CUSTOM_KEYS",
            "CustomKeys": [{ "LabelNamespace": { "Namespace": format!("{PREFIX}bot:name:") } }],
            "ScopeDownStatement": { "AndStatement": { "Statements": [unchecked, not_allowed] } },
        });
        let by_address = TERMS.iter().map(|terms| {
            let statement = json!({
                "Limit": terms.limit,
                "AggregateKeyType": "IP",
                "IPv6PrefixLength": 64,
                "ScopeDownStatement": has("LABEL", terms.label),
            });
            (terms.rule, statement)
        });
        let limits = [(UNCHECKED_RULE, by_name)].into_iter().chain(by_address);
        read(&limits.enumerate().map(rule).collect(), &Path::default()).ok()
    };
    PARSED.get_or_init(parse).as_deref()
}

/// Refusals are not counted, so that a real bot which is too fast is slowed down and not shut out.
fn rule((priority, (name, mut statement)): (usize, (&str, Value))) -> Value {
    if let Value::Object(members) = &mut statement {
        members.insert("EvaluationWindowSec".into(), 60.into());
        members.insert("CountRefused".into(), false.into());
    }
    json!({
        "Name": name,
        "Priority": priority,
        "Statement": { "RateBasedStatement": statement },
        "Action": { "Block": { "CustomResponse": { "ResponseCode": 429 } } },
    })
}
