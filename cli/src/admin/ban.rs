//! `ratewall ban`: ban addresses and ranges, or one instance of a rule.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::PathBuf;
use std::thread;

use anyhow::{Result, ensure};
use ipnet::IpNet;
use ratewall::terminal::printable;
use serde::{Deserialize, Serialize};
use ureq::http::Method;

use super::proxies::{Proxies, ProxyArgs};
use super::target::{Call, Target};
use super::{Rule, RuleArgs, bans, ranges, text, values};
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    proxies: ProxyArgs,
    #[command(flatten)]
    rule: RuleArgs,
    /// How long the ban lasts, such as 90s, 10m, 2h or 7d
    #[arg(long = "for", value_name = "TIME", value_parser = parse_length)]
    seconds: u64,
    /// Addresses and ranges; with --rule, one value for each of the rule's keys, or the ID that `ratewall keys` shows
    #[arg(value_name = "RANGE|KEY", required_unless_present = "file")]
    key: Vec<OsString>,
    /// A list of addresses and ranges, as text, CSV or JSON
    #[arg(long, conflicts_with = "rule")]
    file: Vec<PathBuf>,
    /// A note for `ratewall bans` and `why`; clients never see it
    #[arg(long, value_name = "TEXT", conflicts_with = "rule")]
    reason: Option<String>,
    /// Ban even a trusted proxy, or a range wider than an IPv4 /8 or an IPv6 /16
    #[arg(long, conflicts_with = "rule")]
    force: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn parse_length(text: &str) -> Result<u64, &'static str> {
    let seconds = ratewall_convert::seconds(text)
        .or_else(|| text.parse().ok().filter(|seconds| *seconds > 0));
    seconds.ok_or("expected a time such as 90s, 10m, 2h or 7d")
}

pub(crate) fn run(args: Args) -> Result<()> {
    let values = values(args.key);
    if let Some(rule) = args.rule.named() {
        let ban = |it: &mut Proxies| ban_instance(it, &rule, &values, args.seconds, args.json);
        return args.proxies.change(ban);
    }
    let order = Order {
        ranges: ranges::read(&values, &args.file)?,
        seconds: args.seconds,
        reason: args.reason.unwrap_or_default(),
        is_forced: args.force,
    };
    args.proxies.change(|proxies| {
        let outcome = order.carry_out(proxies)?;
        for warning in &outcome.warnings {
            eprintln!("warning: {warning}");
        }
        if args.json {
            text::print_json(&outcome)?;
        } else if outcome.banned > 0 {
            output::print(&(order.describe(&outcome) + "\n"))?;
        }
        outcome.check()
    })
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all(deserialize = "PascalCase"))]
struct BannedInstance {
    #[serde(rename(deserialize = "Banned"))]
    id: String,
    action: String,
    shadow: bool,
    until: u64,
    seconds_left: u64,
}

fn ban_instance(
    proxies: &mut Proxies,
    rule: &Rule,
    values: &[Vec<u8>],
    seconds: u64,
    json: bool,
) -> Result<()> {
    let route = &format!("bans?seconds={seconds}");
    let answers: Vec<BannedInstance> = proxies.ask(|target| {
        target.call(Call {
            method: Method::POST,
            route,
            rule: Some(rule),
            values,
            reason: "",
        })
    })?;
    if answers.iter().any(|it| it.action == "COUNT" || it.shadow) {
        eprintln!(
            "warning: the rule only counts, or runs in shadow, so the ban refuses no request"
        );
    }
    let answer = &answers[0];
    if json {
        return text::print_json(answer);
    }
    let [id, action, name] = [&answer.id, &answer.action, &rule.name].map(printable);
    let length = text::duration(answer.seconds_left);
    Ok(output::print(&format!(
        "Banned {id} from {name} for {length}, with the action {action}.\n"
    ))?)
}

/// Address bans to make.
pub(crate) struct Order {
    pub ranges: Vec<IpNet>,
    pub seconds: u64,
    pub reason: String,
    pub is_forced: bool,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Answer {
    refused: Vec<Refused>,
    shadow: bool,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
#[serde(rename_all(deserialize = "PascalCase"))]
struct Refused {
    range: String,
    why: String,
}

#[derive(Serialize)]
pub(crate) struct Outcome {
    banned: usize,
    seconds: u64,
    /// Those for which a proxy had no room.
    refused: BTreeSet<Refused>,
    pub warnings: Vec<String>,
}

impl Order {
    /// Every proxy checks every range first, so that a refusal changes nothing.
    pub(crate) fn carry_out(&self, proxies: &mut Proxies) -> Result<Outcome> {
        ensure!(self.seconds <= 366 * 86_400, "a ban lasts at most 366 days");
        let checked = proxies.ask(|target| self.send(target, "&check"))?;
        let refused = BTreeSet::from_iter(checked.into_iter().flat_map(|it| it.refused));
        ensure!(
            refused.is_empty(),
            "nothing was banned. If you mean to ban these, use `ratewall ban --force`:{}",
            list(&refused)
        );
        let answers = proxies.ask(|target| {
            let answer = self.send(target, "")?;
            let in_force = match self.ranges[..] {
                [only] => bans::covering(target, only)?,
                _ => None,
            };
            Ok((answer, in_force))
        })?;
        thread::sleep(ranges::UNTIL_ALL_WORKERS_KNOW);
        let mut warnings = Vec::new();
        if answers.iter().any(|(answer, _)| answer.shadow) {
            warnings.push("the web ACL runs in shadow, so the ban refuses no request".into());
        }
        let mut in_force = answers.iter().filter_map(|(_, ban)| ban.as_ref());
        if let Some(longer) = in_force.find(|ban| ban.seconds_left > self.seconds + 1) {
            warnings.push(format!(
                "a longer ban stays in force: {}",
                longer.describe()
            ));
        }
        let refused = BTreeSet::from_iter(answers.into_iter().flat_map(|(it, _)| it.refused));
        Ok(Outcome {
            banned: self.ranges.len().saturating_sub(refused.len()),
            seconds: self.seconds,
            refused,
            warnings,
        })
    }

    fn send(&self, target: &Target, parameters: &str) -> Result<Answer> {
        let force = if self.is_forced { "&force" } else { "" };
        let route = &format!("address-bans?seconds={}{force}{parameters}", self.seconds);
        let mut all = Answer::default();
        for values in ranges::batches(&self.ranges) {
            let answer: Answer = target.call(Call {
                method: Method::POST,
                route,
                rule: None,
                values: &values,
                reason: &self.reason,
            })?;
            all.refused.extend(answer.refused);
            all.shadow = answer.shadow;
        }
        Ok(all)
    }

    pub(crate) fn describe(&self, outcome: &Outcome) -> String {
        let what = match self.ranges[..] {
            [only] => ranges::shown(only),
            _ => format!("{} addresses and ranges", outcome.banned),
        };
        format!("Banned {what} for {}.", text::duration(self.seconds))
    }
}

impl Outcome {
    pub(crate) fn check(&self) -> Result<()> {
        ensure!(
            self.refused.is_empty(),
            "these were not banned:{}",
            list(&self.refused)
        );
        Ok(())
    }
}

fn list(refused: &BTreeSet<Refused>) -> String {
    let line = |it: &Refused| printable(format!("{}: {}", it.range, it.why));
    ranges::first_few(refused.iter().map(line))
}
