//! Statements, which are the conditions of rules: what they read from a request, and how they test it.

pub(crate) mod address;
mod body_arguments;
pub(crate) mod field;
mod injection;
pub(crate) mod inspection;
pub(crate) mod label;
pub(crate) mod matcher;
pub(crate) mod pattern;
pub(crate) mod prefilter;
pub(crate) mod transform;

use crate::request::{NeedsBody, Request};
use address::AddressTest;
use inspection::{InspectionId, Inspector};
use label::{LabelKey, Labels};
use matcher::Matcher;

/// A compiled condition. Rate statements and references to rule groups cannot be nested, so they are not here.
pub(crate) enum Statement {
    And(Vec<Statement>),
    Or(Vec<Statement>),
    Not(Box<Statement>),
    /// Matches if any value of the field, once transformed, passes the matcher.
    Field(InspectionId, Matcher),
    Label(LabelKey),
    Address(AddressTest),
}

/// The request that a statement is evaluated on, with the labels that earlier rules gave it.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a, 'r> {
    pub inspector: &'a Inspector<'r>,
    pub labels: &'a Labels<'a>,
}

impl<'r> Subject<'_, 'r> {
    /// The request itself.
    pub(crate) fn request(&self) -> &'r Request {
        self.inspector.request
    }
}

impl Statement {
    /// Fails with `NeedsBody` only if the result depends on a body that has not arrived.
    pub(crate) fn matches(&self, subject: Subject) -> Result<bool, NeedsBody> {
        match self {
            Self::And(statements) => any_is(false, statements, subject).map(|found| !found),
            Self::Or(statements) => any_is(true, statements, subject),
            Self::Not(statement) => statement.matches(subject).map(|matched| !matched),
            Self::Field(id, Matcher::Patterns(patterns)) => {
                subject.inspector.any_matches(*id, patterns)
            }
            Self::Field(id, matcher) => subject.inspector.any(*id, |value| matcher.matches(value)),
            Self::Label(key) => subject.labels.has(key),
            Self::Address(test) => Ok(test.matches(subject.request())),
        }
    }
}

/// Whether any of the statements gives `wanted`. One that needs the body matters only if no other gives it.
fn any_is(wanted: bool, statements: &[Statement], subject: Subject) -> Result<bool, NeedsBody> {
    let mut otherwise = Ok(false);
    for statement in statements {
        match statement.matches(subject) {
            Ok(answer) if answer == wanted => return Ok(true),
            Ok(_) => {}
            Err(NeedsBody) => otherwise = Err(NeedsBody),
        }
    }
    otherwise
}
