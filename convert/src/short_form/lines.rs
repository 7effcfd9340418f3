//! Where in a short form the parts of its web ACL are written, so that the filter's errors and warnings can name a line.

use std::collections::HashMap;

use serde_json::Value;

use super::node::Node;

/// A word in the path of a problem, and the short form's member that it comes from. The first that is found decides.
const SOURCES: [(&str, &str); 17] = [
    ("GeoMatchStatement", "country"),
    ("AsnMatchStatement", "asn"),
    ("LimitOverrides", "plans"),
    ("LimitHeader", "limit_header"),
    ("ResponseInspection", "failures"),
    ("Cost", "cost"),
    ("CountRefused", "count_refused"),
    ("DistinctKey", "distinct"),
    ("CustomKeys", "by"),
    ("ScopeDownStatement", "when"),
    ("ScopeDownStatement", "unless"),
    ("RuleActionOverrides", "count"),
    ("Tiers", "ban"),
    ("Ban", "ban"),
    (".Limit", "limit"),
    (".Limit", "concurrent"),
    ("Action", "then"),
];

/// The lines of the short forms in a conversion. It is empty for other dialects.
#[derive(Default)]
pub struct Lines {
    rules: HashMap<String, RuleLines>,
    /// The path of a member outside the rules, and its `FILE: line N`.
    members: Vec<(String, String)>,
}

struct RuleLines {
    file: String,
    first: usize,
    /// For each of [`SOURCES`].
    sources: [Option<usize>; SOURCES.len()],
    is_native: bool,
}

impl Lines {
    pub(super) fn add_rule(&mut self, rule: &Value, node: &Node) {
        let lines = RuleLines {
            file: node.file().into(),
            first: node.line(),
            sources: SOURCES.map(|(_, member)| node.first_line_of(member)),
            is_native: node.section() == "rules",
        };
        let name = rule["Name"].as_str().unwrap_or_default();
        self.rules.insert(name.into(), lines);
    }

    pub(super) fn add_member(&mut self, path: String, node: &Node) {
        let place = format!("{}: line {}", node.file(), node.line());
        self.members.push((path, place));
    }

    /// Whether the rule of this name is written as a web ACL's, so that a path into it can be followed in the file.
    pub(crate) fn is_native(&self, rule: &str) -> bool {
        self.rules.get(rule).is_some_and(|lines| lines.is_native)
    }

    /// `FILE: line N` for a path within the rule of that name, or without one, from the top of the web ACL.
    pub(crate) fn find(&self, rule: Option<&str>, path: &str) -> Option<String> {
        let Some(rule) = rule else {
            let mut members = self.members.iter();
            return Some(
                members
                    .find(|(start, _)| path.starts_with(start))?
                    .1
                    .clone(),
            );
        };
        let lines = self.rules.get(rule)?;
        let mut sources = SOURCES.iter().zip(lines.sources);
        let line = sources.find_map(|((word, _), line)| line.filter(|_| path.contains(word)));
        Some(format!(
            "{}: line {}",
            lines.file,
            line.unwrap_or(lines.first)
        ))
    }
}
