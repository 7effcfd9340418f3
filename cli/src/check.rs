//! `ratewall check`: what the filter would make of a configuration.

use anyhow::Result;

use crate::pack::report;
use crate::{configuration, output};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    configuration: configuration::Args,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let acl = configuration::load(&args.configuration)?;
    if let Some(warning) = ratewall::inspect::first_visit_warning(&acl) {
        eprintln!("warning: {warning}");
    }
    for evasion in ratewall::inspect::evasions(&acl) {
        eprintln!("way round: {evasion}");
    }
    let tables = acl.sources.tables();
    for warning in report::warnings(tables) {
        eprintln!("{warning}");
    }
    let rules = ratewall::inspect::describe(&acl);
    Ok(output::print(&(rules + &report::describe(tables)))?)
}
