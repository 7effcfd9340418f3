//! The report as one page, which loads nothing and has no script.

use std::io::Read;

use ratewall::acl::ActionKind;

use super::events::{EventsReport, TITLES, events};
use super::markup::{Html, html, table};
use super::plot::{self, TimeAxis};
use super::rule::RuleReport;
use super::words::{self, number, percent};
use super::{Report, idle};
use crate::summary::{Category, Tally};
use ratewall::terminal::printable_prefix;

const STYLE: &str = include_str!("style.css");
const NAMES_OF_A_CATEGORY: usize = 4;

/// Whether the file starts as every [`page`] does.
pub fn is_page(file: impl Read) -> bool {
    let mut start = Vec::new();
    file.take(512).read_to_end(&mut start).is_ok()
        && start.starts_with(b"<!doctype html>")
        && memchr::memmem::find(&start, b"\n<title>Replay of ").is_some()
}

/// The whole HTML document.
pub fn page(report: &Report) -> String {
    let (timeline, rules) = (&report.summary.timeline, report.rules());
    let axis = TimeAxis::of(timeline);
    let busy = || (1..).zip(&rules).filter(|(_, rule)| !rule.is_idle());
    let definition = ratewall::inspect::describe(report.acl);
    let definition = definition
        .lines()
        .map(|line| printable_prefix(line, 2000) + "\n");
    let page = html!(
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Replay of {0}</title>
<style>{1}</style>
<header><h1>Replay of {0}</h1><p>{2}</p></header>
<main>
<section><h2>Traffic and actions</h2>{3}{4}</section>
{5}{12}
<section><h2>Rules</h2>{6}{7}<details><summary>The rules in full</summary><pre>{8}</pre></details></section>
{10}
{9}
</main>
<footer>Made by ratewall {11}. It holds clients' addresses and user agents.</footer>
</html>
"#,
        words::name(&report.acl.name),
        Html(STYLE.into()),
        report.extent(),
        totals(timeline.total),
        axis.plot(timeline, "Requests", 200.0),
        caveats(report),
        overview(busy()),
        Html::from_iter(idle(&rules).map(|sentence| html!(r#"<p class="quiet">{}</p>"#, sentence))),
        definition.collect::<String>(),
        Html::from_iter(busy().map(|(id, rule)| section(id, rule, &axis))),
        bots(report.bots.as_deref().unwrap_or_default(), timeline.total),
        env!("CARGO_PKG_VERSION"),
        Html::from_iter(events(report).map(event_section))
    );
    page.to_string()
}

/// Also the key to the colours.
fn totals(total: Tally) -> Html {
    let items = total.iter().map(|(action, requests)| {
        html!(
            r#"<li class="{}"><b>{}</b> {}, {}</li>"#,
            action.past_tense(),
            number(requests),
            match action {
                ActionKind::Count => "counted and allowed",
                _ => words::outcome(action),
            },
            percent(requests, total.sum())
        )
    });
    html!(r#"<ul class="totals">{}</ul>"#, Html::from_iter(items))
}

fn caveats(report: &Report) -> Html {
    let failure = report.failure.iter();
    let failure = failure.map(|error| html!("<li>{}</li>", words::name(format_args!("{error:#}"))));
    let items = report.caveats().into_iter().map(|caveat| {
        let details = (!caveat.details.is_empty()).then(|| caveat.details.join("\n"));
        let details = Html::from_iter(details.map(|text| html!("<pre>{}</pre>", text)));
        html!("<li>{}{}</li>", caveat.sentence, details)
    });
    match failure.chain(items).collect::<Vec<_>>() {
        items if items.is_empty() => Html::default(),
        items => html!(
            r#"<section class="caveats"><h2>What this replay could not see</h2><ul>{}</ul></section>"#,
            Html::from_iter(items)
        ),
    }
}

fn event_section(report: EventsReport) -> Html {
    let classes = ["", "n", "n", "", ""];
    let columns: Vec<_> = TITLES.into_iter().zip(classes).collect();
    let rows = report
        .rows
        .into_iter()
        .map(|row| row.map(Html::from).into());
    html!(
        r#"<section id="events"><h2>Anti-DDoS events</h2><p>{}</p>{}</section>"#,
        report.sentence,
        table(&columns, rows)
    )
}

fn overview<'a>(rules: impl Iterator<Item = (u64, &'a RuleReport<'a>)> + Clone) -> Html {
    let most = rules
        .clone()
        .map(|numbered| numbered.1.matched())
        .max()
        .unwrap_or(0);
    let rows = rules.map(|(id, rule)| {
        let (clients, is_estimate) = rule.summary.clients.limited();
        vec![
            html!(r##"<a href="#rule-{}">{}</a>"##, id.to_string(), &rule.name),
            rule.definition().into(),
            number(rule.matched()).into(),
            plot::stack(rule.summary.timeline.total, most),
            (["", "≈ "][usize::from(is_estimate)].to_owned() + &number(clients)).into(),
            rule.suggested_limit()
                .map(number)
                .unwrap_or_default()
                .into(),
        ]
    });
    let columns = [
        ("Rule", ""),
        ("Action", ""),
        ("Requests", "n"),
        ("", "bar"),
        ("Clients", "n"),
        ("Suggested limit", "n"),
    ];
    table(&columns, rows)
}

fn section(id: u64, rule: &RuleReport, axis: &TimeAxis) -> Html {
    let gaps = rule.gaps.iter();
    let gaps = gaps.map(|gap| html!(r#"<p class="gap">It needs {}.</p>"#, gap));
    let what = rule
        .rate()
        .map_or("Matched requests", |_| "Limited requests");
    let when = (rule.matched() > 0).then(|| axis.plot(&rule.summary.timeline, what, 80.0));
    let peaks = rule.peaks.as_ref().zip(rule.advice());
    let peaks = peaks.map(|(peaks, [spread, suggestion])| {
        let plot = plot::peaks(rule, peaks);
        html!("{}<p>{}<br><b>{}</b></p>", plot, spread, suggestion)
    });
    let pieces = when.into_iter().chain(peaks).chain([clients(rule, axis)]);
    let mut details: Html = pieces.collect();
    if rule.is_minor() {
        details = html!(
            "<details><summary>Who and when</summary>{}</details>",
            details
        );
    }
    html!(
        r#"<section id="rule-{}"><h2>{} <small>{}</small></h2>{}<p>{}</p>{}</section>"#,
        id.to_string(),
        &rule.name,
        rule.definition(),
        Html::from_iter(gaps),
        rule.findings().join(" "),
        details
    )
}

fn clients(rule: &RuleReport, axis: &TimeAxis) -> Html {
    let mut columns = vec![("Client", "who")];
    columns.extend(rule.rate().map(|_| ("Peak", "n")));
    if rule.matched() > 0 {
        let acted_on = rule.rate().map_or("Matched", |_| "Limited");
        columns.extend([
            (acted_on, "n"),
            ("When (UTC)", "when"),
            ("User agent", "agent"),
        ]);
    }
    let rows = rule.rows();
    let unlisted = rule.unlisted(rows.len());
    let unlisted = unlisted.map(|sentence| html!(r#"<p class="quiet">{}</p>"#, sentence));
    let rows = rows.into_iter().map(|row| {
        let mut cells = vec![row.who.into()];
        cells.extend(rule.rate().map(|_| rule.show_peak(row.peak).into()));
        if let Some((first, last)) = row.span {
            cells.extend([
                number(row.requests).into(),
                html!("{}{}", words::period(first, last), axis.span(first, last)),
                printable_prefix(&row.agent, 400).into(),
            ]);
        }
        cells
    });
    [table(&columns, rows)]
        .into_iter()
        .chain(unlisted)
        .collect()
}

fn bots(categories: &[(String, Category)], all: Tally) -> Html {
    let mut total = Tally::default();
    (categories.iter()).for_each(|(_, category)| total.merge(&category.actions));
    let most = categories
        .first()
        .map_or(0, |(_, category)| category.actions.sum());
    let rows = categories.iter().map(|(name, category)| {
        let mut names: Vec<_> = category.names.iter().collect();
        names.sort_by_key(|(_, requests)| std::cmp::Reverse(**requests));
        let names = names.iter().take(NAMES_OF_A_CATEGORY);
        let names = names.map(|(name, requests)| format!("{name} {}", number(**requests)));
        vec![
            name.replace('_', " ").into(),
            number(category.actions.sum()).into(),
            plot::stack(category.actions, most),
            number(category.verified).into(),
            names.collect::<Vec<_>>().join(", ").into(),
        ]
    });
    let columns = [
        ("Category", ""),
        ("Requests", "n"),
        ("What the rules did", "bar"),
        ("Verified", "n"),
        ("Most seen", "quiet"),
    ];
    html!(
        r#"<section id="bots"><h2>Bots by category</h2><p>Bot Control's common level takes {} ({}) for bots. To verify a bot it needs the owner's address ranges.</p>{}{}</section>"#,
        words::count(total.sum(), "request"),
        percent(total.sum(), all.sum()),
        totals(total),
        table(&columns, rows)
    )
}
