//! The shapes that a configuration comes in: a web ACL, its envelope, a list of rules, or one rule.

use serde_json::Value;

use super::json::each_string;
use super::model::{self, Encoding, Envelope, IPSet, RegexPatternSet, Rule, RuleGroup, Settings};
use super::problem::{Path, Problem};
use super::read::read;
use super::search_strings::are_base64;

/// The parts of a configuration, each with its path.
pub(super) struct Document<'a> {
    pub root: &'a Value,
    /// The web ACL, without the rules, sets, groups and settings, which are in the fields below.
    pub acl: model::WebAcl,
    pub path: Path,
    pub is_envelope: bool,
    pub rules: Vec<(Path, Rule)>,
    pub ip_sets: Vec<(Path, IPSet)>,
    pub pattern_sets: Vec<(Path, RegexPatternSet)>,
    pub groups: Vec<(Path, RuleGroup)>,
    pub settings: (Path, Settings),
    /// The first `SearchString` and the encoding of all, unless there is none or the settings give the encoding.
    pub search_strings: Option<(&'a str, Encoding)>,
}

impl<'a> Document<'a> {
    #[inline(never)]
    pub(super) fn read(root: &'a Value) -> Result<Self, Problem> {
        let mut document = Self::of_any_shape(root)?;
        if document.settings.1.search_string_encoding.is_none() {
            let mut strings = Vec::new();
            each_string(root, "", &mut |name, text| {
                strings.extend((name == "SearchString").then_some(text));
            });
            let encoding = match are_base64(&strings, document.is_envelope) {
                Ok(true) => Encoding::Base64,
                Ok(false) => Encoding::Plain,
                Err(message) => return Path::default().fail(message),
            };
            document.search_strings = strings.first().map(|first| (*first, encoding));
        }
        Ok(document)
    }

    #[inline(never)]
    fn of_any_shape(root: &'a Value) -> Result<Self, Problem> {
        let top = Path::default();
        let has = |name| root.get(name).is_some();
        if has("WebACL") {
            let envelope: Envelope = read(root, &top)?;
            let mut document = Self::of(root, envelope.web_acl, top.member("WebACL"));
            document.is_envelope = true;
            document
                .ip_sets
                .extend(placed(top.member("IPSets"), envelope.ip_sets));
            let pattern_sets = envelope.regex_pattern_sets;
            document
                .pattern_sets
                .extend(placed(top.member("RegexPatternSets"), pattern_sets));
            document
                .groups
                .extend(placed(top.member("RuleGroups"), envelope.rule_groups));
            if let Some(settings) = envelope.settings {
                let path = top.member("Settings");
                let is_only = document.settings.0.find(root).is_none();
                path.ensure(is_only, "there is a Settings in WebACL too; keep one")?;
                document.settings = (path, settings);
            }
            return Ok(document);
        }
        let rules = if root.is_array() {
            placed(top.clone(), read(root, &top)?)
        } else if !has("Rules") && (has("Statement") || has("Priority")) {
            vec![(top.clone(), read(root, &top)?)]
        } else {
            return Ok(Self::of(root, read(root, &top)?, top));
        };
        Ok(Self {
            rules,
            ..Self::of(root, model::WebAcl::default(), top)
        })
    }

    fn of(root: &'a Value, mut acl: model::WebAcl, path: Path) -> Self {
        use std::mem::take;
        Self {
            root,
            is_envelope: false,
            search_strings: None,
            rules: placed(path.member("Rules"), take(&mut acl.rules)),
            ip_sets: placed(path.member("IPSets"), take(&mut acl.ip_sets)),
            pattern_sets: placed(
                path.member("RegexPatternSets"),
                take(&mut acl.regex_pattern_sets),
            ),
            groups: placed(path.member("RuleGroups"), take(&mut acl.rule_groups)),
            settings: (path.member("Settings"), take(&mut acl.settings)),
            acl,
            path,
        }
    }
}

fn placed<T>(list: Path, items: Vec<T>) -> Vec<(Path, T)> {
    let items = items.into_iter().enumerate();
    items
        .map(|(index, item)| (list.index(index), item))
        .collect()
}
