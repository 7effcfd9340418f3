//! Converts the conditions of global filters to statements.

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};

use super::expression::{host_matches, path_transformations, regex, uri_matches};
use super::{Converter, countries};
use crate::native::Match;
use crate::report::unsupported;
use crate::validate::check_expression;
use crate::value::{has, items, nearest, text};

const KINDS: [&str; 16] = [
    "ip",
    "asn",
    "country",
    "region",
    "company",
    "path",
    "query",
    "uri",
    "method",
    "authority",
    "headers",
    "cookies",
    "args",
    "tag",
    "securitypolicyid",
    "securitypolicyentryid",
];
/// Kinds whose values go into one statement's list.
const LISTED: [&str; 3] = ["ip", "asn", "country"];

/// `[kind, value, comment]`, where the value of a header, cookie or argument is `[name, pattern]`.
struct Comparison {
    kind: String,
    name: String,
    pattern: String,
    negated: bool,
}

impl Comparison {
    fn new(comparison: &Value) -> Result<Comparison> {
        let (name, pattern) = if comparison[1].is_array() {
            (text(&comparison[1][0]), text(&comparison[1][1]))
        } else {
            (None, text(&comparison[1]))
        };
        let (kind, pattern) = text(&comparison[0])
            .zip(pattern)
            .with_context(|| format!("{comparison} is not [kind, value]"))?;
        let positive = pattern.strip_prefix('!');
        Ok(Comparison {
            kind,
            name: name.unwrap_or_default(),
            negated: positive.is_some(),
            pattern: positive.unwrap_or(&pattern).to_owned(),
        })
    }
}

impl Converter<'_> {
    /// The IP sets that it creates are named after `owner`.
    pub(super) fn condition(&mut self, rule: &Value, owner: &str) -> Result<Match> {
        if rule.is_array() {
            let comparison = Comparison::new(rule)?;
            return Ok(self
                .comparison(&comparison, owner)?
                .negated_if(comparison.negated));
        }
        let is_and = match rule["relation"].as_str() {
            Some("AND") => true,
            Some("OR") => false,
            _ => bail!("\"relation\" is {}, not AND or OR", rule["relation"]),
        };
        let inner = rule
            .get("sections")
            .or(rule.get("entries"))
            .context("a rule has neither \"sections\" nor \"entries\"")?;
        ensure!(
            inner.is_array() && !(has(rule, "sections") && has(rule, "entries")),
            "a rule must have one list, \"sections\" or \"entries\""
        );
        let mut lists = LISTED.map(|kind| (kind, Vec::new()));
        let mut matches = Vec::new();
        for inner in items(inner) {
            // "a or b" and "not a and not b" are each one look-up in a list.
            let comparison = Comparison::new(inner)
                .ok()
                .filter(|comparison| comparison.negated == is_and);
            match comparison.and_then(|comparison| {
                Some((
                    lists
                        .iter_mut()
                        .find(|(kind, _)| *kind == comparison.kind)?,
                    comparison.pattern,
                ))
            }) {
                Some(((_, list), pattern)) => list.push(pattern),
                None => matches.push(self.condition(inner, owner)?),
            }
        }
        for (kind, list) in lists.iter().filter(|(_, list)| !list.is_empty()) {
            matches.push(self.listed(kind, list, owner)?.negated_if(is_and));
        }
        Ok(if is_and {
            Match::all(matches)
        } else {
            Match::any(matches)
        })
    }

    pub(super) fn listed(&mut self, kind: &str, values: &[String], owner: &str) -> Result<Match> {
        Ok(match kind {
            "ip" => {
                let values: Vec<_> = values.iter().map(|value| value.trim()).collect();
                for value in &values {
                    let address = value.split('/').next().unwrap_or_default();
                    ensure!(
                        address.parse::<std::net::IpAddr>().is_ok(),
                        "{value:?} is not an address or a network"
                    );
                }
                let name = self.set_names.reserve(owner);
                self.ip_sets
                    .push(json!({ "Name": name, "Addresses": values }));
                Match::new("IPSetReferenceStatement", json!({ "ARN": name }))
            }
            "asn" => {
                let number = |asn: &String| {
                    asn.trim()
                        .trim_start_matches(['A', 'S', 'a', 's'])
                        .parse()
                        .with_context(|| format!("{asn:?} is not an AS number"))
                };
                Match::new(
                    "AsnMatchStatement",
                    json!({ "AsnList": values.iter().map(number).collect::<Result<Vec<u32>>>()? }),
                )
            }
            _ => {
                let code = |name| {
                    countries::code(name).with_context(|| {
                        format!("{name:?} is not a country that is known here; write its ISO code")
                    })
                };
                let codes = values.iter().flat_map(|value| value.split('|')).map(code);
                Match::new(
                    "GeoMatchStatement",
                    json!({ "CountryCodes": codes.collect::<Result<Vec<_>>>()? }),
                )
            }
        })
    }

    fn comparison(&mut self, comparison: &Comparison, owner: &str) -> Result<Match> {
        let Comparison {
            kind,
            name,
            pattern,
            ..
        } = comparison;
        let case = if self.is_after_1_5 { "(?i)" } else { "" };
        let (field, transformations): (_, &[&str]) = match kind.as_str() {
            "ip" | "asn" | "country" => {
                return self.listed(kind, std::slice::from_ref(pattern), owner);
            }
            "tag" => return self.tagged(pattern, owner),
            "securitypolicyid" => return Ok(self.on_routes(|policy, _| policy["id"] == *pattern)),
            "securitypolicyentryid" => {
                return Ok(self
                    .on_routes(|_, entry| *entry.get("id").unwrap_or(&entry["name"]) == *pattern));
            }
            "authority" if check_expression(pattern).is_ok() => return host_matches(pattern),
            "uri" if check_expression(pattern).is_ok() => {
                // An expression that is not anchored can match in the query too.
                let in_query = !pattern.starts_with('^') && !pattern.contains(r"\?");
                let pattern = format!("{case}{pattern}");
                let query = if in_query {
                    regex(json!({ "QueryString": {} }), &["URL_DECODE"], &pattern)?
                } else {
                    Match::Never
                };
                return Ok(Match::any([uri_matches(&pattern)?, query]));
            }
            "authority" => (json!({ "Host": {} }), &[]),
            "path" | "uri" => (json!({ "UriPath": {} }), path_transformations(pattern)),
            "query" => (json!({ "QueryString": {} }), &[]),
            "method" => (json!({ "Method": {} }), &[]),
            "region" => (
                json!({ "Region": {} }),
                if self.is_after_1_5 {
                    &[]
                } else {
                    &["LOWERCASE"]
                },
            ),
            "company" => (json!({ "Organization": {} }), &[]),
            "headers" => (json!({ "SingleHeader": { "Name": name } }), &[]),
            "cookies" => (
                json!({ "Cookies": { "MatchPattern": { "IncludedCookies": [name] }, "MatchScope": "VALUE", "OversizeHandling": "CONTINUE" } }),
                &[],
            ),
            "args" => (json!({ "Argument": { "Name": name } }), &[]),
            "subregion" | "plugins" => {
                return Err(unsupported(format!(
                    "ratewall does not know a request's {kind}"
                )));
            }
            _ => bail!(
                "unknown kind of condition {kind:?}{}",
                nearest(kind, &KINDS)
            ),
        };
        // A value matches if it equals the pattern, whatever that means as an expression.
        let equal = Match::on_field(
            "ByteMatchStatement",
            field.clone(),
            transformations,
            json!({ "PositionalConstraint": "EXACTLY", "SearchString": pattern }),
        );
        let reads_as_text =
            pattern.contains(['+', '?', '(']) && !pattern.contains(['^', '$', '\\', '|', '*']);
        Ok(
            match regex(field, transformations, &format!("{case}{pattern}")) {
                Ok(matched) if reads_as_text => Match::any([matched, equal]),
                Ok(matched) => matched,
                Err(error) => {
                    self.report
                        .warn(format!("{owner}: {error}, so it is compared as text"));
                    equal
                }
            },
        )
    }

    pub(super) fn on_routes(&mut self, is_selected: impl Fn(&Value, &Value) -> bool) -> Match {
        let routes = self.routes.select(is_selected);
        self.routes.match_any(&routes)
    }
}
