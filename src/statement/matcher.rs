//! What a statement looks for in one value. Every test is linear in the value's length.

use std::rc::Rc;

use memchr::memmem::{self, Finder};
use serde::Deserialize;

use super::injection::{is_sqli, is_xss};
use super::pattern::Patterns;
use crate::features::with_injection;

/// The test that a statement applies to each value of its field.
pub(crate) enum Matcher {
    Bytes(Position, Box<Finder<'static>>),
    Patterns(Rc<Patterns>),
    Size(Comparison, u64),
    Sqli { high_sensitivity: bool },
    Xss,
}

/// Where in the value the search string must be.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub(crate) enum Position {
    Exactly,
    StartsWith,
    EndsWith,
    Contains,
    ContainsWord,
    /// The whole value must match, and each * stands for any text.
    Wildcard,
}

/// How a value's length is compared with Size.
#[derive(Clone, Copy, Debug, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "UPPERCASE")]
pub(crate) enum Comparison {
    Eq,
    Ne,
    Le,
    Lt,
    Ge,
    Gt,
}

impl Matcher {
    /// The text that every value which passes the test starts with, if the test says so.
    pub(crate) fn required_prefix(&self) -> Option<&[u8]> {
        match self {
            Self::Bytes(Position::Exactly | Position::StartsWith, finder) => Some(finder.needle()),
            Self::Bytes(Position::Wildcard, finder) => {
                finder.needle().split(|&byte| byte == b'*').next()
            }
            _ => None,
        }
    }

    /// Whether one transformed value passes the test.
    pub(crate) fn matches(&self, value: &[u8]) -> bool {
        match self {
            Self::Bytes(position, finder) => match position {
                Position::Exactly => value == finder.needle(),
                Position::StartsWith => value.starts_with(finder.needle()),
                Position::EndsWith => value.ends_with(finder.needle()),
                Position::Contains => finder.find(value).is_some(),
                Position::ContainsWord => contains_word(value, finder),
                Position::Wildcard => matches_wildcard(finder.needle(), value),
            },
            Self::Patterns(patterns) => patterns.is_match(value),
            Self::Size(comparison, size) => comparison.holds(value.len() as u64, *size),
            Self::Sqli { high_sensitivity } => {
                with_injection(|| is_sqli(value, *high_sensitivity)) == Some(true)
            }
            Self::Xss => with_injection(|| is_xss(value)) == Some(true),
        }
    }
}

impl Comparison {
    fn holds(self, length: u64, size: u64) -> bool {
        match self {
            Self::Eq => length == size,
            Self::Ne => length != size,
            Self::Le => length <= size,
            Self::Lt => length < size,
            Self::Ge => length >= size,
            Self::Gt => length > size,
        }
    }
}

/// Whether the whole value matches a pattern in which `*` stands for any text.
pub(crate) fn matches_wildcard(pattern: &[u8], value: &[u8]) -> bool {
    let mut pieces = pattern.split(|&byte| byte == b'*');
    let Some(rest) = value.strip_prefix(pieces.next().unwrap_or_default()) else {
        return false;
    };
    let Some(last) = pieces.next_back() else {
        return rest.is_empty();
    };
    // The earliest place for each piece leaves the most room for the next, so nothing is tried twice.
    let after = |rest, piece| <[u8]>::get(rest, memmem::find(rest, piece)? + piece.len()..);
    rest.strip_suffix(last)
        .is_some_and(|middle| pieces.try_fold(middle, after).is_some())
}

fn contains_word(value: &[u8], finder: &Finder) -> bool {
    let is_word = |at: Option<usize>| {
        at.and_then(|at| value.get(at))
            .is_some_and(|&byte| byte.is_ascii_alphanumeric() || byte == b'_')
    };
    let mut from = 0;
    while let Some(offset) = value.get(from..).and_then(|rest| finder.find(rest)) {
        let start = from + offset;
        if !is_word(start.checked_sub(1)) && !is_word(Some(start + finder.needle().len())) {
            return true;
        }
        // Occurrences can overlap, but none that starts inside a word counts.
        from = start + 1;
        while is_word(Some(from - 1)) {
            from += 1;
        }
    }
    false
}
