//! What a statement looks for in one value. Every test is linear in the value's length.

use std::rc::Rc;

use memchr::memmem::Finder;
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
    /// Whether one transformed value passes the test.
    pub(crate) fn matches(&self, value: &[u8]) -> bool {
        match self {
            Self::Bytes(position, finder) => match position {
                Position::Exactly => value == finder.needle(),
                Position::StartsWith => value.starts_with(finder.needle()),
                Position::EndsWith => value.ends_with(finder.needle()),
                Position::Contains => finder.find(value).is_some(),
                Position::ContainsWord => contains_word(value, finder),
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
