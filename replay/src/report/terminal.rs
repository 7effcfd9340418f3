//! The report as plain text.

use ratewall::acl::ActionKind::{Allow, Count};

use super::events::{EventsReport, TITLES, events};
use super::rule::RuleReport;
use super::words::{self, number, percent};
use super::{Report, idle};
use ratewall::terminal::printable_prefix;

/// For standard error.
pub fn warnings(report: &Report) -> String {
    let mut lines = Vec::new();
    for caveat in report.caveats() {
        lines.push(format!("warning: {}\n", caveat.sentence));
        lines.extend(caveat.details.iter().map(|line| format!("  {line}\n")));
    }
    lines.concat()
}

/// For standard output: the totals, then each rule.
pub fn summary(report: &Report) -> String {
    let total = report.summary.timeline.total;
    let mut lines = vec![format!("Replayed {}.", report.extent())];
    let share = |(words, requests): (&str, u64)| {
        let share = percent(requests, total.sum());
        (requests > 0).then(|| vec![words.into(), number(requests), share])
    };
    let (counted, allowed) = (total.of(Count), total.of(Allow));
    let refused = total
        .iter()
        .filter(|share| !matches!(share.0, Count | Allow));
    let shares = refused.map(|(action, requests)| (words::outcome(action), requests));
    let shares = shares.chain([("allowed", allowed + counted), ("  and counted", counted)]);
    lines.extend(table(shares.filter_map(share).collect(), 1..3));
    if let Some(EventsReport { sentence, rows }) = events(report) {
        lines.push(format!("\n{sentence}"));
        let titles =
            (!rows.is_empty()).then(|| TITLES.map(|title| title[..1].to_lowercase() + &title[1..]));
        lines.extend(table(
            titles.into_iter().chain(rows).map(Vec::from).collect(),
            1..3,
        ));
    }
    let rules = report.rules();
    for rule in rules.iter().filter(|rule| !rule.is_idle()) {
        lines.push(format!("\n{} ({})", rule.name, rule.definition()));
        lines.extend(rule.findings().iter().map(|line| format!("  {line}")));
        lines.extend(clients(rule).iter().map(|line| format!("  {line}")));
        lines.extend(
            rule.advice()
                .iter()
                .flatten()
                .map(|line| format!("  {line}")),
        );
    }
    lines.extend(idle(&rules).map(|line| format!("\n{line}")));
    lines.join("\n") + "\n"
}

fn clients(rule: &RuleReport) -> Vec<String> {
    let (has_peaks, has_matches) = (rule.rate().is_some(), rule.matched() > 0);
    let titles = match (has_peaks, has_matches) {
        (true, true) => &["client", "peak", "limited", "when (UTC)", "user agent"][..],
        (true, false) => &["client", "peak"],
        (false, _) => &["client", "matched", "when (UTC)", "user agent"],
    };
    let mut rows = vec![titles.iter().map(|title| title.to_string()).collect()];
    for row in rule.rows() {
        let mut cells = vec![row.who];
        cells.extend(has_peaks.then(|| rule.show_peak(row.peak)));
        if let Some((first, last)) = row.span {
            let agent = printable_prefix(row.agent, 50);
            cells.extend([number(row.requests), words::period(first, last), agent]);
        }
        rows.push(cells);
    }
    let unlisted = rule.unlisted(rows.len() - 1);
    let mut lines = match rows.len() {
        1 => Vec::new(),
        _ => table(rows, 1..2 + usize::from(has_peaks)),
    };
    lines.extend(unlisted);
    lines
}

/// The columns in `numbers` are aligned to the right.
fn table(rows: Vec<Vec<String>>, numbers: std::ops::Range<usize>) -> Vec<String> {
    let width = |column: usize| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let widths: Vec<_> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let cell = |(column, (text, &width)): (usize, (&String, &usize))| {
        if numbers.contains(&column) {
            format!("  {text:>width$}")
        } else {
            format!("  {text:width$}")
        }
    };
    let line = |row: &Vec<String>| {
        let line: String = row.iter().zip(&widths).enumerate().map(cell).collect();
        line.trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}
