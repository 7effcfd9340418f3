//! What the store reports to a fleet. [`crate::fleet`] implements [`Replicator`].

use std::any::Any;
use std::sync::Arc;

use super::ban::Ban;
use super::charge::Amount;
use super::location::Location;
use super::policy::Policy;
use super::shared::Unavailable;
use crate::Micros;

/// One change to one instance. It carries its policy, so that neither the relay nor the root that
/// calls it needs the configuration.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Update {
    pub(crate) policy: Arc<Policy>,
    pub(crate) location: Location,
    /// By the proxy's clock. For several requests, the time of the first.
    pub(crate) at: Micros,
    pub(crate) change: Change,
}

/// What happened to an instance.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Change {
    Requests(u64),
    /// The hash of a distinct value.
    Value(u64),
    Ban {
        length: Micros,
        limit: u64,
        count: u64,
    },
    Release,
    /// The key of an instance that has been acted on, so that every proxy can list it. In an
    /// [`Update`] it is encrypted.
    ListedKey(Vec<u8>),
}

impl Change {
    /// The changes that add this amount.
    pub(super) fn counts(amount: &Amount) -> Vec<Self> {
        match amount {
            Amount::Requests(0) => Vec::new(),
            Amount::Requests(requests) => vec![Self::Requests(*requests)],
            Amount::Values(hashes) => hashes.iter().copied().map(Self::Value).collect(),
        }
    }

    pub(crate) fn ban(ban: Ban) -> Self {
        Self::Ban {
            length: ban.length(),
            limit: ban.limit,
            count: ban.count,
        }
    }
}

/// Passes a store's changes on to other proxies.
pub(crate) trait Replicator: Any {
    /// Builds an update without sending it, since the write that it reports may still fail.
    /// `None` if the change cannot be shared.
    fn prepare(
        &mut self,
        policy: &Policy,
        location: Location,
        at: Micros,
        change: Change,
    ) -> Option<Update>;

    /// Queues an update for sending.
    fn submit(&mut self, update: Update);

    /// Prepares and submits an update.
    fn report(&mut self, policy: &Policy, location: Location, at: Micros, change: Change) {
        if let Some(update) = self.prepare(policy, location, at, change) {
            self.submit(update);
        }
    }

    /// Every submitted change must be in the table by now. Otherwise it could come back from the
    /// fleet first, and be counted twice.
    fn tick(&mut self, now: Micros) -> Result<(), Unavailable>;

    /// Passes the unsent updates to another root, before this one is deleted.
    fn leave(&mut self) -> Result<(), Unavailable>;
}
