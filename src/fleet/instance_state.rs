//! The fleet's state of one instance, as a reply carries it, and how a proxy merges it into its own.

use super::key::FleetKey;
use super::protocol::Clock;
use crate::Micros;
use crate::store::location::{Location, TableId};
use crate::store::record::{Identity, ListedKey, Record};
use crate::store::table::Table;
use crate::store::window::MAX_LAG;
use crate::store::{Ban, Policy, Release, Unavailable};
use crate::wire;

/// The associated data for encrypting a listed key, so that it decrypts only for its own instance.
pub(super) fn listed_key_purpose(location: Location) -> [u8; 8] {
    location.fingerprint.to_le_bytes()
}

/// On the wire it is `reset_through` or 0, the length of the rest, the policy, the location and the record.
pub(super) struct InstanceState {
    /// Counts and bans up to this time no longer hold, because of a release or the end of a ban.
    reset_through: Option<Micros>,
    pub(super) policy: Policy,
    pub(super) location: Location,
    /// Its listed key is encrypted.
    record: Record,
}

/// What the states of one lane's reply are merged with. See [`super::LANES`].
pub(super) struct Merge<'a> {
    pub(super) key: &'a FleetKey,
    pub(super) clock: Clock,
    /// Whether Redis is known to have lost data, which this proxy is still writing back.
    pub(super) is_restoring: bool,
}

impl InstanceState {
    /// Skips a state that it cannot read.
    pub(super) fn decode_all(mut bytes: &[u8]) -> impl Iterator<Item = Self> {
        let framed = move || Some((wire::take(&mut bytes)?, wire::take_bytes(&mut bytes)?));
        std::iter::from_fn(framed).filter_map(|(reset_through, mut body)| {
            Some(Self {
                reset_through: Some(reset_through).filter(|time| *time > 0),
                policy: Policy::decode(&mut body)?,
                location: Location::decode(&mut body)?,
                record: Record::decode(body)?,
            })
        })
    }

    /// Merges the state into the proxy's record. Merging the same state again changes nothing.
    ///
    /// Returns a release that the relay must be told of again, because it still has the ban.
    pub(super) fn merge(
        &mut self,
        table: &mut Table,
        merge: &Merge,
    ) -> Result<Option<Release>, Unavailable> {
        self.translate(merge.clock);
        // After `MaxInstances` has changed, the record stays in its old table until its client returns.
        let (mut is_in_former_table, mut missed_release) = (false, None);
        for former in table.former_tables() {
            is_in_former_table |=
                self.merge_in(table, former, false, merge, &mut missed_release)?;
        }
        self.merge_in(
            table,
            table.id,
            !is_in_former_table,
            merge,
            &mut missed_release,
        )?;
        Ok(missed_release)
    }

    /// The record by the proxy's clock, and its listed key.
    pub(super) fn into_record_and_key(mut self, merge: &Merge) -> Option<(Record, Vec<u8>)> {
        self.translate(merge.clock);
        let sealed = self.record.listed_key.take()?.key;
        let key = merge
            .key
            .open(&listed_key_purpose(self.location), &sealed)?;
        Some((self.record, key))
    }

    /// Merges the state in one table, and returns whether that had a record of the instance.
    fn merge_in(
        &self,
        table: &mut Table,
        table_id: TableId,
        may_create: bool,
        merge: &Merge,
        missed_release: &mut Option<Release>,
    ) -> Result<bool, Unavailable> {
        let (fingerprint, now) = (self.location.fingerprint, merge.clock.received);
        let (window, mut was_there) = (self.policy.window, false);
        table.edit(table_id, self.location.shard_hash, now, |shard| {
            let stored = shard.find(fingerprint);
            let stored = stored.and_then(|stored| Record::decode(stored.bytes));
            was_there = stored.is_some();
            let Some(mut record) = stored.or_else(|| may_create.then(Record::default)) else {
                return false;
            };
            record.advance(window, now);
            let before = record.clone();
            *missed_release = self.merge_into(&mut record, merge).or(*missed_release);
            if record == before {
                return false;
            }
            if record.is_empty() {
                return shard.remove(fingerprint);
            }
            let retention = record.retention(window, self.policy.eviction_limit());
            shard.put(fingerprint, retention, &record.encode());
            true
        })?;
        Ok(was_there)
    }

    /// Converts its times to the proxy's clock, rounding each in the client's favour.
    fn translate(&mut self, clock: Clock) {
        let earliest = |time| clock.earliest_here(time);
        let latest = |time| clock.latest_here(time);
        self.reset_through = self.reset_through.map(latest);
        self.record
            .tally
            .convert_clock(self.policy.window, earliest);
        if let Some(ban) = &mut self.record.ban {
            (ban.since, ban.until) = (earliest(ban.since), earliest(ban.until));
        }
        if let Some(release) = &mut self.record.release {
            (release.at, release.until) = (latest(release.at), latest(release.until));
        }
    }

    /// Returns the proxy's release, if this state has a ban that it ended.
    fn merge_into(&self, record: &mut Record, merge: &Merge) -> Option<Release> {
        let Clock { sent, received, .. } = merge.clock;
        let unknown_to_fleet = record.release.filter(|ours| {
            let theirs = self.record.release;
            theirs.is_none_or(|theirs| is_clearly_later(ours.at, theirs.at))
        });
        self.apply_resets(record, received);

        let fleet_ban = self.record.ban.filter(|ban| ban.until > received);
        if let (Some(ban), Some(release)) = (fleet_ban, unknown_to_fleet)
            && ban.since <= release.at
        {
            return Some(release);
        }
        // Taking the fleet's ban leaves our counts in place. During a roll-out our rule may lack that ban's tier, and then goes on counting.
        if let Some(ban) =
            fleet_ban.filter(|theirs| record.ban.is_none_or(|ours| outranks(*theirs, ours)))
        {
            record.set_ban(&self.policy, ban);
        }
        // In these three cases the fleet's counts are from before the instance last started from zero.
        let fleet_lacks_our_release = merge.is_restoring && unknown_to_fleet.is_some();
        let fleet_lacks_our_ban = record.ban.is_some() && fleet_ban.is_none();
        let fleet_ban_has_ended = self.record.ban.is_some() && fleet_ban.is_none();
        if !(fleet_lacks_our_release || fleet_lacks_our_ban || fleet_ban_has_ended) {
            let (tally, round_trip) = (self.record.tally.clone(), received.saturating_sub(sent));
            (record.tally).merge(tally, &self.policy, received, round_trip);
        }
        if self.policy.window.calendar {
            let mut theirs = self.record.clone();
            theirs.close_period(self.policy.window, received);
            record.last_period = record.last_period.max(theirs.last_period);
        }
        self.identify(record, merge.key);
        None
    }

    /// Removes the ban and the counts that the fleet has released, or that an ended ban has reset.
    fn apply_resets(&self, record: &mut Record, now: Micros) {
        if let Some(release) = self.record.release.filter(|release| release.until > now)
            && (record.release).is_none_or(|ours| is_clearly_later(release.at, ours.at))
        {
            record.ban.take_if(|ban| ban.since <= release.at);
            record.last_ban.take_if(|_| record.ban.is_none());
            record.remember_release(release);
        }
        if let Some(time) = self.reset_through {
            record.ban.take_if(|ban| ban.since <= time);
            record.tally.forget_through(self.policy.window, time);
        }
    }

    /// Stores what is needed to list the instance, and to write it back if Redis loses it.
    fn identify(&self, record: &mut Record, key: &FleetKey) {
        if record.ban.is_none()
            && !self.policy.window.calendar
            && record.listed_standing(&self.policy).passed.is_none()
        {
            record.listed_key = None;
        } else if let (None, Some(sealed)) = (&record.listed_key, &self.record.listed_key) {
            let opened = key.open(&listed_key_purpose(self.location), &sealed.key);
            record.listed_key = opened.map(|key| ListedKey::new(&self.policy, key));
        }
        let has_ban_without_key = record.ban.is_some() && record.listed_key.is_none();
        let is_needed =
            has_ban_without_key || self.policy.has_varying_limits() || record.release.is_some();
        record.identity = is_needed.then(|| Identity::new(&self.policy, self.location));
    }
}

/// Whether the fleet's ban is a higher or a later one than ours. A proxy keeps its own copy of the
/// same ban, whose end it knows exactly.
fn outranks(theirs: Ban, ours: Ban) -> bool {
    theirs.limit > ours.limit || is_clearly_later(theirs.until, ours.until)
}

/// Whether `time` is after `other` by more than converting between clocks can explain.
fn is_clearly_later(time: Micros, other: Micros) -> bool {
    time > other.saturating_add(MAX_LAG)
}
