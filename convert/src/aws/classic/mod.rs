//! WAF Classic's web ACLs, rules and sets as native rules.
//!
//! A rule's predicates must all hold; a predicate holds if any entry of its set does, and `Negated` inverts that.

mod predicate;

use std::collections::HashMap;

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

use super::catalog::{Catalog, Kind, Object};
use super::search_strings;
use crate::native::{Match, UniqueNames};
use crate::report::{Report, Unsupported, unsupported};
use crate::unresolved::is_placeholder;
use crate::value::{has, items, list, number, text, unknown_members};

/// Classic's only window, in seconds.
const WINDOW: u64 = 300;

pub(crate) fn web_acl(acl: &Value, file: &str, catalog: &Catalog, report: &mut Report) -> Value {
    let mut converter = Converter::new(catalog, report);
    let known = [
        "WebACLId",
        "WebACLArn",
        "Name",
        "MetricName",
        "DefaultAction",
        "Rules",
        "Tags",
        "ChangeToken",
    ];
    if let Err(error) = check_members(acl, &known) {
        converter
            .report
            .invalid(&format!("{file}: the web ACL"), error);
    }
    let rules = converter.rules(acl, "Rules", file);
    let default = action(&acl["DefaultAction"]).unwrap_or_else(|error| {
        converter
            .report
            .invalid(&format!("{file}: DefaultAction"), error);
        json!({ "Allow": {} })
    });
    let name = UniqueNames::default().reserve(acl["Name"].as_str().unwrap_or("classic"));
    converter.finish(json!({ "Name": name, "DefaultAction": default, "Rules": rules }))
}

/// A web ACL for rules that were given without one.
pub(crate) fn of_rules(rules: &[&Object], catalog: &Catalog, report: &mut Report) -> Value {
    let mut converter = Converter::new(catalog, report);
    let mut converted = Vec::new();
    for (priority, rule) in rules.iter().enumerate() {
        let action = if has(&rule.body, "RateLimit") {
            "BLOCK"
        } else {
            "COUNT"
        };
        match converter.rule(
            rule,
            &json!({ "Priority": priority, "Action": { "Type": action } }),
        ) {
            Ok(rule) => converted.push(rule),
            Err(error) => converter
                .report
                .failed(&format!("{}: the {}", rule.file, rule.title()), &error),
        }
    }
    converter.finish(json!({ "Rules": converted }))
}

struct Converter<'a> {
    catalog: &'a Catalog,
    report: &'a mut Report,
    rule_names: UniqueNames,
    set_names: UniqueNames,
    /// Each set or group that the result refers to: the name of its list there, and its native form.
    sets: Vec<(&'static str, Value)>,
    /// The name that each of those has in the result.
    included: HashMap<*const Object, Value>,
}

impl<'a> Converter<'a> {
    fn new(catalog: &'a Catalog, report: &'a mut Report) -> Converter<'a> {
        Converter {
            catalog,
            report,
            rule_names: UniqueNames::default(),
            set_names: UniqueNames::default(),
            sets: Vec::new(),
            included: HashMap::new(),
        }
    }

    fn finish(self, mut acl: Value) -> Value {
        for (list, body) in self.sets {
            match &mut acl[list] {
                Value::Array(bodies) => bodies.push(body),
                other => *other = json!([body]),
            }
        }
        search_strings::make_readable(&mut acl);
        acl
    }

    fn rules(&mut self, owner: &Value, member: &str, file: &str) -> Vec<Value> {
        let entries = list(owner, member).inspect_err(|error| self.report.invalid(file, error));
        let mut rules = Vec::new();
        for entry in entries.unwrap_or_default() {
            let id = text(&entry["RuleId"]).unwrap_or_default();
            let rule = match entry["Type"].as_str() {
                Some("GROUP") => self.group(&id, entry, file),
                Some("RATE_BASED") => self
                    .find("Rule", "RateBasedRule", &id, file)
                    .and_then(|rule| self.rule(rule, entry)),
                _ => self
                    .find("Rule", "Rule", &id, file)
                    .and_then(|rule| self.rule(rule, entry)),
            };
            match rule {
                Ok(rule) => rules.push(rule),
                Err(error) => self.report.failed(
                    &format!("{file}: the rule at priority {}", entry["Priority"]),
                    &error,
                ),
            }
        }
        rules.sort_by_key(|rule| rule["Priority"].as_u64());
        rules
    }

    /// `api_name` is the type as the call that gets it spells it.
    fn find(&self, kind: &'static str, api_name: &str, id: &str, file: &str) -> Result<&'a Object> {
        let found = self
            .catalog
            .find(Kind::Classic(kind), id, file)
            .map_err(anyhow::Error::msg)?;
        found.ok_or_else(|| {
            let command = format!("get-{} --{}-id {id}", kebab(api_name), kebab(kind));
            unsupported(format!("the {api_name} {id} is missing. Give its template, or a file with what `aws waf {command}` prints (or `aws waf-regional`)"))
        })
    }

    fn group(&mut self, id: &str, entry: &Value, file: &str) -> Result<Value> {
        let group = self.find("RuleGroup", "RuleGroup", id, file).map_err(|error| {
            let Unsupported(missing) = match error.downcast() {
 Ok(missing) => missing,
 Err(other) => return other,
 };
            unsupported(format!("{missing}, followed in the same file by what `list-activated-rules-in-rule-group --rule-group-id {id}` prints"))
        })?;
        if group.is_used.get() {
            bail!("the RuleGroup {id} is used twice");
        }
        let body = group.use_body(self.report);
        let rules = self.rules(&body, "ActivatedRules", &group.file);
        let is_excluded = |rule: &&Value| {
            let mut activated = items(&body["ActivatedRules"])
                .iter()
                .filter(|activated| activated["Priority"] == rule["Priority"]);
            activated.any(|activated| {
                items(&entry["ExcludedRules"])
                    .iter()
                    .any(|excluded| excluded["RuleId"] == activated["RuleId"])
            })
        };
        let excluded: Vec<_> = rules
            .iter()
            .filter(is_excluded)
            .map(|rule| json!({ "Name": rule["Name"] }))
            .collect();
        let mut statement =
            json!({ "ARN": self.include(group, "RuleGroups", json!({ "Rules": rules })) });
        if !excluded.is_empty() {
            statement["ExcludedRules"] = excluded.into();
        }
        list(entry, "ExcludedRules")?;
        let counts = match &entry["OverrideAction"]["Type"] {
            kind if kind == "COUNT" => true,
            kind if kind == "NONE" || kind.is_null() => false,
            other => bail!("the OverrideAction's Type is {other}, not NONE or COUNT"),
        };
        Ok(json!({
            "Name": self.rule_names.reserve(group.name_or_id()),
            "Priority": entry["Priority"],
            "Statement": { "RuleGroupReferenceStatement": statement },
            "OverrideAction": if counts { json!({ "Count": {} }) } else { json!({ "None": {} }) },
        }))
    }

    fn rule(&mut self, rule: &Object, entry: &Value) -> Result<Value> {
        let body = rule.use_body(self.report);
        check_members(
            &body,
            &[
                "RuleId",
                "Name",
                "MetricName",
                "Tags",
                "Predicates",
                "MatchPredicates",
                "RateKey",
                "RateLimit",
            ],
        )?;
        let predicates = [list(&body, "MatchPredicates")?, list(&body, "Predicates")?].concat();
        // All are looked at before any fails, so that everything that is missing is named at once.
        let matches: Vec<_> = predicates
            .iter()
            .map(|predicate| self.predicate(predicate, rule))
            .collect();
        let problems: Vec<_> = matches
            .iter()
            .filter_map(|matched| Some(format!("{:#}", matched.as_ref().err()?)))
            .collect();
        if !problems.is_empty() {
            let mut errors = matches.iter().filter_map(|matched| matched.as_ref().err());
            if errors.all(|error| error.is::<Unsupported>()) {
                return Err(unsupported(problems.join("; ")));
            }
            bail!("{}", problems.join("; "));
        }
        let is_rate_based = has(&body, "RateLimit") || has(&body, "RateKey");
        let matched = if predicates.is_empty() && !is_rate_based {
            Match::Never
        } else {
            Match::all(matches.into_iter().flatten())
        };
        if matched == Match::Never {
            self.report.warn(format!(
                "the {} has no predicates or an empty set, and matches nothing",
                rule.title()
            ));
        }
        let statement = if is_rate_based {
            if has(&body, "RateKey") && body["RateKey"] != "IP" {
                bail!("RateKey is {}; Classic has only IP", body["RateKey"]);
            }
            let limit = number(&body["RateLimit"]).context("RateLimit must be a whole number")?;
            let mut statement =
                json!({ "Limit": limit, "EvaluationWindowSec": WINDOW, "AggregateKeyType": "IP" });
            if matched != Match::Always {
                statement["ScopeDownStatement"] = matched.into_statement();
            }
            json!({ "RateBasedStatement": statement })
        } else {
            matched.into_statement()
        };
        let (name, action) = (
            self.rule_names.reserve(rule.name_or_id()),
            action(&entry["Action"])?,
        );
        Ok(
            json!({ "Name": name, "Priority": entry["Priority"], "Statement": statement, "Action": action }),
        )
    }

    /// Adds a set or a group to the result, once, and returns its name there.
    fn include(&mut self, object: &'a Object, list: &'static str, mut body: Value) -> Value {
        if let Some(name) = self.included.get(&std::ptr::from_ref(object)) {
            return name.clone();
        }
        let name = Value::from(self.set_names.reserve(object.name_or_id()));
        body["Name"] = name.clone();
        self.sets.push((list, body));
        self.included.insert(object, name.clone());
        name
    }
}

fn action(action: &Value) -> Result<Value> {
    Ok(match action["Type"].as_str() {
        Some("ALLOW") => json!({ "Allow": {} }),
        Some("BLOCK") => json!({ "Block": {} }),
        Some("COUNT") => json!({ "Count": {} }),
        _ => bail!(
            "the action's Type is {}, not ALLOW, BLOCK or COUNT",
            action["Type"]
        ),
    })
}

/// A misspelt `Negated` or `MatchPredicates` would silently change what a rule matches.
fn check_members(object: &Value, known: &[&str]) -> Result<()> {
    match unknown_members(object, known)
        .next()
        .filter(|_| !is_placeholder(object))
    {
        Some(problem) => bail!("{problem}"),
        None => Ok(()),
    }
}

/// `IPSet` as `ip-set`.
fn kebab(name: &str) -> String {
    let name = name.replace("IP", "Ip");
    let dashed = name.chars().flat_map(|c| {
        c.is_ascii_uppercase()
            .then_some('-')
            .into_iter()
            .chain([c.to_ascii_lowercase()])
    });
    dashed.skip(1).collect()
}
