//! Converts the predicates of a WAF Classic rule, with the sets that they name, to statements.

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

use super::{Converter, check_members};
use crate::aws::catalog::{CLASSIC_TYPES, Kind, Object, PREDICATE_TYPES};
use crate::native::Match;
use crate::value::{self, boolean, has, text};

impl Converter<'_> {
    pub(super) fn predicate(&mut self, predicate: &Value, rule: &Object) -> Result<Match> {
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
            &rule.file,
        )?;
        let entries = self.entries(set)?;
        let values = || {
            entries
                .iter()
                .map(|entry| entry["Value"].clone())
                .collect::<Vec<_>>()
        };
        let matched = match kind {
            "IPSet" => Match::new(
                "IPSetReferenceStatement",
                json!({ "ARN": self.include(set, "IPSets", json!({ "Addresses": values() })) }),
            ),
            "GeoMatchSet" if !entries.is_empty() => {
                Match::new("GeoMatchStatement", json!({ "CountryCodes": values() }))
            }
            _ => {
                let matches = entries.iter().map(|tuple| self.tuple(set, tuple, rule));
                Match::any(
                    matches
                        .collect::<Result<Vec<_>>>()
                        .with_context(|| format!("in the {}", set.title()))?,
                )
            }
        };
        Ok(matched.negated_if(negated))
    }

    fn entries(&mut self, set: &Object) -> Result<Vec<Value>> {
        let body = set.use_body(self.report);
        let (name, list) = CLASSIC_TYPES
            .into_iter()
            .find(|(name, _)| set.kind == Kind::Classic(name))
            .unwrap_or_default();
        check_members(&body, &[&format!("{name}Id"), "Name", list])?;
        Ok(value::list(&body, list)?.to_vec())
    }

    fn tuple(&mut self, set: &Object, tuple: &Value, rule: &Object) -> Result<Match> {
        let mut field = field(&tuple["FieldToMatch"])?;
        let (kind, members) = match set.kind {
            Kind::Classic("SqlInjectionMatchSet") => ("SqliMatchStatement", json!({})),
            Kind::Classic("XssMatchSet") => ("XssMatchStatement", json!({})),
            Kind::Classic("ByteMatchSet") => ("ByteMatchStatement", self.byte_match(tuple, rule)),
            Kind::Classic("RegexMatchSet") => {
                let id = text(&tuple["RegexPatternSetId"]).unwrap_or_default();
                let patterns = self.find("RegexPatternSet", "RegexPatternSet", &id, &set.file)?;
                let body = json!({ "RegularExpressionList": self.entries(patterns)? });
                (
                    "RegexPatternSetReferenceStatement",
                    json!({ "ARN": self.include(patterns, "RegexPatternSets", body) }),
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
        Ok(Match::on_field(kind, field, &[transformation], members))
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
            // AWS's own example of a rate-based rule has this mistake. Other rules are left as they are,
            // because one that suddenly matches could block everyone.
            let adds_slash = has(&rule.body, "RateLimit");
            let outcome = if adds_slash {
                format!("it is read as \"/{target}\"")
            } else {
                "it never matches".to_owned()
            };
            self.report.warn(format!("the {} looks for {target:?} at the start of the URI, which starts with a slash; {outcome}", rule.title()));
            if adds_slash {
                target.insert(0, '/');
            }
        }
        json!({ "PositionalConstraint": position, "SearchString": target })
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
