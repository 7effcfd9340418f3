//! The token that a request presents, and whether it satisfies a rule.

use super::claims::{Proof, Token};

/// The best token that a request has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Presented {
    /// It has none.
    Absent,
    /// It cannot be decrypted, or is bound to other addresses.
    Invalid,
    /// It is for a host that does not share tokens with this one.
    OtherDomain,
    /// It is ours, and for this host and address. It may have expired.
    Genuine(Token),
}

impl Presented {
    /// The token, if it is genuine.
    pub(crate) fn token(&self) -> Option<&Token> {
        match self {
            Presented::Genuine(token) => Some(token),
            _ => None,
        }
    }

    /// Whether the token satisfies a rule. `immunity` and `now` are in seconds. A solve time after `now`
    /// is accepted, since another proxy's clock may be ahead.
    pub(crate) fn status(&self, proof: Proof, immunity: u64, now: u64) -> Status {
        match self {
            Presented::Absent => Status::Absent,
            Presented::Invalid => Status::Invalid,
            Presented::OtherDomain => Status::DomainMismatch,
            Presented::Genuine(token) => match token.solved_at(proof) {
                None => Status::NotSolved,
                Some(solved_at) if now.saturating_sub(solved_at) > immunity => Status::Expired,
                Some(_) => Status::Accepted,
            },
        }
    }

    /// Higher is better. Browsers send stale cookies beside good ones, in any order.
    pub(super) fn rank(&self) -> (u8, u64) {
        match self {
            Presented::Absent => (0, 0),
            Presented::Invalid => (1, 0),
            Presented::OtherDomain => (2, 0),
            Presented::Genuine(token) => (3, token.last_solved_at()),
        }
    }
}

/// Whether a request's token satisfies a Challenge or Captcha action, in AWS's terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    /// The proof was given within the immunity time.
    Accepted,
    /// There is no token.
    Absent,
    /// A CAPTCHA is needed, and only the challenge was solved.
    NotSolved,
    /// The proof is older than the immunity time.
    Expired,
    /// The token is for another host.
    DomainMismatch,
    /// The token cannot be decrypted, or is bound to other addresses.
    Invalid,
}

impl Status {
    /// Every status.
    pub(crate) const ALL: [Status; 6] = [
        Status::Accepted,
        Status::Absent,
        Status::NotSolved,
        Status::Expired,
        Status::DomainMismatch,
        Status::Invalid,
    ];

    /// The labels that Bot Control gives a request whose proof has this status.
    pub(crate) fn labels(self, proof: Proof) -> &'static [&'static str] {
        macro_rules! labels {
            ($($name:literal),*) => {
                match proof {
                    Proof::Challenge => &[$(concat!("awswaf:managed:token:", $name)),*],
                    Proof::Captcha => &[$(concat!("awswaf:managed:captcha:", $name)),*],
                }
            };
        }
        match self {
            Status::Accepted => labels!("accepted"),
            Status::Absent => labels!("absent"),
            Status::NotSolved => labels!("rejected", "rejected:not_solved"),
            Status::Expired => labels!("rejected", "rejected:expired"),
            Status::DomainMismatch => labels!("rejected", "rejected:domain_mismatch"),
            Status::Invalid => labels!("rejected", "rejected:invalid"),
        }
    }

    /// The `failureReason` of AWS's logs.
    pub(crate) fn failure_reason(self) -> Option<&'static str> {
        match self {
            Status::Accepted => None,
            Status::Absent => Some("TOKEN_MISSING"),
            Status::NotSolved => Some("TOKEN_NOT_SOLVED"),
            Status::Expired => Some("TOKEN_EXPIRED"),
            Status::DomainMismatch => Some("TOKEN_DOMAIN_MISMATCH"),
            Status::Invalid => Some("TOKEN_INVALID"),
        }
    }
}
