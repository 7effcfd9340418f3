//! `ratewall unban`: lift address bans, or release one instance of a rule.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;
use std::thread;

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;
use ratewall::terminal::printable;
use serde::{Deserialize, Serialize};
use serde_json::json;
use ureq::http::Method;

use super::bans::Ban;
use super::proxies::{Proxies, ProxyArgs};
use super::target::{Call, Target, unless_absent};
use super::{Rule, RuleArgs, ranges, text, values};
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    proxies: ProxyArgs,
    #[command(flatten)]
    rule: RuleArgs,
    /// Banned addresses and ranges; with --rule, one value for each of the rule's keys, or the ID that `ratewall keys` shows
    #[arg(value_name = "RANGE|KEY", required_unless_present = "file")]
    key: Vec<OsString>,
    /// A list of addresses and ranges, as text, CSV or JSON
    #[arg(long, conflicts_with = "rule")]
    file: Vec<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let values = values(args.key);
    if let Some(rule) = args.rule.named() {
        return args.proxies.change(|proxies| {
            let id = release(proxies, &rule, &values)?;
            if args.json {
                return text::print_json(&json!({ "released": id }));
            }
            let [id, name] = [id, rule.name].map(printable);
            Ok(output::print(&format!("Released {id} from {name}.\n"))?)
        });
    }
    let ranges = ranges::read(&values, &args.file)?;
    args.proxies.change(|proxies| {
        let outcome = lift(proxies, &ranges)?;
        if let Some(warning) = outcome.warning() {
            eprintln!("warning: {warning}");
        }
        if args.json {
            text::print_json(&outcome)?;
        }
        let sentence = outcome.describe(&ranges)?;
        if !args.json {
            output::print(&(sentence + "\n"))?;
        }
        Ok(())
    })
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Released {
    released: String,
}

/// Returns the instance's id. Of several proxies, it is enough that one was limiting it.
pub(crate) fn release(proxies: &mut Proxies, rule: &Rule, values: &[Vec<u8>]) -> Result<String> {
    let are_several = proxies.are_several;
    let answers: Vec<Option<Released>> = proxies.ask(|target| {
        let (method, route) = (Method::DELETE, "instances");
        let answer = target.call(Call {
            method,
            route,
            rule: Some(rule),
            values,
            reason: "",
        });
        if are_several && answer.is_err() && target.rules().is_ok_and(|all| rule.is_among(&all)) {
            return unless_absent(answer);
        }
        answer.map(Some)
    })?;
    let first = answers.into_iter().flatten().next();
    Ok(first
        .context("no proxy is limiting that instance")?
        .released)
}

#[derive(Default, Deserialize, Serialize)]
#[serde(rename_all(deserialize = "PascalCase"))]
pub(crate) struct Outcome {
    lifted: usize,
    still_covering: Vec<Ban>,
}

pub(crate) fn lift(proxies: &mut Proxies, ranges: &[IpNet]) -> Result<Outcome> {
    let answers = proxies.ask(|target| lift_in(target, ranges))?;
    thread::sleep(ranges::UNTIL_ALL_WORKERS_KNOW);
    let lifted = answers.iter().map(|answer| answer.lifted).max();
    // A later call may have lifted what an earlier one found in force.
    let others = answers.into_iter().flat_map(|answer| answer.still_covering);
    let others = others.filter(|ban| ranges.binary_search(&ban.range.0).is_err());
    let others = BTreeMap::from_iter(others.map(|ban| (ban.range.0, ban)));
    Ok(Outcome {
        lifted: lifted.unwrap_or(0),
        still_covering: others.into_values().collect(),
    })
}

fn lift_in(target: &Target, ranges: &[IpNet]) -> Result<Outcome> {
    let mut all = Outcome::default();
    for values in ranges::batches(ranges) {
        let answer: Outcome = target.call(Call {
            method: Method::DELETE,
            route: "address-bans",
            values: &values,
            ..Call::default()
        })?;
        all.lifted += answer.lifted;
        all.still_covering.extend(answer.still_covering);
    }
    Ok(all)
}

impl Outcome {
    pub(crate) fn warning(&self) -> Option<String> {
        let bans = ranges::first_few(self.still_covering.iter().map(Ban::describe));
        (!bans.is_empty()).then(|| format!("still covered by:{bans}"))
    }

    /// An error if nothing was lifted.
    pub(crate) fn describe(&self, asked: &[IpNet]) -> Result<String> {
        ensure!(
            self.lifted > 0,
            "nothing was lifted: no address ban is of exactly that range. `ratewall bans` lists them, and a rule's limit or ban needs --rule"
        );
        Ok(match asked {
            [only] => format!("Lifted the ban of {}.", ranges::shown(*only)),
            _ => format!(
                "Lifted the bans of {} of {} addresses and ranges.",
                self.lifted,
                asked.len()
            ),
        })
    }
}
