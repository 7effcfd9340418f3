//! `ratewall keys`: the instances that rate rules are limiting.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use anyhow::Result;
use ratewall::terminal::printable;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::proxies::{Proxies, ProxyArgs, total};
use super::target::{Call, Target, parse};
use super::{Rule, RuleArgs, text, usage};
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    proxies: ProxyArgs,
    #[command(flatten)]
    rule: RuleArgs,
    /// Print the proxy's answer as it is, or several merged
    #[arg(long)]
    json: bool,
}

#[derive(Default, Deserialize, Serialize)]
#[serde(rename_all = "PascalCase")]
pub(crate) struct Listing {
    rule: Value,
    pub shadow: bool,
    pub total: usize,
    pub instances: Vec<Instance>,
    /// The text of the answer, unless several were merged.
    #[serde(skip)]
    answer: Option<String>,
    #[serde(skip)]
    fleet: Option<String>,
}

#[derive(Clone, Deserialize, Serialize)]
#[serde(rename_all = "PascalCase")]
pub(crate) struct Instance {
    id: String,
    key: Vec<String>,
    partial: bool,
    pub count: u64,
    limit: u64,
    action: String,
    banned: bool,
    until: u64,
    seconds_left: u64,
}

pub(crate) fn run(
    Args {
        proxies,
        rule,
        json,
    }: Args,
) -> Result<()> {
    let wanted = rule.named();
    let listings = proxies.read(|proxies| list(proxies, wanted.as_ref()))?;
    if listings.is_empty() {
        eprintln!("The web ACL has no rate rule.");
    }
    let mut answers = Vec::new();
    for (rule, listing) in &listings {
        let (shown, name) = (listing.instances.len(), printable(&rule.name));
        if json {
            answers.push(match &listing.answer {
                Some(answer) => answer.trim_end().to_owned(),
                None => text::json(listing)?,
            });
        } else if shown > 0 {
            if wanted.is_none() {
                output::print(&(rule.flags() + "\n"))?;
            }
            let heading = ["ID", "COUNT", "LIMIT", "ACTION", "STATE", "LEFT", "KEY"];
            output::print(&text::table(heading, listing.instances.iter().map(row)))?;
        }
        if listing.total == 0 {
            eprintln!("{name} is limiting no instance.");
        } else if listing.total > shown {
            eprintln!("These are the heaviest {shown} of {}.", listing.total);
        }
    }
    if json && wanted.is_none() {
        output::print(&format!("{{\"Rules\":[{}]}}\n", answers.join(",")))?;
    } else if json {
        output::print(&(answers.concat() + "\n"))?;
    }
    if listings.iter().any(|(_, listing)| listing.shadow) {
        eprintln!("The web ACL runs in shadow, and refuses no request.");
    }
    Ok(())
}

/// The listing of that rule, or of each.
pub(crate) fn list(proxies: &mut Proxies, wanted: Option<&Rule>) -> Result<Vec<(Rule, Listing)>> {
    let are_several = proxies.are_several;
    let answers = proxies.ask(|target| {
        let rules = match wanted {
            Some(rule) => vec![rule.clone()],
            None => target.rules()?,
        };
        let list = |rule| Ok((listing_of(target, &rule, are_several)?, rule));
        rules.into_iter().map(list).collect::<Result<Vec<_>>>()
    })?;
    let mut by_rule: Vec<(Rule, Vec<Listing>)> = Vec::new();
    for (listing, rule) in answers.into_iter().flatten() {
        match by_rule.iter_mut().find(|(known, _)| *known == rule) {
            Some((_, listings)) => listings.push(listing),
            None => by_rule.push((rule, vec![listing])),
        }
    }
    let merged = by_rule.into_iter().map(|(rule, all)| (rule, merge(all)));
    Ok(merged.collect())
}

fn listing_of(target: &Target, rule: &Rule, needs_fleet: bool) -> Result<Listing> {
    let answer = target.text(Call {
        route: "instances",
        rule: Some(rule),
        ..Call::default()
    })?;
    let mut listing: Listing = parse(&answer)?;
    listing.answer = Some(answer);
    if needs_fleet && listing.total > 0 {
        let parts = listing.rule["Keys"].as_array().map_or(0, Vec::len);
        listing.fleet = usage::fleet_of(target, rule, parts)?;
    }
    Ok(listing)
}

fn merge(mut listings: Vec<Listing>) -> Listing {
    if listings.len() < 2 {
        return listings.pop().unwrap_or_default();
    }
    let mut by_id: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for listing in &listings {
        for instance in &listing.instances {
            by_id
                .entry(&instance.id)
                .or_default()
                .push((&listing.fleet, instance));
        }
    }
    let mut instances = Vec::from_iter(by_id.into_values().filter_map(|copies| {
        let (_, longest) = copies.iter().max_by_key(|(_, it)| (it.banned, it.until))?;
        let count = total(copies.iter().map(|(fleet, it)| (*fleet, it.count)));
        Some(Instance {
            count,
            ..(*longest).clone()
        })
    }));
    instances.sort_by_key(|instance| Reverse(instance.count));
    let unlisted = listings
        .iter()
        .map(|it| it.total.saturating_sub(it.instances.len()));
    Listing {
        rule: listings[0].rule.clone(),
        shadow: listings.iter().any(|listing| listing.shadow),
        total: instances.len() + unlisted.max().unwrap_or(0),
        instances,
        ..Listing::default()
    }
}

fn row(instance: &Instance) -> [String; 7] {
    [
        printable(&instance.id),
        instance.count.to_string(),
        instance.limit.to_string(),
        printable(&instance.action),
        if instance.banned { "banned" } else { "limited" }.into(),
        text::duration(instance.seconds_left),
        text::key(&instance.key) + if instance.partial { " (in part)" } else { "" },
    ]
}
