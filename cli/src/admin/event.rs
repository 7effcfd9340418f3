//! `ratewall event`: show the anti-DDoS group's event, or start or end one by hand.

use anyhow::Result;
use ratewall::terminal::printable;
use serde_json::{Value, json};
use ureq::http::Method;

use super::ban::parse_length;
use super::proxies::{Proxies, ProxyArgs};
use super::target::{Call, Target, encode, unless_absent};
use super::text;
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
    proxies: ProxyArgs,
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
    let route = &format!("event?{query}");
    let command = |proxies: &mut Proxies| {
        let are_several = proxies.are_several;
        let answers = proxies.ask(|target| {
            let answer = target.call(Call {
                method: method.clone(),
                route,
                ..Call::default()
            })?;
            Ok(rules_in(answer, are_several.then_some(target)))
        })?;
        let rules = answers.concat();
        if args.json {
            return text::print_json(&json!({ "Rules": rules }));
        }
        let lines = rules.iter().map(|rule| describe(rule) + "\n");
        Ok(output::print(&lines.collect::<String>())?)
    };
    if method == Method::GET {
        args.proxies.read(command)
    } else {
        args.proxies.change(command)
    }
}

/// For each use of the group in each proxy: a sentence, and whether it has an event.
pub(crate) fn states(proxies: &mut Proxies) -> Result<Vec<(String, bool)>> {
    let are_several = proxies.are_several;
    let answers = proxies.ask(|target| {
        let answer = unless_absent(target.get("event"))?.unwrap_or_default();
        Ok(rules_in(answer, are_several.then_some(target)))
    })?;
    let state = |rule: &Value| (describe(rule), !rule["Event"].is_null());
    Ok(answers.iter().flatten().map(state).collect())
}

/// Each proxy has its own events, so those of several are not merged, and say whose they are.
fn rules_in(answer: Value, named: Option<&Target>) -> Vec<Value> {
    let mut rules = answer["Rules"].as_array().cloned().unwrap_or_default();
    for rule in rules.iter_mut().filter_map(Value::as_object_mut) {
        rule.extend(named.map(|target| ("Proxy".into(), target.site.clone().into())));
    }
    rules
}

fn describe(rule: &Value) -> String {
    let text = |value: &Value| printable(value.as_str().unwrap_or_default());
    let time = |value: &Value| text::time(value.as_u64().unwrap_or(0));
    let (event, manual) = (&rule["Event"], &rule["Override"]);
    let mut line = text(&rule["Name"]);
    if let Some(proxy) = rule["Proxy"].as_str() {
        line += &format!(" at {proxy}");
    }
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
    line + "."
}
