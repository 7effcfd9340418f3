//! One address ban, and its stored form.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::Micros;
use crate::wire;

/// A longer reason is cut.
pub(crate) const MAX_REASON_BYTES: usize = 200;

const BY_HAND: u64 = 1;
const LIFTED: u64 = 2;
const UNSENT: u64 = 4;

/// A refusal of every request from a network, until a time.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AddressBan {
    /// Without host bits.
    pub network: IpNet,
    /// When it was made, or lifted.
    pub since: Micros,
    pub until: Micros,
    pub reason: String,
    /// False if a rule made it.
    pub is_by_hand: bool,
    /// In a fleet, a lifted ban stays until its end, so that a late report cannot bring it back.
    pub is_lifted: bool,
    /// Whether a fleet has yet to be told of it.
    pub is_unsent: bool,
}

impl AddressBan {
    pub(crate) fn new(
        network: IpNet,
        since: Micros,
        until: Micros,
        reason: &str,
        is_by_hand: bool,
    ) -> Self {
        let reason = reason.get(..reason.floor_char_boundary(MAX_REASON_BYTES));
        Self {
            network: network.trunc(),
            since,
            until,
            reason: reason.unwrap_or_default().into(),
            is_by_hand,
            is_lifted: false,
            is_unsent: true,
        }
    }

    pub(crate) fn is_in_force(&self, now: Micros) -> bool {
        !self.is_lifted && now < self.until
    }

    /// Its network's key comes first, so that a search need decode nothing else.
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let flag = |is_set: bool, flag| if is_set { flag } else { 0 };
        let flags = flag(self.is_by_hand, BY_HAND)
            | flag(self.is_lifted, LIFTED)
            | flag(self.is_unsent, UNSENT);
        let mut rest = Vec::with_capacity(20 + self.reason.len());
        for number in [flags, self.since, self.until] {
            wire::put(&mut rest, number);
        }
        wire::put_bytes(&mut rest, self.reason.as_bytes());
        wire::put_bytes(out, &key_of(self.network));
        wire::put_bytes(out, &rest);
    }

    pub(super) fn decode((key, mut rest): (&[u8], &[u8])) -> Option<Self> {
        let flags = wire::take(&mut rest)?;
        Some(Self {
            network: network_of(key)?,
            since: wire::take(&mut rest)?,
            until: wire::take(&mut rest)?,
            reason: str::from_utf8(wire::take_bytes(&mut rest)?).ok()?.into(),
            is_by_hand: flags & BY_HAND != 0,
            is_lifted: flags & LIFTED != 0,
            is_unsent: flags & UNSENT != 0,
        })
    }
}

/// The length of the prefix, and the address.
pub(crate) fn key_of(network: IpNet) -> Vec<u8> {
    match network.addr() {
        IpAddr::V4(address) => [&[network.prefix_len()], &address.octets()[..]].concat(),
        IpAddr::V6(address) => [&[network.prefix_len()], &address.octets()[..]].concat(),
    }
}

pub(crate) fn network_of(key: &[u8]) -> Option<IpNet> {
    let (prefix_length, octets) = key.split_first()?;
    let address = match <[u8; 4]>::try_from(octets) {
        Ok(v4) => IpAddr::from(v4),
        Err(_) => IpAddr::from(<[u8; 16]>::try_from(octets).ok()?),
    };
    IpNet::new(address, *prefix_length).ok()
}
