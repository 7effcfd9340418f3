//! Elects one root, among all workers and configurations, for work that only one should do.

use super::shared::{Shared, Unavailable};
use super::window::MAX_LAG;
use crate::wire;
use crate::{Micros, SECOND};

/// Any root may die. This long after the holder last renewed the lease, another can take it.
const TERM: Micros = SECOND;

/// One root's side of an election.
pub(crate) struct Lease {
    key: String,
    /// This root's random id, drawn at its first claim.
    candidate: Option<u64>,
}

impl Lease {
    pub(crate) fn at(key: String) -> Self {
        Self {
            key,
            candidate: None,
        }
    }

    /// Renews the lease, or takes it if it has expired. Returns whether this root holds it. If not,
    /// the holder is a root that was alive within the last [`TERM`].
    pub(crate) fn claim(&mut self, shared: &dyn Shared, now: Micros) -> Result<bool, Unavailable> {
        let me = match self.candidate {
            Some(me) => me,
            None => *self.candidate.insert(shared.random_number()?),
        };
        let lease = shared.update(&self.key, |lease| {
            let is_anothers = decode(lease).is_some_and(|(holder, renewed)| {
                let is_current = renewed <= now.saturating_add(MAX_LAG) && now < renewed + TERM;
                holder != me && is_current
            });
            (!is_anothers).then(|| [me, now].map(u64::to_le_bytes).concat())
        })?;
        Ok(decode(&lease).is_some_and(|(holder, _)| holder == me))
    }

    /// Lets another root take over at its next tick.
    pub(crate) fn resign(&mut self, shared: &dyn Shared) -> Result<(), Unavailable> {
        let Some(me) = self.candidate else {
            return Ok(());
        };
        let is_mine = |lease: &[u8]| decode(lease).is_some_and(|(holder, _)| holder == me);
        shared.update(&self.key, |lease| is_mine(lease).then(|| vec![0]))?;
        Ok(())
    }
}

/// The holder, and when it last renewed.
fn decode(mut lease: &[u8]) -> Option<(u64, Micros)> {
    Some((wire::take_hash(&mut lease)?, wire::take_hash(&mut lease)?))
}
