//! Bans, and the releases that end them early.

use super::policy::{Policy, Standing};
use crate::{Micros, SECOND};

/// A tier's action, applied to an instance for a time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Ban {
    pub(crate) since: Micros,
    pub(crate) until: Micros,
    /// The limit that was passed.
    pub(crate) limit: u64,
    /// The count that passed it.
    pub(crate) count: u64,
    /// Known only in the proxy that started the ban.
    pub(crate) tier: Option<TierPosition>,
}

/// Which of a rule's tiers started a ban. It finds that tier again after its limit has been edited.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct TierPosition {
    pub(crate) index: u8,
    /// How many tiers the rule had.
    pub(crate) among: u8,
}

impl Ban {
    /// The ban that starts now, if the highest tier that `standing` has passed has one.
    pub(crate) fn due(policy: &Policy, standing: Standing, now: Micros) -> Option<Self> {
        let index = standing.passed?;
        let threshold = policy.thresholds.get(index)?;
        Some(Self {
            since: now,
            until: now.saturating_add(Micros::from(threshold.ban_seconds?) * SECOND),
            limit: threshold.limit,
            count: standing.count,
            tier: Some(TierPosition {
                index: index as u8,
                among: policy.thresholds.len() as u8,
            }),
        })
    }

    /// The index of the tier whose action this ban applies under `policy`.
    ///
    /// The ban may come from a configuration with other tiers: before a reload, or on another proxy
    /// during a roll-out. It must not then apply the action of some unrelated tier, whose limit the
    /// client never passed. `None` means that this policy ignores the ban and goes on counting.
    pub(crate) fn tier_under(self, policy: &Policy) -> Option<usize> {
        let tiers = &policy.thresholds;
        let same_limit = tiers.iter().position(|tier| tier.limit == self.limit);
        let passed_and_bans = || {
            let mut tiers = tiers.iter();
            tiers.rposition(|tier| tier.ban_seconds.is_some() && tier.limit < self.count)
        };
        let edited_in_place = || {
            let position = self.tier?;
            let index = usize::from(position.index);
            let still_bans = tiers.get(index)?.ban_seconds.is_some();
            (still_bans && tiers.len() == usize::from(position.among)).then_some(index)
        };
        same_limit.or_else(passed_and_bans).or_else(edited_in_place)
    }
}

/// An operator's release of an instance in a fleet.
///
/// Proxies and Redis remember it for as long as a ban from before it could last. Otherwise a proxy
/// that was cut off, or an old snapshot of Redis, would bring that ban back.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Release {
    pub(crate) at: Micros,
    /// When it may be forgotten.
    pub(crate) until: Micros,
}

impl Release {
    /// `ended` is the ban that it ended, if that is known here.
    pub(crate) fn new(policy: &Policy, at: Micros, ended: Option<Ban>) -> Self {
        let bans = policy.thresholds.iter().filter_map(|tier| tier.ban_seconds);
        let seconds = bans.fold(policy.window.seconds, u32::max);
        let until = at.saturating_add(Micros::from(seconds) * SECOND);
        Self {
            at,
            until: until.max(ended.map_or(0, |ban| ban.until)),
        }
    }
}
