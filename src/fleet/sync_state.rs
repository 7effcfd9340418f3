//! The state of the exchange with the relay. It is in shared data, so that whichever root is elected
//! next goes on where the last one stopped.

use super::key::Nonce;
use super::protocol::Call;
use crate::store::{Shared, Unavailable};
use crate::wire;
use crate::{Micros, SECOND};

const VERSION: u8 = 1;
/// A connection that keeps failing and recovering is logged no more often than this.
const WARNING_PERIOD: Micros = 10 * SECOND;

/// Where the state is in shared data.
pub(super) struct StateKeys {
    pub(super) current: String,
    /// Where version 0.1.0 kept it, in the same format.
    pub(super) first_release: String,
}

/// What must outlive the root that calls the relay.
#[derive(Default)]
pub(super) struct SyncState {
    /// The next call. It has the batches that the relay has not yet acknowledged.
    pub(super) call: Call,
    /// The nonce of the latest call. A reply to any other call is out of date.
    pub(super) nonce: Nonce,
    /// After Redis has lost data, the next shard to search for bans and releases.
    pub(super) restore_from: Option<u32>,
    is_outage_logged: bool,
    outage_logged_at: Micros,
    version: Option<u32>,
}

impl SyncState {
    /// Reads the stored state. If there is none, or it is damaged, the proxy becomes a new sender, so
    /// that the relay does not take its batches for repeats of earlier ones.
    pub(super) fn read(shared: &dyn Shared, keys: &StateKeys) -> Result<Self, Unavailable> {
        let entry = shared.get(&keys.current)?;
        let stored = match entry.version {
            Some(_) => Self::decode(&entry.value),
            None => Self::take_over(shared, &keys.first_release)?,
        };
        let mut state = match stored {
            Some(state) => state,
            None => {
                let (mut state, mut sender) = (Self::default(), [0; 8]);
                shared.fill_random(&mut sender)?;
                state.call.sender = u64::from_le_bytes(sender);
                state
            }
        };
        state.version = entry.version;
        Ok(state)
    }

    /// Takes the state that version 0.1.0 left, for its unacknowledged batches. It is removed there,
    /// since two web ACLs must not send under one sender's id.
    fn take_over(shared: &dyn Shared, key: &str) -> Result<Option<Self>, Unavailable> {
        let entry = shared.get(key)?;
        let Some(mut state) = Self::decode(&entry.value) else {
            return Ok(None);
        };
        // What it has read of the change logs may be in a table that another web ACL now owns.
        for lane in &mut state.call.lanes {
            lane.cursor.read = 0;
        }
        Ok(shared.swap(key, &[0], entry.version)?.then_some(state))
    }

    /// Fails if another root has written the state since this one read it.
    pub(super) fn write(&self, shared: &dyn Shared, keys: &StateKeys) -> Result<(), Unavailable> {
        let mut out = vec![VERSION, self.is_outage_logged.into()];
        out.extend(self.nonce);
        wire::put(&mut out, self.outage_logged_at);
        let restore_from = self.restore_from.map_or(0, |shard| u64::from(shard) + 1);
        wire::put(&mut out, restore_from);
        self.call.encode(&mut out);
        let is_written = shared.swap(&keys.current, &out, self.version)?;
        is_written.then_some(()).ok_or(Unavailable)
    }

    fn decode(mut bytes: &[u8]) -> Option<Self> {
        let bytes = &mut bytes;
        let [VERSION, is_outage_logged] = wire::take_array(bytes)? else {
            return None;
        };
        Some(Self {
            is_outage_logged: is_outage_logged != 0,
            nonce: wire::take_array(bytes)?,
            outage_logged_at: wire::take(bytes)?,
            restore_from: u32::try_from(wire::take(bytes)?).ok()?.checked_sub(1),
            call: Call::decode(bytes)?,
            version: None,
        })
    }

    /// Records a failed call. Returns whether to log it.
    pub(super) fn begins_outage(&mut self, now: Micros) -> bool {
        let is_due =
            !self.is_outage_logged && now.abs_diff(self.outage_logged_at) >= WARNING_PERIOD;
        if is_due {
            (self.is_outage_logged, self.outage_logged_at) = (true, now);
        }
        is_due
    }

    /// Records a successful call. Returns whether it ends an outage that was logged.
    pub(super) fn ends_outage(&mut self) -> bool {
        std::mem::take(&mut self.is_outage_logged)
    }
}
