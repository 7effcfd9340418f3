//! A sample of the addresses of the last quarter of an hour, and how each has behaved.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::features::Features;
use crate::training::Sampling;

/// Seconds since 1970.
pub(crate) type Seconds = u32;

/// How long an address stays in the sample after its last request.
pub(crate) const WINDOW: Seconds = 900;
/// The most addresses in the sample.
pub(crate) const MAX_VISITORS: usize = 4096;
/// Requests closer together than this are one action, such as a form and its redirect.
const ACTION_GAP: Seconds = 8;
const MAX_ACTIONS: usize = 5;
const MAX_REQUESTS: usize = 4;
const REQUESTS_PER_PERIOD: usize = 3;
/// People do not keep returning for this long without fetching an asset or following a link.
const PERSISTENCE: Seconds = 240;

/// What one worker has seen of one address in one period.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Activity {
    /// The earliest few, so that the workers' lists merge into what a single worker would have kept.
    requests: Vec<(Seconds, Features)>,
    has_asset: bool,
}

impl Activity {
    /// Records a request. An asset has no `features`.
    pub(crate) fn add(&mut self, time: Seconds, features: Option<Features>) {
        let Some(features) = features else {
            self.has_asset = true;
            return;
        };
        if let Err(at) = self.requests.binary_search(&(time, features))
            && at < REQUESTS_PER_PERIOD
        {
            self.requests.truncate(REQUESTS_PER_PERIOD - 1);
            self.requests.insert(at, (time, features));
        }
    }

    /// Adds what another worker saw of the same address.
    pub(crate) fn merge(&mut self, other: &Self) {
        self.has_asset |= other.has_asset;
        for &(time, features) in &other.requests {
            self.add(time, Some(features));
        }
    }
}

/// One address in the sample. Both of its lists run from old to new.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Visitor {
    /// Its latest requests that differ from each other.
    requests: Vec<(Seconds, Features)>,
    /// When each of its latest actions began, and with which user agent.
    actions: Vec<(Seconds, u32)>,
    first_at: Seconds,
    last_at: Seconds,
    /// When it last fetched an asset, or followed a link from a page that it had fetched.
    browsed_at: Option<Seconds>,
}

impl Visitor {
    /// Its latest distinct requests.
    pub(crate) fn requests(&self) -> impl Iterator<Item = &Features> {
        self.requests.iter().map(|(_, features)| features)
    }

    /// Whether it has fetched an asset or followed a link within the window.
    pub(crate) fn browses(&self) -> bool {
        self.browsed_at.is_some()
    }

    /// Whether it behaves like a script. A feed reader does too, so this means something only when
    /// many such addresses act alike.
    pub(crate) fn is_scripted(&self) -> bool {
        let only_submits = self.requests().all(|request| request.is_submission);
        !self.browses()
            && (only_submits
                || self.changes_agent()
                || self.keeps_returning()
                || self.has_regular_intervals())
    }

    fn changes_agent(&self) -> bool {
        let pairs = self.actions.array_windows();
        let changes = pairs.clone().filter(|[(_, a), (_, b)]| a != b).count();
        changes * 2 > pairs.len()
    }

    fn keeps_returning(&self) -> bool {
        self.actions.len() >= 3 && self.last_at.saturating_sub(self.first_at) >= PERSISTENCE
    }

    /// Whether it has three gaps or more between actions, and the longest is at most 1.5 times the
    /// shortest.
    fn has_regular_intervals(&self) -> bool {
        let pairs = self.actions.array_windows();
        let gaps = pairs.map(|[(a, _), (b, _)]| u64::from(b.saturating_sub(*a)));
        let (shortest, longest) = (gaps.clone().min(), gaps.clone().max());
        gaps.len() >= 3 && longest.map(|gap| gap * 2) <= shortest.map(|gap| gap * 3)
    }

    fn add(&mut self, time: Seconds, features: Features) {
        let is_link_from =
            |earlier: &Features| earlier.page == features.referrer && earlier.page != features.page;
        if self.requests().any(is_link_from) {
            self.browsed_at = Some(time);
        }
        if self.requests.is_empty() {
            self.first_at = time;
        }
        self.last_at = time;
        let is_part_of = |(began, _): &(Seconds, u32)| time.saturating_sub(*began) < ACTION_GAP;
        if !self.actions.last().is_some_and(is_part_of) {
            push_within(&mut self.actions, MAX_ACTIONS, (time, features.agent));
        }
        self.requests.retain(|(_, known)| *known != features);
        push_within(&mut self.requests, MAX_REQUESTS, (time, features));
    }

    /// Drops what is older than `time`, and returns whether anything is left.
    fn forget_before(&mut self, time: Seconds) -> bool {
        self.requests.retain(|(sent, _)| *sent >= time);
        self.actions.retain(|(began, _)| *began >= time);
        self.browsed_at.take_if(|browsed| *browsed < time);
        !self.requests.is_empty()
    }
}

fn push_within<T>(list: &mut Vec<T>, most: usize, item: T) {
    if list.len() >= most {
        list.remove(0);
    }
    list.push(item);
}

/// The sampled addresses of the last [`WINDOW`].
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Sample {
    /// By the keyed hash of their addresses.
    visitors: BTreeMap<u64, Visitor>,
    /// Which addresses belong in it.
    pub sampling: Sampling,
}

impl Sample {
    /// In the order of their hashes.
    pub(crate) fn visitors(&self) -> impl ExactSizeIterator<Item = &Visitor> {
        self.visitors.values()
    }

    /// Adds the activity of the period that ends at `end`, and drops what has left the window.
    pub(crate) fn advance(&mut self, end: Seconds, period: &BTreeMap<u64, Activity>) {
        let sampling = self.sampling;
        for (address, activity) in period
            .iter()
            .filter(|(address, _)| sampling.includes(**address))
        {
            let visitor = self.visitors.entry(*address).or_default();
            for &(time, features) in &activity.requests {
                visitor.add(time, features);
            }
            if activity.has_asset {
                visitor.browsed_at = Some(end);
            }
        }
        let start = end.saturating_sub(WINDOW);
        self.visitors
            .retain(|_, visitor| visitor.forget_before(start));
        self.sampling.fit(&mut self.visitors, MAX_VISITORS);
    }
}
