//! Bans of whole addresses and ranges. They are apart from the table, so no flood evicts one and
//! no edit of the rules ends one.
//!
//! They are spread over [`SEGMENTS`] values of shared data by a hash of their network. A request is
//! looked up once for each prefix length in use, in the worker's own copies of the segments. A
//! worker drops those copies when it sees that the [`Head`] has changed.

mod ban;
mod head;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::rc::Rc;

use ipnet::IpNet;
use siphasher::sip::SipHasher13;

use super::lease::Lease;
use super::shared::{Shared, Unavailable};
use super::window::MAX_LAG;
use crate::Micros;
use crate::address::embedded::client_network;
use crate::wire;
pub(crate) use ban::{AddressBan, MAX_REASON_BYTES, key_of, network_of};
use head::{Census, Head};

pub(crate) const SEGMENTS: u32 = 4096;
/// Past these, a new ban of that kind is refused.
pub(crate) const MAX_BY_HAND: u64 = 120_000;
pub(crate) const MAX_BY_RULES: u64 = 100_000;
/// A sweep then takes 13 seconds.
const SEGMENTS_IN_TICK: u32 = 32;
const VERSION: u8 = 1;

/// One root's access to a list of address bans.
pub(crate) struct AddressBans {
    shared: Rc<dyn Shared>,
    /// The key of the head. Those of the segments start with it.
    key: String,
    /// `None` until it has been read.
    head: Option<Head>,
    copies: BTreeMap<u32, Vec<u8>>,
    /// Set if rules make bans, which must then hold on every worker from the next request.
    pub reads_head_for_each_request: bool,
    sweeper: Lease,
    /// The next segment, the head's `changes` at the start of the sweep, and what it has found.
    sweep: (u32, u64, Census),
}

/// What came of [`AddressBans::add`] for one ban.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Added {
    Yes,
    /// The network's ban already lasts as long, or has been lifted since.
    NoChange,
    NoRoom,
}

impl AddressBans {
    /// Lists with different names share nothing.
    pub(crate) fn new(shared: Rc<dyn Shared>, name: &str) -> Self {
        let name = SipHasher13::new().hash(name.as_bytes());
        Self::at(shared, format!("ratewall/1/address-bans/{name:x}"))
    }

    /// Another access to the same list.
    pub(crate) fn twin(&self) -> Self {
        Self::at(self.shared.clone(), self.key.clone())
    }

    fn at(shared: Rc<dyn Shared>, key: String) -> Self {
        Self {
            shared,
            sweeper: Lease::at(format!("{key}/lease")),
            key,
            head: None,
            copies: BTreeMap::new(),
            reads_head_for_each_request: false,
            sweep: Default::default(),
        }
    }

    /// Reads the head. Returns a number that rises with each change, or 0 if there has been none.
    pub(crate) fn refresh(&mut self) -> Result<u64, Unavailable> {
        let head = Head::decode(&self.shared.get(&self.key)?.value).unwrap_or_default();
        if self.head.as_ref() != Some(&head) {
            self.copies.clear();
        }
        Ok(self.head.insert(head).changes)
    }

    /// Whether there is no ban to look for. This is all that a request costs while there is none.
    pub(crate) fn is_empty(&mut self) -> bool {
        if self.head.is_none() || self.reads_head_for_each_request {
            // The host has counted a failure, and the earlier head still serves.
            let _ = self.refresh();
        }
        self.head.as_ref().is_none_or(|head| head.census.is_empty())
    }

    /// Of the bans that cover this client, the one that ends last.
    #[inline(never)]
    pub(crate) fn find(&mut self, client: IpAddr, now: Micros) -> Option<AddressBan> {
        let head = self.head.as_ref()?;
        // Rules count the client of a tunnel as the IPv4 address at its end.
        let tunnel =
            Some(client_network(client, 64).0).filter(|it| it.is_ipv4() && client.is_ipv6());
        let networks = [client].into_iter().chain(tunnel).flat_map(|address| {
            let [v4, v6] = &head.census.lengths;
            let lengths = if address.is_ipv4() { v4 } else { v6 };
            lengths
                .iter()
                .filter_map(move |length| IpNet::new(address, *length).ok())
        });
        let bans = networks.filter_map(|network| {
            let key = key_of(network.trunc());
            let number = segment_of(head.salt, &key);
            if !self.copies.contains_key(&number) {
                let segment = self.shared.get(&segment_key(&self.key, number)).ok()?;
                self.copies.insert(number, segment.value);
            }
            entries(self.copies.get(&number)?)
                .find(|(found, _)| *found == key)
                .and_then(AddressBan::decode)
        });
        bans.filter(|ban| ban.is_in_force(now))
            .max_by_key(|ban| ban.until)
    }

    /// Adds bans, and never shortens one. Each gets a result.
    pub(crate) fn add(&mut self, bans: &[AddressBan]) -> Result<Vec<Added>, Unavailable> {
        let mut results = vec![Added::NoChange; bans.len()];
        let networks = Vec::from_iter(bans.iter().map(|ban| ban.network));
        self.change(&networks, |index, old, census| {
            let (new, result) = (bans.get(index)?, results.get_mut(index)?);
            // The fleet's copy of a ban differs from ours by the error between the clocks.
            let error = if new.is_unsent { 0 } else { MAX_LAG };
            let (count, most) = if new.is_by_hand {
                (census.by_hand, MAX_BY_HAND)
            } else {
                (census.by_rules, MAX_BY_RULES)
            };
            let in_force = old.filter(|old| old.is_in_force(new.since));
            let is_taken_over = in_force.is_some_and(|old| new.is_by_hand && !old.is_by_hand);
            *result = match (old, in_force) {
                (Some(old), _) if old.is_lifted && old.since > new.since => Added::NoChange,
                (_, Some(old))
                    if old.until.saturating_add(error) >= new.until && !is_taken_over =>
                {
                    Added::NoChange
                }
                (_, None) if count >= most => Added::NoRoom,
                _ => Added::Yes,
            };
            (*result == Added::Yes).then(|| AddressBan {
                until: new.until.max(in_force.map_or(0, |old| old.until)),
                ..in_force
                    .filter(|old| old.is_by_hand && !new.is_by_hand)
                    .unwrap_or(new)
                    .clone()
            })
        })?;
        Ok(results)
    }

    /// Lifts each network's ban if that was made by the time given with it. Returns those that it lifted.
    pub(crate) fn lift(
        &mut self,
        networks: &[(IpNet, Micros)],
        is_unsent: bool,
    ) -> Result<Vec<AddressBan>, Unavailable> {
        let only_networks = Vec::from_iter(networks.iter().map(|(network, _)| *network));
        self.change(&only_networks, |index, old, _| {
            let (_, at) = *networks.get(index)?;
            let old = old.filter(|old| old.is_in_force(at) && (is_unsent || old.since <= at))?;
            Some(AddressBan {
                since: at,
                is_lifted: true,
                is_unsent,
                ..old.clone()
            })
        })
    }

    /// Gives `replace` each network's index and its entry, and stores what that returns.
    fn change(
        &mut self,
        networks: &[IpNet],
        mut replace: impl FnMut(usize, Option<&AddressBan>, &Census) -> Option<AddressBan>,
    ) -> Result<Vec<AddressBan>, Unavailable> {
        let salt = self.shared.random_number()?;
        let first = |old: &[u8]| {
            Head::decode(old).is_none().then(|| {
                Head {
                    salt,
                    ..Head::default()
                }
                .encode()
            })
        };
        let mut head = Head::decode(&self.shared.update(&self.key, first)?).ok_or(Unavailable)?;
        let (mut replaced, mut written) = (Vec::new(), Vec::new());
        for (index, network) in networks.iter().enumerate() {
            let (key, mut old, mut new) = (key_of(*network), None, None);
            self.shared.update(
                &segment_key(&self.key, segment_of(head.salt, &key)),
                |segment| {
                    old = entries(segment)
                        .find(|(found, _)| *found == key)
                        .and_then(AddressBan::decode);
                    new = replace(index, old.as_ref(), &head.census);
                    let mut out = vec![VERSION];
                    new.as_ref()?.encode(&mut out);
                    for (key, rest) in entries(segment).filter(|(found, _)| *found != key) {
                        wire::put_bytes(&mut out, key);
                        wire::put_bytes(&mut out, rest);
                    }
                    Some(out)
                },
            )?;
            if let Some(new) = new {
                old.iter().for_each(|old| head.census.remove(old));
                head.census.add(&new);
                replaced.extend(old);
                written.push(new);
            }
        }
        self.update_head(|head| {
            replaced.iter().for_each(|old| head.census.remove(old));
            written.iter().for_each(|new| head.census.add(new));
            head.changes = head.changes.wrapping_add((!written.is_empty()).into());
        })?;
        Ok(written)
    }

    fn update_head(&mut self, mut change: impl FnMut(&mut Head)) -> Result<(), Unavailable> {
        self.shared.update(&self.key, |stored| {
            let mut head = Head::decode(stored)?;
            change(&mut head);
            Some(head.encode()).filter(|new| new != stored)
        })?;
        self.refresh().map(drop)
    }

    /// One segment's entries, lifted and ended ones too.
    pub(crate) fn segment(&self, number: u32) -> Result<Vec<AddressBan>, Unavailable> {
        Ok(decode_all(
            &self.shared.get(&segment_key(&self.key, number))?.value,
        ))
    }

    /// Lets `change` edit one segment's entries. It must neither add a ban nor make one longer.
    pub(crate) fn tidy(
        &self,
        number: u32,
        mut change: impl FnMut(&mut Vec<AddressBan>),
    ) -> Result<Vec<AddressBan>, Unavailable> {
        let stored = self
            .shared
            .update(&segment_key(&self.key, number), |stored| {
                let (mut bans, mut out) = (decode_all(stored), vec![VERSION]);
                change(&mut bans);
                bans.iter().for_each(|ban| ban.encode(&mut out));
                Some(out).filter(|out| out != stored && !stored.is_empty())
            })?;
        Ok(decode_all(&stored))
    }

    /// Learns of the other workers' changes. One root also removes the bans that have ended.
    pub(super) fn tick(&mut self, now: Micros) -> Result<(), Unavailable> {
        let changes = self.refresh()?;
        if self.is_empty() || !self.sweeper.claim(&*self.shared, now)? {
            self.sweep = Default::default();
            return Ok(());
        }
        self.sweep(changes, now)
    }

    #[inline(never)]
    fn sweep(&mut self, changes: u64, now: Micros) -> Result<(), Unavailable> {
        let (first, mut changes_at_start, mut found) = std::mem::take(&mut self.sweep);
        if first == 0 {
            changes_at_start = changes;
        }
        let (end, mut ended) = (first + SEGMENTS_IN_TICK, Vec::new());
        for number in first..end {
            let mut removed = Vec::new();
            let kept = self.tidy(number, |bans| {
                removed = Vec::from_iter(bans.extract_if(.., |ban| ban.until <= now))
            })?;
            kept.iter().for_each(|ban| found.add(ban));
            ended.append(&mut removed);
        }
        self.update_head(|head| {
            ended.iter().for_each(|ban| head.census.remove(ban));
            // This forgets lengths that are out of use, and mends what a dead worker has left undone.
            if end == SEGMENTS && head.changes == changes_at_start {
                head.census = found.clone();
            }
        })?;
        if end < SEGMENTS {
            self.sweep = (end, changes_at_start, found);
        }
        Ok(())
    }

    /// The key of the head, for saving.
    pub(crate) fn head_key(&self) -> &str {
        &self.key
    }

    /// The key of a segment, for saving.
    pub(crate) fn segment_key(&self, number: u32) -> String {
        segment_key(&self.key, number)
    }
}

fn segment_of(salt: u64, key: &[u8]) -> u32 {
    SipHasher13::new_with_keys(salt, 0).hash(key) as u32 % SEGMENTS
}

fn segment_key(head_key: &str, number: u32) -> String {
    format!("{head_key}/{number:x}")
}

/// Each entry's key and the rest of it, up to any damage.
fn entries(segment: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let mut rest = segment.strip_prefix(&[VERSION]).unwrap_or_default();
    std::iter::from_fn(move || Some((wire::take_bytes(&mut rest)?, wire::take_bytes(&mut rest)?)))
}

fn decode_all(segment: &[u8]) -> Vec<AddressBan> {
    entries(segment).filter_map(AddressBan::decode).collect()
}
