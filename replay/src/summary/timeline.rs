//! Requests by time and action, in intervals that widen as the log goes on.

use ratewall::acl::ActionKind;
use ratewall::{Micros, SECOND};

const MAX_INTERVALS: u64 = 240;
/// Each width is the one before it times one of these: 5, 10, 30 and 60 seconds, 5, 10, 30 and 60
/// minutes, 3, 6, 12 and 24 hours. Then it doubles.
const WIDENINGS: [u64; 12] = [5, 2, 3, 2, 5, 2, 3, 2, 3, 2, 2, 2];

/// In the order in which reports show them.
const ACTIONS: [ActionKind; 5] = [
    ActionKind::Block,
    ActionKind::Captcha,
    ActionKind::Challenge,
    ActionKind::Count,
    ActionKind::Allow,
];

/// Requests by action.
#[derive(Clone, Copy, Default)]
pub struct Tally([u64; ACTIONS.len()]);

impl Tally {
    /// Counts one request.
    pub fn add(&mut self, action: ActionKind) {
        self.0[action as usize] += 1;
    }

    /// The requests with this action.
    pub fn of(&self, action: ActionKind) -> u64 {
        self.0[action as usize]
    }

    /// All requests.
    pub fn sum(&self) -> u64 {
        self.0.iter().sum()
    }

    /// The actions that were taken, and how often.
    pub fn iter(self) -> impl Iterator<Item = (ActionKind, u64)> {
        let counts = ACTIONS.map(|action| (action, self.of(action)));
        counts.into_iter().filter(|(_, count)| *count > 0)
    }

    /// Adds another tally to this one.
    pub fn merge(&mut self, other: &Self) {
        (self.0.iter_mut().zip(other.0)).for_each(|(ours, theirs)| *ours += theirs);
    }
}

/// Requests over time, in a bounded number of equal intervals.
#[derive(Default)]
pub struct Timeline {
    /// The sum of all intervals.
    pub total: Tally,
    span: Option<(Micros, Micros)>,
    widenings: usize,
    /// Those that have requests, by the time at which they start.
    intervals: Vec<(Micros, Tally)>,
    last_ends: Micros,
}

impl Timeline {
    /// `now` never goes back.
    pub fn add(&mut self, now: Micros, action: ActionKind) {
        let first = self.span.map_or(now, |(first, _)| first);
        self.span = Some((first, now));
        self.total.add(action);
        if now >= self.last_ends {
            self.intervals.push((now, Tally::default()));
            while (now - first) / self.width() >= MAX_INTERVALS {
                self.widenings += 1;
            }
            let width = self.width();
            self.last_ends = now - now % width + width;
            regroup(&mut self.intervals, width);
        }
        if let Some((_, tally)) = self.intervals.last_mut() {
            tally.add(action);
        }
    }

    /// The times of the first request and of the last.
    pub fn span(&self) -> Option<(Micros, Micros)> {
        self.span
    }

    /// The length of an interval.
    pub fn width(&self) -> Micros {
        let factors = WIDENINGS.into_iter().chain(std::iter::repeat(2));
        factors.take(self.widenings).product::<u64>() * SECOND
    }

    /// `width` is that of this timeline, or of one that spans more.
    pub fn intervals(&self, width: Micros) -> Vec<(Micros, Tally)> {
        let mut intervals = self.intervals.clone();
        regroup(&mut intervals, width);
        intervals
    }
}

fn regroup(intervals: &mut Vec<(Micros, Tally)>, width: Micros) {
    intervals
        .iter_mut()
        .for_each(|interval| interval.0 -= interval.0 % width);
    intervals.dedup_by(|next, kept| {
        let is_same = next.0 == kept.0;
        if is_same {
            kept.1.merge(&next.1);
        }
        is_same
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn widening_keeps_each_request_in_its_interval() {
        let mut timeline = Timeline::default();
        let times: Vec<_> = (0..3000)
            .map(|n| (1_700_000_000 + n * n) * SECOND)
            .collect();
        for time in &times {
            timeline.add(*time, ActionKind::Block);
        }
        let width = timeline.width();
        assert_eq!(width, 12 * 3600 * SECOND);
        let expected = times.chunk_by(|a, b| a / width == b / width);
        let expected = expected.map(|run| (run[0] / width * width, run.len() as u64));
        let found = timeline.intervals(width).into_iter();
        assert!(
            found
                .map(|(start, tally)| (start, tally.sum()))
                .eq(expected)
        );
    }
}
