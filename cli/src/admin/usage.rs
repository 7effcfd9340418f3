//! `ratewall usage`: what one key has used of a limit, or every key of a quota.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ffi::OsString;

use anyhow::{Result, ensure};
use ratewall::terminal::printable;
use serde::{Deserialize, Serialize};

use super::proxies::{Proxies, ProxyArgs, total};
use super::target::{Call, Target};
use super::{Rule, text, values};
use crate::output;

const PERIODS_DIFFER: &str = "the totals are of different periods, so one has just ended, or the proxies' rules differ; ask again";

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    proxies: ProxyArgs,
    /// The name of a rate rule
    #[arg(long, value_name = "NAME")]
    rule: String,
    /// For a rule in a rule group: the name of the web ACL's rule that refers to the group
    #[arg(long, value_name = "NAME")]
    group: Option<String>,
    /// One value for each of the rule's keys [default: list every key of a rule with a calendar period]
    key: Vec<OsString>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Print the list as CSV
    #[arg(long, conflicts_with_all = ["json", "key"])]
    csv: bool,
}

#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(rename_all(deserialize = "PascalCase"))]
struct Usage {
    id: String,
    key: Vec<String>,
    count: u64,
    limit: u64,
    remaining: u64,
    resets_in: u64,
    banned: bool,
    last_period: Option<u64>,
    /// Only in a list.
    #[serde(skip_serializing_if = "Option::is_none", skip_deserializing)]
    period_start: Option<String>,
    #[serde(skip_serializing)]
    fleet: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Page {
    totals: Vec<Usage>,
    next_page: Option<u64>,
    period_start: u64,
    fleet: Option<String>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let rule = &Rule {
        name: args.rule,
        group: args.group,
    };
    if !args.key.is_empty() {
        let key = values(args.key);
        let copies =
            (args.proxies).read(|proxies| proxies.ask(|it| usage_named(it, rule, &key)))?;
        let usage = merge(&copies);
        if usage.is_unused() && listed_name(&key).is_some() {
            eprintln!("No key has that value. A listed ID or hash names only a quota's key.");
        }
        if args.json {
            return text::print_json(&usage);
        }
        let row = [
            usage.count.to_string(),
            usage.limit.to_string(),
            usage.remaining.to_string(),
            text::duration(usage.resets_in),
            text::key(&usage.key) + if usage.banned { " (banned)" } else { "" },
        ];
        let heading = ["COUNT", "LIMIT", "REMAINING", "RESETS IN", "KEY"];
        return Ok(output::print(&text::table(heading, [row]))?);
    }
    let totals = args.proxies.read(|proxies| totals(proxies, rule))?;
    if totals.is_empty() {
        eprintln!(
            "{} has counted no key in this period or the last.",
            printable(&rule.name)
        );
    }
    if args.json {
        return text::print_json(&totals);
    } else if args.csv {
        return Ok(output::print(&csv(&totals)?)?);
    }
    let rows = totals.iter().map(|usage| {
        let [count, last, limit, remaining] = usage.figures();
        [
            printable(&usage.id),
            count,
            last,
            limit,
            remaining,
            text::key(&usage.key),
        ]
    });
    if !totals.is_empty() {
        let heading = [
            "ID",
            "THIS PERIOD",
            "LAST PERIOD",
            "LIMIT",
            "REMAINING",
            "KEY",
        ];
        output::print(&text::table(heading, rows))?;
    }
    Ok(())
}

impl Usage {
    fn is_unused(&self) -> bool {
        (self.count, self.last_period.unwrap_or(0), self.banned) == (0, 0, false)
    }

    fn figures(&self) -> [String; 4] {
        let last_period = self.last_period.unwrap_or(0);
        [self.count, last_period, self.limit, self.remaining].map(|it| it.to_string())
    }
}

/// The only value, if it could be the ID or the hash that a listing shows for a key.
fn listed_name(values: &[Vec<u8>]) -> Option<&str> {
    let [value] = values else { return None };
    let is_id = ratewall::id_among(values).is_some();
    let text = str::from_utf8(value).ok();
    text.filter(|text| is_id || text.starts_with("REDACTED:"))
}

/// A key's own value comes first, since an API key may look like an ID.
fn usage_named(target: &Target, rule: &Rule, values: &[Vec<u8>]) -> Result<Usage> {
    let by_value = usage_in(target, rule, values);
    let name = listed_name(values).filter(|_| by_value.as_ref().map_or(true, Usage::is_unused));
    let listed = name.and_then(|name| {
        // Only a quota has totals.
        let mut totals = totals_in(target, rule).ok()?.into_values();
        totals.find(|usage| usage.id == name || usage.key == [name])
    });
    listed.map_or(by_value, Ok)
}

fn usage_in(target: &Target, rule: &Rule, values: &[Vec<u8>]) -> Result<Usage> {
    target.call(Call {
        route: "usage",
        rule: Some(rule),
        values,
        ..Call::default()
    })
}

/// The fleet that shares this rule's counts. Any usage names it, so this asks for a key that every rule has.
pub(super) fn fleet_of(target: &Target, rule: &Rule, parts: usize) -> Result<Option<String>> {
    let key = match parts {
        0 => vec![b"CONSTANT".to_vec()],
        _ => vec![b"INVALID".to_vec(); parts],
    };
    Ok(usage_in(target, rule, &key)?.fleet)
}

/// One key's usage, from what each proxy says of it.
fn merge(copies: &[Usage]) -> Usage {
    // A proxy that has not seen the key does not know its plan's limit.
    let busiest = copies.iter().max_by_key(|it| (it.count, it.last_period));
    let mut usage = busiest.cloned().unwrap_or_default();
    usage.count = total(copies.iter().map(|it| (&it.fleet, it.count)));
    let last_periods = copies
        .iter()
        .filter_map(|it| Some((&it.fleet, it.last_period?)));
    usage.last_period = usage.last_period.map(|_| total(last_periods));
    usage.banned = copies.iter().any(|it| it.banned);
    usage.resets_in = copies.iter().map(|it| it.resets_in).max().unwrap_or(0);
    usage.remaining = if usage.banned {
        0
    } else {
        usage.limit.saturating_sub(usage.count)
    };
    usage
}

/// The heaviest first.
fn totals(proxies: &mut Proxies, rule: &Rule) -> Result<Vec<Usage>> {
    let mut by_id: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (id, usage) in proxies.ask(|it| totals_in(it, rule))?.into_iter().flatten() {
        by_id.entry(id).or_default().push(usage);
    }
    let mut periods = by_id.values().flatten().map(|usage| &usage.period_start);
    let first = periods.next();
    ensure!(periods.all(|period| Some(period) == first), PERIODS_DIFFER);
    let mut totals = Vec::from_iter(by_id.values().map(|copies| merge(copies)));
    totals.sort_by_key(|usage| Reverse((usage.count, usage.last_period)));
    Ok(totals)
}

/// By id, since a key that moves while the table grows can be on two pages.
fn totals_in(target: &Target, rule: &Rule) -> Result<BTreeMap<String, Usage>> {
    let (mut totals, mut next) = (BTreeMap::new(), Some(0));
    while let Some(number) = next {
        let route = &format!("totals?page={number}");
        let page: Page = target.call(Call {
            route,
            rule: Some(rule),
            ..Call::default()
        })?;
        for mut usage in page.totals {
            usage.fleet.clone_from(&page.fleet);
            usage.period_start = Some(text::time(page.period_start));
            totals.insert(usage.id.clone(), usage);
        }
        next = page.next_page;
    }
    Ok(totals)
}

fn csv(totals: &[Usage]) -> Result<String> {
    let parts = totals
        .iter()
        .map(|usage| usage.key.len())
        .fold(1, usize::max);
    let further_keys = (2..=parts).map(|number| format!("key_{number}"));
    let figures = [
        "count",
        "last_period",
        "limit",
        "remaining",
        "period_start",
        "id",
    ];
    let heading = ["key".into()].into_iter().chain(further_keys);
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(heading.chain(figures.map(String::from)))?;
    for usage in totals {
        let key = (0..parts).map(|part| usage.key.get(part).map_or("", String::as_str));
        let rest = [
            usage.period_start.clone().unwrap_or_default(),
            cell(&usage.id),
        ];
        writer.write_record(key.map(cell).chain(usage.figures()).chain(rest))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}

/// Puts an apostrophe before what a spreadsheet would run as a formula. In many countries a
/// spreadsheet starts a new cell at each semicolon.
fn cell(value: &str) -> String {
    let guard = |piece: &str| {
        let start = piece.trim_start_matches(|it: char| it.is_whitespace() || it == '"');
        let is_formula = start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        format!("{}{piece}", if is_formula { "'" } else { "" })
    };
    printable(value).split_inclusive(';').map(guard).collect()
}
