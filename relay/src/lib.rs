//! `ratewall relay`: the fleet's link to Redis. `docs/fleet.md` gives the design.
//!
//! `server` opens each call and hands its parts to `lanes`, where the calls that are waiting are
//! served together. The summing is the library's; `storage` keeps the results in Redis.

mod lanes;
mod link;
mod metrics;
mod remarks;
mod server;
mod storage;

use std::env;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use ratewall::store::fleet::{FleetKey, LEAST_KEY_BYTES, Lane};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

use lanes::Lanes;
use link::Link;
use metrics::Metrics;
use remarks::remark;

const KEY_VARIABLE: &str = "RATEWALL_FLEET_KEY";
/// For the rounds in progress to unlock their lanes.
const LAST_ROUNDS: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
#[command(after_help = "\
Environment:
  RATEWALL_FLEET_KEY       The key of the proxies' Settings.Fleet (required)
  RATEWALL_REDIS_PASSWORD  Redis's password, to keep it out of the URL")]
pub struct Args {
    /// Where proxies call, and /healthz, /readyz and /metrics are served, such as 127.0.0.1:8470
    #[arg(long, value_name = "ADDR")]
    listen: String,
    #[command(flatten)]
    redis: link::Args,
    /// The bound on instances in Redis
    #[arg(long, value_name = "N", default_value_t = 1_000_000)]
    #[arg(value_parser = clap::value_parser!(u64).range(Lane::LEAST_INSTANCES..=100_000_000))]
    max_instances: u64,
}

pub fn run(args: Args) -> Result<()> {
    let secret = env::var(KEY_VARIABLE).unwrap_or_default();
    let key = FleetKey::new(&secret).with_context(|| {
        format!(
            "set {KEY_VARIABLE} to the key of the proxies' Settings.Fleet, which has \
             {LEAST_KEY_BYTES} bytes or more; make one with `openssl rand -base64 32`"
        )
    })?;
    let link = Link::new(&args.redis)?;
    let runtime = tokio::runtime::Runtime::new().context("cannot start threads")?;
    let outcome = runtime.block_on(serve(&args, key, link));
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    outcome
}

async fn serve(args: &Args, key: FleetKey, link: Link) -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let stop = async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    };
    let listener = TcpListener::bind(&args.listen).await;
    let listener = listener.with_context(|| format!("cannot listen on {}", args.listen))?;
    remark(format_args!("listening on {}", listener.local_addr()?));

    let metrics = Arc::new(Metrics::default());
    let (lanes, workers) = Lanes::start(link, key.id(), args.max_instances, &metrics);
    server::serve(listener, server::Relay::new(key, lanes, metrics), stop).await;
    let _ = tokio::time::timeout(LAST_ROUNDS, workers.join_all()).await;
    remark("stopped");
    Ok(())
}

/// From the operating system.
fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    let is_filled = getrandom::fill(&mut bytes).is_ok();
    is_filled.then_some(bytes).context("no random numbers")
}
