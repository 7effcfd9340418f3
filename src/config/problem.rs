//! Errors and warnings about a configuration, each with its place.

use crate::terminal::{plain, quoted};
use std::fmt;
use std::sync::Arc;

use serde::de::{DeserializeOwned, IgnoredAny};

/// An error or a warning about one place in a configuration.
#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    /// The line and the column, from 1.
    pub position: Option<(usize, usize)>,
    /// The cause, and where possible the remedy.
    pub message: String,
    pub(super) path: Path,
    pub(super) is_unsupported: bool,
    pub(super) is_note: bool,
}

/// The member names and list indexes that lead from the document's root to a value.
///
/// Paths are made and dropped in hundreds of places. The `Arc`, and `#[inline(never)]` on the methods,
/// keep the code in each place small.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Path(pub Arc<[Step]>);

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Step {
    Member(String),
    Index(usize),
}

impl Path {
    #[inline(never)]
    pub(super) fn member(&self, name: &str) -> Self {
        self.then(Step::Member(name.into()))
    }

    #[inline(never)]
    pub(super) fn index(&self, index: usize) -> Self {
        self.then(Step::Index(index))
    }

    /// Each item of the list under `name`, with its path.
    pub(super) fn items<'a, T>(
        &self,
        name: &str,
        list: &'a [T],
    ) -> impl Iterator<Item = (Self, &'a T)> + use<'a, T> {
        let path = self.member(name);
        let items = list.iter().enumerate();
        items.map(move |(index, item)| (path.index(index), item))
    }

    fn then(&self, step: Step) -> Self {
        Self(self.0.iter().cloned().chain([step]).collect())
    }

    #[inline(never)]
    pub(super) fn problem(&self, message: impl Into<String>) -> Problem {
        Problem {
            position: None,
            message: message.into(),
            path: self.clone(),
            is_unsupported: false,
            is_note: false,
        }
    }

    pub(super) fn fail<T>(&self, message: impl Into<String>) -> Result<T, Problem> {
        Err(self.problem(message))
    }

    #[inline(never)]
    pub(super) fn ensure(&self, holds: bool, message: impl fmt::Display) -> Result<(), Problem> {
        if holds {
            Ok(())
        } else {
            self.fail(message.to_string())
        }
    }

    pub(super) fn find<'a>(&self, root: &'a serde_json::Value) -> Option<&'a serde_json::Value> {
        self.0.iter().try_fold(root, |value, step| match step {
            Step::Member(name) => value.get(name),
            Step::Index(index) => value.get(index),
        })
    }
}

impl Problem {
    /// Whether the configuration is valid in AWS, and needs something that ratewall lacks or was not
    /// given. Any other problem is a mistake in the configuration.
    pub fn is_unsupported(&self) -> bool {
        self.is_unsupported
    }

    /// Whether this warning finds no fault with the configuration. It says what a proxy that is
    /// not at hand must supply, or that a managed group is not AWS's own.
    pub fn is_note(&self) -> bool {
        self.is_note
    }

    pub(super) fn unsupported_if(self, is_unsupported: bool) -> Self {
        Self {
            is_unsupported,
            ..self
        }
    }

    /// Such as `Rules[0].Statement`. Empty for the document as a whole.
    pub fn path(&self) -> String {
        let mut out = String::new();
        for step in self.path.0.iter() {
            match step {
                Step::Index(index) => out.push_str(&format!("[{index}]")),
                Step::Member(name) if out.is_empty() => out.push_str(&plain(name)),
                Step::Member(name) => out.push_str(&format!(".{}", plain(name))),
            }
        }
        out
    }

    /// Sets the position to that of the value in the text, or of its nearest ancestor that exists.
    pub(super) fn located(mut self, text: &str) -> Self {
        if self.path.0.is_empty() {
            return self;
        }
        let mut value = text;
        for step in self.path.0.iter() {
            match child(value, step) {
                Some(child) => value = child,
                None => break,
            }
        }
        let offset = value.as_ptr().addr() - text.as_ptr().addr();
        let before = text.get(..offset).unwrap_or_default();
        let line = before.rsplit('\n').next().unwrap_or_default();
        self.position = Some((before.matches('\n').count() + 1, line.chars().count() + 1));
        self
    }
}

/// The text from a child of the value that `text` starts with. Only what precedes the child is read,
/// so that following a whole path is one pass, however deep it goes.
fn child<'a>(text: &'a str, step: &Step) -> Option<&'a str> {
    let after =
        |text: &'a str, mark: char| Some(text.trim_start().strip_prefix(mark)?.trim_start());
    let skip = |text: &'a str| after(take::<IgnoredAny>(text)?.1, ',');
    match step {
        Step::Index(index) => (0..*index).try_fold(after(text, '[')?, |rest, _| skip(rest)),
        Step::Member(wanted) => {
            let mut rest = after(text, '{')?;
            loop {
                let (name, value) = take::<String>(rest)?;
                let value = after(value, ':')?;
                if name == *wanted {
                    return Some(value);
                }
                rest = skip(value)?;
            }
        }
    }
}

/// The value that `text` starts with, and what follows it.
fn take<T: DeserializeOwned>(text: &str) -> Option<(T, &str)> {
    let mut values = serde_json::Deserializer::from_str(text).into_iter();
    let value = values.next()?.ok()?;
    Some((value, text.get(values.byte_offset()..)?))
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some((line, column)) = self.position {
            write!(f, "line {line}, column {column}: ")?;
        }
        if !self.path.0.is_empty() {
            write!(f, "{}: ", self.path())?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for Problem {}

/// The nearest spelling if one is near, and otherwise all the choices.
pub(super) fn suggest<'a>(found: &str, choices: impl IntoIterator<Item = &'a str>) -> String {
    let found = plain(found).to_lowercase();
    let choices: Vec<_> = choices.into_iter().collect();
    let likeness = |choice: &str| strsim::jaro_winkler(&found, &choice.to_lowercase());
    let nearest = choices
        .iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    match nearest {
        None => "there is none to choose from".into(),
        Some(nearest) if likeness(nearest) > 0.8 => format!("did you mean {}?", quoted(nearest)),
        Some(_) => {
            let shown: Vec<_> = choices
                .iter()
                .take(40)
                .map(|choice| plain(choice))
                .collect();
            format!("the choices are {}", shown.join(", "))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "{ \"a\": \"]}\\\",\", \"é\": [1, [2, 3],\n  { \"b\": null }] }";

    fn position(path: &Path) -> Option<(usize, usize)> {
        path.problem("").located(TEXT).position
    }

    #[test]
    fn a_position_counts_characters_and_is_not_misled_by_brackets_in_strings() {
        let list = Path::default().member("é");
        assert_eq!(position(&list.index(1).index(1)), Some((1, 30)));
        assert_eq!(position(&list.index(2).member("b")), Some((2, 10)));
    }

    #[test]
    fn a_missing_value_has_the_position_of_its_nearest_ancestor() {
        let list = Path::default().member("é");
        assert_eq!(position(&list.index(9).member("b")), position(&list));
        assert_eq!(position(&Path::default()), None);
    }

    #[test]
    fn a_suggestion_is_made_only_for_a_near_spelling() {
        assert_eq!(
            suggest("limt", ["Limit", "Name"]),
            "did you mean \"Limit\"?"
        );
        assert_eq!(
            suggest("zzz", ["Limit", "Name"]),
            "the choices are Limit, Name"
        );
    }
}
