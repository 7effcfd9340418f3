//! `ratewall top`: the heaviest clients, paths and user agents of the last minute or so.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use anyhow::Result;
use clap::ValueEnum;
use ratewall::terminal::printable;
use serde::{Deserialize, Serialize};

use super::proxies::{Proxies, ProxyArgs};
use super::text;
use crate::output;

/// So that the heaviest do not scroll out of sight. The JSON has all.
const ROWS_IN_TABLE: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, ValueEnum, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum By {
    Ip,
    Network,
    Path,
    Agent,
}

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    proxies: ProxyArgs,
    /// What to count by
    #[arg(long, default_value = "ip", ignore_case = true)]
    by: By,
    /// Print JSON, with more rows than the table has
    #[arg(long)]
    json: bool,
}

#[derive(Deserialize, Serialize)]
pub(crate) struct Row {
    key: String,
    requests: u64,
    refused: u64,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all(deserialize = "PascalCase"))]
pub(crate) struct Activity {
    top: BTreeMap<By, Vec<Row>>,
    /// The start of ten seconds, a rule's name or nothing for all requests, the requests, and those refused.
    series: Vec<(u64, String, u64, u64)>,
    time: u64,
    shadow: bool,
}

pub(crate) fn run(Args { proxies, by, json }: Args) -> Result<()> {
    let mut activity = proxies.read(activity)?;
    if activity.shadow {
        eprintln!(
            "The web ACL runs in shadow: REFUSED counts the requests that it would have refused."
        );
    }
    let rows = activity.top.remove(&by).unwrap_or_default();
    if rows.is_empty() {
        eprintln!("There has been no request in the last minute.");
    }
    if json {
        return text::print_json(&rows);
    }
    let (heading, is_address) = match by {
        By::Ip => ("ADDRESS", true),
        By::Network => ("NETWORK", true),
        By::Path => ("PATH", false),
        By::Agent => ("AGENT", false),
    };
    let cells = rows.iter().take(ROWS_IN_TABLE).map(|row| {
        let key = if is_address {
            printable(&row.key)
        } else {
            text::quote(&row.key)
        };
        [row.requests.to_string(), row.refused.to_string(), key]
    });
    if !rows.is_empty() {
        output::print(&text::table(["REQUESTS", "REFUSED", heading], cells))?;
    }
    Ok(())
}

/// Each proxy reports only the requests that it served, even in a fleet, so all are summed.
pub(crate) fn activity(proxies: &mut Proxies) -> Result<Activity> {
    let answers = proxies.ask(|target| target.get::<Activity>("top"))?;
    let shadow = answers.iter().any(|answer| answer.shadow);
    let add = |sum: &mut (u64, u64), requests, refused| {
        *sum = (
            sum.0.saturating_add(requests),
            sum.1.saturating_add(refused),
        );
    };
    let mut tables: BTreeMap<By, BTreeMap<String, _>> = BTreeMap::new();
    let (mut series, mut time) = (BTreeMap::new(), 0);
    for answer in answers {
        time = answer.time.max(time);
        for (by, rows) in answer.top {
            let table = tables.entry(by).or_default();
            for row in rows {
                add(table.entry(row.key).or_default(), row.requests, row.refused);
            }
        }
        for (start, rule, requests, refused) in answer.series {
            add(series.entry((start, rule)).or_default(), requests, refused);
        }
    }
    let top = tables.into_iter().map(|(by, table)| {
        let row = |(key, (requests, refused))| Row {
            key,
            requests,
            refused,
        };
        let mut rows = Vec::from_iter(table.into_iter().map(row));
        rows.sort_by_key(|row| Reverse(row.requests));
        (by, rows)
    });
    let bin = |((start, rule), (requests, refused))| (start, rule, requests, refused);
    Ok(Activity {
        top: top.collect(),
        series: series.into_iter().map(bin).collect(),
        time,
        shadow,
    })
}
