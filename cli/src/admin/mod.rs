//! The commands for the person on call, which use the admin routes of running proxies.

pub(crate) mod ban;
pub(crate) mod bans;
pub(crate) mod event;
pub(crate) mod keys;
mod nftables;
pub(crate) mod proxies;
pub(crate) mod ranges;
mod target;
mod text;
pub(crate) mod top;
pub(crate) mod unban;
pub(crate) mod usage;
pub(crate) mod why;

use std::ffi::OsString;

use serde::{Deserialize, Serialize};

use target::encode;

/// A rate rule of a proxy.
#[derive(Clone, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "PascalCase")]
pub(crate) struct Rule {
    name: String,
    /// The name of the web ACL's rule that refers to its group.
    group: Option<String>,
}

impl Rule {
    /// Whether it names exactly one of these.
    fn is_among(&self, rules: &[Rule]) -> bool {
        let is_named = |rule: &&Rule| {
            rule.name == self.name && (self.group.is_none() || rule.group == self.group)
        };
        rules.iter().filter(is_named).count() == 1
    }

    fn query(&self) -> String {
        let group = self
            .group
            .as_ref()
            .map(|group| format!("&group={}", encode(group.as_bytes())));
        format!(
            "rule={}{}",
            encode(self.name.as_bytes()),
            group.unwrap_or_default()
        )
    }

    /// The flags that name it.
    fn flags(&self) -> String {
        let group = self
            .group
            .as_ref()
            .map(|group| format!(" --group {}", text::quote(group)));
        format!(
            "--rule {}{}",
            text::quote(&self.name),
            group.unwrap_or_default()
        )
    }
}

#[derive(clap::Args)]
#[group(skip)]
struct RuleArgs {
    /// The name of a rate rule
    #[arg(long, value_name = "NAME")]
    rule: Option<String>,
    /// For a rule in a rule group: the name of the web ACL's rule that refers to the group
    #[arg(long, value_name = "NAME", requires = "rule")]
    group: Option<String>,
}

impl RuleArgs {
    fn named(self) -> Option<Rule> {
        let group = self.group;
        self.rule.map(|name| Rule { name, group })
    }
}

/// The values of an instance's key, which need not be UTF-8.
fn values(key: Vec<OsString>) -> Vec<Vec<u8>> {
    key.into_iter().map(OsString::into_encoded_bytes).collect()
}
