//! A value of the short form with its place, so that every error names the file, the line and the path.

use anyhow::{Result, anyhow};
use ratewall::terminal::printable_prefix;
use serde_json::Value;

use crate::parse::{Content, Tree};
use crate::value::{self, nearest};

/// The names of each unit of time, with its length in seconds.
const UNITS: [(&[&str], u64); 5] = [
    (&["s", "sec", "second"], 1),
    (&["m", "min", "minute"], 60),
    (&["h", "hr", "hour"], 3600),
    (&["d", "day"], 86_400),
    (&["w", "week"], 604_800),
];

/// At the top of a file, these may have nothing after them, as when all their lines are commented out. For any other member that would
/// silently mean its default, and an empty `when` would limit the whole site.
const MAY_BE_EMPTY: [&str; 7] = [
    "lists", "allow", "block", "managed", "limits", "rules", "settings",
];

#[derive(Clone)]
pub(super) struct Node<'a> {
    /// `None` for a member that is absent.
    tree: Option<&'a Tree>,
    file: &'a str,
    /// For an absent member, that of its object.
    line: usize,
    path: String,
}

impl<'a> Node<'a> {
    pub(super) fn root(file: &'a str, tree: &'a Tree) -> Self {
        Self {
            tree: Some(tree),
            file,
            line: tree.line(),
            path: String::new(),
        }
    }

    fn child(&self, path: String, tree: Option<&'a Tree>) -> Self {
        let line = tree.map_or(self.line, Tree::line);
        Self {
            tree,
            line,
            path,
            ..*self
        }
    }

    fn named_child(&self, name: &str, tree: Option<&'a Tree>) -> Self {
        let separator = if self.path.is_empty() { "" } else { "." };
        self.child([&self.path, separator, name].concat(), tree)
    }

    fn find(&self, name: &str) -> Option<&'a Tree> {
        let mut members = self.tree?.members().iter();
        let (_, found) = members.find(|(written, _)| written.eq_ignore_ascii_case(name))?;
        Some(found)
    }

    /// A member that must be there, in any case. Reading it fails if it is not.
    pub(super) fn member(&self, name: &str) -> Self {
        self.named_child(name, self.find(name))
    }

    /// A member that may be left out.
    pub(super) fn optional(&self, name: &str) -> Option<Self> {
        Some(self.named_child(name, Some(self.find(name)?)))
    }

    fn content(&self) -> &'a Content {
        self.tree.map_or(&Content::Null, Tree::content)
    }

    pub(super) fn is_object(&self) -> bool {
        matches!(self.content(), Content::Map(_))
    }

    /// Whether it is absent, or has no value.
    pub(super) fn is_null(&self) -> bool {
        matches!(self.content(), Content::Null)
    }

    pub(super) fn tree(&self) -> Option<&'a Tree> {
        self.tree
    }

    pub(super) fn file(&self) -> &'a str {
        self.file
    }

    pub(super) fn line(&self) -> usize {
        self.line
    }

    /// The member at the top of the file that it is in, in lower case.
    pub(super) fn section(&self) -> String {
        let first = self.path.split(['.', '[']).next();
        first.unwrap_or_default().to_ascii_lowercase()
    }

    /// The line of its member of this name, or else of the first such member further in.
    pub(super) fn first_line_of(&self, name: &str) -> Option<usize> {
        fn search(tree: &Tree, name: &str) -> Option<usize> {
            let members = tree.members().iter();
            let own = members
                .clone()
                .find(|(written, _)| written.eq_ignore_ascii_case(name));
            let inside = members.map(|(_, member)| member).chain(tree.items());
            own.map(|(_, found)| found.line())
                .or_else(|| inside.filter_map(|it| search(it, name)).min())
        }
        search(self.tree?, name)
    }

    pub(super) fn to_value(&self) -> Value {
        self.tree.map(Tree::to_value).unwrap_or_default()
    }

    /// How many scalars it holds, at any depth.
    pub(super) fn count_values(&self) -> usize {
        fn count(tree: &Tree) -> usize {
            let members = tree.members().iter().map(|(_, member)| member);
            let inside: usize = members.chain(tree.items()).map(count).sum();
            inside + usize::from(tree.written().is_some())
        }
        self.tree.map_or(0, count)
    }

    /// The items of a list. A single value is a list of one, and null is an empty list.
    pub(super) fn items(&self) -> Vec<Self> {
        let item = |(index, tree)| self.child(format!("{}[{index}]", self.path), Some(tree));
        match self.content() {
            Content::List(items) => items.iter().enumerate().map(item).collect(),
            Content::Null => Vec::new(),
            _ => vec![self.clone()],
        }
    }

    /// Reads each item of a list that must have one.
    pub(super) fn each<T>(&self, read: impl FnMut(&Self) -> Result<T>) -> Result<Vec<T>> {
        match &self.items()[..] {
            [] if self.tree.is_none() => self.fail("this is missing"),
            [] => self.fail("this is empty; give a value, or remove it"),
            items => items.iter().map(read).collect(),
        }
    }

    /// The members of an object. Null has none.
    pub(super) fn members(&self) -> Result<Vec<(&'a str, Self)>> {
        let member =
            |(name, tree): &'a (Box<str>, Tree)| (&**name, self.named_child(name, Some(tree)));
        match self.content() {
            Content::Map(members) => Ok(members.iter().map(member).collect()),
            Content::Null => Ok(Vec::new()),
            _ => self.expected("names with values, as in {name: value}"),
        }
    }

    /// Fails unless this is an object whose members are all known, each given once and with a value.
    pub(super) fn allow_only(&self, known: &[&str]) -> Result<()> {
        let (members, mut seen) = (self.members()?, Vec::new());
        for (name, member) in &members {
            let Some(known) = known.iter().find(|known| known.eq_ignore_ascii_case(name)) else {
                let advice = match nearest(name, known).trim_end_matches('?') {
                    "" if name.starts_with('/') => {
                        "; write several paths as a list, such as [/a, /b]"
                    }
                    advice => advice,
                }
                .to_owned();
                return member.fail(format!(
                    "unknown member{advice}; the members are {}",
                    known.join(", ")
                ));
            };
            if seen.contains(&known) {
                return member.fail("this appears twice, in different case; keep one");
            }
            seen.push(known);
        }
        let is_empty = |(name, member): &&(&str, Self)| {
            let may_be_empty =
                self.path.is_empty() && MAY_BE_EMPTY.iter().any(|it| it.eq_ignore_ascii_case(name));
            member.is_null() && !may_be_empty
        };
        members.iter().find(is_empty).map_or(Ok(()), |(_, member)| {
            member
                .fail("this is empty; give it a value, indented if on the next line, or remove it")
        })
    }

    /// A scalar as it is written, so that `1.10` is not `1.1`, and without the spaces around it.
    pub(super) fn text(&self) -> Result<&'a str> {
        let text = match self.tree.and_then(Tree::written).map(str::trim) {
            None if self.tree.is_none() => return self.fail("this is missing"),
            None | Some("") => return self.expected("text"),
            Some(text) => text,
        };
        if let Some(hidden) = first_invisible(text) {
            let code = u32::from(hidden);
            return self.fail(format!(
                "this has the invisible character U+{code:04X}; type it again without that"
            ));
        }
        if text.starts_with(['“', '‘', '„']) && text.ends_with(['”', '’', '“']) {
            return self.fail(
                "this is in typographic quotes, which YAML takes as part of the text; use \" or '",
            );
        }
        Ok(text)
    }

    /// Text in lower case.
    pub(super) fn keyword(&self) -> Result<String> {
        self.text().map(str::to_ascii_lowercase)
    }

    pub(super) fn number(&self) -> Result<u64> {
        value::number(&self.text()?.into()).map_or_else(|| self.expected("a whole number"), Ok)
    }

    pub(super) fn flag(&self) -> Result<bool> {
        self.keyword()?
            .parse()
            .or_else(|_| self.expected("true or false"))
    }

    pub(super) fn seconds(&self) -> Result<u64> {
        seconds(self.text()?).map_or_else(|| self.expected("a time such as 90s, 10m, 1h or 2d"), Ok)
    }

    /// Checks a header's name that is written in this node.
    pub(super) fn header_name<'n>(&self, name: &'n str) -> Result<&'n str> {
        let is_allowed =
            |byte: u8| byte.is_ascii_alphanumeric() || b"-_.!#$%&'+^`|~".contains(&byte);
        if name.is_empty() || !name.bytes().all(is_allowed) {
            let name = printable_prefix(name, 80);
            return self.fail(format!(
                "{name:?} cannot be the name of a header; give one name of letters, digits and dashes, and several as a list in [ ]"
            ));
        }
        Ok(name)
    }

    /// Text that is a header's name.
    pub(super) fn header(&self) -> Result<&'a str> {
        self.header_name(self.text()?)
    }

    /// Text that is a JSON pointer.
    pub(super) fn pointer(&self) -> Result<&'a str> {
        match self.text()? {
            text if text.starts_with('/') => Ok(text),
            _ => {
                self.expected("a JSON pointer, which has a / before each name, as in /usage/units")
            }
        }
    }

    /// Its value, for a message.
    pub(super) fn shown(&self) -> String {
        printable_prefix(self.to_value().to_string(), 80)
    }

    pub(super) fn expected<T>(&self, what: &str) -> Result<T> {
        self.fail(format!("expected {what}, not {}", self.shown()))
    }

    pub(super) fn fail<T>(&self, message: impl AsRef<str>) -> Result<T> {
        let Self { file, line, .. } = self;
        let (path, message) = (printable_prefix(&self.path, 200), message.as_ref());
        Err(anyhow!("{file}: line {line}: {path}: {message}"))
    }
}

/// Such a character comes with pasted text, and no request has it.
fn first_invisible(text: &str) -> Option<char> {
    let is_letter = |it: Option<char>| it.is_some_and(|it| !it.is_ascii());
    let is_invisible = |&(at, it): &(usize, char)| match it {
        ' ' => false,
        // Persian, the Indic scripts and emoji have these joiners inside words.
        '\u{200C}' | '\u{200D}' => {
            !is_letter(text[..at].chars().next_back()) || !is_letter(text[at..].chars().nth(1))
        }
        '\u{AD}'
        | '\u{34F}'
        | '\u{61C}'
        | '\u{180E}'
        | '\u{200B}'..='\u{200F}'
        | '\u{202A}'..='\u{202E}' => true,
        '\u{2060}'..='\u{206F}' | '\u{3164}' | '\u{FEFF}' | '\u{FFFD}' => true,
        _ => it.is_control() || it.is_whitespace(),
    };
    text.char_indices().find(is_invisible).map(|(_, it)| it)
}

/// Reads a time such as `10m`, `10 minutes` or `minute`. It is never 0.
pub fn seconds(text: &str) -> Option<u64> {
    let (count, unit) = text.split_at(text.find(|character: char| !character.is_ascii_digit())?);
    let unit = unit.trim().to_ascii_lowercase();
    let singular = unit
        .strip_suffix('s')
        .filter(|singular| singular.len() > 1)
        .unwrap_or(&unit);
    let (_, length) = UNITS.iter().find(|(names, _)| names.contains(&singular))?;
    let count: u64 = if count.is_empty() {
        1
    } else {
        count.parse().ok()?
    };
    count.checked_mul(*length).filter(|seconds| *seconds > 0)
}
