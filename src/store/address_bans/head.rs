//! The small value that says whether there are address bans, and how to look for one.

use ipnet::IpNet;

use super::AddressBan;
use crate::wire;

const VERSION: u8 = 1;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Head {
    /// Keys the hash that picks a network's segment, so that no client can fill one segment.
    pub salt: u64,
    /// Rises with each change, which tells the other workers to read the segments again.
    pub changes: u64,
    pub census: Census,
}

/// What the segments hold.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Census {
    pub by_rules: u64,
    pub by_hand: u64,
    /// The prefix lengths that may be in use, for IPv4 and for IPv6.
    pub lengths: [Vec<u8>; 2],
}

impl Census {
    pub(super) fn count_mut(&mut self, ban: &AddressBan) -> &mut u64 {
        if ban.is_by_hand {
            &mut self.by_hand
        } else {
            &mut self.by_rules
        }
    }

    pub(super) fn add(&mut self, ban: &AddressBan) {
        let count = self.count_mut(ban);
        *count = count.saturating_add((!ban.is_lifted).into());
        let [v4, v6] = &mut self.lengths;
        let lengths = if matches!(ban.network, IpNet::V4(_)) {
            v4
        } else {
            v6
        };
        if !lengths.contains(&ban.network.prefix_len()) {
            lengths.push(ban.network.prefix_len());
        }
    }

    pub(super) fn remove(&mut self, ban: &AddressBan) {
        let count = self.count_mut(ban);
        *count = count.saturating_sub((!ban.is_lifted).into());
    }

    pub(super) fn is_empty(&self) -> bool {
        self.lengths.iter().all(Vec::is_empty)
    }
}

impl Head {
    pub(super) fn encode(&self) -> Vec<u8> {
        let (mut out, census) = (vec![VERSION], &self.census);
        for number in [self.salt, self.changes, census.by_rules, census.by_hand] {
            wire::put(&mut out, number);
        }
        census
            .lengths
            .iter()
            .for_each(|it| wire::put_bytes(&mut out, it));
        out
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let bytes = &mut bytes.strip_prefix(&[VERSION])?;
        Some(Self {
            salt: wire::take(bytes)?,
            changes: wire::take(bytes)?,
            census: Census {
                by_rules: wire::take(bytes)?,
                by_hand: wire::take(bytes)?,
                lengths: [
                    wire::take_bytes(bytes)?.into(),
                    wire::take_bytes(bytes)?.into(),
                ],
            },
        })
    }
}
