//! The three levels that several rules come in, and their limits.

use serde::{Deserialize, Serialize};

/// How strong the evidence of a bot is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Level {
    Low,
    Medium,
    High,
}

/// In ascending order.
pub(crate) const LEVELS: [Level; 3] = [Level::Low, Level::Medium, Level::High];

/// The limit that a count must exceed for each level, in ascending order.
#[derive(Clone, Copy)]
pub(crate) struct Limits(pub [u64; 3]);

impl Limits {
    /// The limit of one level.
    pub(crate) fn of(&self, level: Level) -> u64 {
        let [low, medium, high] = self.0;
        match level {
            Level::Low => low,
            Level::Medium => medium,
            Level::High => high,
        }
    }

    /// The highest level whose limit `count` exceeds.
    pub(crate) fn passed_by(&self, count: u64) -> Option<Level> {
        let mut levels = self.0.into_iter().zip(LEVELS);
        levels
            .rfind(|(limit, _)| count > *limit)
            .map(|(_, level)| level)
    }
}
