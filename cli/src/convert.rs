//! `ratewall convert`: rules in any dialect, as native JSON.

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use clap::builder::PossibleValuesParser;
use ratewall::config::{self, Environment};
use ratewall::managed;
use ratewall::terminal::printable;
use ratewall_convert::{Options, convert, read};
use serde_json::Value;

use crate::sources::keys::Keys;
use crate::sources::{Once, resolve};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Files or folders that belong together, such as a web ACL and its IP sets; - is standard input
    #[arg(required_unless_present = "managed_group", value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Print ratewall's own version of one of AWS's managed rule groups, to read or to change
    #[arg(long, value_name = "NAME", conflicts_with = "paths")]
    #[arg(value_parser = PossibleValuesParser::new(managed::names()))]
    managed_group: Option<String>,
    #[command(flatten)]
    options: Options,
}

pub(crate) fn run(args: Args) -> Result<()> {
    if let Some(definition) = args.managed_group.as_deref().and_then(managed::definition) {
        let text = ratewall_convert::print::pretty(&serde_json::from_str(definition)?);
        return Ok(crate::output::print(&text)?);
    }
    let (sources, mut warnings) = read(&args.paths)?;
    let conversion = convert(&sources, &args.options)?;
    let text = conversion.text;
    warnings.extend(conversion.warnings);
    let resolved = resolve(&text, &args.paths, &mut Once::Fresh, &mut warnings)?;
    if let Some(text) = &resolved {
        // The lists may have made it too large.
        config::load(text.as_bytes(), Environment::default()).map_err(|it| anyhow!(it.message))?;
        let document: Value = serde_json::from_str(text)?;
        if let Some(given) = document["Settings"]["Jwt"]["Jwks"].as_str() {
            Keys::of(given)?.iter().for_each(Keys::warn_if_secret);
        }
    }
    let text = resolved.unwrap_or(text);
    let of_filter = ratewall_convert::warnings(&text, &conversion.lines);
    for warning in warnings.iter().chain(&of_filter) {
        eprintln!("warning: {}", printable(warning));
    }
    Ok(crate::output::print(&text)?)
}
