//! The anti-DDoS events of a replay.

use ratewall::Micros;
use ratewall::acl::{ActionKind, Verdict, WebAcl};
use ratewall::anti_ddos::Event;

/// Further events are only counted.
const MAX_EVENTS: usize = 1000;

/// One event, and the requests during it.
pub struct EventSummary {
    /// The name of the rule that refers to the group.
    pub rule: String,
    /// Its cause and start.
    pub event: Event,
    /// The time of its last request.
    pub last_at: Micros,
    /// All requests during it.
    pub requests: u64,
    /// Those that any rule challenged or blocked.
    pub refused: u64,
}

/// The events so far, in the order of their starts.
#[derive(Default)]
pub struct Events {
    /// The first of them.
    pub listed: Vec<EventSummary>,
    /// Whether there were more.
    pub has_more: bool,
}

impl Events {
    /// Counts a request in each event that is in progress.
    pub(super) fn add(&mut self, acl: &WebAcl, verdict: &Verdict) {
        for (rule, event) in acl.ddos_events(verdict.time) {
            let is_same = |known: &EventSummary| known.event == event && known.rule == rule;
            let position = self
                .listed
                .iter()
                .rposition(is_same)
                .unwrap_or(self.listed.len());
            if position == MAX_EVENTS {
                self.has_more = true;
                continue;
            }
            if position == self.listed.len() {
                self.listed.push(EventSummary {
                    rule: rule.into(),
                    event,
                    last_at: 0,
                    requests: 0,
                    refused: 0,
                });
            }
            let summary = &mut self.listed[position];
            summary.last_at = verdict.time;
            summary.requests += 1;
            summary.refused += u64::from(verdict.action() != ActionKind::Allow);
        }
    }
}
