//! How much of its limit an instance has used, whether or not it is limited.

use super::policy::Policy;
use super::record::Record;
use super::shared::Unavailable;
use super::{Ledger, Store};
use crate::Micros;

/// How much one page of totals reads. A shard counts as 8, a record as 1, and a total as 16 more.
const WORK_IN_PAGE: usize = 5_000;

pub(crate) struct Usage {
    pub count: u64,
    /// The lowest limit that applied to its latest request.
    pub limit: u64,
    /// When its count next falls, or its ban ends. 0 if it has neither.
    pub resets_at: Micros,
    pub is_banned: bool,
    /// For a quota, its total in the period before this one.
    pub last_period: Option<u64>,
}

/// Some of a quota's keys, and the page that follows.
pub(crate) struct Totals {
    pub keys: Vec<(Vec<u8>, Usage)>,
    pub next_page: Option<u64>,
}

impl Usage {
    /// The record must have been advanced to `now`.
    fn of(record: &Record, policy: &Policy, now: Micros) -> Self {
        let (policy, window) = (record.listed_policy(policy), policy.window);
        let standing = record.standing(&policy);
        let last_period = record.last_period.map_or(0, |last| last.total);
        Self {
            count: standing.count,
            limit: policy.lowest(),
            resets_at: match standing.count {
                _ if window.calendar => window.after(window.stamp(now), 0),
                0 if !standing.banned => 0,
                _ => standing.clear_at,
            },
            is_banned: standing.banned,
            last_period: window.calendar.then_some(last_period),
        }
    }
}

impl Store {
    pub(crate) fn usage(
        &mut self,
        policy: &Policy,
        key: &[u8],
        now: Micros,
    ) -> Result<Usage, Unavailable> {
        let location = self.table.locate(policy.id, key)?;
        let record = self.count(now, &mut Ledger::default(), |counting| {
            counting.peek(policy, key, location)
        })?;
        Ok(Usage::of(&record, policy, now))
    }

    /// One page of a quota's keys. Pages count through the shards of all the web ACL's tables, from 0.
    pub(crate) fn totals(
        &mut self,
        policy: &Policy,
        page: u64,
        now: Micros,
    ) -> Result<Totals, Unavailable> {
        let (mut keys, mut work, mut table_start) = (Vec::new(), 0, 0);
        // A record that moves meanwhile goes to the present table, so that is read last.
        for table in self.table.all_tables()?.into_iter().rev() {
            for number in page.saturating_sub(table_start)..table.shards().into() {
                if work >= WORK_IN_PAGE {
                    let next_page = Some(table_start + number);
                    return Ok(Totals { keys, next_page });
                }
                work += 8;
                for stored in self.table.open(table, number as u32, now)?.shard.records() {
                    work += 1;
                    let Some(mut record) = Record::decode_if_identified(stored.bytes) else {
                        continue;
                    };
                    let listed = record.listed_key.take();
                    record.advance(policy.window, now);
                    if let Some(listed) =
                        listed.filter(|it| policy.ids().any(|id| id == it.policy_id))
                    {
                        work += 16;
                        keys.push((listed.key, Usage::of(&record, policy, now)));
                    }
                }
            }
            table_start += u64::from(table.shards());
        }
        Ok(Totals {
            keys,
            next_page: None,
        })
    }
}
