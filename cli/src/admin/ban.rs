//! `ratewall ban`: ban one instance by hand.

use std::ffi::OsString;

use anyhow::Result;
use ratewall::terminal::printable;
use ureq::http::Method;

use super::keys::duration;
use super::{Proxy, Rule};
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    proxy: Proxy,
    #[command(flatten)]
    rule: Rule,
    /// How long the ban lasts, such as 90s, 10m, 2h or 7d
    #[arg(long = "for", value_name = "TIME", value_parser = parse_length)]
    seconds: u64,
    /// One value for each of the rule's keys, or the ID that `ratewall keys` shows
    #[arg(required = true)]
    key: Vec<OsString>,
}

pub(super) fn parse_length(text: &str) -> Result<u64, &'static str> {
    let seconds = ratewall_convert::seconds(text)
        .or_else(|| text.parse().ok().filter(|seconds| *seconds > 0));
    seconds.ok_or("expected a time such as 90s, 10m, 2h or 7d")
}

pub(crate) fn run(
    Args {
        proxy,
        rule,
        seconds,
        key,
    }: Args,
) -> Result<()> {
    let values: Vec<_> = key.into_iter().map(OsString::into_encoded_bytes).collect();
    let route = format!("bans?seconds={seconds}&{}", rule.query());
    let answer: serde_json::Value =
        serde_json::from_str(&proxy.call(Method::POST, &route, Some(&rule), &values)?)?;
    let text = |name: &str| printable(answer[name].as_str().unwrap_or_default());
    if answer["Action"] == "COUNT" || answer["Shadow"] == true {
        eprintln!(
            "warning: the rule only counts, or runs in shadow, so the ban refuses no request"
        );
    }
    let length = duration(answer["SecondsLeft"].as_u64().unwrap_or(seconds));
    let (id, action, name) = (text("Banned"), text("Action"), printable(&rule.name));
    Ok(output::print(&format!(
        "Banned {id} from {name} for {length}, with the action {action}.\n"
    ))?)
}
