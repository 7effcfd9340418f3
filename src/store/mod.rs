//! Instances and their counts, shared by all workers of a proxy, in bounded memory.
//!
//! Each root context has a [`Store`] over the same [`Shared`] data. `docs/architecture.md`
//! describes the layout, and its glossary explains instance, shard, loan and tier.

pub(crate) mod address_bans;
mod awaited;
mod ban;
mod charge;
mod counting;
mod directory;
mod hang_ups;
mod hot;
mod in_flight;
#[cfg(feature = "tools")]
mod in_memory;
pub(crate) mod lease;
mod ledger;
mod limited;
pub(crate) mod location;
mod occupancy;
mod period;
mod places;
mod policy;
mod queue;
pub(crate) mod record;
mod renames;
pub(crate) mod replication;
mod saved;
pub(crate) mod shard;
mod shared;
mod shortcut;
mod sweep;
pub(crate) mod table;
pub(crate) mod tally;
mod usage;
pub(crate) mod window;

use std::rc::Rc;

use crate::Micros;
use address_bans::AddressBans;
pub(crate) use awaited::{AwaitedCount, Settlement};
pub(crate) use ban::{Ban, Escalation, Release};
pub(crate) use charge::{Charge, TierEffects, Timing};
pub(crate) use counting::Counting;
use directory::TableOwner;
#[cfg(feature = "tools")]
pub(crate) use hang_ups::HANG_UPS_PER_FAILURE;
use hot::{Delta, HotInstances};
#[cfg(feature = "tools")]
pub use in_memory::InMemory;
use lease::Lease;
pub use ledger::Ledger;
pub(crate) use limited::{Limited, Scan};
pub use period::Period;
pub(crate) use places::LEASE_SECONDS;
use places::Places;
pub use policy::Standing;
pub(crate) use policy::{Event, Policy, PolicyOptions, Threshold};
use record::Record;
use replication::Replicator;
pub(crate) use saved::LAYOUT_KEYS;
#[cfg(feature = "tools")]
pub(crate) use saved::Restoration;
pub use shared::{Entry, Shared, Unavailable};
use sweep::Sweep;
use table::Table;
pub(crate) use usage::Usage;
pub use window::Window;

/// How often the caller must call [`Store::tick`].
pub const TICK: Micros = 100_000;

const LEASE_KEY: &str = "ratewall/1/lease";
const MESSAGE_VERSION: u8 = 1;
/// Each root sends at most one message a tick, so reading this many empties a queue faster than it fills.
pub(crate) const MESSAGES_PER_TICK: usize = 4096;

/// One root context's access to the counts that all workers share.
pub struct Store {
    pub(crate) table: Table,
    pub(crate) address_bans: AddressBans,
    hot: HotInstances,
    places: Places,
    lease: Lease,
    sweep: Option<Sweep>,
    /// Present in a fleet.
    pub(crate) replicator: Option<Box<dyn Replicator>>,
}

/// Counters for the metrics, since the last call of [`Store::take_health`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Health {
    /// Instances that were forgotten because the table was full.
    pub evictions: u64,
    /// Shards and records that could not be decoded.
    pub damaged_shards: u64,
    /// Counts that were given up after too many failed compare-and-swaps.
    pub contention: u64,
    /// Messages with a worker's own counts that were put in the shared queue.
    pub queue_messages: u64,
}

impl Store {
    /// A store for the only web ACL that uses this shared data. See [`Store::for_web_acl`].
    pub fn new(shared: Rc<dyn Shared>, max_instances: u64) -> Self {
        Self::for_web_acl(shared, "", max_instances)
    }

    /// A store whose `max_instances` is not shared with other web ACLs in the same shared data.
    /// It reads and writes nothing until it first counts or ticks.
    pub fn for_web_acl(shared: Rc<dyn Shared>, name: &str, max_instances: u64) -> Self {
        Self {
            address_bans: AddressBans::new(shared.clone(), name),
            places: Places::default(),
            table: Table::new(shared, TableOwner::new(name, max_instances)),
            hot: HotInstances::default(),
            lease: Lease::at(LEASE_KEY.into()),
            sweep: None,
            replicator: None,
        }
    }

    /// Reports the requests that this worker counted by itself. The elected root also adds all
    /// workers' reports to the shards, and removes expired records.
    pub fn tick(&mut self, now: Micros) -> Result<(), Unavailable> {
        self.table.attach()?;
        let is_elected = self.lease.claim(&*self.table.shared, now);
        let deltas = self.hot.drain();
        // A queue grows without bound if its reader is dead, so it is used only while another root
        // holds the lease. In a fleet, counts must be in the table before the relay hears of them.
        let may_queue = is_elected == Ok(false) && self.replicator.is_none();
        if !may_queue || self.send(&deltas).is_err() {
            self.apply_deltas(deltas, now)?;
        }
        let replicator = self.replicator.as_mut();
        let replicated = replicator.map_or(Ok(()), |replicator| replicator.tick(now));
        self.table.refresh()?;
        self.places.renew(&mut self.table, now)?;
        self.address_bans.tick(now)?;
        let sweep = self.sweep.take();
        if is_elected? {
            self.receive(now)?;
            self.sweep = Sweep::step(sweep, &mut self.table, now)?;
        }
        replicated
    }

    /// Writes this root's unreported counts to shared data, and gives up its permits and leases.
    /// Call it before the root is deleted.
    pub fn leave(&mut self, now: Micros) -> Result<(), Unavailable> {
        let deltas = self.hot.drain();
        self.apply_deltas(deltas, now)?;
        self.table.permits.settle(&*self.table.shared)?;
        if let Some(replicator) = &mut self.replicator {
            replicator.leave()?;
        }
        self.lease.resign(&*self.table.shared)
    }

    /// Has the sweep move this rule's limited instances from its former ids.
    pub(crate) fn adopt_former_records(&mut self, policy: &Policy) {
        self.table.renames.add(policy);
    }

    pub(crate) fn shared(&self) -> &dyn Shared {
        &*self.table.shared
    }

    /// A secret key that all workers agree on, and in a fleet all proxies. It tells nothing about
    /// the key of another `purpose`, or about where instances are stored.
    pub(crate) fn derived_key(&mut self, purpose: &str) -> Result<[u8; 16], Unavailable> {
        // No instance's key starts with a NUL.
        let [low, high] = self.table.hash(&[b"\0", purpose.as_bytes()].concat())?;
        Ok((u128::from(high) << 64 | u128::from(low)).to_le_bytes())
    }

    /// Returns the counters, and sets them to zero.
    pub fn take_health(&mut self) -> Health {
        std::mem::take(&mut self.table.health)
    }

    /// How many instances this web ACL has in the whole proxy, as of the last tick.
    pub fn instances(&self) -> u64 {
        self.table.instances()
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
                self.apply_deltas(std::iter::from_fn(|| Delta::decode(&mut rest)), now)?;
            }
        }
        Ok(())
    }

    /// Drops the counts of an instance that has been evicted or released in the meantime.
    fn apply_deltas(
        &mut self,
        deltas: impl IntoIterator<Item = Delta>,
        now: Micros,
    ) -> Result<(), Unavailable> {
        for delta in deltas {
            let (table, location) = (delta.place.table, delta.place.location);
            self.table.edit(table, location.shard_hash, now, |shard| {
                let stored = shard.find(location.fingerprint);
                let record = stored.and_then(|stored| Record::decode(stored.bytes));
                let Some(mut record) = record.filter(Record::has_counts_or_ban) else {
                    return false;
                };
                record.advance(delta.window, now);
                delta.apply_to(&mut record);
                let retention = record.retention(delta.window, delta.lowest_limit);
                shard.put(location.fingerprint, retention, &record.encode());
                true
            })?;
        }
        Ok(())
    }
}
