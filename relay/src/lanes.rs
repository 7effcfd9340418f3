//! One task for each lane, which serves all the calls that are waiting in one round.
//!
//! So the number of Redis's commands has a bound, however many proxies call.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use anyhow::Result;
use ratewall::fleet::{Call, LANES, LaneCall, LaneReply, Reply};
use ratewall::relay::Lane;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use super::connector::Connector;
use super::log::{self, ThrottledWarning};
use super::metrics::Metrics;
use super::storage::{LOCK_RETRY, RedisLane};

/// A proxy waits two seconds, and should hear from the lanes that did answer.
const DEADLINE: Duration = Duration::from_millis(1500);
/// The least time from the start of one round to the start of the next.
const ROUND_PERIOD: Duration = Duration::from_millis(20);
/// How often a lane checks that Redis takes writes.
const PROBE_PERIOD: Duration = Duration::from_millis(500);
const MAX_WAITING_CALLS: usize = 4096;
/// About 28,000 updates, which keeps a round well within its lock's term.
const ROUND_BYTES: usize = 512 << 10;

/// One lane's part of a call, with its sender's id, and where the reply goes.
struct Job {
    call: (u64, LaneCall),
    reply: oneshot::Sender<LaneReply>,
}

/// The queues of all lanes. Dropping it ends the tasks, once they have finished their rounds.
pub(crate) struct Lanes {
    queues: Vec<mpsc::Sender<Job>>,
    status: Arc<Status>,
}

#[derive(Default)]
struct Status {
    /// A bit for each lane that Redis serves.
    up: AtomicU64,
    warnings: ThrottledWarning,
    is_warned: AtomicBool,
}

impl Lanes {
    pub(crate) fn start(
        connector: Connector,
        fleet: u64,
        max_instances: u64,
        metrics: &Arc<Metrics>,
    ) -> (Self, JoinSet<()>) {
        let (connector, status) = (Arc::new(connector), Arc::new(Status::default()));
        let mut tasks = JoinSet::new();
        let start = |number| {
            let (queue, jobs) = mpsc::channel(MAX_WAITING_CALLS);
            let task = LaneTask {
                number,
                probed_at: Instant::now(),
                lane: Lane::new(max_instances),
                storage: RedisLane::new(connector.clone(), fleet, number),
                status: status.clone(),
                metrics: metrics.clone(),
            };
            tasks.spawn(task.run(jobs));
            queue
        };
        let queues = (0..LANES).map(start).collect();
        (Self { queues, status }, tasks)
    }

    /// How many lanes Redis serves.
    pub(crate) fn up(&self) -> u32 {
        self.status.up.load(Relaxed).count_ones()
    }

    /// A lane that is down is left out at once, so that one lost node does not slow the others' lanes.
    pub(crate) async fn serve(&self, call: Call) -> Reply {
        let deadline = Instant::now() + DEADLINE;
        let mut pending = Vec::with_capacity(LANES);
        for (number, (lane, queue)) in call.lanes.into_iter().zip(&self.queues).enumerate() {
            let (reply, awaited) = oneshot::channel();
            if self.status.is_up(number) {
                let call = (call.sender, lane);
                let _ = queue.try_send(Job { call, reply });
            }
            pending.push(awaited);
        }
        let mut reply = Reply::default();
        for (lane, awaited) in reply.0.iter_mut().zip(pending) {
            let answer = timeout_at(deadline, awaited).await;
            *lane = answer.ok().and_then(Result::ok);
        }
        reply
    }
}

/// The task of one lane.
struct LaneTask {
    number: usize,
    probed_at: Instant,
    lane: Lane,
    storage: RedisLane,
    status: Arc<Status>,
    metrics: Arc<Metrics>,
}

impl LaneTask {
    async fn run(mut self, mut jobs: mpsc::Receiver<Job>) {
        let mut waiting = Vec::new();
        loop {
            let start = Instant::now();
            let outcome = self.work(waiting).await;
            self.metrics.redis_errors.inc_by(outcome.is_err().into());
            self.status.record(self.number, outcome);
            // The pause also gives other relays their turn at the lock.
            sleep_until((start + ROUND_PERIOD).max(Instant::now() + 2 * LOCK_RETRY)).await;
            waiting = match timeout(PROBE_PERIOD, jobs.recv()).await {
                Ok(Some(first)) => gather(first, &mut jobs),
                Ok(None) => return,
                Err(_) => Vec::new(),
            };
        }
    }

    async fn work(&mut self, jobs: Vec<Job>) -> Result<()> {
        if !self.status.is_up(self.number) {
            drop(jobs);
            return self.storage.recover().await;
        }
        if self.probed_at.elapsed() >= PROBE_PERIOD {
            self.probed_at = Instant::now();
            self.storage.probe().await?;
        }
        if jobs.is_empty() {
            return Ok(());
        }
        let (calls, senders): (Vec<_>, Vec<_>) =
            jobs.into_iter().map(|job| (job.call, job.reply)).unzip();
        let round = self.lane.serve(&mut self.storage, &calls).await?;
        self.metrics.record_round(&round);
        for (sender, reply) in senders.into_iter().zip(round.replies) {
            // If the call has been given up, its proxy asks again.
            let _ = sender.send(reply);
        }
        Ok(())
    }
}

/// Takes the jobs for one round, leaving out those that nobody waits for any more.
fn gather(first: Job, rest: &mut mpsc::Receiver<Job>) -> Vec<Job> {
    let (mut jobs, mut bytes) = (Vec::new(), 0);
    let waiting = std::iter::once(first).chain(std::iter::from_fn(|| rest.try_recv().ok()));
    for job in waiting.take(MAX_WAITING_CALLS) {
        if !job.reply.is_closed() {
            bytes += job.call.1.batch.updates.len();
            jobs.push(job);
        }
        if bytes >= ROUND_BYTES {
            break;
        }
    }
    jobs
}

impl Status {
    const ALL: u64 = (1 << LANES) - 1;

    fn is_up(&self, lane: usize) -> bool {
        self.up.load(Relaxed) & 1 << lane != 0
    }

    fn record(&self, lane: usize, outcome: Result<()>) {
        if let Err(error) = outcome {
            self.up.fetch_and(!(1 << lane), Relaxed);
            let is_logged = (self.warnings).warn(format_args!("cannot use Redis: {error}"));
            self.is_warned.fetch_or(is_logged, Relaxed);
        } else if self.up.fetch_or(1 << lane, Relaxed) | 1 << lane == Self::ALL
            && self.is_warned.swap(false, Relaxed)
        {
            tracing::info!(target: log::TARGET, "Redis is in use again");
        }
    }
}
