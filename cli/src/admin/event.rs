//! `ratewall event`: show the anti-DDoS group's event, or start or end one by hand.

use anyhow::{Context, Result};
use jiff::Timestamp;
use ratewall::terminal::printable;
use serde_json::Value;
use ureq::http::Method;

use super::ban::parse_length;
use super::{Proxy, encode};
use crate::output;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Action {
    /// Have an event, whatever the traffic
    Start,
    /// Have no event, whatever the traffic
    End,
    /// Let the traffic decide again
    Auto,
}

#[derive(clap::Args)]
pub(crate) struct Args {
    /// What to do; without it, the state is shown
    action: Option<Action>,
    #[command(flatten)]
    proxy: Proxy,
    /// The rule that refers to the group [default: all that do]
    #[arg(long, value_name = "NAME")]
    rule: Option<String>,
    /// How long start or end holds, such as 90s, 10m, 2h or 7d [default: 1h]
    #[arg(long = "for", value_name = "TIME", value_parser = parse_length, requires = "action")]
    seconds: Option<u64>,
    /// Print the proxy's answer as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let action = args.action.map(|action| match action {
        Action::Start => "action=start".to_owned(),
        Action::End => "action=end".to_owned(),
        Action::Auto => "action=auto".to_owned(),
    });
    let method = if action.is_some() {
        Method::POST
    } else {
        Method::GET
    };
    let parameters = [
        action,
        args.seconds.map(|seconds| format!("seconds={seconds}")),
        args.rule
            .map(|rule| format!("rule={}", encode(rule.as_bytes()))),
    ];
    let query = Vec::from_iter(parameters.into_iter().flatten()).join("&");
    let body = args
        .proxy
        .call(method, &format!("event?{query}"), None, &[])?;
    let answer: Value = serde_json::from_str(&body).context("cannot read the proxy's answer")?;
    if args.json {
        return Ok(output::print(&(printable(answer.to_string()) + "\n"))?);
    }
    let rules = answer["Rules"].as_array().into_iter().flatten();
    Ok(output::print(&rules.map(describe).collect::<String>())?)
}

fn describe(rule: &Value) -> String {
    let text = |value: &Value| printable(value.as_str().unwrap_or_default());
    let time =
        |value: &Value| Timestamp::from_second(value.as_i64().unwrap_or(0)).unwrap_or_default();
    let (event, manual) = (&rule["Event"], &rule["Override"]);
    let mut line = text(&rule["Name"]);
    if event.is_null() {
        line += ": no event";
    } else {
        line += &format!(
            ": event since {}, cause {}",
            time(&event["StartedAt"]),
            text(&event["Cause"])
        );
    }
    if !manual.is_null() {
        line += &format!("; set by hand until {}", time(&manual["Until"]));
    }
    if rule["Ready"] == false {
        line += "; detection is still in its warm-up";
    }
    line + ".\n"
}
