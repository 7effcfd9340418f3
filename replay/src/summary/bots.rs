//! The bots among all requests, whether or not the rules look for any.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use anyhow::{Result, anyhow};
use ratewall::acl::Verdict;
use ratewall::bot::{GROUP, PREFIX};
use ratewall::config::{self, Environment};
use ratewall::engine::offline::{Offline, WholeRequest};
use ratewall::request::Request;
use serde_json::json;

use super::Tally;

/// Runs Bot Control's common level beside the user's rules, for its labels.
pub struct Bots {
    proxy: Offline,
    /// Categories and names come from the catalogue, never from a client.
    categories: BTreeMap<String, Category>,
}

/// The requests of one category of bots.
#[derive(Default)]
pub struct Category {
    /// What the user's rules did to its requests.
    pub actions: Tally,
    /// How many came from a bot whose address was verified.
    pub verified: u64,
    /// The requests of each bot, by its name.
    pub names: BTreeMap<String, u64>,
}

/// The rest of the first of Bot Control's labels that starts like this, such as `bot:name:`.
pub fn bot_label<'a>(verdict: &'a Verdict, start: &str) -> Option<&'a str> {
    let mut labels = verdict.labels();
    labels.find_map(|label| label.strip_prefix(PREFIX)?.strip_prefix(start))
}

impl Bots {
    /// Starts with no requests.
    pub fn new(environment: Environment) -> Result<Self> {
        let rule = json!({
            "Name": "bots",
            "Priority": 0,
            "Statement": { "ManagedRuleGroupStatement": { "VendorName": "AWS", "Name": GROUP } },
            "OverrideAction": { "Count": {} },
        });
        let loaded = config::load(rule.to_string().as_bytes(), environment);
        Ok(Self {
            proxy: Offline::new(loaded.map_err(|problem| anyhow!("{problem}"))?.acl),
            categories: BTreeMap::new(),
        })
    }

    /// Classifies a request. `verdict` is what the user's rules did with it.
    pub fn add(&mut self, request: &Request, verdict: &Verdict) {
        let copy = WholeRequest {
            headers: request.headers().clone(),
            peer: request.client().map(|client| SocketAddr::new(client, 0)),
            body: Vec::new(),
        };
        self.proxy.set_time(verdict.time);
        self.proxy.send(copy, |_, own| {
            let find = |start| bot_label(own, start);
            let by_signal = |signal, category| find(signal).map(|_| category);
            let category = find("bot:category:")
                .or_else(|| by_signal("signal:automated_browser", "automated browser"))
                .or_else(|| by_signal("signal:non_browser_user_agent", "other non-browser"));
            let Some(category) = category else { return };
            let category = self.categories.entry(category.into()).or_default();
            category.actions.add(super::outcome(verdict));
            let verified = find("bot:verified").or_else(|| find("bot:user_triggered:verified"));
            category.verified += u64::from(verified.is_some());
            if let Some(name) = find("bot:name:") {
                *category.names.entry(name.into()).or_default() += 1;
            }
        });
    }

    /// The largest first.
    pub fn into_categories(self) -> Vec<(String, Category)> {
        let mut categories: Vec<_> = self.categories.into_iter().collect();
        categories.sort_by_key(|(_, category)| std::cmp::Reverse(category.actions.sum()));
        categories
    }
}
