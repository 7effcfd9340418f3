//! Why an expression has no value.

use std::fmt::{self, Display};

pub(super) type Result<T> = std::result::Result<T, Failure>;

#[derive(Clone, Debug)]
pub(super) enum Failure {
    /// Terraform fails here too, so `try` and `can` catch it.
    Mistake(String),
    /// Terraform may have a value here, but ratewall cannot work it out. The expression becomes an unknown value, which
    /// `try` and `can` pass on, and which is an error if a rule needs it.
    NotEvaluated(String),
}

impl Failure {
    /// Puts a place, or a function's name, before the message.
    pub(super) fn at(self, place: impl Display) -> Failure {
        match self {
            Failure::Mistake(message) => Failure::Mistake(format!("{place}: {message}")),
            Failure::NotEvaluated(message) => Failure::NotEvaluated(format!("{place}: {message}")),
        }
    }
}

/// `what` completes "ratewall does not evaluate".
pub(super) fn not_evaluated<T>(what: impl Display) -> Result<T> {
    Err(Failure::NotEvaluated(format!(
        "ratewall does not evaluate {what}; convert the JSON of a plan instead"
    )))
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (Failure::Mistake(message) | Failure::NotEvaluated(message)) = self;
        f.write_str(message)
    }
}

impl From<String> for Failure {
    fn from(message: String) -> Failure {
        Failure::Mistake(message)
    }
}

impl From<&str> for Failure {
    fn from(message: &str) -> Failure {
        Failure::Mistake(message.to_owned())
    }
}
