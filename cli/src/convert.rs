//! `ratewall convert`: rules in any dialect, as native JSON.

use std::path::PathBuf;

use anyhow::Result;
use ratewall::terminal::printable;
use ratewall_convert::{Conversion, Options, convert, read};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Files or folders that belong together, such as a web ACL and its IP sets; - is standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    options: Options,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let (sources, unread) = read(&args.paths)?;
    let Conversion { text, warnings } = convert(&sources, &args.options)?;
    let of_filter = ratewall_convert::warnings(&text);
    for warning in unread.iter().chain(&warnings).chain(&of_filter) {
        eprintln!("warning: {}", printable(warning));
    }
    Ok(crate::output::print(&text)?)
}
