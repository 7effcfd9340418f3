//! The store's inputs and output: how a rule counts, what a request adds, and the result.

use super::window::Window;
use super::wire;
use crate::Micros;

/// More than any rule has.
const MAX_THRESHOLDS: u64 = 64;

/// How one rule counts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Policy {
    /// Keeps this rule's instances apart from every other's, and is the same after a reload.
    pub id: u64,
    /// The time over which it counts.
    pub window: Window,
    /// One for each of the rule's tiers, in ascending order of limit. There is at least one.
    pub thresholds: Vec<Threshold>,
}

/// What the store knows of one tier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Threshold {
    /// The highest count that does not pass the tier.
    pub limit: u64,
    /// The length of the ban that passing it starts, if it starts one.
    pub ban_seconds: Option<u32>,
}

/// What a request adds to its instance.
#[derive(Clone, Copy, Debug)]
pub enum Event<'a> {
    /// One request.
    Request,
    /// Distinct values, each of which counts once however often it comes.
    Values(&'a [Vec<u8>]),
    /// Nothing. The instance is only read.
    Look,
}

/// An instance's count compared with its rule's limits, after a request has been counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Standing {
    /// The count in the window. During a ban, the count that started the ban.
    pub count: u64,
    /// The index of the highest tier that the count has passed, or of the tier whose ban is in force.
    pub passed: Option<usize>,
    /// Whether a ban is in force.
    pub banned: bool,
    /// For an instance at or over a limit, a time from which its next request is within all limits,
    /// if it sends nothing until then. For any other, the time at which its count next falls.
    pub clear_at: Micros,
}

impl Policy {
    /// One limit in a sliding window, with no ban.
    pub fn sliding(id: u64, seconds: u32, limit: u64) -> Self {
        Self {
            id,
            window: Window {
                seconds,
                fixed: false,
            },
            thresholds: vec![Threshold {
                limit,
                ban_seconds: None,
            }],
        }
    }

    /// The lowest limit of any tier.
    pub fn lowest(&self) -> u64 {
        self.thresholds.first().map_or(0, |first| first.limit)
    }

    /// The highest limit of any tier.
    pub fn highest(&self) -> u64 {
        self.thresholds.last().map_or(0, |last| last.limit)
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.extend(self.id.to_le_bytes());
        self.window.encode(out);
        wire::put(out, self.thresholds.len() as u64);
        for threshold in &self.thresholds {
            wire::put(out, threshold.limit);
            wire::put(out, threshold.ban_seconds.map_or(0, u64::from));
        }
    }

    pub(crate) fn decode(bytes: &mut &[u8]) -> Option<Self> {
        let (id, window) = (wire::take_hash(bytes)?, Window::decode(bytes)?);
        let count = wire::take(bytes).filter(|count| (1..=MAX_THRESHOLDS).contains(count))?;
        let threshold = |_| {
            let (limit, ban_seconds) = (wire::take(bytes)?, wire::take(bytes)?);
            let ban_seconds = u32::try_from(ban_seconds).ok().filter(|length| *length > 0);
            Some(Threshold { limit, ban_seconds })
        };
        Some(Self {
            id,
            window,
            thresholds: (0..count).map(threshold).collect::<Option<_>>()?,
        })
    }
}
