//! Windows, and the slots into which they divide time.

use super::period::Period;
use crate::wire;
use crate::{Micros, SECOND};

/// A sliding window holds the current slot and the 59 before it. So it forgets a request between
/// 59/60 of the window and the whole window after it came, and never counts one from outside.
pub(crate) const SLOTS: u64 = 60;

/// A worker can read the clock and then lose the processor, so a record may be this far ahead of
/// the reader's time. If it is further ahead, the clock has stepped back.
pub(crate) const MAX_LAG: Micros = 2 * SECOND;

/// The time over which a rule counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    /// The window's length.
    pub seconds: u32,
    /// A fixed window opens at an instance's first request, and its count is reset when it ends.
    /// Any other window slides.
    pub fixed: bool,
    /// Set for a fixed window that is a [`Period`] of the calendar. `seconds` then says which.
    pub calendar: bool,
}

/// The time that a count belongs to. In a sliding window it is the number of a slot since 1970, and
/// in a fixed window it is the time at which the window opened.
pub(crate) type Stamp = u64;

/// In the encoding, above the bits of the length.
const CALENDAR_FLAG: u64 = 1 << 33;

impl Window {
    /// A window of that length which slides.
    pub fn sliding(seconds: u32) -> Self {
        Self {
            seconds,
            fixed: false,
            calendar: false,
        }
    }

    /// Its period, if it is one of the calendar.
    pub fn period(self) -> Option<Period> {
        self.calendar.then(|| Period::lasting(self.seconds))
    }

    /// The length in microseconds, and at least a second.
    pub fn length(self) -> Micros {
        Micros::from(self.seconds.max(1)) * SECOND
    }

    /// The slot that `now` is in. For a fixed window it is `now`, the start of a window that opens then.
    pub fn stamp(self, now: Micros) -> Stamp {
        if self.fixed {
            self.period().map_or(now, |period| period.start(now))
        } else {
            product(now, SLOTS) / self.length()
        }
    }

    /// The time at which the slot `stamp + slots` begins. For a fixed window, the time at which it ends.
    pub fn after(self, stamp: Stamp, slots: u64) -> Micros {
        if self.fixed {
            // For a month, that is a time early in the next one.
            return self.stamp(stamp.saturating_add(self.length()));
        }
        let slot = stamp.saturating_add(slots);
        product(slot, self.length()).div_ceil(SLOTS)
    }

    /// How many slots cover this much time, rounded up.
    pub fn slots_in(self, duration: Micros) -> u64 {
        (duration * SLOTS).div_ceil(self.length())
    }

    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        let calendar = if self.calendar { CALENDAR_FLAG } else { 0 };
        wire::put(
            out,
            calendar | u64::from(self.seconds) << 1 | u64::from(self.fixed),
        );
    }

    pub(crate) fn decode(bytes: &mut &[u8]) -> Option<Self> {
        let packed = wire::take(bytes)?;
        Some(Self {
            seconds: ((packed & !CALENDAR_FLAG) >> 1).try_into().ok()?,
            fixed: packed & 1 != 0,
            calendar: packed & CALENDAR_FLAG != 0,
        })
    }
}

/// A quicker `saturating_mul`, which in wasm always calls a 128-bit multiplication.
pub(crate) fn product(a: u64, b: u64) -> u64 {
    #[cold]
    #[inline(never)]
    fn large(a: u64, b: u64) -> u64 {
        a.saturating_mul(b)
    }
    match a.leading_zeros() + b.leading_zeros() {
        64.. => a * b,
        _ => large(a, b),
    }
}
