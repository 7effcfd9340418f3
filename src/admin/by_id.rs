//! Finds a limited instance by its id. No index has ids, so the table is read a part at a time.

use super::job::{Job, Step, later};
use super::{Call, Failure, RateRule, Served};
use crate::Micros;
use crate::rate::key::InstanceKey;
use crate::store::Scan;

/// What to do with the instance, or without one if none has the id.
type Then = Box<dyn Fn(Step, &RateRule, Option<InstanceKey>) -> Result<String, Failure>>;

struct Search {
    /// See [`RateRule::position`].
    rule: usize,
    id: Vec<u8>,
    began: Micros,
    scan: Scan,
    then: Then,
}

impl Call<'_> {
    /// Runs `then` on the instance whose id `values` are. If they are no id, it runs at once, with none.
    pub(super) fn with_instance_by_id(
        &mut self,
        rule: &RateRule,
        values: &[Vec<u8>],
        then: Then,
    ) -> Result<Served, Failure> {
        let Some(id) = id_among(values) else {
            return then(self.step(), rule, None).map(Served::from);
        };
        Ok(later(Search {
            rule: rule.position(self.acl),
            id: id.into(),
            began: self.now,
            scan: self.store.begin_scan()?,
            then,
        }))
    }

    pub(super) fn step(&mut self) -> Step<'_> {
        Step {
            admin: self.admin,
            acl: self.acl,
            store: self.store,
            now: Some(self.now),
        }
    }
}

impl Job for Search {
    fn step(&mut self, step: Step) -> Result<Option<String>, Failure> {
        let rule = step.rule(self.rule)?;
        let is_last =
            step.store
                .continue_scan(&mut self.scan, &rule.statement.policy, self.began)?;
        let mut keys = std::iter::from_fn(|| self.scan.take_heaviest()).map(|limited| limited.key);
        let found = keys.find(|key| step.admin.instance_id(&rule, key).as_bytes() == self.id);
        if found.is_none() && !is_last {
            return Ok(None);
        }
        (self.then)(step, &rule, found.map(InstanceKey::from_bytes)).map(Some)
    }
}

/// The only value, if it has the form of an instance's id.
pub fn id_among(values: &[Vec<u8>]) -> Option<&[u8]> {
    match values {
        [id] if id.len() == 16 && id.iter().all(u8::is_ascii_hexdigit) => Some(id),
        _ => None,
    }
}
