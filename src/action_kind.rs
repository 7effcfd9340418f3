//! The kinds of action.

/// AWS's five rule actions, without their settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ActionKind {
    /// Forward the request, and run no further rule.
    Allow,
    /// Record the match, and go on to the next rule.
    Count,
    /// Refuse the request.
    Block,
    /// Refuse the request unless its client has solved a proof of work.
    Challenge,
    /// Refuse the request unless a person has solved a puzzle.
    Captcha,
}

impl ActionKind {
    /// Its name in log records.
    pub fn name(self) -> &'static str {
        match self {
            Self::Allow => "ALLOW",
            Self::Count => "COUNT",
            Self::Block => "BLOCK",
            Self::Challenge => "CHALLENGE",
            Self::Captcha => "CAPTCHA",
        }
    }

    /// The last word of a metric's name.
    pub fn past_tense(self) -> &'static str {
        match self {
            Self::Allow => "allowed",
            Self::Count => "counted",
            Self::Block => "blocked",
            Self::Challenge => "challenged",
            Self::Captcha => "captcha",
        }
    }
}
