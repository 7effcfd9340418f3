//! Statements in plain words.

use crate::acl::WebAcl;
use crate::request::Fingerprint;
use crate::statement::Statement;
use crate::statement::address::{AddressGroup, AddressTest, Entry};
use crate::statement::field::{Field, Invalid, Pairs, Scope};
use crate::statement::matcher::{Comparison, Matcher, Position};
use crate::statement::transform::Transform;
use crate::terminal::plain;
use crate::terminal::quoted;

pub(crate) fn statement(acl: &WebAcl, test: &Statement) -> String {
    let joined = |list: &[Statement], word| {
        let operand = |operand: &Statement| match operand {
            Statement::And(_) | Statement::Or(_) => format!("({})", statement(acl, operand)),
            _ => statement(acl, operand),
        };
        list.iter().map(operand).collect::<Vec<_>>().join(word)
    };
    match test {
        Statement::And(list) => joined(list, " and "),
        Statement::Or(list) => joined(list, " or "),
        Statement::Not(inner) => format!("not ({})", statement(acl, inner)),
        Statement::Label(key) if key.key.ends_with(':') => format!("it has a label in {}", key.key),
        Statement::Label(key) => format!("it has the label {}", key.key),
        Statement::Address(test) => origin(test),
        Statement::Field(id, test) => {
            let inspection = acl.inspections.get(*id);
            let subject = inspection
                .map(|inspection| field(&inspection.field) + &transforms(&inspection.transforms));
            let fallbacks = inspection.map(|inspection| fallbacks(&inspection.field));
            let (subject, fallbacks) = (subject.unwrap_or_default(), fallbacks.unwrap_or_default());
            format!("{subject} {}{fallbacks}", matcher(test))
        }
    }
}

fn origin(test: &AddressTest) -> String {
    let address = match &test.forwarded {
        None => "the client".into(),
        Some((it, Entry::First)) => format!("the first address in {}", it.header),
        Some((it, Entry::Last)) => format!("the last address in {}", it.header),
        Some((it, Entry::Any)) => format!("an address in {}", it.header),
    };
    let among = match &test.among {
        AddressGroup::Set { name, .. } => format!("the IP set {}", quoted(name)),
        AddressGroup::Lists(lists) => lists.description.clone(),
        AddressGroup::Countries(codes) if codes.is_empty() => "none of the countries".into(),
        AddressGroup::Countries(codes) => codes.join(", "),
        AddressGroup::Systems(numbers) => numbers
            .iter()
            .map(|number| format!("AS{number}"))
            .collect::<Vec<_>>()
            .join(", "),
    };
    let malformed = match &test.forwarded {
        Some((it, _)) if it.fallback => " (or is malformed)",
        _ => "",
    };
    format!("{address} is in {among}{malformed}")
}

/// The cases in which a statement on this field is settled without a look at it.
fn fallbacks(field: &Field) -> String {
    let settled = |result: Option<bool>, case: &str| match result {
        Some(true) => format!(" (or is {case})"),
        Some(false) => format!(" (unless {case})"),
        None => String::new(),
    };
    match field {
        Field::Headers(pairs) | Field::Cookies(pairs) => settled(pairs.oversize, "oversize"),
        Field::HeaderOrder(oversize) | Field::Body(oversize) | Field::BodyArguments(oversize) => {
            settled(*oversize, "oversize")
        }
        Field::Json(json) => {
            let invalid = match json.invalid {
                Invalid::Result(result) => Some(result),
                _ => None,
            };
            settled(json.oversize, "oversize") + &settled(invalid, "invalid")
        }
        Field::Fingerprint(_, true) | Field::Fragment(true) => settled(Some(true), "absent"),
        _ => String::new(),
    }
}

fn field(field: &Field) -> String {
    match field {
        Field::Method => "the method".into(),
        Field::Path => "the path".into(),
        Field::CanonicalPath { is_strict: false } => "the path, in any spelling,".into(),
        Field::CanonicalPath { is_strict: true } => "the canonical path".into(),
        Field::Query => "the query".into(),
        Field::Header(name) => format!("the header {name}"),
        Field::Argument(name, steps) => {
            let named = name
                .as_ref()
                .map(|name| format!("the query argument {}", plain(name)));
            let steps = steps
                .iter()
                .map(|step| format!(" (split after {})", step.name()));
            named.unwrap_or("a query argument".into()) + &steps.collect::<String>()
        }
        Field::Headers(chosen) => pairs("header", chosen),
        Field::Cookies(chosen) => pairs("cookie", chosen),
        Field::HeaderOrder(_) => "the order of headers".into(),
        Field::Body(_) => "the body".into(),
        Field::BodyArguments(_) => "a name or value in the body".into(),
        Field::Json(json) => {
            let part = if json.paths.is_some() {
                "the chosen paths of "
            } else {
                ""
            };
            format!("a {} in {part}the JSON body", scope(json.scope))
        }
        Field::Fingerprint(kind, _) => format!("the {}", fingerprint(*kind)),
        Field::Fragment(_) => "the fragment".into(),
        Field::Claim(name) => format!("the verified claim {}", plain(name)),
        Field::FormArgument(name) => format!("the argument {}", plain(name)),
        Field::Host => "the host".into(),
        Field::Region => "the region".into(),
        Field::Organization => "the organization".into(),
    }
}

fn pairs(kind: &str, pairs: &Pairs) -> String {
    let names = plain(&pairs.names.join(", "));
    let which = match pairs.included {
        true => format!(" among {names}"),
        false if names.is_empty() => String::new(),
        false => format!(" other than {names}"),
    };
    format!("the {} of a {kind}{which}", scope(pairs.scope))
}

fn scope(scope: Scope) -> &'static str {
    match (scope.keys, scope.values) {
        (true, true) => "name or value",
        (true, false) => "name",
        _ => "value",
    }
}

pub(super) fn fingerprint(kind: Fingerprint) -> &'static str {
    match kind {
        Fingerprint::Ja3 => "JA3 fingerprint",
        Fingerprint::Ja4 => "JA4 fingerprint",
    }
}

pub(super) fn transforms(steps: &[Transform]) -> String {
    let names: Vec<_> = steps.iter().map(|step| step.name()).collect();
    if names.is_empty() {
        String::new()
    } else {
        format!(" (after {})", names.join(", "))
    }
}

fn matcher(matcher: &Matcher) -> String {
    match matcher {
        Matcher::Bytes(position, finder) => {
            let verb = match position {
                Position::Exactly => "is",
                Position::StartsWith => "starts with",
                Position::EndsWith => "ends with",
                Position::Contains => "contains",
                Position::ContainsWord => "contains the word",
                Position::Wildcard => "matches",
            };
            format!(
                "{verb} {}",
                quoted(&String::from_utf8_lossy(finder.needle()))
            )
        }
        Matcher::Patterns(patterns) => format!("matches {}", patterns.description),
        Matcher::Size(comparison, size) => {
            let relation = match comparison {
                Comparison::Eq => "exactly",
                Comparison::Ne => "other than",
                Comparison::Le => "at most",
                Comparison::Lt => "fewer than",
                Comparison::Ge => "at least",
                Comparison::Gt => "more than",
            };
            format!("has {relation} {size} bytes")
        }
        Matcher::Sqli { .. } => "looks like SQL injection".into(),
        Matcher::Xss => "looks like cross-site scripting".into(),
    }
}
