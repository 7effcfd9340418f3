//! A value of the short form with its place, so that every error names the file, the line and the path.

use anyhow::{Result, anyhow};
use ratewall::terminal::printable_prefix;
use serde_json::Value;

use crate::value::{self, nearest};

/// The names of each unit of time, with its length in seconds.
const UNITS: [(&[&str], u64); 5] = [
    (&["s", "sec", "second"], 1),
    (&["m", "min", "minute"], 60),
    (&["h", "hr", "hour"], 3600),
    (&["d", "day"], 86_400),
    (&["w", "week"], 604_800),
];

#[derive(Clone)]
pub(super) struct Node<'a> {
    pub value: &'a Value,
    file: &'a str,
    text: &'a str,
    path: String,
    /// Where in the text its key or its item starts, as far as that could be found.
    offset: usize,
}

impl<'a> Node<'a> {
    pub(super) fn root(file: &'a str, text: &'a str, value: &'a Value) -> Self {
        Self {
            value,
            file,
            text,
            path: String::new(),
            offset: 0,
        }
    }

    /// A member, whose value is null if it is absent.
    pub(super) fn member(&self, name: &str) -> Self {
        let rest = &self.text[self.offset..];
        let is_key = |(at, _): &(usize, &str)| {
            let (line, after) = (
                rest[..*at].rsplit('\n').next().unwrap_or_default(),
                &rest[at + name.len()..],
            );
            !line.contains('#')
                && !line.ends_with(char::is_alphanumeric)
                && after.trim_start_matches('"').starts_with(':')
        };
        let found = self
            .value
            .get(name)
            .and_then(|_| rest.match_indices(name).find(is_key));
        let separator = if self.path.is_empty() { "" } else { "." };
        Self {
            value: &self.value[name],
            path: format!("{}{separator}{name}", self.path),
            offset: self.offset + found.map_or(0, |(at, _)| at),
            ..*self
        }
    }

    /// The items of a list. A single value is a list of one, and null is an empty list.
    pub(super) fn items(&self) -> Vec<Self> {
        let Value::Array(items) = self.value else {
            return Vec::from_iter(self.clone().given());
        };
        // In YAML's block style, each item starts a line with the same indentation and a dash.
        let rest = &self.text[self.offset..];
        let first = rest
            .lines()
            .skip(1)
            .find(|line| !line.trim().is_empty() && !line.trim_start().starts_with('#'));
        let marker = first
            .filter(|line| line.trim_start().starts_with('-'))
            .and_then(|line| Some(format!("\n{}", &line[..=line.find('-')?])));
        let mut starts = marker
            .iter()
            .flat_map(|marker| rest.match_indices(marker.as_str()))
            .map(|(at, _)| at + 1);
        let item = |(index, value)| Self {
            value,
            path: format!("{}[{index}]", self.path),
            offset: self.offset + starts.next().unwrap_or(0),
            ..*self
        };
        items.iter().enumerate().map(item).collect()
    }

    /// The members of an object. Null has none.
    pub(super) fn members(&self) -> Result<Vec<(&'a str, Self)>> {
        match self.value {
            Value::Object(members) => Ok(members
                .keys()
                .map(|name| (name.as_str(), self.member(name)))
                .collect()),
            Value::Null => Ok(Vec::new()),
            _ => self.fail("expected names with values, as in {name: value}"),
        }
    }

    pub(super) fn allow_only(&self, known: &[&str]) -> Result<()> {
        match self
            .members()?
            .into_iter()
            .find(|(name, _)| !known.contains(name))
        {
            Some((name, member)) => member.fail(format!(
                "unknown member{}; the members are {}",
                nearest(name, known).trim_end_matches('?'),
                known.join(", ")
            )),
            None => Ok(()),
        }
    }

    pub(super) fn given(self) -> Option<Self> {
        (!self.value.is_null()).then_some(self)
    }

    pub(super) fn text(&self) -> Result<String> {
        match value::text(self.value).filter(|text| !text.trim().is_empty()) {
            Some(text) => Ok(text.trim().into()),
            None if self.value.is_null() => self.fail("this is missing"),
            None => self.fail("expected text"),
        }
    }

    pub(super) fn number(&self) -> Result<u64> {
        value::number(self.value).map_or_else(|| self.expected("a whole number"), Ok)
    }

    pub(super) fn flag(&self) -> Result<bool> {
        value::boolean(self.value).map_or_else(|| self.expected("true or false"), Ok)
    }

    pub(super) fn seconds(&self) -> Result<u64> {
        seconds(&self.text()?)
            .map_or_else(|| self.expected("a time such as 90s, 10m, 1h or 2d"), Ok)
    }

    pub(super) fn expected<T>(&self, what: &str) -> Result<T> {
        self.fail(format!(
            "expected {what}, not {}",
            printable_prefix(self.value.to_string(), 80)
        ))
    }

    pub(super) fn fail<T>(&self, message: impl AsRef<str>) -> Result<T> {
        let line = self.text[..self.offset].matches('\n').count() + 1;
        Err(anyhow!(
            "{}: line {line}: {}: {}",
            self.file,
            printable_prefix(&self.path, 200),
            message.as_ref()
        ))
    }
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
