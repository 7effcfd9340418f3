//! Adds a request to a tally in its stored form, which [`super::Tally::encode`] gives.

use crate::Micros;
use crate::store::window::{SLOTS, Stamp, Window};
use crate::store::wire;

/// Room for a record's flags, and for a stamp, a number of entries and one slot.
pub(crate) const MOST_GROWTH: usize = 16;

/// A tally after [`add_request`].
pub(crate) struct Added {
    pub(crate) stamp: Stamp,
    /// The requests in the window.
    pub(crate) count: u64,
    /// The requests in the newest slot.
    pub(crate) newest: u64,
    /// The age of the oldest slot that has any.
    pub(crate) oldest_age: u64,
}

/// Appends the tally to `out`, moved on to `now` and with one more request. `None` for one that is
/// ahead of the clock, holds distinct values, or is damaged.
pub(crate) fn add_request(
    stored: Option<&[u8]>,
    window: Window,
    now: Micros,
    out: &mut Vec<u8>,
) -> Option<Added> {
    let mut stamp = window.stamp(now);
    let (mut rest, mut slots, mut elapsed) = (stored.unwrap_or_default(), 0, 0);
    if stored.is_some() {
        let (stored_stamp, entries) = (wire::take(&mut rest)?, wire::take(&mut rest)?);
        (slots, elapsed) = (entries / 2, stamp.checked_sub(stored_stamp)?);
        if entries % 2 == 1 || !(1..=SLOTS).contains(&slots) {
            return None;
        }
        if window.fixed && elapsed < window.length() {
            (stamp, elapsed) = (stored_stamp, 0);
        }
    }
    let mut added = Added {
        stamp,
        count: 1,
        newest: 1,
        oldest_age: 0,
    };
    if elapsed == 0
        && slots > 0
        && let [0, after_age @ ..] = rest
    {
        (rest, slots) = (after_age, slots - 1);
        added.newest = wire::take(&mut rest)?.checked_add(1)?;
        added.count = added.newest;
    }
    wire::put(out, stamp);
    // Twice the number of slots is below 128, so it takes one byte.
    let (entries_at, mut entries) = (out.len(), 2);
    out.extend([0, 0]);
    wire::put(out, added.newest);
    for _ in 0..slots {
        let stored_age = u64::from(*rest.split_off_first()?);
        let (age, requests) = (stored_age.saturating_add(elapsed), wire::take(&mut rest)?);
        if stored_age >= SLOTS {
            return None;
        }
        if age < SLOTS {
            out.push(age as u8);
            wire::put(out, requests);
            (added.count, added.oldest_age) = (added.count.checked_add(requests)?, age);
            entries += 2;
        }
    }
    *out.get_mut(entries_at)? = entries;
    Some(added)
}
