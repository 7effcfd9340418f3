//! Prints what a replay found, on the terminal and as a page. All text that came from a client or a
//! file passes through [`printable_prefix`].

mod events;
pub mod html;
mod markup;
mod plot;
mod rule;
pub mod terminal;
pub mod words;

use std::path::PathBuf;

use ratewall::acl::{ActionKind, WebAcl};

use super::format::Format;
use super::logs::Reading;
use super::summary::{Category, Summary};
use ratewall::terminal::printable_prefix;
use rule::RuleReport;
use words::{count, number};

/// Everything that a finished replay reports.
pub struct Report<'a> {
    /// The rules that were replayed.
    pub acl: &'a WebAcl,
    /// The logs that were read.
    pub files: &'a [PathBuf],
    /// Their formats, and the lines that could not be read.
    pub reading: Reading,
    /// Why a log could not be read to its end.
    pub failure: Option<anyhow::Error>,
    /// What the rules did.
    pub summary: Summary<'a>,
    /// The bots in the log by category, if they were asked for.
    pub bots: Option<Vec<(String, Category)>>,
    /// How many clients to list for a rule.
    pub top: Option<usize>,
}

/// Something that makes the replay differ from what the filter would have done.
struct Caveat {
    sentence: String,
    details: Vec<String>,
}

impl Report<'_> {
    fn rules(&self) -> Vec<RuleReport<'_>> {
        let rules = self.summary.rules.iter();
        rules.map(|rule| RuleReport::new(rule, self)).collect()
    }

    /// "4,745 requests from access.log (combined), 2025-01-29 00:00:13 to 16:51:53 UTC"
    pub fn extent(&self) -> String {
        let timeline = &self.summary.timeline;
        let (first, last) = timeline.span().unwrap_or_default();
        let formats = Format::ALL.iter().copied();
        let formats = formats.filter(|format| self.reading.formats[*format as usize] > 0);
        let source = match self.files {
            [path] if path == "-" => "standard input".into(),
            [path] => words::name(path.file_name().unwrap_or_default().display()),
            files => count(files.len() as u64, "file"),
        };
        format!(
            "{} from {source} ({}), {} UTC",
            count(timeline.total.sum(), "request"),
            formats.map(Format::name).collect::<Vec<_>>().join(", "),
            words::period(first, last)
        )
    }

    fn caveats(&self) -> Vec<Caveat> {
        let (reading, summary) = (&self.reading, &self.summary);
        let mut caveats = Vec::from_iter(self.unreadable());
        let mut add = |applies: bool, sentence: String| {
            let details = Vec::new();
            caveats.extend(applies.then_some(Caveat { sentence, details }));
        };
        for path in &reading.without_requests {
            add(
                true,
                format!("no request was found in {}", words::name(path.display())),
            );
        }
        let mut requests = |value: u64, rest: &str| {
            add(value > 0, format!("{} {rest}", count(value, "request")));
        };
        requests(
            reading.left_out,
            "left out, for being too far out of order; give each server's and each day's log as \
             a file of its own, or sort the lines by time",
        );
        requests(
            reading.delayed,
            "replayed up to 10 seconds late, for being out of order",
        );
        requests(
            summary.own_routes,
            "left out, for paths that the filter answers itself",
        );
        requests(
            reading.ambiguous_clients,
            "logged with several addresses, as from X-Forwarded-For; the first was taken for the client, \
             though a client can forge it",
        );
        let (from_proxies, kind) = summary.proxies.found();
        let total = summary.timeline.total.sum();
        add(
            from_proxies * 2 > total,
            format!(
                "{} of the requests come from addresses that are {kind}, so the clients in this log may be a \
                 load balancer or a CDN; log X-Forwarded-For, and set Settings.ClientIP",
                words::percent(from_proxies, total)
            ),
        );
        let evictions = count(summary.evictions, "count");
        add(
            summary.evictions > 0,
            format!(
                "{evictions} forgotten early, since the table was full; raise Settings.MaxInstances"
            ),
        );
        let is_demand = |action| matches!(action, ActionKind::Challenge | ActionKind::Captcha);
        add(
            summary.timeline.total.iter().any(|total| is_demand(total.0)),
            "no client solves a challenge or CAPTCHA in a replay; a browser would, and would go on \
             to the later rules"
                .into(),
        );
        if summary.timeline.span().is_some() {
            caveats.extend(self.unexercised());
        }
        caveats
    }

    fn unreadable(&self) -> Option<Caveat> {
        let faults = &self.reading.unreadable;
        let (unreadable, mut details) = (faults.iter().map(|fault| fault.lines).sum(), Vec::new());
        for fault in faults {
            details.push(format!("{}: {}", count(fault.lines, "line"), fault.why));
            details.extend(fault.examples.iter().map(|example| {
                let path = words::name(example.path.display());
                format!(
                    "  {path}:{}: {}",
                    example.number,
                    printable_prefix(&example.start, 200)
                )
            }));
        }
        let lines = unreadable + self.reading.formats.iter().sum::<u64>();
        let sentence = format!(
            "{} of {}",
            count(unreadable, "unreadable line"),
            number(lines)
        );
        (unreadable > 0).then_some(Caveat { sentence, details })
    }

    /// The rules of a group that lack the same are named together.
    fn unexercised(&self) -> Option<Caveat> {
        let mut rules = self.rules();
        rules.retain(|rule| !rule.gaps.is_empty());
        let group = |rule: &RuleReport| rule.summary.outline.group.map(|group| group.name.clone());
        let are_alike = |a: &RuleReport, b: &RuleReport| {
            a.gaps == b.gaps && group(a).is_some() && group(a) == group(b)
        };
        let line = |run: &[RuleReport]| {
            let (name, gaps) = (&run[0].name, run[0].gaps.join("; and "));
            match run.len() - 1 {
                0 => format!("{name} needs {gaps}"),
                more => format!("{name} and {more} more of that group need {gaps}"),
            }
        };
        let sentence = format!(
            "this log cannot fully exercise {}; what it lacks is taken as absent",
            count(rules.len() as u64, "rule")
        );
        let details: Vec<_> = rules.chunk_by(are_alike).map(line).collect();
        (!details.is_empty()).then_some(Caveat { sentence, details })
    }
}

/// The names of the rules that did nothing. Those of a group are only counted.
fn idle(rules: &[RuleReport]) -> Option<String> {
    let idle: Vec<_> = rules.iter().filter(|rule| rule.is_idle()).collect();
    let group = |rule: &RuleReport| {
        rule.summary
            .outline
            .group
            .map(|group| words::name(&group.name))
    };
    let runs = idle.chunk_by(|a, b| group(a).is_some() && group(a) == group(b));
    let names = runs.map(|run| match group(run[0]) {
        Some(group) if run.len() > 3 => format!("{} rules of {group}", run.len()),
        _ => Vec::from_iter(run.iter().map(|rule| rule.name.as_str())).join(", "),
    });
    let names = names.collect::<Vec<_>>().join(", ");
    (!idle.is_empty()).then(|| format!("Matched no request: {names}."))
}
