//! One lane's keys in Redis.
//!
//! A round locks the lane with its first read, and writes everything in one script. Another round
//! may take a lock whose term is over, and the first then writes nothing. So a relay that is slow
//! or dead can delay the others, but cannot undo their work.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use ratewall::SECOND;
use ratewall::fleet::LANES;
use ratewall::relay::{Item, Read, Storage, Write};
use redis::{Cmd, FromRedisValue};

use super::connector::{Connection, Connector};
use super::random;

/// A Cluster places a key by the text in its braces. Each of these hashes to the middle of another
/// sixteenth of the slots, so that nodes with equal ranges get equal shares of the lanes.
const TAGS: [&str; LANES] = [
    "ma", "qp", "dj", "wz", "lg", "pv", "uh", "iy", "ly", "ph", "uv", "yc", "rz", "qn", "dt", "ha",
];

/// After this long, another round may take a lock.
const LOCK_TERM: Duration = Duration::from_secs(1);
/// The lock's key expires later than that, so that a slow round succeeds if no other wants the lane.
const LOCK_LIFE: Duration = Duration::from_secs(30);
/// How long a round waits for the lock.
const LOCK_PATIENCE: Duration = Duration::from_secs(3);
pub(crate) const LOCK_RETRY: Duration = Duration::from_millis(2);

/// KEYS: the lock, then what to read. ARGV: the round's token or nothing, the lock's life, its term.
const READ: &str = "\
if ARGV[1] ~= '' then
  local age = ARGV[2] - redis.call('PTTL', KEYS[1])
  if age < tonumber(ARGV[3]) and redis.call('GET', KEYS[1]) ~= ARGV[1] then return false end
  redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
end
local values = {}
for i = 2, #KEYS do values[i - 1] = redis.call('GET', KEYS[i]) or '' end
return {redis.call('TIME'), values}";

/// KEYS: the lock, then what to write. ARGV: the round's token, then each value and its life.
const COMMIT: &str = "\
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
for i = 2, #KEYS do redis.call('SET', KEYS[i], ARGV[2 * i - 2], 'PX', ARGV[2 * i - 1]) end
return redis.call('DEL', KEYS[1])";

/// KEYS: a key that never exists. Redis refuses this wherever it would
/// refuse a write, yet it changes nothing, and so reaches neither replicas nor the disk.
const PROBE: &str = "redis.call('SET', KEYS[1], '', 'XX') return 1";

/// Redis's time in seconds and microseconds, and the values.
type Values = ((u64, u64), Vec<Vec<u8>>);

pub(crate) struct RedisLane {
    connector: Arc<Connector>,
    prefix: String,
    connection: Option<Connection>,
    /// The random value with which the latest round took the lock.
    token: [u8; 16],
}

impl RedisLane {
    pub(crate) fn new(connector: Arc<Connector>, fleet: u64, lane: usize) -> Self {
        Self {
            connector,
            prefix: format!("ratewall:1:{fleet:016x}:{{{}}}:", TAGS[lane]),
            connection: None,
            token: [0; 16],
        }
    }

    /// Connects anew, and checks that the lane can be locked and written.
    pub(crate) async fn recover(&mut self) -> Result<()> {
        match (self.connector.connect().await, &self.connection) {
            (Ok(connection), _) => self.connection = Some(connection),
            // The old connection knows nodes that the command line does not name.
            (Err(_), Some(Connection::Cluster(_))) => {}
            (Err(error), _) => return Err(error),
        }
        self.read(&[], true).await?;
        self.commit(Vec::new()).await
    }

    /// Checks that Redis would take a write. Reads alone succeed on a replica and on a full Redis.
    pub(crate) async fn probe(&mut self) -> Result<()> {
        let (mut command, prefix) = (redis::cmd("EVAL"), &self.prefix);
        command.arg(PROBE).arg(1).arg(format!("{prefix}probe"));
        self.query(&command).await
    }

    fn script(&self, source: &str, items: impl ExactSizeIterator<Item = Item>) -> Cmd {
        let (mut command, prefix) = (redis::cmd("EVAL"), &self.prefix);
        command.arg(source).arg(1 + items.len());
        command.arg(format!("{prefix}lock"));
        for item in items {
            command.arg(match item {
                Item::Head => format!("{prefix}head"),
                Item::Board(number) => format!("{prefix}n{number:x}"),
                Item::Bucket(number) => format!("{prefix}t{number:x}"),
                Item::Sender(sender) => format!("{prefix}p{sender:x}"),
            });
        }
        command
    }

    async fn query<T: FromRedisValue>(&mut self, command: &Cmd) -> Result<T> {
        let connection = self.connection.as_mut().ok_or(anyhow!("not connected"))?;
        self.connector.ensure_current(connection)?;
        let answer = connection.query(command).await;
        answer.map_err(|error| anyhow!("{error}"))
    }
}

impl Storage for RedisLane {
    type Error = anyhow::Error;

    async fn read(&mut self, items: &[Item], lock: bool) -> Result<Read> {
        if lock {
            self.token = random()?;
        }
        let mut command = self.script(READ, items.iter().copied());
        command.arg(if lock { &self.token[..] } else { &[] });
        command.arg(LOCK_LIFE.as_millis() as u64);
        command.arg(LOCK_TERM.as_millis() as u64);
        let start = Instant::now();
        loop {
            if let Some((time, values)) = self.query::<Option<Values>>(&command).await? {
                ensure!(values.len() == items.len(), "the answer is not Redis's");
                let now = time.0.saturating_mul(SECOND).saturating_add(time.1);
                return Ok(Read { now, values });
            }
            ensure!(
                start.elapsed() < LOCK_PATIENCE,
                "other relays keep a lane busy"
            );
            tokio::time::sleep(LOCK_RETRY).await;
        }
    }

    async fn commit(&mut self, writes: Vec<Write>) -> Result<()> {
        let mut command = self.script(COMMIT, writes.iter().map(|write| write.item));
        command.arg(&self.token[..]);
        for write in writes {
            command.arg(write.value).arg(write.lifetime.div_ceil(1000));
        }
        let is_written: bool = self.query(&command).await?;
        ensure!(is_written, "a round took so long that it lost its lock");
        Ok(())
    }
}
