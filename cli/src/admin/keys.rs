//! `ratewall keys`: the instances that rate rules are limiting.

use anyhow::{Context, Result};
use ratewall::terminal::printable;
use serde::Deserialize;
use ureq::http::Method;

use super::{Proxy, Rule};
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    proxy: Proxy,
    /// The name of a rate rule [default: all]
    #[arg(long, value_name = "NAME")]
    rule: Option<String>,
    /// For a rule in a rule group: the name of the web ACL's rule that refers to the group
    #[arg(long, value_name = "NAME", requires = "rule")]
    group: Option<String>,
    /// Print the proxy's answer as it is
    #[arg(long)]
    json: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Listing {
    shadow: bool,
    total: usize,
    instances: Vec<Instance>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Instance {
    id: String,
    key: Vec<String>,
    partial: bool,
    count: u64,
    limit: u64,
    action: String,
    banned: bool,
    seconds_left: u64,
}

pub(crate) fn run(
    Args {
        proxy,
        rule,
        group,
        json,
    }: Args,
) -> Result<()> {
    let is_for_all = rule.is_none();
    let rules = match rule {
        Some(name) => vec![Rule { name, group }],
        None => proxy.rules()?,
    };
    if rules.is_empty() {
        eprintln!("The web ACL has no rate rule.");
    }
    let (mut answers, mut is_shadow) = (Vec::new(), false);
    for rule in &rules {
        let answer = proxy.call(
            Method::GET,
            &format!("instances?{}", rule.query()),
            Some(rule),
            &[],
        )?;
        let listing: Listing =
            serde_json::from_str(&answer).context("cannot read the proxy's answer")?;
        let (shown, name) = (listing.instances.len(), printable(&rule.name));
        if json {
            answers.push(answer.trim_end().to_owned());
        } else if shown > 0 {
            let heading = if is_for_all {
                rule.flags() + "\n"
            } else {
                String::new()
            };
            output::print(&(heading + &table(&listing.instances)))?;
        }
        if listing.total == 0 {
            eprintln!("{name} is limiting no instance.");
        } else if listing.total > shown {
            eprintln!("These are the heaviest {shown} of {}.", listing.total);
        }
        is_shadow |= listing.shadow;
    }
    if json && is_for_all {
        output::print(&format!("{{\"Rules\":[{}]}}\n", answers.join(",")))?;
    } else if json {
        output::print(&(answers.concat() + "\n"))?;
    }
    if is_shadow {
        eprintln!("The web ACL runs in shadow, and refuses no request.");
    }
    Ok(())
}

/// The key comes last, so that no client's text can move another column.
fn table(instances: &[Instance]) -> String {
    let heading = ["ID", "COUNT", "LIMIT", "ACTION", "STATE", "LEFT", "KEY"].map(String::from);
    let rows: Vec<_> = std::iter::once(heading)
        .chain(instances.iter().map(row))
        .collect();
    let widths: [usize; 6] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
    let mut text = String::new();
    for [cells @ .., key] in &rows {
        for (cell, width) in cells.iter().zip(widths) {
            text += &format!("{cell:width$}  ");
        }
        text += &format!("{key}\n");
    }
    text
}

fn row(instance: &Instance) -> [String; 7] {
    let values: Vec<_> = instance.key.iter().map(|value| quote(value)).collect();
    let key = match (values.is_empty(), instance.partial) {
        (true, _) => "CONSTANT".into(),
        (_, true) => values.join(" ") + " (in part)",
        (_, false) => values.join(" "),
    };
    [
        printable(&instance.id),
        instance.count.to_string(),
        instance.limit.to_string(),
        printable(&instance.action),
        if instance.banned { "banned" } else { "limited" }.into(),
        duration(instance.seconds_left),
        key,
    ]
}

/// Operators paste keys into `ratewall unban`, so a client's text must be only text to a shell too.
pub(super) fn quote(value: &str) -> String {
    let is_plain =
        |character: char| character.is_ascii_alphanumeric() || "@%+:,./_-".contains(character);
    if value.chars().all(is_plain) && !value.is_empty() && !value.starts_with('-') {
        value.into()
    } else {
        format!("'{}'", printable(value).replace('\'', r"'\''"))
    }
}

pub(super) fn duration(seconds: u64) -> String {
    let (hours, minutes) = (seconds / 3600, seconds / 60 % 60);
    match seconds {
        ..60 => format!("{seconds}s"),
        60..3600 => format!("{minutes}m{:02}s", seconds % 60),
        3600..86_400 => format!("{hours}h{minutes:02}m"),
        _ => format!("{}d{:02}h", hours / 24, hours % 24),
    }
}
