//! Counting across proxies: the proxy's side, and the messages. `docs/fleet.md` gives the design.
//!
//! A request is decided by the proxy's own table, as without a fleet. Each root also keeps a backlog
//! of what it counted. Ticks pass the backlogs through a queue to one elected root, which sends them
//! to a relay in batches, and merges the instance states in the replies into the table.
//!
//! The election and the queue belong to one web ACL in one fleet, since plugins that share a proxy's
//! data may be in different fleets, or in none.

mod address_bans;
mod backlog;
mod instance_state;
mod key;
pub(crate) mod protocol;
mod relay_client;
mod restore;
mod sync_state;
mod update_encoding;

use std::any::Any;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use crate::Micros;
use crate::store::lease::Lease;
use crate::store::location::Location;
use crate::store::replication::{Change, Replicator, Update};
use crate::store::{MESSAGES_PER_TICK, Policy, PolicyOptions, Shared, Store, Unavailable};
use address_bans::Outbox;
use backlog::Backlog;
pub use key::{FleetKey, LEAST_KEY_BYTES, Nonce};
pub use protocol::{
    Batch, Call, Clock, Cursor, LaneCall, LaneReply, MAX_CALL_BYTES, MAX_REPLY_BYTES, Reply,
    SYNC_PATH, Unreadable,
};
use relay_client::CallState;
pub use relay_client::{CALL_TIMEOUT, Failure};
use sync_state::StateKeys;

/// The instances of a fleet are divided into this many lanes, by their fingerprints. Each lane is in
/// one hash slot of a Redis Cluster, and is locked, counted and retried independently of the others.
pub const LANES: usize = 16;

const MESSAGE_VERSION: u8 = 1;
/// A longer key is not shared, so only the proxies that have seen it can list it.
const MAX_LISTED_KEY_BYTES: usize = 1024;

/// `Settings.Fleet`.
#[derive(Clone)]
pub struct Membership {
    /// The name of the Envoy cluster that leads to the relays.
    pub cluster: String,
    /// `None` if the key is to come from an environment variable that is not available. Counts are
    /// then not shared.
    pub key: Option<FleetKey>,
    /// Whether the web ACL runs in shadow.
    pub is_shadow: bool,
}

/// Figures for the metrics, since the last call of [`Store::take_fleet_health`].
#[derive(Clone, Copy, Debug, Default)]
pub struct FleetHealth {
    /// Calls that the relay served in full.
    pub syncs: u64,
    /// All other calls.
    pub failures: u64,
    /// Updates that were given up because the backlog was full.
    pub dropped: u64,
    /// Whether the latest call was served in full. `None` if no call has ended.
    pub is_connected: Option<bool>,
    /// How many updates wait for a batch. `None` unless this root is the one that calls the relay.
    pub backlog: Option<u64>,
}

/// One root's part in a fleet.
struct Fleet {
    cluster: String,
    key: FleetKey,
    /// Shared data, with the queue of updates for the elected root.
    shared: Rc<dyn Shared>,
    /// The same with the queue of version 0.1.0, which may hold updates after an upgrade.
    first_release_queue: Option<Rc<dyn Shared>>,
    state_keys: StateKeys,
    lease: Lease,
    is_elected: bool,
    call_state: CallState,
    backlog: Backlog,
    address_bans: Outbox,
    /// So that the updates of one rule share one copy of its policy. By id, and emptied at each tick.
    policies: BTreeMap<u64, Arc<Policy>>,
    /// The options of the web ACL's policies, by id. The policies in a relay's replies lack them.
    policy_options: BTreeMap<u64, Arc<PolicyOptions>>,
    health: FleetHealth,
}

impl Store {
    /// Shares this store's counts with a fleet. Call it before anything is counted. `with_queue`
    /// must return the store's shared data, with the queue of the given name.
    pub fn join_fleet(
        &mut self,
        fleet: &Membership,
        with_queue: impl Fn(String) -> Rc<dyn Shared>,
    ) {
        self.join_with_queues(fleet, |name, first_release_name| {
            (with_queue(name), Some(with_queue(first_release_name)))
        });
    }

    /// `open_queues` gets the names of the queue and of version 0.1.0's, and may leave out the second.
    pub(crate) fn join_with_queues(
        &mut self,
        fleet: &Membership,
        open_queues: impl FnOnce(String, String) -> (Rc<dyn Shared>, Option<Rc<dyn Shared>>),
    ) {
        let Some(key) = fleet.key.clone() else {
            return;
        };
        // Version 0.1.0 named these after the table's size, and so left its unsent updates behind
        // when `MaxInstances` changed.
        let (id, cluster) = (key.id(), &fleet.cluster);
        let (web_acl, size) = (self.table.owner().name_hash, self.table.id.code());
        let prefix = format!("ratewall/1/fleet/{id:016x}/{web_acl:016x}/{cluster}");
        let first_release_prefix = format!("ratewall/1/fleet/{id:016x}/{size}/{cluster}");
        let (shared, first_release_queue) = open_queues(
            format!("{prefix}/updates"),
            format!("{first_release_prefix}/updates"),
        );
        self.table.use_hash_key(key.hash_key);
        self.replicator = Some(Box::new(Fleet {
            cluster: cluster.clone(),
            key,
            shared,
            first_release_queue,
            state_keys: StateKeys {
                current: format!("{prefix}/state"),
                first_release: format!("{first_release_prefix}/outbox"),
            },
            lease: Lease::at(format!("{prefix}/lease")),
            is_elected: false,
            call_state: CallState::Idle,
            backlog: Backlog::default(),
            address_bans: Outbox::new(self.address_bans.twin(), fleet.is_shadow),
            policies: BTreeMap::new(),
            policy_options: BTreeMap::new(),
            health: FleetHealth::default(),
        }));
    }

    /// Tells the fleet of a rule, so that what other proxies report of it is merged with its options.
    pub(crate) fn register_policy(&mut self, policy: &Policy) {
        if let (Some(fleet), Some(options)) = (as_fleet(&mut self.replicator), &policy.options) {
            fleet.policy_options.insert(policy.id, options.clone());
        }
    }

    /// Call this after each tick. Returns the body to post to the relay, if this root should call
    /// it now. Pass the outcome to [`Store::take_answer`].
    pub fn call_relay(&mut self, now: Micros) -> Option<Vec<u8>> {
        let fleet = as_fleet(&mut self.replicator)?;
        fleet.start_call(&mut self.table, now).ok()?
    }

    /// Takes in the body of the relay's reply, or the reason why there is none.
    pub fn take_answer(&mut self, answer: Result<&[u8], Failure>, now: Micros) {
        if let Some(fleet) = as_fleet(&mut self.replicator) {
            // After a failure the stored state is unchanged, so the next call asks for the same again.
            let _ = fleet.finish_call(&mut self.table, answer, now);
        }
    }

    /// Returns the figures, and sets the counters to zero. `None` without a fleet.
    pub fn take_fleet_health(&mut self) -> Option<FleetHealth> {
        let fleet = as_fleet(&mut self.replicator)?;
        Some(FleetHealth {
            dropped: std::mem::take(&mut fleet.backlog.dropped),
            backlog: fleet.is_elected.then(|| fleet.backlog.len() as u64),
            ..std::mem::take(&mut fleet.health)
        })
    }
}

fn as_fleet(replicator: &mut Option<Box<dyn Replicator>>) -> Option<&mut Fleet> {
    let replicator: &mut dyn Any = replicator.as_deref_mut()?;
    replicator.downcast_mut()
}

impl Replicator for Fleet {
    fn prepare(
        &mut self,
        policy: &Policy,
        location: Location,
        at: Micros,
        mut change: Change,
    ) -> Option<Update> {
        if let Change::ListedKey(key) = &mut change {
            let mut nonce = Nonce::default();
            if key.len() > MAX_LISTED_KEY_BYTES || self.shared.fill_random(&mut nonce).is_err() {
                return None;
            }
            let purpose = instance_state::listed_key_purpose(location);
            *key = self.key.seal(&nonce, &purpose, key);
        }
        // A relay remembers a release for as long as the policy's bans can last.
        let for_relay = policy.for_relay().filter(|_| change != Change::Release);
        let policy = for_relay.as_ref().unwrap_or(policy);
        let copy = || Arc::new(policy.clone());
        let known = self.policies.entry(policy.id).or_insert_with(copy);
        if **known != *policy {
            *known = copy();
        }
        Some(Update {
            policy: known.clone(),
            location,
            at,
            change,
        })
    }

    fn submit(&mut self, update: Update) {
        self.backlog.add(update);
    }

    fn tick(&mut self, now: Micros) -> Result<(), Unavailable> {
        self.policies.clear();
        let claimed = self.lease.claim(&*self.shared, now);
        self.is_elected = claimed == Ok(true);
        if !claimed? {
            return self.enqueue_backlog();
        }
        for queue in self.first_release_queue.iter().chain([&self.shared]) {
            for _ in 0..MESSAGES_PER_TICK {
                let Some(message) = queue.dequeue()? else {
                    break;
                };
                let updates = message.strip_prefix(&[MESSAGE_VERSION]).unwrap_or_default();
                Update::decode_all(updates).for_each(|update| self.backlog.add(update));
            }
        }
        Ok(())
    }

    /// A call in progress ends with its root. The next elected root finds its batches in shared data.
    fn leave(&mut self) -> Result<(), Unavailable> {
        self.is_elected = false;
        self.enqueue_backlog()?;
        self.lease.resign(&*self.shared)
    }
}

impl Fleet {
    /// Passes the backlog to the elected root. The queue stays bounded, because that root was alive
    /// within the lease's term, and it empties the queue whether or not the relay answers.
    fn enqueue_backlog(&mut self) -> Result<(), Unavailable> {
        let count = self.backlog.len() as u64;
        if count == 0 {
            return Ok(());
        }
        let message = [vec![MESSAGE_VERSION], self.backlog.take_all()].concat();
        let sent = self.shared.enqueue(&message);
        sent.inspect_err(|_| self.backlog.dropped += count)
    }
}
