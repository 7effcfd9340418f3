//! Updates as bytes, in the queue between roots and in the batches for the relay.

use std::sync::Arc;

use super::LANES;
use crate::store::Policy;
use crate::store::location::Location;
use crate::store::replication::{Change, Update};
use crate::wire;

impl Update {
    pub(crate) fn lane(&self) -> usize {
        self.location.fingerprint as usize % LANES
    }

    /// Writes updates until they end, or until the bytes have passed `budget`.
    ///
    /// Each is the index of its policy (the next unused one is followed by the policy itself), its
    /// location, its time as the difference from the one before, and its change.
    pub(crate) fn encode_all(mut updates: impl Iterator<Item = Self>, budget: usize) -> Vec<u8> {
        let (mut out, mut policies, mut time) = (Vec::new(), Vec::new(), 0);
        while out.len() < budget
            && let Some(update) = updates.next()
        {
            let known = policies.iter().position(|policy| *policy == update.policy);
            wire::put(&mut out, known.unwrap_or(policies.len()) as u64);
            if known.is_none() {
                update.policy.encode(&mut out);
                policies.push(update.policy);
            }
            update.location.encode(&mut out);
            wire::put_signed(&mut out, update.at.wrapping_sub(time) as i64);
            time = update.at;
            update.change.encode(&mut out);
        }
        out
    }

    /// Stops at the first update that is damaged or of an unknown kind.
    pub(crate) fn decode_all(mut bytes: &[u8]) -> impl Iterator<Item = Self> {
        let (mut policies, mut time) = (Vec::new(), 0_u64);
        std::iter::from_fn(move || {
            let bytes = &mut bytes;
            let index = usize::try_from(wire::take(bytes)?).ok()?;
            if index == policies.len() {
                policies.push(Arc::new(Policy::decode(bytes)?));
            }
            let location = Location::decode(bytes)?;
            time = time.wrapping_add_signed(wire::take_signed(bytes)?);
            Some(Self {
                policy: policies.get(index)?.clone(),
                location,
                at: time,
                change: Change::decode(bytes)?,
            })
        })
    }
}

impl Change {
    const REQUESTS: u8 = 0;
    const VALUE: u8 = 1;
    const BAN: u8 = 2;
    const RELEASE: u8 = 3;
    const LISTED_KEY: u8 = 4;

    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Requests(requests) => {
                out.push(Self::REQUESTS);
                wire::put(out, *requests);
            }
            Self::Value(hash) => {
                out.push(Self::VALUE);
                out.extend(hash.to_le_bytes());
            }
            Self::Ban {
                length,
                limit,
                count,
            } => {
                out.push(Self::BAN);
                for number in [length, limit, count] {
                    wire::put(out, *number);
                }
            }
            Self::Release => out.push(Self::RELEASE),
            Self::ListedKey(sealed) => {
                out.push(Self::LISTED_KEY);
                wire::put_bytes(out, sealed);
            }
        }
    }

    fn decode(bytes: &mut &[u8]) -> Option<Self> {
        Some(match *bytes.split_off_first()? {
            Self::REQUESTS => Self::Requests(wire::take(bytes)?),
            Self::VALUE => Self::Value(wire::take_hash(bytes)?),
            Self::BAN => Self::Ban {
                length: wire::take(bytes)?,
                limit: wire::take(bytes)?,
                count: wire::take(bytes)?,
            },
            Self::RELEASE => Self::Release,
            Self::LISTED_KEY => Self::ListedKey(wire::take_bytes(bytes)?.into()),
            _ => return None,
        })
    }
}
