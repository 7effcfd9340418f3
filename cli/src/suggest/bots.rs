//! The programs in a log that bot control lets in, and those that it refuses.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use ratewall::acl::{ActionKind, Verdict};
use ratewall::request::Request;
use ratewall::terminal::printable_prefix;
use ratewall_replay::report::words::number;
use ratewall_replay::summary::bot_label;

/// The categories of bots that work for a site or for its readers.
#[rustfmt::skip]
const GOOD: [&str; 9] = [
    "archiver", "content_fetcher", "email_client", "link_checker", "monitoring", "page_preview", "search_engine",
    "social_media", "webhooks",
];
const MAX_NAMES: usize = 4096;
const MAX_ALLOWED: usize = 12;
const LISTED: usize = 5;

#[derive(Default)]
pub(super) struct Programs {
    /// All requests, people's included.
    pub requests: u64,
    pub admitted: Names,
    pub refused: Names,
    good_but_refused: Names,
    /// Those of the refused requests that the site did serve.
    refused_though_served: u64,
}

/// Requests by the name of their program, which may be a client's text.
#[derive(Default)]
pub(super) struct Names {
    pub requests: u64,
    by_name: BTreeMap<String, u64>,
}

impl Names {
    fn add(&mut self, name: &str) {
        self.requests += 1;
        if let Some(requests) = self.by_name.get_mut(name) {
            *requests += 1;
        } else if self.by_name.len() < MAX_NAMES {
            self.by_name.insert(name.into(), 1);
        }
    }

    fn busiest(&self, most: usize) -> impl Iterator<Item = (&String, &u64)> {
        let mut all = Vec::from_iter(&self.by_name);
        all.sort_by_key(|(_, requests)| Reverse(**requests));
        all.into_iter().take(most)
    }

    /// "googlebot (540), bingbot (58)"
    pub(super) fn list(&self) -> String {
        let names = self
            .busiest(LISTED)
            .map(|(name, requests)| format!("{name} ({})", number(*requests)));
        let more = (self.by_name.len() > LISTED).then(|| "and others".into());
        Vec::from_iter(names.chain(more)).join(", ")
    }
}

/// Whether bot control knows the request for a verified bot's, or for one that a preset admits.
pub(super) fn is_admitted(verdict: &Verdict) -> bool {
    ["bot:allowed:", "bot:verified"]
        .iter()
        .any(|start| bot_label(verdict, start).is_some())
}

impl Programs {
    pub(super) fn add(&mut self, request: &Request, verdict: &Verdict, status: Option<u16>) {
        self.requests += 1;
        let known = bot_label(verdict, "bot:name:");
        let name = || match (known, request.header("user-agent")) {
            (Some(name), _) => name.into(),
            (None, Some(agent)) => format!("\"{}\"", printable_prefix(agent, 30)),
            (None, None) => "no user agent".to_owned(),
        };
        // Of the suggested rules, only bot control is a group.
        let refusal = verdict
            .terminating()
            .filter(|it| it.group.is_some() && it.action != ActionKind::Allow);
        let Some(refusal) = refusal else {
            if is_admitted(verdict) && known.is_some() {
                self.admitted.add(&name());
            }
            return;
        };
        self.refused.add(&name());
        let was_served = status.is_none_or(|status| status < 400);
        self.refused_though_served += u64::from(was_served);
        let is_good = bot_label(verdict, "bot:category:").is_some_and(|it| GOOD.contains(&it));
        if let Some(name) = known.filter(|_| is_good && was_served && refusal.instance.is_none()) {
            self.good_but_refused.add(name);
        }
    }

    /// Names for `bots.allow`. They are the catalogue's, never a client's.
    pub(super) fn good_but_refused(&self) -> Vec<String> {
        self.good_but_refused
            .busiest(MAX_ALLOWED)
            .map(|(name, _)| name.clone())
            .collect()
    }

    /// Where programs make up more of what a site serves, they may be its customers, and only its owner can tell.
    pub(super) fn is_harmless_to_refuse(&self) -> bool {
        self.refused_though_served * 100 < self.requests
    }
}
