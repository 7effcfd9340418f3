//! The elected root's exchange with the relay: one call at a time, from a tick.

use std::fmt;

use super::instance_state::{InstanceState, Merge};
use super::key::Nonce;
use super::protocol::{Clock, LaneCall, Reply};
use super::sync_state::SyncState;
use super::{Fleet, LANES, address_bans};
use crate::store::Unavailable;
use crate::store::replication::{Change, Replicator};
use crate::store::table::Table;
use crate::{Micros, SECOND};

/// How long the host should wait for the relay.
pub const CALL_TIMEOUT: Micros = 2 * SECOND;
/// If the host has reported neither a reply nor a failure after this long, the call has failed.
const GIVE_UP: Micros = 5 * SECOND;
/// The pause after a failed call.
const RETRY_DELAY: Micros = SECOND / 2;
/// About 1,300 updates.
const BATCH_BYTES: usize = 24 << 10;

/// Why a call to the relay brought nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The host would not make the call.
    NotSent,
    /// The call was reset, or timed out.
    NoAnswer,
    /// The answer had this HTTP status, and not 200.
    Status(u16),
    /// The answer could not be decrypted or decoded.
    Unreadable,
    /// Some lanes were not served.
    Partial,
}

/// Where this root's latest call stands.
#[derive(Clone, Copy, Default)]
pub(super) enum CallState {
    #[default]
    Idle,
    /// It was sent at this time, with this nonce.
    Calling(Micros, Nonce),
    /// It failed at this time.
    Failed(Micros),
}

impl Fleet {
    /// Returns the body of the next call, if one is due.
    pub(super) fn start_call(
        &mut self,
        table: &mut Table,
        now: Micros,
    ) -> Result<Option<Vec<u8>>, Unavailable> {
        match self.call_state {
            _ if !self.is_elected => return Ok(None),
            CallState::Failed(at) if now.abs_diff(at) < RETRY_DELAY => return Ok(None),
            CallState::Calling(at, _) if now.abs_diff(at) < GIVE_UP => return Ok(None),
            CallState::Calling(..) => self.finish_call(table, Err(Failure::NoAnswer), now)?,
            CallState::Idle | CallState::Failed(_) => {}
        }
        let mut state = SyncState::read(&*self.shared, &self.state_keys)?;
        self.shared.fill_random(&mut state.nonce)?;
        if let Some(first) = state.restore_from {
            state.restore_from = self.restore(table, first, now)?;
        }
        self.send_address_bans(table, now)?;
        for (lane, LaneCall { batch, .. }) in state.call.lanes.iter_mut().enumerate() {
            if batch.updates.is_empty() {
                batch.updates = self.backlog.take(lane, BATCH_BYTES);
                batch.number = batch.number.saturating_add(1);
                batch.formed_at = now;
            }
        }
        // The state is written before the call is made, so that no other batch can get the same number.
        state.write(&*self.shared, &self.state_keys)?;
        self.call_state = CallState::Calling(now, state.nonce);
        Ok(Some(state.call.seal(&self.key, &state.nonce)))
    }

    /// Merges the reply into the table, or records the failure.
    pub(super) fn finish_call(
        &mut self,
        table: &mut Table,
        answer: Result<&[u8], Failure>,
        now: Micros,
    ) -> Result<(), Unavailable> {
        let CallState::Calling(sent, nonce) = std::mem::take(&mut self.call_state) else {
            return Ok(());
        };
        let mut state = SyncState::read(&*self.shared, &self.state_keys)?;
        // Another root has called since, or the clock has stepped: the next call asks again.
        let is_in_time = (sent..sent.saturating_add(GIVE_UP)).contains(&now);
        if state.nonce != nonce || answer.is_ok() && !is_in_time {
            return Ok(());
        }
        let open = |bytes| Reply::open(&self.key, &nonce, bytes).or(Err(Failure::Unreadable));
        let outcome = match answer.and_then(open) {
            Ok(reply) => self.merge_reply(table, &mut state, reply, sent, now)?,
            Err(failure) => {
                self.call_state = CallState::Failed(now);
                Err(failure)
            }
        };
        self.record_outcome(&mut state, outcome, now);
        state.write(&*self.shared, &self.state_keys)
    }

    fn merge_reply(
        &mut self,
        table: &mut Table,
        state: &mut SyncState,
        reply: Reply,
        sent: Micros,
        received: Micros,
    ) -> Result<Result<(), Failure>, Unavailable> {
        let (key, mut served) = (self.key.clone(), 0);
        for (lane, reply) in state.call.lanes.iter_mut().zip(reply.0) {
            let Some(reply) = reply else { continue };
            let has_redis_lost_data = ![0, reply.cursor.epoch].contains(&lane.cursor.epoch);
            if has_redis_lost_data {
                state.restore_from = Some(0);
                self.address_bans.repeat_all();
            }
            lane.clock = Clock {
                fleet: reply.now,
                sent,
                received,
            };
            let merge = Merge {
                key: &key,
                clock: lane.clock,
                is_restoring: state.restore_from.is_some(),
            };
            let (address_bans, instances): (Vec<_>, Vec<_>) =
                InstanceState::decode_all(&reply.notices)
                    .partition(|state| state.policy.id == address_bans::POLICY_ID);
            self.address_bans.merge(address_bans, &merge)?;
            for mut instance in instances {
                instance.policy.options = self.policy_options.get(&instance.policy.id).cloned();
                if let Some(release) = instance.merge(table, &merge)? {
                    self.report(
                        &instance.policy,
                        instance.location,
                        release.at,
                        Change::Release,
                    );
                }
            }
            lane.cursor = reply.cursor;
            if reply.is_counted {
                lane.batch.updates.clear();
            }
            served += 1;
        }
        Ok((served == LANES).then_some(()).ok_or(Failure::Partial))
    }

    /// Updates the metrics, and logs the start and the end of an outage.
    fn record_outcome(&mut self, state: &mut SyncState, outcome: Result<(), Failure>, now: Micros) {
        let cluster = &self.cluster;
        self.health.is_connected = Some(outcome.is_ok());
        match outcome {
            Ok(()) => {
                self.health.syncs += 1;
                if state.ends_outage() {
                    log::info!("ratewall: counts are shared again through the cluster {cluster}");
                }
            }
            Err(failure) => {
                self.health.failures += 1;
                if state.begins_outage(now) {
                    log::warn!(
                        "ratewall: counts are not shared through the cluster {cluster}: {failure}; \
                         this proxy goes on enforcing its own"
                    );
                }
            }
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::NotSent => "the proxy has no such cluster, or no healthy relay in it",
            Self::NoAnswer | Self::Status(504) => "the relay did not answer in time",
            Self::Status(401) => "the relay has another key",
            Self::Status(415) => "the relay has another version of the protocol",
            Self::Status(429) => "the relay is overloaded",
            Self::Status(502) => "the relay cannot reach Redis",
            Self::Status(503) => "the relay cannot be reached",
            Self::Status(status) => return write!(f, "the answer has the status {status}"),
            Self::Unreadable => "the answer does not come from a relay with this key",
            Self::Partial => "part of Redis is slow or out of the relay's reach",
        })
    }
}
