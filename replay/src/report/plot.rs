//! Plots in SVG. Lengths across are percentages, so a plot fits any width and its text keeps its size.

use ratewall::{Micros, SECOND};

use super::markup::{Html, html};
use super::rule::RuleReport;
use super::words::{self, count, number};
use crate::format::time::in_utc;
use crate::summary::{Peaks, Tally, Timeline};

const DAY: u64 = 86_400;
/// The seconds between labels on a time axis.
#[rustfmt::skip]
const STEPS: [u64; 20] = [
    1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 2 * 3600, 3 * 3600, 6 * 3600, 12 * 3600,
    DAY, 2 * DAY, 7 * DAY, 14 * DAY, 28 * DAY,
];
const MAX_TIME_LABELS: u64 = 8;

fn share(fraction: f64) -> String {
    format!("{:.2}%", fraction * 100.0)
}

fn pixels(length: f64) -> String {
    format!("{length:.1}")
}

/// Labels lie outside the plot's box, in the room that the style sheet leaves.
fn figure(height: f64, caption: String, content: [Html; 3]) -> Html {
    html!(
        r#"<figure><figcaption>{}</figcaption><svg height="{}" role="img" aria-label="{}">{}</svg></figure>"#,
        &caption,
        pixels(height),
        &caption,
        Html::from_iter(content)
    )
}

fn grid_line(y: f64, value: u64) -> Html {
    let label = match value {
        1_000_000.. if value.is_multiple_of(100_000) => format!("{}M", value as f64 / 1e6),
        10_000.. => format!("{}k", value as f64 / 1e3),
        _ => number(value),
    };
    html!(
        r#"<line class="grid" x2="100%" y1="{0}" y2="{0}"/><text class="y" x="-8" y="{0}">{1}</text>"#,
        pixels(y),
        label
    )
}

fn label_below(x: f64, height: f64, label: String) -> Html {
    html!(
        r#"<g class="x"><line x1="{0}" x2="{0}" y1="{1}" y2="{2}"/><text x="{0}" y="{3}">{4}</text></g>"#,
        share(x),
        pixels(height),
        pixels(height + 4.0),
        pixels(height + 18.0),
        label
    )
}

/// `across` is where it starts and ends, and `down` its top and its height.
fn bar(class: &str, across: (f64, f64), down: (f64, f64)) -> Html {
    html!(
        r#"<rect class="{}" x="{}" width="{}" y="{}" height="{}"/>"#,
        class,
        share(across.0),
        share(across.1 - across.0),
        pixels(down.0),
        pixels(down.1)
    )
}

/// 1, 2, 5, 10, 20 and so on.
fn round_numbers() -> impl Iterator<Item = u64> {
    (0..18).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_u64.pow(power)))
}

/// The whole log's span, which all plots over time share.
pub(super) struct TimeAxis {
    start: Micros,
    end: Micros,
    interval: Micros,
}

impl TimeAxis {
    pub(super) fn of(timeline: &Timeline) -> Self {
        let ((first, last), interval) = (timeline.span().unwrap_or_default(), timeline.width());
        Self {
            start: first - first % interval,
            end: last - last % interval + interval,
            interval,
        }
    }

    fn x(&self, time: Micros) -> f64 {
        (time - self.start) as f64 / (self.end - self.start) as f64
    }

    fn labels(&self, height: f64) -> Html {
        let least = (self.end - self.start).div_ceil(MAX_TIME_LABELS * SECOND);
        let step = STEPS.into_iter().find(|step| *step >= least);
        let step = step.unwrap_or(least.next_multiple_of(DAY));
        let label = |time| {
            let in_utc = in_utc(time);
            let format = match step {
                ..60 => "%H:%M:%S",
                _ if step > 28 * DAY => "%b %Y",
                _ if in_utc.hour() + in_utc.minute() == 0 => "%-d %b",
                _ => "%H:%M",
            };
            label_below(self.x(time), height, in_utc.strftime(format).to_string())
        };
        let times = self.start.next_multiple_of(step * SECOND)..=self.end;
        times.step_by((step * SECOND) as usize).map(label).collect()
    }

    /// Stacked bars, with the gravest action at the bottom.
    pub(super) fn plot(&self, timeline: &Timeline, what: &str, height: f64) -> Html {
        let intervals = timeline.intervals(self.interval);
        let most = intervals
            .iter()
            .map(|interval| interval.1.sum())
            .max()
            .unwrap_or(1);
        let lines = (height / 40.0) as u64;
        let step = round_numbers()
            .find(|step| step * lines >= most)
            .unwrap_or(most);
        let top = most.next_multiple_of(step);
        let length = |value: u64| height * value as f64 / top as f64;
        let grid = (0..=top / step).map(|n| grid_line(height - length(n * step), n * step));
        let column = |(start, tally): &(Micros, Tally)| {
            let across = (self.x(*start), self.x(start + self.interval * 9 / 10));
            let (mut y, mut title) = (height, words::moment(*start));
            let parts = tally.iter().map(|(action, requests)| {
                let length = length(requests).max(1.0);
                y -= length;
                title += &format!("\n{} {}", number(requests), words::outcome(action));
                bar(action.past_tense(), across, (y, length))
            });
            let parts: Html = parts.collect();
            html!("<g><title>{}</title>{}</g>", title, parts)
        };
        let interval = ratewall::inspect::duration(self.interval / SECOND);
        let interval = interval.trim_start_matches("1 ");
        let columns = intervals.iter().map(column).collect();
        let content = [grid.collect(), columns, self.labels(height)];
        figure(height, format!("{what} per {interval}, UTC"), content)
    }

    /// Where a period lies in the log.
    pub(super) fn span(&self, first: Micros, last: Micros) -> Html {
        let start = self.x(first).min(0.99);
        let mark = bar("mark", (start, self.x(last).max(start + 0.01)), (0.0, 4.0));
        html!(r#"<svg class="span" aria-hidden="true">{}</svg>"#, mark)
    }
}

/// One bar by action, in which `most` would fill the width.
pub(super) fn stack(tally: Tally, most: u64) -> Html {
    let mut x = 0.0;
    let parts = tally.iter().map(|(action, requests)| {
        let start = x;
        x += (requests as f64 / most as f64).max(0.004);
        let title = format!("{} {}", number(requests), words::outcome(action));
        let bar = bar(action.past_tense(), (start, x), (0.0, 12.0));
        html!("<g><title>{}</title>{}</g>", title, bar)
    });
    let parts: Html = parts.collect();
    html!(r#"<svg class="stack" aria-hidden="true">{}</svg>"#, parts)
}

/// How many clients had each peak, against the limits. Both axes are logarithmic: most clients
/// send a few requests, and the few that matter send thousands.
pub(super) fn peaks(rule: &RuleReport, peaks: &Peaks) -> Html {
    const HEIGHT: f64 = 170.0;
    let thresholds = rule
        .rate()
        .into_iter()
        .flat_map(|rate| &rate.policy.thresholds);
    let limits: Vec<u64> = thresholds.map(|threshold| threshold.limit).collect();
    let suggested = rule.suggested_limit();
    let furthest = limits.iter().chain(&suggested).copied();
    let end = furthest.fold(peaks.highest().max(6), u64::max) as f64 * 1.5;
    // A peak of n lies between n - 0.5 and n + 0.5.
    let x = |value: f64| (value * 2.0).ln() / (end * 2.0).ln();
    let after = |peak: u64| x(peak as f64 + 0.5);

    // No bar straddles a limit.
    let edges = (0..120).map(|step| 10_f64.powf(f64::from(step) / 10.0).round() as u64);
    let mut edges: Vec<u64> = edges.chain(limits.iter().copied()).chain([0]).collect();
    edges.sort_unstable();
    edges.dedup();
    let bins = edges.array_windows();
    let bins = bins.map(|&[low, high]| (low, high, peaks.over(low) - peaks.over(high)));
    let bins: Vec<_> = bins.filter(|(.., clients)| *clients > 0).collect();
    let most = bins.iter().map(|bin| bin.2).max().unwrap_or(1);
    let decades = (most.max(2) - 1).ilog10() + 1;
    let length = |value: u64| HEIGHT * ((value as f64).log10() + 0.3) / (f64::from(decades) + 0.3);

    let grid = (0..=decades).map(|power| 10_u64.pow(power));
    let grid = grid.map(|value| grid_line(HEIGHT - length(value), value));
    let is_labelled = |value: &u64| end < 5000.0 || *value == 10_u64.pow(value.ilog10());
    let labels = round_numbers().take_while(|value| (*value as f64) < end);
    let labels = (labels.filter(is_labelled))
        .map(|value| label_below(x(value as f64), HEIGHT, number(value)));
    let bars = bins.iter().map(|&(low, high, clients)| {
        let passed = limits.iter().rposition(|limit| low >= *limit);
        let action = passed.and_then(|index| rule.summary.outline.actions.get(index));
        let class = action.map_or("allowed", |action| action.past_tense());
        let across = (after(low), after(high).min(1.0));
        let bar = bar(class, across, (HEIGHT - length(clients), length(clients)));
        let range = match high - low {
            1 => number(high),
            _ => format!("{} to {}", number(low + 1), number(high)),
        };
        let title = format!("peak {range}: {}", count(clients, "client"));
        html!(r#"<g class="bin"><title>{}</title>{}</g>"#, title, bar)
    });
    let marks = limits.iter().map(|limit| ("limit", *limit));
    let marks = marks.chain(suggested.map(|limit| ("suggested", limit)));
    let marks = marks.enumerate().map(|(row, (kind, limit))| {
        let top = 14.0 * (row % 6) as f64;
        let (anchor, shift) = if after(limit) > 0.88 { ("end", "-5") } else { ("start", "5") };
        html!(
            r#"<g class="{0}"><line x1="{1}" x2="{1}" y1="{2}" y2="{3}"/><text x="{1}" dx="{4}" y="{2}" dy="12" text-anchor="{5}">{0} {6}</text></g>"#,
            kind,
            share(after(limit)),
            pixels(top),
            pixels(HEIGHT),
            shift,
            anchor,
            number(limit)
        )
    });
    let caption = format!(
        "Clients by their peak of {}, on logarithmic scales",
        rule.measure()
    );
    let content = [
        grid.collect(),
        bars.chain(marks).collect(),
        labels.collect(),
    ];
    figure(HEIGHT, caption, content)
}
