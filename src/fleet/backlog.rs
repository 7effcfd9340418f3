//! The updates that one root has not passed on yet, in bounded memory.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};

use super::LANES;
use crate::Micros;
use crate::store::replication::{Change, Update};
use crate::store::window::{Stamp, Window};

/// These two bounds are for each lane.
const MAX_COUNTS: usize = 4096;
const MAX_PRIORITY_UPDATES: usize = 1024;

/// A fingerprint, a slot, and a distinct value's hash or 0.
type CountKey = (u64, Stamp, u64);

/// The updates that wait, by lane.
#[derive(Default)]
pub(super) struct Backlog {
    lanes: [LaneBacklog; LANES],
    /// How many updates have been given up since this was last taken.
    pub(super) dropped: u64,
}

#[derive(Default)]
struct LaneBacklog {
    /// Bans, releases and listed keys. They are sent before any count, in the order in which they came.
    priority: VecDeque<Update>,
    /// An instance's requests in one slot are summed in one update.
    counts: BTreeMap<CountKey, Update>,
    /// Where the last batch ended. The next goes on from there, so that no instance waits for ever.
    next: CountKey,
}

impl Backlog {
    pub(super) fn add(&mut self, update: Update) {
        let Some(lane) = self.lanes.get_mut(update.lane()) else {
            return;
        };
        self.dropped += match update.change {
            Change::Requests(_) => lane.add_count(update, 0),
            Change::Value(hash) => lane.add_count(update, hash),
            _ => lane.add_priority(update),
        };
    }

    pub(super) fn len(&self) -> usize {
        let lengths = self.lanes.iter();
        lengths
            .map(|lane| lane.priority.len() + lane.counts.len())
            .sum()
    }

    pub(super) fn has_room_for_priority_updates(&self) -> bool {
        self.lanes
            .iter()
            .all(|lane| lane.priority.len() < MAX_PRIORITY_UPDATES / 2)
    }

    /// Takes about `budget` bytes of one lane's updates.
    pub(super) fn take(&mut self, lane: usize, budget: usize) -> Vec<u8> {
        let Some(lane) = self.lanes.get_mut(lane) else {
            return Vec::new();
        };
        let priority = std::iter::from_fn(|| lane.priority.pop_front());
        let later = lane.counts.split_off(&lane.next).into_iter();
        let mut counts = later.chain(std::mem::take(&mut lane.counts)).peekable();
        let updates = priority.chain(counts.by_ref().map(|(_, update)| update));
        let batch = Update::encode_all(updates, budget);
        lane.next = counts.peek().map(|(key, _)| *key).unwrap_or_default();
        lane.counts = counts.collect();
        batch
    }

    pub(super) fn take_all(&mut self) -> Vec<u8> {
        let lanes = std::mem::take(&mut self.lanes).into_iter();
        let updates =
            lanes.flat_map(|lane| lane.priority.into_iter().chain(lane.counts.into_values()));
        Update::encode_all(updates, usize::MAX)
    }
}

/// Each of these methods returns how many updates it gave up.
impl LaneBacklog {
    fn add_count(&mut self, update: Update, value: u64) -> u64 {
        let (at, window) = (update.at, update.policy.window);
        // A slot of a month could reach into the next month.
        let slots = if window.calendar {
            window
        } else {
            Window::sliding(window.seconds)
        };
        let key = (update.location.fingerprint, slots.stamp(at), value);
        match self.counts.entry(key) {
            Entry::Vacant(entry) => drop(entry.insert(update)),
            Entry::Occupied(entry) => {
                let known = entry.into_mut();
                known.at = known.at.min(at);
                if let (Change::Requests(sum), Change::Requests(more)) =
                    (&mut known.change, update.change)
                {
                    *sum = sum.saturating_add(more);
                }
            }
        }
        if self.counts.len() > MAX_COUNTS {
            self.drop_lighter_half(at)
        } else {
            0
        }
    }

    /// Drops first what has left its window, then the instances with the fewest requests waiting. So
    /// a flood of clients with one request each loses only its own counts.
    fn drop_lighter_half(&mut self, now: Micros) -> u64 {
        let mut weights = BTreeMap::<u64, u64>::new();
        for update in self.counts.values() {
            let weight = weights.entry(update.location.fingerprint).or_default();
            *weight = weight.saturating_add(match update.change {
                Change::Requests(requests) => requests,
                _ => 1,
            });
        }
        let rank = |key: &CountKey, update: &Update| {
            let is_live = now.saturating_sub(update.at) < update.policy.window.length();
            (is_live, weights.get(&key.0).copied(), update.at, *key)
        };
        let mut ranked: Vec<_> = self
            .counts
            .iter()
            .map(|(key, update)| rank(key, update))
            .collect();
        ranked.sort_unstable();
        ranked.truncate(MAX_COUNTS / 2);
        for (.., key) in &ranked {
            self.counts.remove(key);
        }
        ranked.len() as u64
    }

    /// When there are too many, it drops the oldest listed key, or else the oldest ban.
    fn add_priority(&mut self, update: Update) -> u64 {
        self.priority.push_back(update);
        if self.priority.len() <= MAX_PRIORITY_UPDATES {
            return 0;
        }
        let first = |is_kind: fn(&Change) -> bool| {
            self.priority
                .iter()
                .position(|queued| is_kind(&queued.change))
        };
        let least = first(|change| matches!(change, Change::ListedKey(_)))
            .or_else(|| first(|change| matches!(change, Change::Ban { .. })));
        self.priority.remove(least.unwrap_or(0));
        1
    }
}
