//! `ratewall relay`: the fleet's link to Redis. `docs/fleet.md` gives the design.
//!
//! `server` opens each call and hands its parts to `lanes`, where the calls that are waiting are
//! served together. [`ratewall::relay`] does the summing, and `storage` keeps the results
//! in Redis.

#![warn(unreachable_pub)]

mod connector;
mod lanes;
mod log;
mod metrics;
mod node;
mod redis_args;
mod sentinel;
mod server;
mod storage;

use std::env;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use ratewall::fleet::{FleetKey, LEAST_KEY_BYTES};
use ratewall::relay::Lane;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

use connector::Connector;
use lanes::Lanes;
use metrics::Metrics;
use redis_args::RedisArgs;

const KEY_VARIABLE: &str = "RATEWALL_FLEET_KEY";
/// How long a shutdown waits for the rounds in progress to unlock their lanes.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(2);

/// The options of `ratewall relay`.
#[derive(clap::Args)]
#[command(after_help = "\
Environment:
  RATEWALL_FLEET_KEY          The key of the proxies' Settings.Fleet (required)
  RATEWALL_REDIS_PASSWORD     Redis's password, to keep it out of the URL
  RATEWALL_SENTINEL_PASSWORD  The sentinels' password, if they have one")]
pub struct Args {
    /// Where proxies call, and /healthz, /readyz and /metrics are served, such as 127.0.0.1:8470
    #[arg(long, value_name = "ADDR")]
    listen: String,
    #[command(flatten)]
    redis: RedisArgs,
    /// The bound on instances in Redis
    #[arg(long, value_name = "N", default_value_t = 1_000_000)]
    #[arg(value_parser = clap::value_parser!(u64).range(Lane::LEAST_INSTANCES..=100_000_000))]
    max_instances: u64,
}

/// Serves calls until SIGTERM or SIGINT.
pub fn run(args: Args) -> Result<()> {
    log::init();
    let secret = env::var(KEY_VARIABLE).unwrap_or_default();
    let key = FleetKey::new(&secret).with_context(|| {
        format!(
            "set {KEY_VARIABLE} to the key of the proxies' Settings.Fleet, which has \
             {LEAST_KEY_BYTES} bytes or more; make one with `openssl rand -base64 32`"
        )
    })?;
    let connector = Connector::new(&args.redis)?;
    let runtime = tokio::runtime::Runtime::new().context("cannot start threads")?;
    let outcome = runtime.block_on(serve(&args, key, connector));
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    outcome
}

async fn serve(args: &Args, key: FleetKey, connector: Connector) -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    // It has no file to read again, and neither a closed terminal nor a rotated log may end it.
    let _hangups = signal(SignalKind::hangup())?;
    let stop = async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    };
    let listener = TcpListener::bind(&args.listen).await;
    let listener = listener.with_context(|| format!("cannot listen on {}", args.listen))?;
    let address = listener.local_addr()?;
    tracing::info!(target: log::TARGET, "listening on {address}");
    connector.watch_sentinels().await;

    let metrics = Arc::new(Metrics::new());
    let (lanes, tasks) = Lanes::start(connector, key.id(), args.max_instances, &metrics);
    server::serve(listener, server::Relay::new(key, lanes, metrics), stop).await;
    let _ = tokio::time::timeout(DRAIN_TIMEOUT, tasks.join_all()).await;
    tracing::info!(target: log::TARGET, "stopped");
    Ok(())
}

/// Random bytes from the operating system.
fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    let is_filled = getrandom::fill(&mut bytes).is_ok();
    is_filled.then_some(bytes).context("no random numbers")
}
