//! An instance's requests in its window, as if there were no bans. The store stops counting during one.

use std::collections::VecDeque;

use ratewall::Micros;
use ratewall::store::Window;

/// As in the store.
const SLOTS: u64 = 60;

#[derive(Default)]
pub(super) struct Recent {
    /// When some requests leave the window, and how many. The oldest come first.
    slots: VecDeque<(Micros, u64)>,
    count: u64,
}

impl Recent {
    /// Counts a request, and says how many the window now holds.
    pub(super) fn add(&mut self, window: Window, now: Micros) -> u64 {
        while let Some((_, requests)) = self.slots.pop_front_if(|(leaves, _)| *leaves <= now) {
            self.count -= requests;
        }
        let leaves = window.after(window.stamp(now), SLOTS);
        match self.slots.back_mut() {
            Some((newest, requests)) if window.fixed || *newest == leaves => *requests += 1,
            _ => self.slots.push_back((leaves, 1)),
        }
        self.count += 1;
        self.count
    }
}
