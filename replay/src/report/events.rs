//! The anti-DDoS events, in the words of both reports.

use ratewall::SECOND;

use super::Report;
use super::words::{self, count, number};

/// The titles of the columns of [`EventsReport::rows`].
pub(super) const TITLES: [&str; 5] = ["Rule", "Requests", "Refused", "Cause", "When (UTC)"];

/// What a report says about events.
pub(super) struct EventsReport {
    pub sentence: String,
    pub rows: Vec<[String; 5]>,
}

/// `None` if no rule runs the anti-DDoS group.
pub(super) fn events(report: &Report) -> Option<EventsReport> {
    let is_ready = report.acl.is_ddos_detection_ready()?;
    let events = &report.summary.events;
    let listed = count(events.listed.len() as u64, "anti-DDoS event");
    let sentence = match events.listed.len() {
        0 if !is_ready => {
            "No anti-DDoS event could start: the log ends within the group's warm-up.".into()
        }
        0 => "No anti-DDoS event.".into(),
        _ if events.has_more => format!("More than {listed}."),
        _ => format!("{listed}."),
    };
    let rows = events.listed.iter().map(|summary| {
        [
            words::name(&summary.rule),
            number(summary.requests),
            number(summary.refused),
            summary.event.cause.name().into(),
            words::period(summary.event.started_at * SECOND, summary.last_at),
        ]
    });
    let rows = rows.collect();
    Some(EventsReport { sentence, rows })
}
