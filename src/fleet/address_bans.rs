//! Address bans across a fleet.
//!
//! To a relay, an address ban is the ban of an instance of [`POLICY_ID`], and lifting it is a
//! release. The instance's listed key, which is encrypted, holds the network and the reason.

use ipnet::IpNet;

use super::instance_state::{InstanceState, Merge};
use super::{Fleet, as_fleet};
use crate::Micros;
use crate::store::address_bans::{AddressBan, AddressBans, SEGMENTS, key_of, network_of};
use crate::store::replication::{Change, Replicator};
use crate::store::table::Table;
use crate::store::{Policy, Store, Unavailable};
use crate::wire;

pub(super) const POLICY_ID: u64 = u64::from_be_bytes(*b"addr/ban");
const SEGMENTS_PER_CALL: u32 = 32;

/// The elected root's walk through the list, which sends what the fleet may lack.
pub(super) struct Outbox {
    list: AddressBans,
    /// A web ACL in shadow takes the fleet's bans, and gives it none.
    is_muted: bool,
    changes_seen: u64,
    next_segment: u32,
    segments_left: u32,
    /// How many more segments are sent whole, because Redis has lost data.
    segments_to_repeat: u32,
}

impl Outbox {
    pub(super) fn new(list: AddressBans, is_muted: bool) -> Self {
        Self {
            list,
            is_muted,
            changes_seen: 0,
            next_segment: 0,
            segments_left: 0,
            segments_to_repeat: 0,
        }
    }

    pub(super) fn repeat_all(&mut self) {
        (self.changes_seen, self.segments_to_repeat) = (0, SEGMENTS);
    }

    /// Puts what the fleet says of some networks into the list.
    pub(super) fn merge(
        &mut self,
        states: Vec<InstanceState>,
        merge: &Merge,
    ) -> Result<(), Unavailable> {
        let (mut bans, mut lifted) = (Vec::new(), Vec::new());
        for state in states {
            let Some((record, listed)) = state.into_record_and_key(merge) else {
                continue;
            };
            let Some((network, reason)) = read_listed_key(&listed) else {
                continue;
            };
            // A ban that follows a release may be shorter than the one that was released.
            lifted.extend(record.release.map(|release| (network, release.at)));
            if let Some(ban) = record.ban.filter(|ban| ban.until > merge.clock.received) {
                let since = ban
                    .since
                    .max(record.release.map_or(0, |release| release.at + 1));
                bans.push(AddressBan {
                    is_unsent: false,
                    ..AddressBan::new(network, since, ban.until, reason, ban.is_by_operator())
                });
            }
        }
        if !lifted.is_empty() {
            self.list.lift(&lifted, false)?;
        }
        if !bans.is_empty() {
            self.list.add(&bans)?;
        }
        Ok(())
    }
}

fn read_listed_key(mut bytes: &[u8]) -> Option<(IpNet, &str)> {
    let network = network_of(wire::take_bytes(&mut bytes)?)?;
    Some((network, str::from_utf8(bytes).ok()?))
}

impl Store {
    /// Tells a fleet of these now. Otherwise it hears of them when the elected root's walk gets there.
    pub(crate) fn announce_address_bans(&mut self, bans: &[AddressBan]) {
        if let Some(fleet) = as_fleet(&mut self.replicator) {
            bans.iter()
                .for_each(|ban| fleet.announce(&mut self.table, ban));
        }
    }
}

impl Fleet {
    fn announce(&mut self, table: &mut Table, ban: &AddressBan) {
        let key = key_of(ban.network);
        let (Ok(location), false) = (table.locate(POLICY_ID, &key), self.address_bans.is_muted)
        else {
            return;
        };
        let (policy, mut listed) = (Policy::sliding(POLICY_ID, 60, 0), Vec::new());
        wire::put_bytes(&mut listed, &key);
        listed.extend(ban.reason.as_bytes());
        let change = if ban.is_lifted {
            Change::Release
        } else {
            Change::Ban {
                length: ban.until.saturating_sub(ban.since),
                limit: 0,
                count: (!ban.is_by_hand).into(),
            }
        };
        self.report(&policy, location, ban.since, Change::ListedKey(listed));
        self.report(&policy, location, ban.since, change);
    }

    /// Goes on with the walk, as far as the backlog has room.
    pub(super) fn send_address_bans(
        &mut self,
        table: &mut Table,
        now: Micros,
    ) -> Result<(), Unavailable> {
        let changes = self.address_bans.list.refresh()?;
        if changes != std::mem::replace(&mut self.address_bans.changes_seen, changes) {
            self.address_bans.segments_left = SEGMENTS;
        }
        for _ in 0..self.address_bans.segments_left.min(SEGMENTS_PER_CALL) {
            if !self.backlog.has_room_for_priority_updates() {
                break;
            }
            let (outbox, mut due) = (&mut self.address_bans, Vec::new());
            let repeats = outbox.segments_to_repeat > 0;
            outbox.list.tidy(outbox.next_segment, |bans| {
                let live = bans.iter().filter(|ban| ban.until > now);
                due = live
                    .filter(|ban| ban.is_unsent || repeats)
                    .cloned()
                    .collect();
                bans.iter_mut().for_each(|ban| ban.is_unsent = false);
            })?;
            outbox.next_segment = (outbox.next_segment + 1) % SEGMENTS;
            outbox.segments_left -= 1;
            outbox.segments_to_repeat = outbox.segments_to_repeat.saturating_sub(1);
            due.iter().for_each(|ban| self.announce(table, ban));
        }
        Ok(())
    }
}
