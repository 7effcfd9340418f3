//! `ratewall unban`: release one instance.

use std::ffi::OsString;

use anyhow::Result;
use ratewall::terminal::printable;
use ureq::http::Method;

use super::Target;
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    target: Target,
    /// One value for each of the rule's keys, or the ID that `ratewall keys` shows
    #[arg(required = true)]
    key: Vec<OsString>,
}

pub(crate) fn run(Args { target, key }: Args) -> Result<()> {
    let values: Vec<_> = key.into_iter().map(OsString::into_encoded_bytes).collect();
    let answer: serde_json::Value = serde_json::from_str(&target.call(Method::DELETE, &values)?)?;
    let id = printable(answer["Released"].as_str().unwrap_or_default());
    Ok(output::print(&format!(
        "Released {id} from {}.\n",
        printable(&target.rule)
    ))?)
}
