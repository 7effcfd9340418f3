//! What a rule does to a request that it matches.

use super::template::{ContentType, Template};
pub use crate::action_kind::ActionKind;
use crate::token::Proof;

/// A rule's action, ready to run.
pub(crate) enum Action {
    /// Forwards the request with these headers, and runs no further rule.
    Allow(Vec<Header>),
    /// Goes on to the next rule. These headers are inserted if the request is forwarded.
    Count(Vec<Header>),
    /// Refuses the request.
    Block(Response),
    /// Challenge and Captcha: acts like `Count` if the request has a valid token, and refuses it otherwise.
    RequireToken(TokenRequirement),
}

/// What a Challenge or Captcha action requires of a token.
pub(crate) struct TokenRequirement {
    /// What the client must have solved.
    pub(crate) proof: Proof,
    /// For how many seconds a solution is accepted.
    pub(crate) immunity: u64,
    /// Inserted into a request that has a valid token.
    pub(crate) headers: Vec<Header>,
    /// The metrics for a request that has a valid token, instead of those of the rule's outcome.
    pub(crate) counters: Vec<usize>,
}

/// A custom header of a request or a response.
pub(crate) struct Header {
    /// In lower case. For a request, it includes the prefix `x-amzn-waf-`.
    pub(crate) name: String,
    /// It may interpolate labels.
    pub(crate) value: Template,
}

/// The response of a Block action.
pub(crate) struct Response {
    /// 403, unless the rule has a `CustomResponse`.
    pub(crate) status: u16,
    /// The `ResponseHeaders`.
    pub(crate) headers: Vec<Header>,
    /// The entry of `CustomResponseBodies`, if the rule names one.
    pub(crate) body: Option<(ContentType, Template)>,
}

impl Action {
    /// Which of the five actions this is.
    pub(crate) fn kind(&self) -> ActionKind {
        match self {
            Self::Allow(_) => ActionKind::Allow,
            Self::Count(_) => ActionKind::Count,
            Self::Block(_) => ActionKind::Block,
            Self::RequireToken(requirement) => match requirement.proof {
                Proof::Challenge => ActionKind::Challenge,
                Proof::Captcha => ActionKind::Captcha,
            },
        }
    }
}
