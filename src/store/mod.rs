//! Instances and their counts, shared by all workers of a proxy, in bounded memory.
//!
//! Each root has a [`Store`] over the same [`Shared`] data. `docs/architecture.md` gives the layout.

mod census;
mod counting;
pub mod fleet;
mod hot;
mod lease;
mod ledger;
mod limited;
mod policy;
mod record;
mod shard;
mod shared;
mod sweep;
mod table;
mod tally;
mod window;
mod wire;

use std::rc::Rc;

use crate::Micros;
pub(crate) use counting::Counting;
use fleet::Fleet;
use hot::{Delta, HotInstances};
use lease::Lease;
pub use ledger::Ledger;
pub(crate) use limited::Limited;
pub use policy::Standing;
pub(crate) use policy::{Event, Policy, Threshold};
use record::Record;
pub use shared::{Entry, InMemory, Shared, Unavailable};
use sweep::Sweep;
use table::Table;
pub use window::Window;

/// How often a store expects [`Store::tick`].
pub const TICK: Micros = 100_000;

const LEASE_KEY: &str = "ratewall/1/lease";
const MESSAGE_VERSION: u8 = 1;
/// Each root sends one message a tick at most, so this drains the queue faster than it can fill.
const MESSAGES_PER_TICK: usize = 4096;

pub struct Store {
    table: Table,
    hot: HotInstances,
    lease: Lease,
    sweep: Option<Sweep>,
    fleet: Option<Fleet>,
}

/// What has happened since it was last asked for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Health {
    pub evictions: u64,
    pub damaged_shards: u64,
    /// Counts given up after too many lost writes.
    pub contention: u64,
    pub queue_messages: u64,
}

impl Store {
    /// Touches nothing shared until it first counts or ticks.
    pub fn new(shared: Rc<dyn Shared>, max_instances: u64) -> Self {
        Self {
            table: Table::new(shared, max_instances),
            hot: HotInstances::default(),
            lease: Lease::at(LEASE_KEY.into()),
            sweep: None,
            fleet: None,
        }
    }

    /// Reports this worker's own counts. The elected root also folds in everyone's, and sweeps.
    pub fn tick(&mut self, now: Micros) -> Result<(), Unavailable> {
        let is_elected = self.lease.claim(&*self.table.shared, now);
        let deltas = self.hot.drain();
        // A queue accepts messages for a dead reader without end, so they go only to one with a lease.
        // A fleet must not hear of counts before the table has them.
        if is_elected != Ok(false) || self.fleet.is_some() || self.send(&deltas).is_err() {
            self.fold(deltas, now)?;
        }
        let is_shared = self.fleet.as_mut().map_or(Ok(()), |fleet| fleet.tick(now));
        self.table.permits.settle(&*self.table.shared)?;
        let sweep = self.sweep.take();
        if is_elected? {
            self.receive(now)?;
            self.sweep = Sweep::step(sweep, &mut self.table, now)?;
        }
        is_shared
    }

    /// Hands back everything that this root holds, before it goes.
    pub fn leave(&mut self, now: Micros) -> Result<(), Unavailable> {
        let deltas = self.hot.drain();
        self.fold(deltas, now)?;
        self.table.permits.settle(&*self.table.shared)?;
        self.fleet.as_mut().map_or(Ok(()), Fleet::leave)?;
        self.lease.resign(&*self.table.shared)
    }

    pub(crate) fn shared(&self) -> &dyn Shared {
        &*self.table.shared
    }

    pub fn take_health(&mut self) -> Health {
        std::mem::take(&mut self.table.health)
    }

    /// The instances in the whole proxy, as of the last tick.
    pub fn instances(&self) -> u64 {
        self.table.permits.census.instances()
    }

    fn send(&mut self, deltas: &[Delta]) -> Result<(), Unavailable> {
        if !deltas.is_empty() {
            let mut message = vec![MESSAGE_VERSION];
            deltas.iter().for_each(|delta| delta.encode(&mut message));
            self.table.shared.enqueue(&message)?;
            self.table.health.queue_messages += 1;
        }
        Ok(())
    }

    fn receive(&mut self, now: Micros) -> Result<(), Unavailable> {
        for _ in 0..MESSAGES_PER_TICK {
            let Some(message) = self.table.shared.dequeue()? else {
                break;
            };
            if let Some(mut rest) = message.strip_prefix(&[MESSAGE_VERSION]) {
                self.fold(std::iter::from_fn(|| Delta::decode(&mut rest)), now)?;
            }
        }
        Ok(())
    }

    /// Counts for a record that has been evicted or released go with it.
    fn fold(
        &mut self,
        deltas: impl IntoIterator<Item = Delta>,
        now: Micros,
    ) -> Result<(), Unavailable> {
        for delta in deltas {
            let fingerprint = delta.location.fingerprint;
            self.table
                .edit(delta.size, delta.location.home, now, |shard| {
                    let stored = shard.find(fingerprint);
                    let Some(mut record) = stored.and_then(|it| Record::decode(it.bytes)) else {
                        return false;
                    };
                    record.advance(delta.window, now);
                    delta.fold_into(&mut record);
                    let rank = record.rank(delta.window, delta.lowest_limit);
                    shard.put(fingerprint, rank, &record.encode());
                    true
                })?;
        }
        Ok(())
    }
}
