//! Puts requests back in the order in which they came. Servers log them in the order in which they end.

use std::collections::{BTreeMap, VecDeque};

use ratewall::{Micros, SECOND};

use super::file::Entry;

/// A request waits until the logs are this far past it, and this many others are waiting,
const HORIZON: Micros = 600 * SECOND;
const MIN_HELD: usize = 20_000;
/// unless together they take this much memory.
const MAX_BYTES: usize = 64 << 20;

/// Requests with one time keep the order of their lines.
#[derive(Default)]
pub(super) struct Waiting {
    /// Those that came in order, which most do.
    ordered: VecDeque<(u64, Entry)>,
    out_of_order: BTreeMap<(Micros, u64), Entry>,
    arrivals: u64,
    bytes: usize,
}

fn size(entry: &Entry) -> usize {
    size_of::<(u64, Entry)>() + entry.headers.as_bytes().len()
}

impl Waiting {
    pub(super) fn push(&mut self, entry: Entry) {
        self.arrivals += 1;
        self.bytes += size(&entry);
        match self.ordered.back() {
            Some((_, last)) if last.time > entry.time => {
                self.out_of_order.insert((entry.time, self.arrivals), entry);
            }
            _ => self.ordered.push_back((self.arrivals, entry)),
        }
    }

    /// The earliest, if it has waited enough. `position` is how far the logs have been read, and
    /// `None` when they have ended.
    pub(super) fn pop(&mut self, position: Option<Micros>) -> Option<Entry> {
        let in_order = self.ordered.front().map(|(nth, entry)| (entry.time, *nth));
        let earliest_out_of_order = self.out_of_order.first_key_value().map(|(key, _)| *key);
        let earliest = in_order.into_iter().chain(earliest_out_of_order).min()?;
        let held = self.ordered.len() + self.out_of_order.len();
        let is_due = |position| held > MIN_HELD && earliest.0 + HORIZON < position;
        if !position.is_none_or(is_due) && self.bytes <= MAX_BYTES {
            return None;
        }
        let entry = if Some(earliest) == in_order {
            self.ordered.pop_front()?.1
        } else {
            self.out_of_order.pop_first()?.1
        };
        self.bytes -= size(&entry);
        Some(entry)
    }
}
