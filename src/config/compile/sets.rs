//! IP sets and regex pattern sets, each compiled once, and finding what an ARN refers to.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::rc::Rc;

use ipnet::IpNet;

use crate::address::set::AddressSet;
use crate::config::document::Document;
use crate::config::model::{IPSet, OrString, Regex, RegexPatternSet};
use crate::config::problem::{Path, Problem, suggest};
use crate::statement::pattern::Patterns;
use crate::terminal::quoted;

/// The most memory that all regular expressions may take in one worker, with every cache full.
const MAX_PATTERN_BYTES: usize = 256 << 20;
/// The most text in all regular expressions. Parsing one takes a hundred times its length in memory.
const MAX_PATTERN_TEXT: usize = 256 << 10;

/// The document's compiled sets, and the totals that limit its regular expressions.
pub(crate) struct Sets<'a> {
    pub addresses: Registry<'a, Rc<AddressSet>>,
    patterns: Registry<'a, Rc<Patterns>>,
    /// The sets of built-in groups. They are kept apart, so that a user's set of the same name changes no such group.
    built_in_patterns: Registry<'a, Rc<Patterns>>,
    /// Whether the rules being compiled are those of a built-in group.
    pub is_in_built_in_group: bool,
    pattern_bytes: usize,
    pattern_text: usize,
}

/// The objects of one kind that rules can refer to.
pub(crate) struct Registry<'a, T> {
    /// The member of the document that lists them, for error messages.
    list: &'static str,
    entries: Vec<(&'a str, T)>,
    /// The first entry of each name, and of each ARN.
    by_name: BTreeMap<&'a str, usize>,
    by_arn: BTreeMap<&'a str, usize>,
    taken: BTreeSet<(&'a str, Option<&'a str>)>,
}

impl<'a, T> Registry<'a, T> {
    /// An empty registry for the member named `list`.
    #[inline(never)]
    pub(crate) fn new(list: &'static str) -> Self {
        Self {
            list,
            entries: Vec::new(),
            by_name: BTreeMap::new(),
            by_arn: BTreeMap::new(),
            taken: BTreeSet::new(),
        }
    }

    /// Fails if the object has neither a name nor an ARN, or repeats both of another.
    pub(crate) fn add(
        &mut self,
        path: &Path,
        name: &'a Option<String>,
        arn: &'a Option<String>,
        object: T,
    ) -> Result<(), Problem> {
        let arn = arn.as_deref();
        let Some(name) = name.as_deref().or(arn.map(name_in)) else {
            return path.fail("give this a Name or an ARN, so that a rule can refer to it");
        };
        path.ensure(
            self.taken.insert((name, arn)),
            format_args!("another of {} is named {} too", self.list, quoted(name)),
        )?;
        self.by_name.entry(name).or_insert(self.entries.len());
        if let Some(arn) = arn {
            self.by_arn.entry(arn).or_insert(self.entries.len());
        }
        self.entries.push((name, object));
        Ok(())
    }

    /// The first object with this name.
    pub(crate) fn named(&self, name: &str) -> Option<(&'a str, &T)> {
        self.entry(self.by_name.get(name))
    }

    fn entry(&self, index: Option<&usize>) -> Option<(&'a str, &T)> {
        let (name, object) = self.entries.get(*index?)?;
        Some((name, object))
    }

    /// Finds an object and its name by ARN, or else by the name in the ARN.
    pub(crate) fn find(&self, path: &Path, arn: &str) -> Result<(&'a str, &T), Problem> {
        let name = name_in(arn);
        let found = self
            .entry(self.by_arn.get(arn))
            .or_else(|| self.named(name));
        found.ok_or_else(|| {
            let mut message = format!(
                "{} has nothing named {}; add it there",
                self.list,
                quoted(name)
            );
            if !self.entries.is_empty() {
                let advice = suggest(name, self.entries.iter().map(|entry| entry.0));
                message.push_str(&format!(", or {advice}"));
            }
            // Names such as `office-v4` and `office-v6` are different objects, and not a typo.
            let letters = |name: &str| name.replace(|digit: char| digit.is_ascii_digit(), "");
            let known = self.entries.iter().map(|entry| entry.0);
            let others = known.filter(|known| letters(known) != letters(name));
            let is_typo = name.len() > 4 && crate::typo::meant(name, others).is_some();
            path.member("ARN").problem(message).unsupported_if(!is_typo)
        })
    }
}

/// An ARN ends in `scope/kind/name/id`.
fn name_in(arn: &str) -> &str {
    let name = arn.starts_with("arn:").then(|| arn.split('/').nth(2));
    name.flatten().unwrap_or(arn)
}

impl<'a> Sets<'a> {
    /// Compiles every set, whether or not a rule refers to it.
    #[inline(never)]
    pub(crate) fn new(document: &'a Document, is_in_proxy: bool) -> Result<Self, Problem> {
        const MAX_SETS: usize = 10_000;
        let count = document.ip_sets.len() + document.pattern_sets.len() + document.groups.len();
        let message = format_args!("more sets and groups than the limit of {MAX_SETS}");
        document.path.ensure(count <= MAX_SETS, message)?;
        let mut sets = Self {
            addresses: Registry::new("IPSets"),
            patterns: Registry::new("RegexPatternSets"),
            built_in_patterns: Registry::new("RegexPatternSets"),
            is_in_built_in_group: false,
            pattern_bytes: 0,
            pattern_text: 0,
        };
        for (path, set) in &document.ip_sets {
            let message = "the filter reads no file or URL; give it what `ratewall convert` prints, or use `ratewall run`";
            path.member("Source")
                .ensure(set.source.is_none() || !is_in_proxy, message)?;
            let addresses = Rc::new(addresses(path, set)?);
            sets.addresses.add(path, &set.name, &set.arn, addresses)?;
        }
        for (path, set) in &document.pattern_sets {
            let patterns = sets.pattern_set(path, set)?;
            sets.patterns.add(path, &set.name, &set.arn, patterns)?;
        }
        Ok(sets)
    }

    /// Compiles the sets of the built-in group that is referred to at `path`.
    pub(crate) fn add_built_in(
        &mut self,
        path: &Path,
        sets: &'a [RegexPatternSet],
    ) -> Result<(), Problem> {
        for set in sets {
            let patterns = self.pattern_set(path, set)?;
            self.built_in_patterns
                .add(path, &set.name, &set.arn, patterns)?;
        }
        Ok(())
    }

    /// The pattern set that the statement at `path` refers to.
    pub(crate) fn find_patterns(&self, path: &Path, arn: &str) -> Result<Rc<Patterns>, Problem> {
        let registry = if self.is_in_built_in_group {
            &self.built_in_patterns
        } else {
            &self.patterns
        };
        registry
            .find(path, arn)
            .map(|(_, patterns)| patterns.clone())
    }

    fn pattern_set(&mut self, path: &Path, set: &RegexPatternSet) -> Result<Rc<Patterns>, Problem> {
        let name = set.name.as_deref().or(set.arn.as_deref().map(name_in));
        let description = format!("the pattern set {}", quoted(name.unwrap_or_default()));
        let list = path.member("RegularExpressionList");
        let mut patterns = self.pattern_list(&list, description, &set.regular_expression_list)?;
        let exceptions = &set.except_regular_expression_list;
        if let Some(patterns) = Rc::get_mut(&mut patterns).filter(|_| !exceptions.is_empty()) {
            let list = path.member("ExceptRegularExpressionList");
            patterns.exceptions = Some(self.pattern_list(&list, String::new(), exceptions)?);
        }
        Ok(patterns)
    }

    /// Compiles the list of expressions at `path` into one automaton.
    pub(crate) fn pattern_list(
        &mut self,
        path: &Path,
        description: String,
        list: &[OrString<Regex>],
    ) -> Result<Rc<Patterns>, Problem> {
        let expressions: Vec<_> = list.iter().map(OrString::as_str).collect();
        self.count_text(path, &expressions)?;
        let patterns = Patterns::new(description, &expressions).map_err(|error| {
            let path = error.index.map_or(path.clone(), |index| path.index(index));
            path.problem(error.reason)
                .unsupported_if(error.is_unsupported)
        })?;
        self.count_memory(path, patterns)
    }

    /// Compiles the expression of a `RegexMatchStatement`.
    pub(crate) fn pattern(
        &mut self,
        path: &Path,
        expression: &str,
    ) -> Result<Rc<Patterns>, Problem> {
        let description = format!("the pattern {}", quoted(expression));
        self.count_text(path, &[expression])?;
        let patterns = Patterns::new(description, &[expression]);
        let patterns = patterns.map_err(|error| {
            path.problem(error.reason)
                .unsupported_if(error.is_unsupported)
        })?;
        self.count_memory(path, patterns)
    }

    /// Whether any regular expression has been compiled.
    pub(super) fn has_patterns(&self) -> bool {
        self.pattern_bytes > 0
    }

    fn count_text(&mut self, path: &Path, expressions: &[&str]) -> Result<(), Problem> {
        self.pattern_text += expressions.iter().map(|text| text.len() + 1).sum::<usize>();
        let limit = MAX_PATTERN_TEXT >> 10;
        let message = format_args!(
            "the regular expressions together are longer than the limit of {limit} KB"
        );
        path.ensure(self.pattern_text <= MAX_PATTERN_TEXT, message)
    }

    fn count_memory(&mut self, path: &Path, patterns: Patterns) -> Result<Rc<Patterns>, Problem> {
        self.pattern_bytes += patterns.memory();
        let limit = MAX_PATTERN_BYTES >> 20;
        let message = format_args!(
            "the regular expressions could take more than the limit of {limit} MB; gather them in pattern sets"
        );
        path.ensure(self.pattern_bytes <= MAX_PATTERN_BYTES, message)?;
        Ok(Rc::new(patterns))
    }
}

fn addresses(path: &Path, set: &IPSet) -> Result<AddressSet, Problem> {
    let range = |(index, text): (usize, &String)| {
        network(text).map_err(|message| path.member("Addresses").index(index).problem(message))
    };
    let ranges: Result<Vec<_>, _> = set.addresses.iter().enumerate().map(range).collect();
    let listed = AddressSet::new(ranges?);
    match &set.packed_ranges {
        None => Ok(listed),
        Some(packed) => listed.with_packed(packed).map_or_else(
            || {
                path.member("PackedRanges")
                    .fail("this is damaged; convert the list again")
            },
            Ok,
        ),
    }
}

/// Parses a CIDR range or a single address.
pub(crate) fn network(text: &str) -> Result<IpNet, String> {
    let trimmed = text.trim();
    let single = |_| trimmed.parse::<IpAddr>().map(IpNet::from);
    trimmed.parse::<IpNet>().or_else(single).map_err(|_| {
        let text = quoted(text);
        format!("expected an address, or a range such as 192.0.2.0/24, not {text}")
    })
}
