//! `ratewall unban`: release one instance.

use std::ffi::OsString;

use anyhow::Result;
use ratewall::terminal::printable;
use ureq::http::Method;

use super::{Proxy, Rule};
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    proxy: Proxy,
    #[command(flatten)]
    rule: Rule,
    /// One value for each of the rule's keys, or the ID that `ratewall keys` shows
    #[arg(required = true)]
    key: Vec<OsString>,
}

pub(crate) fn run(Args { proxy, rule, key }: Args) -> Result<()> {
    let values: Vec<_> = key.into_iter().map(OsString::into_encoded_bytes).collect();
    let route = format!("instances?{}", rule.query());
    let answer: serde_json::Value =
        serde_json::from_str(&proxy.call(Method::DELETE, &route, Some(&rule), &values)?)?;
    let id = printable(answer["Released"].as_str().unwrap_or_default());
    Ok(output::print(&format!(
        "Released {id} from {}.\n",
        printable(&rule.name)
    ))?)
}
