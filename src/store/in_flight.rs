//! The requests of one instance that have been forwarded and not yet answered, for `CountInFlight`.
//!
//! They are kept apart from the tally, because most are taken out again. So they neither start a
//! ban nor reach the fleet. They only make later requests wait: see [`super::queue`].

use super::charge::Amount;
use super::policy::Policy;
use super::tally::Tally;
use super::window::{SLOTS, Window};
use crate::Micros;
use crate::wire;

/// Counts of requests need at most one entry for each slot. Distinct values past this are not held.
const MAX_ENTRIES: usize = 512;

/// What the unanswered requests would add to the tally.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct InFlight(Vec<Entry>);

#[derive(Clone, Copy, Debug, PartialEq)]
struct Entry {
    /// The hash of a distinct value, or the root that holds some [`super::places`]. `None` in a count of requests.
    value: Option<u64>,
    /// The sum of the requests' costs, or the number of requests with the value.
    weight: u64,
    /// A worker that dies never takes its requests out, so each ends when it would leave the window.
    until: Micros,
}

impl InFlight {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// When the last entry ends. 0 if there is none.
    pub(crate) fn ends_at(&self) -> Micros {
        self.0.iter().map(|entry| entry.until).max().unwrap_or(0)
    }

    pub(super) fn total(&self) -> u64 {
        let weights = self.0.iter().map(|entry| entry.weight);
        weights.fold(0, u64::saturating_add)
    }

    /// Replaces what this root holds.
    pub(super) fn set_places(&mut self, holder: u64, weight: u64, until: Micros) {
        let value = Some(holder);
        self.0.retain(|entry| entry.value != value);
        if weight > 0 && self.0.len() < MAX_ENTRIES {
            self.0.push(Entry {
                value,
                weight,
                until,
            });
        }
    }

    /// Drops the entries that have ended, and those from before a step back of the clock.
    pub(crate) fn advance(&mut self, window: Window, now: Micros) {
        let latest = now.saturating_add(2 * window.length());
        self.0
            .retain(|entry| now < entry.until && entry.until <= latest);
    }

    /// Returns the time to pass to [`InFlight::remove`].
    pub(super) fn add(&mut self, amount: &Amount, window: Window, now: Micros) -> Micros {
        let slots = Window::sliding(window.seconds);
        let until = slots.after(slots.stamp(now), SLOTS);
        for new in entries(amount, until) {
            if let Some(known) = self.find(new) {
                known.weight = known.weight.saturating_add(new.weight);
            } else if self.0.len() < MAX_ENTRIES && new.weight > 0 {
                self.0.push(new);
            }
        }
        until
    }

    pub(super) fn remove(&mut self, amount: &Amount, until: Micros) {
        for old in entries(amount, until) {
            if let Some(known) = self.find(old) {
                known.weight = known.weight.saturating_sub(old.weight);
            }
        }
        self.0.retain(|entry| entry.weight > 0);
    }

    fn find(&mut self, like: Entry) -> Option<&mut Entry> {
        self.0
            .iter_mut()
            .find(|entry| (entry.value, entry.until) == (like.value, like.until))
    }

    /// The tally as it would be if all of them were counted now.
    pub(super) fn added_to(&self, tally: &Tally, policy: &Policy) -> Tally {
        let values: Vec<_> = self.0.iter().filter_map(|entry| entry.value).collect();
        let amount = if values.is_empty() {
            Amount::Requests(self.total())
        } else {
            Amount::Values(values)
        };
        let mut tally = tally.clone();
        amount.add_to(&mut tally, policy);
        tally
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        wire::put(out, self.0.len() as u64);
        for entry in &self.0 {
            for number in [
                entry.value.is_some().into(),
                entry.value.unwrap_or(0),
                entry.weight,
                entry.until,
            ] {
                wire::put(out, number);
            }
        }
    }

    pub(crate) fn decode(bytes: &mut &[u8]) -> Option<Self> {
        let count = wire::take(bytes).filter(|count| *count <= MAX_ENTRIES as u64)?;
        let entry = |_| {
            let (has_value, value) = (wire::take(bytes)? != 0, wire::take(bytes)?);
            Some(Entry {
                value: has_value.then_some(value),
                weight: wire::take(bytes)?,
                until: wire::take(bytes)?,
            })
        };
        (0..count).map(entry).collect::<Option<_>>().map(Self)
    }
}

fn entries(amount: &Amount, until: Micros) -> Vec<Entry> {
    match amount {
        Amount::Requests(weight) => vec![Entry {
            value: None,
            weight: *weight,
            until,
        }],
        Amount::Values(hashes) => hashes
            .iter()
            .map(|hash| Entry {
                value: Some(*hash),
                weight: 1,
                until,
            })
            .collect(),
    }
}
