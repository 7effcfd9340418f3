//! `ratewall run`: runs Envoy with the filter until this program is stopped.
//!
//! Envoy discovers the filter, the certificate and the public listeners from files in a private
//! folder, so that a change to any of them drops no connection and keeps the counts. [`proxy`] has
//! the sequence: start, open, serve, drain and stop.

mod access_log;
mod admin;
mod advice;
mod certificate;
mod downloads;
mod folder;
mod listeners;
mod local_server;
mod process;
mod program;
mod proxy;
mod rules;
mod saver;
mod signals;
mod sources;
mod watch;
mod writers;

use std::num::NonZeroU16;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use crate::render::address::Address;
use crate::render::capacity;
use crate::render::options::{Options, UPSTREAM_HELP};
use crate::render::upstreams::{self, Upstream};
use crate::{configuration, standard_error};
use proxy::Inputs;

/// The flags of `run`.
#[derive(clap::Args)]
pub(crate) struct Args {
    #[arg(long, value_name = "[HOST=]URL", required = true, help = UPSTREAM_HELP)]
    upstream: Vec<Upstream>,
    #[command(flatten)]
    options: Options,
    /// Serve /.well-known/acme-challenge/ from this folder, which is certbot's --webroot-path
    #[arg(long, value_name = "DIR")]
    acme_webroot: Option<PathBuf>,
    /// How long requests under way get at a stop
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = duration)]
    drain: Duration,
    /// Where counts, bans and learnt baselines outlive a restart, or none [default: a folder for
    /// these rules under XDG_STATE_HOME]
    #[arg(long, value_name = "DIR|none")]
    state: Option<PathBuf>,
    /// Fetch the crawlers' and clouds' address lists from their publishers, at the start and daily
    #[arg(long)]
    download: bool,
    /// Download these instead: a list's name and its URL on each line
    #[arg(long, value_name = "FILE", requires = "download")]
    feeds: Option<PathBuf>,
    /// Where the metrics are served; port 0 is any free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0")]
    metrics: Address,
    /// Envoy's admin interface, which has no password [default: a private Unix socket]
    #[arg(long, value_name = "ADDR")]
    admin: Option<Address>,
    /// Envoy's worker threads [default: one for each core]
    #[arg(long, value_name = "N")]
    workers: Option<NonZeroU16>,
    /// The Envoy to run [default: the one on PATH, else one that is installed on first use]
    #[arg(long, value_name = "PROGRAM")]
    envoy: Option<PathBuf>,
    #[command(flatten)]
    configuration: configuration::Args,
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    const DAY: u64 = 86_400;
    let bare = || text.strip_suffix('s').unwrap_or(text).parse().ok();
    let seconds = ratewall_convert::seconds(text).or_else(bare);
    let seconds = seconds.filter(|seconds| *seconds <= DAY);
    seconds
        .map(Duration::from_secs)
        .ok_or("expected a time of at most a day, such as 0s, 30s or 5m")
}

/// Returns when a signal has stopped Envoy. If Envoy stops by itself, the program exits with status 1.
pub(crate) fn run(args: Args) -> Result<()> {
    upstreams::check(&args.upstream)?;
    capacity::raise_open_file_limit();
    let inputs = Inputs::read(&args)?;
    standard_error::guard(|log| proxy::run(&args, inputs, log))
}
