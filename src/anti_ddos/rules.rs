//! The group's rules and labels, as AWS names and orders them.

use serde::{Deserialize, Serialize};

/// The label of every request during an event.
pub(crate) const EVENT_DETECTED: &str = label!("event-detected");
/// The label of a request that has any level of suspicion.
pub(crate) const DDOS_REQUEST: &str = label!("ddos-request");
/// The label of a request that the Challenge rules may act on.
pub(crate) const CHALLENGEABLE: &str = label!("challengeable-request");

/// The rules' names, in the order in which they run.
pub(crate) const NAMES: [&str; 3] = [
    "ChallengeAllDuringEvent",
    "ChallengeDDoSRequests",
    "DDoSRequests",
];

/// How likely a request is to be part of the attack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Suspicion {
    Low,
    Medium,
    High,
}

impl Suspicion {
    /// In ascending order.
    pub(crate) const ALL: [Self; 3] = [Self::Low, Self::Medium, Self::High];

    /// The full name of its label.
    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Low => label!("low-suspicion-ddos-request"),
            Self::Medium => label!("medium-suspicion-ddos-request"),
            Self::High => label!("high-suspicion-ddos-request"),
        }
    }
}
