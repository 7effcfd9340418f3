//! What a replay remembers of its verdicts. None of it grows with the log.

mod bots;
mod clients;
mod events;
mod gaps;
mod paths;
mod peaks;
mod proxies;
mod timeline;

use std::net::IpAddr;

use ratewall::acl::{ActionKind, Rule, Verdict, WebAcl};
use ratewall::inspect::{Demand, Outline};
use ratewall::request::Request;

pub use bots::{Bots, Category, bot_label};
pub use clients::{Client, Clients, MAX_LISTED};
pub use events::{EventSummary, Events};
use gaps::Gaps;
pub use paths::Paths;
pub use peaks::{Basis, Peaks, Suggestion};
pub use proxies::Proxies;
pub use timeline::{Tally, Timeline};

/// The clients that all rules together keep, and the least that one may.
const ALL_CLIENTS: usize = 1 << 17;
const LEAST_CLIENTS: usize = 8 * MAX_LISTED;

/// What all rules did.
pub struct Summary<'a> {
    /// The `outcome` of each request.
    pub timeline: Timeline,
    /// One for each rule, in the order in which they run.
    pub rules: Vec<RuleSummary<'a>>,
    /// What the rules need and the log lacks.
    pub gaps: Gaps,
    /// The requests whose client is a load balancer or a CDN.
    pub proxies: Proxies,
    /// Requests for the filter's own paths.
    pub own_routes: u64,
    /// Instances that were forgotten because the table was full.
    pub evictions: u64,
    /// The anti-DDoS group's events.
    pub events: Events,
    acl: &'a WebAcl,
    /// Where each rule is in memory and in `rules`, sorted.
    places: Vec<(*const Rule, usize)>,
}

/// What one rule did.
pub struct RuleSummary<'a> {
    /// The rule itself.
    pub outline: Outline<'a>,
    /// The requests that it matched.
    pub timeline: Timeline,
    /// The requests in a rate rule's scope that had its key.
    pub counted: u64,
    /// The requests in a rate rule's scope that lacked a part of its key.
    pub missing_key: u64,
    /// A rate rule's instances, or the addresses that another rule matched.
    pub clients: Clients,
    /// The paths of the requests that it matched.
    pub paths: Paths,
}

/// What became of a request. `Count` stands for one that a rule counted, and that was then allowed.
fn outcome(verdict: &Verdict) -> ActionKind {
    let mut actions = verdict.matches.iter().map(|matched| matched.action);
    match verdict.action() {
        ActionKind::Allow if actions.any(|action| action == ActionKind::Count) => ActionKind::Count,
        action => action,
    }
}

impl<'a> Summary<'a> {
    /// Starts with no requests.
    pub fn new(acl: &'a WebAcl) -> Self {
        let outlines = acl.outline();
        let rate_rules = outlines
            .iter()
            .filter(|outline| outline.rate.is_some())
            .count();
        let share = (ALL_CLIENTS / rate_rules.max(2)).max(LEAST_CLIENTS);
        let places = outlines
            .iter()
            .map(|outline| std::ptr::from_ref(outline.rule));
        let mut places: Vec<_> = places.zip(0..).collect();
        places.sort_unstable();
        let gaps = Gaps::of(&outlines);
        let summary = |outline: Outline<'a>| RuleSummary {
            timeline: Timeline::default(),
            paths: Paths::default(),
            counted: 0,
            missing_key: 0,
            clients: match &outline.rate {
                Some(_) => Clients::new(share),
                None => Clients::new(LEAST_CLIENTS),
            },
            outline,
        };
        Self {
            timeline: Timeline::default(),
            rules: outlines.into_iter().map(summary).collect(),
            gaps,
            proxies: Proxies::default(),
            own_routes: 0,
            evictions: 0,
            events: Events::default(),
            acl,
            places,
        }
    }

    /// Records a request and its verdict, and what it asked of each rule that counted it.
    pub fn add(&mut self, request: &Request, verdict: &Verdict, demands: &[Demand]) {
        let now = verdict.time;
        self.timeline.add(now, outcome(verdict));
        self.gaps.see(request);
        self.events.add(self.acl, verdict);
        if let Some(client) = request.client() {
            self.proxies.add(client);
        }
        for ((rule, instance), demand) in verdict.instances.iter().zip(demands) {
            let Some(summary) = self.of(rule) else {
                continue;
            };
            let Some(instance) = instance else {
                summary.missing_key += 1;
                continue;
            };
            summary.counted += 1;
            let (key, is_limited) = (instance.key.as_bytes(), instance.standing.passed.is_some());
            (summary.clients).add(key, *demand, is_limited, request, now);
        }
        for matched in &verdict.matches {
            let Some(summary) = self.of(matched.rule) else {
                continue;
            };
            summary.timeline.add(now, matched.action);
            summary.paths.add(request.path().unwrap_or(b"-"));
            if summary.outline.rate.is_none() {
                let key: &[u8] = match request.client() {
                    Some(IpAddr::V4(address)) => &address.octets(),
                    Some(IpAddr::V6(address)) => &address.octets(),
                    None => &[],
                };
                summary
                    .clients
                    .add(key, Demand::default(), true, request, now);
            }
        }
    }

    fn of(&mut self, rule: &Rule) -> Option<&mut RuleSummary<'a>> {
        let rule = std::ptr::from_ref(rule);
        let at = self
            .places
            .binary_search_by_key(&rule, |place| place.0)
            .ok()?;
        self.rules.get_mut(self.places[at].1)
    }
}
