//! Moves limited and banned instances from a rule's former ids to its present one.
//!
//! Any record moves when its client returns. But the next edit of the rule changes its former ids,
//! so the sweep moves those whose loss would free somebody.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::policy::Policy;
use super::record::Record;
use super::shard::Shard;

/// The present id for each former one.
#[derive(Clone, Default)]
pub(super) struct Renames(Rc<BTreeMap<u64, u64>>);

impl Renames {
    pub(super) fn add(&mut self, policy: &Policy) {
        for former in policy.ids().skip(1) {
            Rc::make_mut(&mut self.0).insert(former, policy.id);
        }
    }

    /// Returns whether the shard has changed.
    pub(super) fn apply_to(&self, shard: &mut Shard) -> bool {
        if self.0.is_empty() {
            return false;
        }
        let moves = Vec::from_iter(shard.records().filter_map(|stored| {
            let mut record = Record::decode_if_identified(stored.bytes)?;
            let listed = record.listed_key.as_mut()?;
            let id = *self.0.get(&listed.policy_id)?;
            let new = stored.fingerprint ^ std::mem::replace(&mut listed.policy_id, id) ^ id;
            record.identity.iter_mut().for_each(|it| it.policy.id = id);
            // The earlier configuration's requests could never give their places back.
            record.in_flight = Default::default();
            shard
                .find(new)
                .is_none()
                .then(|| (stored.fingerprint, new, stored.retention, record.encode()))
        }));
        for (old, new, retention, bytes) in &moves {
            shard.remove(*old);
            shard.put(*new, *retention, bytes);
        }
        !moves.is_empty()
    }
}
