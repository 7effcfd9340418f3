//! `ResponseInspection`: which responses are failures.

use std::cell::Cell;

use crate::request::Headers;
use crate::request::credentials::Credentials;
use crate::response::Findings;

/// A response has this pseudo-header if it is known only from a log, which keeps nothing but its status.
pub const LOGGED_RESPONSE: &str = ":logged";

/// A rule is taken to be blind after this many answers with no failure, or with no success. Failures
/// come more slowly, since they are limited.
const PLENTY_OF_SUCCESSES: u64 = 50;
const PLENTY_OF_FAILURES: u64 = 20;

pub(crate) struct Failure {
    pub sign: Sign,
    /// A hash of the whole statement, so that answers are tallied anew after an edit.
    pub statement_id: u64,
    /// What this root has judged.
    pub answers: Cell<Answers>,
    /// How much of that is in the proxy's tally. `None` once that tally has settled the matter.
    pub reported: Cell<Option<Answers>>,
}

/// Where a response shows a failure.
pub(crate) enum Sign {
    Status(Listed<u16>),
    Header(String, Listed<String>),
    Contains(Listed<String>),
    /// With its JSON pointer.
    Json(String, Listed<String>),
}

/// If no failure is listed, any answer below 500 that is no success is one.
pub(crate) struct Listed<T> {
    pub failures: Vec<T>,
    pub successes: Vec<T>,
}

/// How many answers were of each kind.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Answers {
    pub failures: u64,
    pub successes: u64,
}

impl Failure {
    pub(crate) fn new(sign: Sign, statement_id: u64) -> Self {
        Self {
            sign,
            statement_id,
            answers: Cell::default(),
            reported: Some(Answers::default()).into(),
        }
    }

    pub(crate) fn reads_body(&self) -> bool {
        matches!(self.sign, Sign::Contains(_) | Sign::Json(..))
    }

    pub(crate) fn want(&self, findings: &mut Findings) {
        match &self.sign {
            Sign::Contains(texts) => texts
                .deciding()
                .iter()
                .for_each(|text| findings.want_text(text)),
            Sign::Json(pointer, _) => findings.want_value(pointer, false),
            Sign::Status(_) | Sign::Header(..) => {}
        }
    }

    /// `None` if that depends on a part of the body that has not been read.
    pub(crate) fn matches(
        &self,
        response: &Headers,
        body: &Findings,
        is_whole: bool,
        credentials: Credentials,
    ) -> Option<bool> {
        let status = response.status().unwrap_or(u16::MAX);
        let ((is_found, lists_failures), is_known) = match &self.sign {
            Sign::Status(codes) => (codes.search(|code| *code == status), true),
            _ if response.values(LOGGED_RESPONSE).next().is_some() => return Some(false),
            Sign::Header(name, values) => {
                let is_there =
                    |value: &String| response.values(name).any(|it| it == value.as_bytes());
                (values.search(is_there), true)
            }
            Sign::Contains(texts) => (texts.search(|text| body.has_text(text)), is_whole),
            Sign::Json(pointer, values) => {
                let found = body.value(pointer);
                // AWS's examples write JSON's `false` as "False".
                let is_equal = |value: &String| match found {
                    Some(flag @ ("true" | "false")) => value.eq_ignore_ascii_case(flag),
                    found => found == Some(value),
                };
                (values.search(is_equal), is_whole || found.is_some())
            }
        };
        let is_explicit = lists_failures && !matches!(self.sign, Sign::Status(_));
        let only_asks = !is_explicit && status == 401 && credentials.are_only_asked_for(response);
        let is_failure = if lists_failures {
            is_found
        } else {
            !is_found && status < 500
        };
        (is_found || is_known).then_some(is_failure && !only_asks)
    }
}

impl<T> Listed<T> {
    fn deciding(&self) -> &[T] {
        if self.failures.is_empty() {
            &self.successes
        } else {
            &self.failures
        }
    }

    /// Whether one of the values that decide is there, and whether those are the failures.
    fn search(&self, is_there: impl FnMut(&T) -> bool) -> (bool, bool) {
        (
            self.deciding().iter().any(is_there),
            !self.failures.is_empty(),
        )
    }
}

impl Answers {
    pub(crate) fn with(self, is_failure: bool) -> Self {
        Self {
            failures: self.failures + u64::from(is_failure),
            successes: self.successes + u64::from(!is_failure),
        }
    }

    /// What to tell the operator, if these suggest that the rule cannot tell failures from successes.
    pub(crate) fn warning(self, rule: &str) -> Option<String> {
        match (self.failures, self.successes) {
            (0, count @ PLENTY_OF_SUCCESSES..) => Some(format!(
                "the rule {rule} has seen {count} answers and never a failure, so it may protect nothing; \
                 check how the site answers a wrong password, since many do with 200"
            )),
            (count @ PLENTY_OF_FAILURES.., 0) => Some(format!(
                "the rule {rule} has seen {count} answers and never a success, so it may count good logins too; \
                 check how the site answers the right password"
            )),
            _ => None,
        }
    }
}
