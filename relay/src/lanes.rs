//! One task for each lane, which serves all the calls that are waiting in one round.
//!
//! So the number of Redis's commands has a bound, however many proxies call.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use anyhow::Result;
use ratewall::store::fleet::{Call, LANES, Lane, LaneCall, LaneReply, Reply, Storage};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use super::link::Link;
use super::metrics::Metrics;
use super::remarks::{Seldom, remark};
use super::storage::{LOCK_RETRY, RedisLane};

/// A proxy waits two seconds, and should hear from the lanes that did answer.
const DEADLINE: Duration = Duration::from_millis(1500);
/// From the start of one round to that of the next, at least.
const ROUND_PERIOD: Duration = Duration::from_millis(20);
/// How often a lane without calls looks whether Redis is there.
const PROBE_PERIOD: Duration = Duration::from_millis(500);
const MAX_WAITING_CALLS: usize = 4096;
/// About 28,000 updates, which keeps a round well within its lock's term.
const ROUND_BYTES: usize = 512 << 10;

struct Job {
    call: (u64, LaneCall),
    reply: oneshot::Sender<LaneReply>,
}

/// Dropping it ends the tasks, once they have finished their rounds.
pub struct Lanes {
    queues: Vec<mpsc::Sender<Job>>,
    status: Arc<Status>,
}

#[derive(Default)]
struct Status {
    /// A bit for each lane that Redis serves.
    up: AtomicU64,
    warnings: Seldom,
    is_warned: AtomicBool,
}

impl Lanes {
    pub fn start(
        link: Link,
        fleet: u64,
        max_instances: u64,
        metrics: &Arc<Metrics>,
    ) -> (Self, JoinSet<()>) {
        let (link, status) = (Arc::new(link), Arc::new(Status::default()));
        let mut tasks = JoinSet::new();
        let start = |number| {
            let (queue, jobs) = mpsc::channel(MAX_WAITING_CALLS);
            let worker = Worker {
                number,
                lane: Lane::new(max_instances),
                storage: RedisLane::new(link.clone(), fleet, number),
                status: status.clone(),
                metrics: metrics.clone(),
            };
            tasks.spawn(worker.run(jobs));
            queue
        };
        let queues = (0..LANES).map(start).collect();
        (Self { queues, status }, tasks)
    }

    pub fn up(&self) -> u32 {
        self.status.up.load(Relaxed).count_ones()
    }

    /// A lane that is down is left out at once, so that one lost node does not slow the others' lanes.
    pub async fn serve(&self, call: Call) -> Reply {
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

struct Worker {
    number: usize,
    lane: Lane,
    storage: RedisLane,
    status: Arc<Status>,
    metrics: Arc<Metrics>,
}

impl Worker {
    async fn run(mut self, mut jobs: mpsc::Receiver<Job>) {
        let mut waiting = Vec::new();
        loop {
            let start = Instant::now();
            let outcome = self.work(waiting).await;
            self.metrics.redis_errors.add(outcome.is_err().into());
            self.status.note(self.number, outcome);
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
        if jobs.is_empty() {
            return self.storage.read(&[], false).await.map(drop);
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

/// Leaves out the calls that nobody waits for any more.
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

    fn note(&self, lane: usize, outcome: Result<()>) {
        if let Err(error) = outcome {
            self.up.fetch_and(!(1 << lane), Relaxed);
            let is_logged = (self.warnings).remark(format_args!("cannot use Redis: {error}"));
            self.is_warned.fetch_or(is_logged, Relaxed);
        } else if self.up.fetch_or(1 << lane, Relaxed) | 1 << lane == Self::ALL
            && self.is_warned.swap(false, Relaxed)
        {
            remark("Redis is in use again");
        }
    }
}
