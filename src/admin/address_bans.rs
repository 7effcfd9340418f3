//! `address-bans`: lists, makes and lifts the bans of whole addresses and ranges.

use std::net::IpAddr;

use ipnet::IpNet;
use serde_json::{Value, json};

use super::{Call, Failure};
use crate::address::embedded::unwrapped;
use crate::rate::key::{self, InstanceKey};
use crate::request::client::TrustedProxies;
use crate::request::form::percent_decode;
use crate::store::address_bans::{Added, AddressBan, MAX_REASON_BYTES, SEGMENTS};
use crate::{Micros, SECOND, json_line};

/// So that one call holds up its worker for about a millisecond.
pub const MAX_RANGES_IN_CALL: usize = 100;
/// Not in the query, which access logs keep.
const REASON_HEADER: &str = "ratewall-reason";
/// How much one page reads. A segment counts as 1, and a ban as 2.
const WORK_IN_PAGE: usize = 1024;
/// A range with a shorter prefix than these, for IPv4 and IPv6, is more than any one operator has.
const SHORTEST_PREFIXES: (u8, u8) = (8, 16);

impl Call<'_> {
    /// With `?address=`, the ban that covers it. Otherwise one page of all bans.
    pub(super) fn address_bans(&mut self) -> Result<String, Failure> {
        let (mut bans, mut next) = (Vec::new(), SEGMENTS.into());
        self.store.address_bans.refresh()?;
        if let Some(address) = self.parameter("address") {
            bans.extend(
                self.store
                    .address_bans
                    .find(range(&address)?.addr(), self.now),
            );
        } else if !self.store.address_bans.is_empty() {
            let first = self.number("page").unwrap_or(0);
            next = first;
            while next < SEGMENTS.into() && (next - first) as usize + 2 * bans.len() < WORK_IN_PAGE
            {
                bans.append(&mut self.store.address_bans.segment(next as u32)?);
                next += 1;
            }
        }
        let in_force = bans.iter().filter(|ban| ban.is_in_force(self.now));
        Ok(json_line::to_string(&json!({
            "Bans": Vec::from_iter(in_force.map(|ban| describe(ban, self.now))),
            "NextPage": Some(next).filter(|next| *next < SEGMENTS.into()),
        })))
    }

    /// With `?check`, it only says which ranges it would refuse.
    pub(super) fn ban_addresses(&mut self) -> Result<String, Failure> {
        let (seconds, networks) = (self.ban_seconds()?, self.ranges()?);
        let reason = percent_decode(self.request.header(REASON_HEADER).unwrap_or_default());
        let reason = String::from_utf8(reason)
            .ok()
            .filter(|it| it.len() <= MAX_REASON_BYTES);
        let reason = reason.ok_or(Failure(400, "a reason is text of at most 200 bytes"))?;
        let refuse = |network: &IpNet, why| json!({ "Range": shown(*network), "Why": why });
        let is_forced = self.parameter("force").is_some();
        let dangers = networks
            .iter()
            .filter_map(|it| Some(refuse(it, self.danger_of(*it).filter(|_| !is_forced)?)));
        let (mut refused, mut banned) = (Vec::from_iter(dangers), 0);
        if refused.is_empty() && self.parameter("check").is_none() {
            let until = self.now + Micros::from(seconds) * SECOND;
            let bans = Vec::from_iter(
                networks
                    .iter()
                    .map(|it| AddressBan::new(*it, self.now, until, &reason, true)),
            );
            let (mut added, results) = (Vec::new(), self.store.address_bans.add(&bans)?);
            for (ban, result) in bans.into_iter().zip(results) {
                banned += u64::from(result != Added::NoRoom);
                match result {
                    Added::Yes => added.push(ban),
                    Added::NoChange => {}
                    Added::NoRoom => refused.push(refuse(
                        &ban.network,
                        "the proxy has 120,000 address bans by hand, which is its bound",
                    )),
                }
            }
            self.note_change("banned", &added, networks.len());
            self.admin.banned.update(|count| count + banned);
        }
        Ok(json_line::to_string(
            &json!({ "Banned": banned, "Refused": refused, "Shadow": self.acl.is_shadow }),
        ))
    }

    pub(super) fn unban_addresses(&mut self) -> Result<String, Failure> {
        let (networks, now) = (self.ranges()?, self.now);
        let lifted = self
            .store
            .address_bans
            .lift(&Vec::from_iter(networks.iter().map(|it| (*it, now))), true)?;
        // Otherwise the rule that made the ban would make it again.
        for statement in self.acl.rate_statements().filter(|it| it.bans_address) {
            for ban in &lifted {
                let key =
                    InstanceKey::address(ban.network.addr(), statement.reader.ipv6_prefix_length);
                if key.values().eq([key::Value::Address(ban.network)]) {
                    self.store.release(&statement.policy, key.as_bytes(), now)?;
                }
            }
        }
        self.note_change("unbanned", &lifted, networks.len());
        self.admin
            .released
            .update(|count| count + lifted.len() as u64);
        let still = networks
            .iter()
            .filter_map(|it| self.store.address_bans.find(it.addr(), now));
        let covering = Vec::from_iter(still.map(|ban| describe(&ban, now)));
        Ok(json_line::to_string(
            &json!({ "Lifted": lifted.len(), "StillCovering": covering }),
        ))
    }

    /// A full call is part of a long list, which would overrun a fleet's backlog if it were sent at once.
    fn note_change(&mut self, what: &str, bans: &[AddressBan], asked: usize) {
        if asked < MAX_RANGES_IN_CALL {
            self.store.announce_address_bans(bans);
        }
        match bans {
            [] => {}
            [only] => log::info!("ratewall: {what} {}", shown(only.network)),
            [first, rest @ ..] => log::info!(
                "ratewall: {what} {} and {} more",
                shown(first.network),
                rest.len()
            ),
        }
    }

    fn ranges(&self) -> Result<Vec<IpNet>, Failure> {
        let values = self.values();
        if !(1..=MAX_RANGES_IN_CALL).contains(&values.len()) {
            return Err(Failure(
                400,
                "give from 1 to 100 addresses or ranges, each with ?key=",
            ));
        }
        values.iter().map(|value| range(value)).collect()
    }

    /// Why a ban of this network is probably a slip that would refuse everybody.
    fn danger_of(&self, network: IpNet) -> Option<&'static str> {
        let shortest = if network.addr().is_ipv4() {
            SHORTEST_PREFIXES.0
        } else {
            SHORTEST_PREFIXES.1
        };
        let covers_proxy = self
            .acl
            .sources
            .client_header
            .as_ref()
            .is_some_and(|header| match &header.trusted {
                TrustedProxies::Ranges(ranges) => ranges.overlaps(network),
                TrustedProxies::Hops(_) => {
                    let peer = self.request.peer().map(|peer| unwrapped(peer.ip()));
                    peer.is_some_and(|peer| {
                        network.contains(&peer) && Some(peer) != self.request.client()
                    })
                }
            });
        if network.prefix_len() < shortest {
            Some("it covers a large part of the internet")
        } else {
            covers_proxy.then_some("it covers a trusted proxy")
        }
    }
}

/// A range of wrapped IPv4 addresses stands for its IPv4 form, as a client's address does.
pub(super) fn range(text: &[u8]) -> Result<IpNet, Failure> {
    let text = String::from_utf8_lossy(text);
    let single = |_| text.trim().parse::<IpAddr>().map(IpNet::from);
    let network = text.trim().parse::<IpNet>().or_else(single);
    let network = network
        .or(Err(Failure(
            400,
            "expected an address, or a range such as 192.0.2.0/24",
        )))?
        .trunc();
    Ok(
        match (
            network,
            unwrapped(network.addr()),
            network.prefix_len().checked_sub(96),
        ) {
            (IpNet::V6(_), v4 @ IpAddr::V4(_), Some(length)) => {
                IpNet::new(v4, length).unwrap_or(network)
            }
            _ => network,
        },
    )
}

/// One address has no prefix length.
pub(super) fn shown(network: IpNet) -> String {
    key::Value::Address(network).to_string()
}

fn describe(ban: &AddressBan, now: Micros) -> Value {
    json!({
        "Range": shown(ban.network),
        "Reason": ban.reason,
        "ByHand": ban.is_by_hand,
        "Since": ban.since / SECOND,
        "Until": ban.until.div_ceil(SECOND),
        "SecondsLeft": ban.until.saturating_sub(now).div_ceil(SECOND),
    })
}
