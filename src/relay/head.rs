//! The head of a lane's change log: the one key that every round reads.

use std::collections::BTreeMap;

use crate::wire;
use crate::{Micros, SECOND};

const VERSION: u8 = 1;
/// Separates the serials from what follows. It is no valid number, so version 0.1.0 stops reading at it.
const END_OF_SERIALS: [u8; 11] = [0xFF; 11];
/// A restart or a failover of Redis pauses the change log for longer than this.
const LEAST_GAP: Micros = SECOND / 5;
/// Every proxy that is not cut off calls before this many further gaps have passed.
const MAX_GAPS: usize = 16;

/// Says which segments of the change log have changed, and which serials never existed.
#[derive(Clone, Default)]
pub(super) struct Head {
    /// The time at which the lane was first written. Another epoch means that Redis lost the lane.
    pub(super) epoch: u64,
    pub(super) expires: Micros,
    /// Each segment's latest serial.
    pub(super) serials: BTreeMap<u8, u64>,
    /// The latest pauses between one serial and the next, the oldest first.
    gaps: Vec<Gap>,
}

/// Two serials with no other between them.
#[derive(Clone, Copy)]
struct Gap {
    after: u64,
    before: u64,
}

impl Head {
    pub(super) fn latest(&self) -> u64 {
        self.serials.values().copied().max().unwrap_or(0)
    }

    /// Records a new entry, whose serial is higher than all others.
    pub(super) fn add(&mut self, segment: u8, serial: u64) {
        let (after, before) = (self.latest(), serial);
        if before.saturating_sub(after) >= LEAST_GAP {
            self.gaps.push(Gap { after, before });
            self.gaps.drain(..self.gaps.len().saturating_sub(MAX_GAPS));
        }
        self.serials.insert(segment, serial);
    }

    /// Whether this log certainly never had that serial. If a proxy has read it all the same, Redis
    /// has since gone back to an older snapshot, or to a replica that was behind.
    pub(super) fn never_had(&self, serial: u64) -> bool {
        let skips_it = |gap: &Gap| gap.after < serial && serial < gap.before;
        serial > self.latest() || self.gaps.iter().any(skips_it)
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = vec![VERSION];
        wire::put(&mut out, self.epoch);
        wire::put(&mut out, self.expires);
        for (segment, serial) in &self.serials {
            out.push(*segment);
            wire::put(&mut out, *serial);
        }
        out.extend(END_OF_SERIALS);
        for gap in &self.gaps {
            wire::put(&mut out, gap.after);
            wire::put(&mut out, gap.before);
        }
        out
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let bytes = &mut bytes.strip_prefix(&[VERSION])?;
        let (epoch, expires) = (wire::take(bytes)?, wire::take(bytes)?);
        // The attempt to read a serial from `END_OF_SERIALS` consumes exactly that.
        let serials = std::iter::from_fn(|| Some((*bytes.split_off_first()?, wire::take(bytes)?)));
        let serials = serials.collect();
        let gaps = std::iter::from_fn(|| {
            let (after, before) = (wire::take(bytes)?, wire::take(bytes)?);
            Some(Gap { after, before })
        });
        Some(Self {
            epoch,
            expires,
            serials,
            gaps: gaps.take(MAX_GAPS).collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stored_head_tells_the_serials_that_it_had_from_those_that_it_skipped() {
        let mut head = Head::default();
        let serials = [10 * SECOND, 10 * SECOND + 1, 20 * SECOND];
        serials.iter().for_each(|serial| head.add(3, *serial));
        let head = Head::decode(&head.encode()).unwrap();
        assert!(!head.never_had(0) && serials.iter().all(|serial| !head.never_had(*serial)));
        assert!(head.never_had(15 * SECOND) && head.never_had(21 * SECOND));
    }
}
