//! When Redis has lost data, the proxies send it their bans and releases again.

use super::Fleet;
use crate::Micros;
use crate::store::location::Location;
use crate::store::record::Record;
use crate::store::replication::{Change, Replicator};
use crate::store::table::Table;
use crate::store::{Policy, Threshold, Unavailable};

/// At this rate, a table of the default size takes 64 calls.
const SHARDS_PER_CALL: usize = 256;

impl Fleet {
    /// Adds the bans and releases of some shards to the backlog. `first` counts through the shards of
    /// all the web ACL's tables. Returns where to go on, or `None` at the end.
    pub(super) fn restore(
        &mut self,
        table: &mut Table,
        first: u32,
        now: Micros,
    ) -> Result<Option<u32>, Unavailable> {
        let (mut next, mut table_start, mut visited) = (first, 0_u32, 0);
        for table_id in table.all_tables()? {
            for number in next.saturating_sub(table_start)..table_id.shards() {
                if visited == SHARDS_PER_CALL || !self.backlog.has_room_for_priority_updates() {
                    return Ok(Some(next));
                }
                for stored in table.open(table_id, number, now)?.shard.records() {
                    if let Some(record) = Record::decode_if_identified(stored.bytes) {
                        self.restore_instance(table, stored.fingerprint, record, now)?;
                    }
                }
                (next, visited) = (next.saturating_add(1), visited + 1);
            }
            table_start = table_start.saturating_add(table_id.shards());
        }
        Ok(None)
    }

    fn restore_instance(
        &mut self,
        table: &mut Table,
        fingerprint: u64,
        record: Record,
        now: Micros,
    ) -> Result<(), Unavailable> {
        let Some((policy, location)) = identify(table, fingerprint, &record)? else {
            return Ok(());
        };
        if let Some(release) = record.release.filter(|release| release.until > now) {
            self.report(&policy, location, release.at, Change::Release);
        }
        if let Some(ban) = record.ban.filter(|ban| ban.until > now) {
            self.report(&policy, location, ban.since, Change::ban(ban));
            if let Some(listed) = record.listed_key {
                self.report(&policy, location, now, Change::ListedKey(listed.key));
            }
        }
        Ok(())
    }
}

/// The policy and the location to send. `None` if the record has nothing for this fleet.
fn identify(
    table: &mut Table,
    fingerprint: u64,
    record: &Record,
) -> Result<Option<(Policy, Location)>, Unavailable> {
    if let Some(identity) = &record.identity {
        let location = Location {
            shard_hash: identity.shard_hash,
            fingerprint,
        };
        return Ok(Some((identity.policy.clone(), location)));
    }
    let (Some(ban), Some(listed)) = (record.ban, &record.listed_key) else {
        return Ok(None);
    };
    let location = table.locate(listed.policy_id, &listed.key)?;
    let policy = Policy {
        id: listed.policy_id,
        window: listed.window,
        thresholds: vec![Threshold {
            limit: ban.limit,
            ban_seconds: None,
        }],
        options: None,
    };
    // Another fingerprint means that the record was stored outside this fleet.
    Ok((location.fingerprint == fingerprint).then_some((policy, location)))
}
