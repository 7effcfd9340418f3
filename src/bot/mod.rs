//! Bot Control's detectors: what a request's user agent, address, token and behaviour say about its sender.
//!
//! The detectors only name the rules that match. `acl` applies those rules' actions.

/// The full name of one of the group's labels.
macro_rules! label {
    ($name:literal) => {
        concat!("awswaf:managed:aws:bot-control:", $name)
    };
}

pub mod allow;
mod cache;
pub(crate) mod catalogue;
mod common;
mod data_center;
mod documented;
mod layout;
pub(crate) mod patterns;
pub(crate) mod rules;
pub(crate) mod signature;
pub(crate) mod targeted;
mod user_agent;
pub(crate) mod version;

pub(crate) use common::{Common, CustomMatch, Findings, Verification};

/// The name of the Bot Control managed rule group.
pub const GROUP: &str = "AWSManagedRulesBotControlRuleSet";
/// The prefix of all of that group's labels.
pub const PREFIX: &str = label!("");
