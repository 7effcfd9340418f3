//! WAF Classic's web ACLs, rules and sets as native rules.
//!
//! A rule's predicates must all hold; a predicate holds if any entry of its set does, and `Negated` inverts that.

use anyhow::{Context, Result, anyhow, bail};
use serde_json::{Value, json};

use super::catalog::{CLASSIC_TYPES, Catalog, Kind, Object, PREDICATE_TYPES};
use super::search_strings;
use crate::native::{Names, Test};
use crate::report::Report;
use crate::value::{boolean, has, items, number, text};

/// Classic's only window, in seconds.
const WINDOW: u64 = 300;

pub fn web_acl(acl: &Value, origin: &str, catalog: &Catalog, report: &mut Report) -> Value {
    let mut converter = Converter::new(catalog, report);
    let rules = converter.rules(&acl["Rules"], origin);
    let default = action(&acl["DefaultAction"]).unwrap_or_else(|error| {
        converter.report.unsupported("the DefaultAction", error);
        json!({ "Allow": {} })
    });
    let name = Names::default().claim(acl["Name"].as_str().unwrap_or("classic"));
    converter.finish(json!({ "Name": name, "DefaultAction": default, "Rules": rules }))
}

pub fn of_rules(rules: &[&Object], catalog: &Catalog, report: &mut Report) -> Value {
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
                .unsupported(&format!("the {}", rule.title()), format!("{error:#}")),
        }
    }
    converter.finish(json!({ "Rules": converted }))
}

struct Converter<'a> {
    catalog: &'a Catalog,
    report: &'a mut Report,
    rule_names: Names,
    set_names: Names,
    /// Each set or group that keeps a place of its own, its list, and how it is written there.
    sets: Vec<(&'a Object, &'static str, Value)>,
}

impl<'a> Converter<'a> {
    fn new(catalog: &'a Catalog, report: &'a mut Report) -> Converter<'a> {
        Converter {
            catalog,
            report,
            rule_names: Names::default(),
            set_names: Names::default(),
            sets: Vec::new(),
        }
    }

    fn finish(self, mut acl: Value) -> Value {
        for (_, list, body) in self.sets {
            match &mut acl[list] {
                Value::Array(bodies) => bodies.push(body),
                other => *other = json!([body]),
            }
        }
        search_strings::make_readable(&mut acl);
        acl
    }

    fn rules(&mut self, entries: &Value, origin: &str) -> Vec<Value> {
        let mut rules = Vec::new();
        for entry in items(entries) {
            let id = text(&entry["RuleId"]).unwrap_or_default();
            let rule = match entry["Type"].as_str() {
                Some("GROUP") => self.group(&id, entry, origin),
                Some("RATE_BASED") => self
                    .find("Rule", "RateBasedRule", &id, origin)
                    .and_then(|rule| self.rule(rule, entry)),
                _ => self
                    .find("Rule", "Rule", &id, origin)
                    .and_then(|rule| self.rule(rule, entry)),
            };
            match rule {
                Ok(rule) => rules.push(rule),
                Err(error) => self.report.unsupported(
                    &format!("the rule at priority {}", entry["Priority"]),
                    format!("{error:#}"),
                ),
            }
        }
        rules.sort_by_key(|rule| rule["Priority"].as_u64());
        rules
    }

    /// `api_name` is the type as the call that gets it spells it.
    fn find(
        &self,
        kind: &'static str,
        api_name: &str,
        id: &str,
        origin: &str,
    ) -> Result<&'a Object> {
        let found = self
            .catalog
            .find(Kind::Classic(kind), id, origin)
            .map_err(anyhow::Error::msg)?;
        found.with_context(|| {
            let command = format!("get-{} --{}-id {id}", kebab(api_name), kebab(kind));
            format!("the {api_name} {id} is missing. Give its template, or a file with what `aws waf {command}` prints (or `aws waf-regional`)")
        })
    }

    fn group(&mut self, id: &str, entry: &Value, origin: &str) -> Result<Value> {
        let group = self.find("RuleGroup", "RuleGroup", id, origin).map_err(|error| {
            anyhow!("{error}, followed in the same file by what `list-activated-rules-in-rule-group --rule-group-id {id}` prints")
        })?;
        if group.used.get() {
            bail!("the RuleGroup {id} is used twice");
        }
        let body = group.open(self.report);
        let rules = self.rules(&body["ActivatedRules"], &group.origin);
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
            json!({ "ARN": self.keep(group, "RuleGroups", json!({ "Rules": rules })) });
        if !excluded.is_empty() {
            statement["ExcludedRules"] = excluded.into();
        }
        let counts = entry["OverrideAction"]["Type"] == "COUNT";
        Ok(json!({
            "Name": self.rule_names.claim(group.name_or_id()),
            "Priority": entry["Priority"],
            "Statement": { "RuleGroupReferenceStatement": statement },
            "OverrideAction": if counts { json!({ "Count": {} }) } else { json!({ "None": {} }) },
        }))
    }

    fn rule(&mut self, rule: &Object, entry: &Value) -> Result<Value> {
        let body = rule.open(self.report);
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
        let predicates = items(body.get("MatchPredicates").unwrap_or(&body["Predicates"]));
        // All are looked at before any fails, so that everything that is missing is named at once.
        let tests: Vec<_> = predicates
            .iter()
            .map(|predicate| self.predicate(predicate, rule))
            .collect();
        let problems: Vec<_> = tests
            .iter()
            .filter_map(|test| Some(format!("{:#}", test.as_ref().err()?)))
            .collect();
        if !problems.is_empty() {
            bail!("{}", problems.join("; "));
        }
        let is_rate_based = has(&body, "RateLimit") || has(&body, "RateKey");
        let test = if predicates.is_empty() && !is_rate_based {
            Test::Never
        } else {
            Test::all(tests.into_iter().flatten())
        };
        if test == Test::Never {
            self.report.remark(format!(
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
            if test != Test::Always {
                statement["ScopeDownStatement"] = test.into_statement();
            }
            json!({ "RateBasedStatement": statement })
        } else {
            test.into_statement()
        };
        let (name, action) = (
            self.rule_names.claim(rule.name_or_id()),
            action(&entry["Action"])?,
        );
        Ok(
            json!({ "Name": name, "Priority": entry["Priority"], "Statement": statement, "Action": action }),
        )
    }

    fn predicate(&mut self, predicate: &Value, rule: &Object) -> Result<Test> {
        check_members(predicate, &["Type", "DataId", "Negated"])?;
        let types = PREDICATE_TYPES.map(|(name, _)| name).join(", ");
        let (_, kind) = PREDICATE_TYPES
            .into_iter()
            .find(|(name, _)| predicate["Type"] == *name)
            .with_context(|| {
                format!(
                    "a predicate's Type is {}, not one of {types}",
                    predicate["Type"]
                )
            })?;
        let negated = predicate
            .get("Negated")
            .map_or(Some(false), boolean)
            .context("Negated must be true or false")?;
        let set = self.find(
            kind,
            kind,
            &text(&predicate["DataId"]).unwrap_or_default(),
            &rule.origin,
        )?;
        let entries = self.entries(set)?;
        let values = || {
            entries
                .iter()
                .map(|entry| entry["Value"].clone())
                .collect::<Vec<_>>()
        };
        let test = match kind {
            "IPSet" => Test::new(
                "IPSetReferenceStatement",
                json!({ "ARN": self.keep(set, "IPSets", json!({ "Addresses": values() })) }),
            ),
            "GeoMatchSet" if !entries.is_empty() => {
                Test::new("GeoMatchStatement", json!({ "CountryCodes": values() }))
            }
            _ => {
                let tests = entries.iter().map(|tuple| self.tuple(set, tuple, rule));
                Test::any(
                    tests
                        .collect::<Result<Vec<_>>>()
                        .with_context(|| format!("in the {}", set.title()))?,
                )
            }
        };
        Ok(test.negated_if(negated))
    }

    fn entries(&mut self, set: &Object) -> Result<Vec<Value>> {
        let body = set.open(self.report);
        let (name, list) = CLASSIC_TYPES
            .into_iter()
            .find(|(name, _)| set.kind == Kind::Classic(name))
            .unwrap_or_default();
        check_members(&body, &[&format!("{name}Id"), "Name", list])?;
        Ok(items(&body[list]).to_vec())
    }

    fn tuple(&mut self, set: &Object, tuple: &Value, rule: &Object) -> Result<Test> {
        let mut field = field(&tuple["FieldToMatch"])?;
        let (kind, members) = match set.kind {
            Kind::Classic("SqlInjectionMatchSet") => ("SqliMatchStatement", json!({})),
            Kind::Classic("XssMatchSet") => ("XssMatchStatement", json!({})),
            Kind::Classic("ByteMatchSet") => ("ByteMatchStatement", self.byte_match(tuple, rule)),
            Kind::Classic("RegexMatchSet") => {
                let id = text(&tuple["RegexPatternSetId"]).unwrap_or_default();
                let patterns = self.find("RegexPatternSet", "RegexPatternSet", &id, &set.origin)?;
                let body = json!({ "RegularExpressionList": self.entries(patterns)? });
                (
                    "RegexPatternSetReferenceStatement",
                    json!({ "ARN": self.keep(patterns, "RegexPatternSets", body) }),
                )
            }
            _ => {
                // Classic takes a body's size from Content-Length, and so knows it beyond what it inspects.
                if has(&field, "Body")
                    && matches!(
                        tuple["ComparisonOperator"].as_str(),
                        Some("GT" | "GE" | "NE")
                    )
                {
                    field["Body"]["OversizeHandling"] = "MATCH".into();
                }
                (
                    "SizeConstraintStatement",
                    json!({ "ComparisonOperator": tuple["ComparisonOperator"], "Size": tuple["Size"] }),
                )
            }
        };
        let transformation = tuple["TextTransformation"]
            .as_str()
            .context("TextTransformation is missing")?;
        Ok(Test::on_field(kind, field, &[transformation], members))
    }

    fn byte_match(&mut self, tuple: &Value, rule: &Object) -> Value {
        let position = &tuple["PositionalConstraint"];
        let Some(mut target) = text(&tuple["TargetString"]) else {
            return json!({ "PositionalConstraint": position, "SearchStringBase64": tuple["TargetStringBase64"] });
        };
        if tuple["FieldToMatch"]["Type"] == "URI"
            && (position == "STARTS_WITH" || position == "EXACTLY")
            && !target.starts_with('/')
        {
            // AWS's own example of a rate-based rule is written so. To wake any other rule could block everyone.
            let mends = has(&rule.body, "RateLimit");
            let outcome = if mends {
                format!("it is read as \"/{target}\"")
            } else {
                "it never matches".to_owned()
            };
            self.report.remark(format!("the {} looks for {target:?} at the start of the URI, which starts with a slash; {outcome}", rule.title()));
            if mends {
                target.insert(0, '/');
            }
        }
        json!({ "PositionalConstraint": position, "SearchString": target })
    }

    /// Returns the name under which the result has the object.
    fn keep(&mut self, object: &'a Object, list: &'static str, mut body: Value) -> Value {
        if let Some((_, _, known)) = self
            .sets
            .iter()
            .find(|(known, ..)| std::ptr::eq(*known, object))
        {
            return known["Name"].clone();
        }
        let name = Value::from(self.set_names.claim(object.name_or_id()));
        body["Name"] = name.clone();
        self.sets.push((object, list, body));
        name
    }
}

fn field(field: &Value) -> Result<Value> {
    let name = || {
        text(&field["Data"]).with_context(|| format!("FieldToMatch {} needs Data", field["Type"]))
    };
    Ok(match field["Type"].as_str().unwrap_or_default() {
        "URI" => json!({ "UriPath": {} }),
        "QUERY_STRING" => json!({ "QueryString": {} }),
        "METHOD" => json!({ "Method": {} }),
        "BODY" => json!({ "Body": {} }),
        "ALL_QUERY_ARGS" => json!({ "AllQueryArguments": {} }),
        "HEADER" => json!({ "SingleHeader": { "Name": name()? } }),
        "SINGLE_QUERY_ARG" => json!({ "SingleQueryArgument": { "Name": name()? } }),
        other => bail!(
            "FieldToMatch has the Type {other:?}, not URI, QUERY_STRING, HEADER, METHOD, BODY, SINGLE_QUERY_ARG or ALL_QUERY_ARGS"
        ),
    })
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

/// A misspelt `Negated` or `MatchPredicates` would turn a rule into another.
fn check_members(object: &Value, known: &[&str]) -> Result<()> {
    match crate::value::unknown_members(object, known).next() {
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
