//! The conditions of global filters, and the expressions of security policies.

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};

use super::{Converter, countries};
use crate::native::Test;
use crate::validate::check_expression;
use crate::value::{items, nearest, text};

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
struct Leaf {
    kind: String,
    name: String,
    pattern: String,
    negated: bool,
}

impl Leaf {
    fn new(leaf: &Value) -> Result<Leaf> {
        let (name, pattern) = if leaf[1].is_array() {
            (text(&leaf[1][0]), text(&leaf[1][1]))
        } else {
            (None, text(&leaf[1]))
        };
        let (kind, pattern) = text(&leaf[0])
            .zip(pattern)
            .with_context(|| format!("{leaf} is not [kind, value]"))?;
        let positive = pattern.strip_prefix('!');
        Ok(Leaf {
            kind,
            name: name.unwrap_or_default(),
            negated: positive.is_some(),
            pattern: positive.unwrap_or(&pattern).to_owned(),
        })
    }
}

impl Converter<'_> {
    /// `owner` names the IP sets that it needs.
    pub(super) fn condition(&mut self, rule: &Value, owner: &str) -> Result<Test> {
        if rule.is_array() {
            let leaf = Leaf::new(rule)?;
            return Ok(self.leaf(&leaf, owner)?.negated_if(leaf.negated));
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
        let mut lists = LISTED.map(|kind| (kind, Vec::new()));
        let mut tests = Vec::new();
        for inner in items(inner) {
            // "a or b" and "not a and not b" are each one look-up in a list.
            let leaf = Leaf::new(inner).ok().filter(|leaf| leaf.negated == is_and);
            match leaf.and_then(|leaf| {
                Some((
                    lists.iter_mut().find(|(kind, _)| *kind == leaf.kind)?,
                    leaf.pattern,
                ))
            }) {
                Some(((_, list), pattern)) => list.push(pattern),
                None => tests.push(self.condition(inner, owner)?),
            }
        }
        for (kind, list) in lists.iter().filter(|(_, list)| !list.is_empty()) {
            tests.push(self.listed(kind, list, owner)?.negated_if(is_and));
        }
        Ok(if is_and {
            Test::all(tests)
        } else {
            Test::any(tests)
        })
    }

    pub(super) fn listed(&mut self, kind: &str, values: &[String], owner: &str) -> Result<Test> {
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
                let name = self.set_names.claim(owner);
                self.ip_sets
                    .push(json!({ "Name": name, "Addresses": values }));
                Test::new("IPSetReferenceStatement", json!({ "ARN": name }))
            }
            "asn" => {
                let number = |asn: &String| {
                    asn.trim()
                        .trim_start_matches(['A', 'S', 'a', 's'])
                        .parse()
                        .with_context(|| format!("{asn:?} is not an AS number"))
                };
                Test::new(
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
                Test::new(
                    "GeoMatchStatement",
                    json!({ "CountryCodes": codes.collect::<Result<Vec<_>>>()? }),
                )
            }
        })
    }

    fn leaf(
        &mut self,
        Leaf {
            kind,
            name,
            pattern,
            ..
        }: &Leaf,
        owner: &str,
    ) -> Result<Test> {
        let case = if self.is_later { "(?i)" } else { "" };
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
                // Unless it says where it starts, it may be meant for the query.
                let in_query = !pattern.starts_with('^') && !pattern.contains(r"\?");
                let pattern = format!("{case}{pattern}");
                let query = if in_query {
                    regex(json!({ "QueryString": {} }), &["URL_DECODE"], &pattern)?
                } else {
                    Test::Never
                };
                return Ok(Test::any([uri_matches(&pattern)?, query]));
            }
            "authority" => (json!({ "Host": {} }), &[]),
            "path" | "uri" => (json!({ "UriPath": {} }), path_transformations(pattern)),
            "query" => (json!({ "QueryString": {} }), &[]),
            "method" => (json!({ "Method": {} }), &[]),
            "region" => (
                json!({ "Region": {} }),
                if self.is_later { &[] } else { &["LOWERCASE"] },
            ),
            "company" => (json!({ "Organization": {} }), &[]),
            "headers" => (json!({ "SingleHeader": { "Name": name } }), &[]),
            "cookies" => (
                json!({ "Cookies": { "MatchPattern": { "IncludedCookies": [name] }, "MatchScope": "VALUE", "OversizeHandling": "CONTINUE" } }),
                &[],
            ),
            "args" => (json!({ "Argument": { "Name": name } }), &[]),
            "subregion" | "plugins" => bail!("ratewall does not know a request's {kind}"),
            _ => bail!(
                "unknown kind of condition {kind:?}{}",
                nearest(kind, &KINDS)
            ),
        };
        // A value matches if it equals the pattern, whatever that means as an expression.
        let equal = Test::on_field(
            "ByteMatchStatement",
            field.clone(),
            transformations,
            json!({ "PositionalConstraint": "EXACTLY", "SearchString": pattern }),
        );
        let reads_as_text =
            pattern.contains(['+', '?', '(']) && !pattern.contains(['^', '$', '\\', '|', '*']);
        Ok(
            match regex(field, transformations, &format!("{case}{pattern}")) {
                Ok(test) if reads_as_text => Test::any([test, equal]),
                Ok(test) => test,
                Err(error) => {
                    self.report
                        .remark(format!("{owner}: {error}, so it is compared as text"));
                    equal
                }
            },
        )
    }

    pub(super) fn on_routes(&mut self, test: impl Fn(&Value, &Value) -> bool) -> Test {
        let routes = self.routes.select(test);
        self.routes.test(&routes)
    }
}

fn regex(field: Value, transformations: &[&str], expression: &str) -> Result<Test> {
    check_expression(expression)?;
    let expression = if expression.is_empty() {
        ".*"
    } else {
        expression
    };
    Ok(Test::on_field(
        "RegexMatchStatement",
        field,
        transformations,
        json!({ "RegexString": expression }),
    ))
}

/// Unless the expression speaks of a port, neither one nor capitals make a request another host's.
pub(super) fn host_matches(expression: &str) -> Result<Test> {
    let field = if expression.replace("(?:", "").contains(':') {
        json!({ "SingleHeader": { "Name": "host" } })
    } else {
        json!({ "Host": {} })
    };
    regex(field, &[], &format!("(?i){expression}"))
}

/// An expression over the path and the query together, as one over each.
pub(super) fn uri_matches(expression: &str) -> Result<Test> {
    let on_path = |expression: &str| {
        regex(
            json!({ "UriPath": {} }),
            path_transformations(expression),
            expression,
        )
    };
    let Some((path, query)) = expression.split_once(r"\?") else {
        return on_path(expression);
    };
    let is_divided = check_expression(path).is_ok()
        && !query.starts_with(['?', '*'])
        && !has_outer_alternative(expression);
    if !is_divided {
        // As in `^/login(\?.*)?$`, where the query is merely allowed.
        let mentions_arguments = query.contains(|c: char| c.is_ascii_alphanumeric() || c == '=');
        ensure!(
            !mentions_arguments,
            "{expression:?} cannot be divided into a path and a query; write it as PATH\\?QUERY"
        );
        return on_path(expression);
    }
    let case = if expression.starts_with("(?i)") {
        "(?i)"
    } else {
        ""
    };
    let query = if query.is_empty() { "." } else { query };
    Ok(Test::all([
        on_path(&format!("{path}$"))?,
        regex(
            json!({ "QueryString": {} }),
            &[],
            &format!("{case}^{query}"),
        )?,
    ]))
}

fn has_outer_alternative(expression: &str) -> bool {
    expression
        .match_indices('|')
        .any(|(at, _)| check_expression(&expression[..at]).is_ok())
}

/// `/%6cogin` and `//login` are the login page, unless the expression looks for just such spellings.
fn path_transformations(expression: &str) -> &'static [&'static str] {
    if ["%", "//", r"\.\."]
        .iter()
        .any(|raw| expression.contains(raw))
    {
        &[]
    } else {
        &["URL_DECODE", "NORMALIZE_PATH"]
    }
}
