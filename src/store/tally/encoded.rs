//! A tally's stored form. Numbers are variable-length ([`wire::put`]) unless a size is given.
//!
//! 1. The stamp.
//! 2. A header: twice the number of entries, plus one if they are distinct values.
//! 3. The entries, newest first. A slot is its age in one byte, and then its number of requests. A
//!    value is its age in one byte, and then its hash in seven, little-endian.

use super::{Slot, Tally, Value};
use crate::Micros;
use crate::store::window::{SLOTS, Stamp, Window};
use crate::wire;

impl Tally {
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        wire::put(out, self.stamp);
        if self.values.is_empty() {
            wire::put(out, self.slots.len() as u64 * 2);
            for slot in &self.slots {
                out.push(slot.age);
                wire::put(out, slot.requests);
            }
        } else {
            wire::put(out, self.values.len() as u64 * 2 + 1);
            for value in &self.values {
                out.extend((value.hash << 8 | u64::from(value.age)).to_le_bytes());
            }
        }
    }

    /// Takes a tally from the front of `bytes`. `None` if it is damaged.
    pub(crate) fn decode(bytes: &mut &[u8]) -> Option<Self> {
        let mut tally = Self {
            stamp: wire::take(bytes)?,
            ..Self::default()
        };
        let header = wire::take(bytes)?;
        let checked = |age: u8| (u64::from(age) < SLOTS).then_some(age);
        for _ in 0..header / 2 {
            if header % 2 == 0 {
                let age = checked(*bytes.split_off_first()?)?;
                let requests = wire::take(bytes)?;
                tally.slots.push(Slot { age, requests });
            } else {
                let packed = wire::take_hash(bytes)?;
                let (age, hash) = (checked(packed as u8)?, packed >> 8);
                tally.values.push(Value { age, hash });
            }
        }
        Some(tally)
    }
}

/// How many bytes to reserve beyond a stored tally's length before [`add_request`]: enough for a
/// record's flags, a stamp, a header and one slot.
pub(crate) const SPARE_BYTES: usize = 16;

/// What a caller needs to know of the tally that [`add_request`] has written.
pub(crate) struct Summary {
    pub(crate) stamp: Stamp,
    /// The requests in the window.
    pub(crate) count: u64,
    /// The requests in the newest slot.
    pub(crate) in_newest_slot: u64,
    /// The age of the oldest slot that has requests.
    pub(crate) oldest_age: u64,
}

/// Does what decoding, [`Tally::advance`], adding one request and encoding into `out` would do, in one
/// pass and without building a [`Tally`]. Most requests are counted this way.
///
/// `stored` is `None` for a new instance. Returns `None`, and the caller must take the long way, if
/// the tally is ahead of the clock, holds distinct values, or is damaged.
pub(crate) fn add_request(
    stored: Option<&[u8]>,
    window: Window,
    now: Micros,
    out: &mut Vec<u8>,
) -> Option<Summary> {
    let mut stamp = window.stamp(now);
    // `elapsed` is how much older each stored slot has become.
    let (mut unread, mut unread_slots, mut elapsed) = (stored.unwrap_or_default(), 0, 0);
    if stored.is_some() {
        let (stored_stamp, header) = (wire::take(&mut unread)?, wire::take(&mut unread)?);
        (unread_slots, elapsed) = (header / 2, stamp.checked_sub(stored_stamp)?);
        let holds_values = header % 2 == 1;
        if holds_values || !(1..=SLOTS).contains(&unread_slots) {
            return None;
        }
        // A fixed window keeps its stamp until it ends. After that `elapsed`, which is then in
        // microseconds, is far above `SLOTS`, so the loop below drops the old count.
        if window.fixed && elapsed < window.length() {
            (stamp, elapsed) = (stored_stamp, 0);
        }
    }
    let mut summary = Summary {
        stamp,
        count: 1,
        in_newest_slot: 1,
        oldest_age: 0,
    };
    // If the first stored slot is still the current one, the request joins it.
    if elapsed == 0
        && unread_slots > 0
        && let [0, after_age @ ..] = unread
    {
        (unread, unread_slots) = (after_age, unread_slots - 1);
        summary.in_newest_slot = wire::take(&mut unread)?.checked_add(1)?;
        summary.count = summary.in_newest_slot;
    }

    wire::put(out, stamp);
    // The header is filled in at the end. It is at most twice `SLOTS`, and so always takes one byte.
    let (header_at, mut header) = (out.len(), 2);
    // The header's place, and the newest slot's age.
    out.extend([0, 0]);
    wire::put(out, summary.in_newest_slot);
    // Copy the older slots that are still in the window.
    for _ in 0..unread_slots {
        let stored_age = u64::from(*unread.split_off_first()?);
        let (age, requests) = (stored_age.saturating_add(elapsed), wire::take(&mut unread)?);
        if stored_age >= SLOTS {
            return None;
        }
        if age < SLOTS {
            out.push(age as u8);
            wire::put(out, requests);
            (summary.count, summary.oldest_age) = (summary.count.checked_add(requests)?, age);
            header += 2;
        }
    }
    *out.get_mut(header_at)? = header;
    Some(summary)
}
