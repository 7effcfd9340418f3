//! Collects the warnings and errors of a conversion, so that the user sees all of them at once.

use std::collections::{BTreeSet, HashMap};
use std::fmt::{self, Display};

use anyhow::{Result, anyhow, bail};

use crate::origins::Origins;
use crate::unresolved::MissingValue;
use crate::value::nearest;

/// The error for input that is valid in its own dialect, but that ratewall cannot run.
#[derive(Debug)]
pub(crate) struct Unsupported(pub String);

impl Display for Unsupported {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Unsupported {}

/// An [`Unsupported`] error with this message.
pub(crate) fn unsupported(why: impl Into<String>) -> anyhow::Error {
    Unsupported(why.into()).into()
}

/// The error for a reference to `name`, which is none of the `known` names. If one of those is spelt almost the same,
/// that is a typo. Otherwise the object's file was not given, and the error is [`Unsupported`].
pub(crate) fn missing_reference(
    message: String,
    name: &str,
    known: impl IntoIterator<Item = String>,
) -> anyhow::Error {
    // Names such as `office-v4` and `office-v6` are different objects, and ids such as `a1` are too short to compare.
    let letters = |name: &str| name.replace(|c: char| c.is_ascii_digit(), "");
    let known: Vec<_> = known
        .into_iter()
        .filter(|known| name.len() > 4 && letters(known) != letters(name))
        .collect();
    match nearest(name, &Vec::from_iter(known.iter().map(String::as_str))).as_str() {
        "" => unsupported(message),
        suggestion => anyhow!("{message}{suggestion}"),
    }
}

#[derive(Default)]
pub(crate) struct Report {
    skip_unsupported: bool,
    warnings: Vec<String>,
    invalid: Vec<String>,
    unsupported: Vec<String>,
    missing_values: Vec<MissingValue>,
    /// The index of each in that list, by its parameter or else its description.
    missing_indexes: HashMap<String, usize>,
    pub origins: Origins,
    /// Every message so far, so that each is given once.
    seen: BTreeSet<String>,
}

impl Report {
    pub(crate) fn new(skip_unsupported: bool) -> Report {
        Report {
            skip_unsupported,
            ..Report::default()
        }
    }

    pub(crate) fn warn(&mut self, warning: impl Into<String>) {
        let warning = warning.into();
        if self.seen.insert(warning.clone()) {
            self.warnings.push(warning);
        }
    }

    /// Records that `what` is valid and would act on traffic, but is missing from the result.
    /// That is a warning with `--skip-unsupported`, and otherwise an error.
    pub(crate) fn unsupported(&mut self, what: &str, why: impl Display) {
        if self.skip_unsupported {
            return self.warn(format!("left out {what}: {why}"));
        }
        let message = format!("{what}: {why}");
        if self.seen.insert(message.clone()) {
            self.unsupported.push(message);
        }
    }

    /// Records a mistake in `what`. No flag turns that into a warning.
    pub(crate) fn invalid(&mut self, what: &str, why: impl Display) {
        let message = format!("{what}: {why}");
        if self.seen.insert(message.clone()) {
            self.invalid.push(message);
        }
    }

    /// Records why `what` could not be converted: as a mistake, unless the error is [`Unsupported`].
    pub(crate) fn failed(&mut self, what: &str, error: &anyhow::Error) {
        if error.is::<Unsupported>() {
            self.unsupported(what, format_args!("{error:#}"));
        } else {
            self.invalid(what, format_args!("{error:#}"));
        }
    }

    /// Records a value that the chosen web ACL depends on, and that the input does not give.
    pub(crate) fn add_missing_value(&mut self, missing: MissingValue) {
        let key = missing.parameter.as_ref().unwrap_or(&missing.description);
        let next = self.missing_values.len();
        let index = *self.missing_indexes.entry(key.clone()).or_insert(next);
        match self.missing_values.get_mut(index) {
            Some(known) => known.is_certain |= missing.is_certain,
            None => self.missing_values.push(missing),
        }
    }

    /// Fails with a list of all values that the user must supply.
    /// Call it before [`Report::finish`], because other errors may only follow from a missing value.
    pub(crate) fn check_missing_values(&self) -> Result<()> {
        let errors = self
            .missing_values
            .iter()
            .filter(|missing| missing.parameter.is_none() && missing.is_certain);
        let mut lines: Vec<_> = errors.map(|error| error.description.clone()).collect();
        for (is_certain, heading) in [
            (
                true,
                "the rules depend on values that the files do not hold. Supply:",
            ),
            (false, "and, depending on those:"),
        ] {
            let flags: Vec<_> = self
                .missing_values
                .iter()
                .filter(|missing| missing.is_certain == is_certain)
                .filter(|missing| missing.parameter.is_some())
                .map(|missing| format!("  {missing}"))
                .collect();
            if !flags.is_empty() {
                lines.push(heading.to_owned());
                lines.extend(flags);
            }
        }
        if !lines.is_empty() {
            bail!("{}", lines.join("\n"));
        }
        Ok(())
    }

    /// Fails with all errors if there are any, and otherwise returns the warnings.
    pub(crate) fn finish(self) -> Result<Vec<String>> {
        let mut paragraphs = Vec::new();
        match &self.invalid[..] {
            [] => {}
            [only] => paragraphs.push(only.clone()),
            all => paragraphs.push(format!(
                "the rules have {} mistakes:\n  {}",
                all.len(),
                all.join("\n  ")
            )),
        }
        if !self.unsupported.is_empty() {
            paragraphs.push(format!(
                "not everything can be converted:\n  {}\nSupply what is missing, or pass --skip-unsupported to go without these.",
                self.unsupported.join("\n  ")
            ));
        }
        if !paragraphs.is_empty() {
            bail!("{}", paragraphs.join("\n"));
        }
        Ok(self.warnings)
    }
}
