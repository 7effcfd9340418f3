//! Bans, and the releases that end them early.

use super::policy::{Policy, Standing};
use crate::{Micros, SECOND};

/// A tier's action, applied to an instance for a time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Ban {
    pub(crate) since: Micros,
    pub(crate) until: Micros,
    /// The limit of the tier that was passed, as the configuration gives it.
    pub(crate) limit: u64,
    /// The count that passed it. 0 for an operator's ban.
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

/// `BanEscalation`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Escalation {
    pub(crate) factor_thousandths: u64,
    pub(crate) max_seconds: u32,
    pub(crate) forget_seconds: u32,
}

/// What an instance's record keeps of its latest ban, so that the next can be longer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LastBan {
    pub(crate) length: Micros,
    pub(crate) forget_at: Micros,
}

impl Escalation {
    /// The length of the ban that follows one of this length.
    pub(crate) fn next_length(self, last: Micros) -> Micros {
        let longer = (last / 1000).saturating_mul(self.factor_thousandths);
        longer.min(Micros::from(self.max_seconds) * SECOND)
    }
}

impl Ban {
    /// The ban that starts now, if the highest tier that `standing` has passed has one.
    pub(crate) fn due(policy: &Policy, standing: Standing, now: Micros) -> Option<Self> {
        let tier = standing.passed?;
        let seconds = policy.thresholds.get(tier)?.ban_seconds?;
        Some(Self {
            count: standing.count,
            ..Self::by_operator(policy, tier, seconds, now)?
        })
    }

    /// A ban that no count has caused.
    pub(crate) fn by_operator(
        policy: &Policy,
        tier: usize,
        seconds: u32,
        now: Micros,
    ) -> Option<Self> {
        Some(Self {
            since: now,
            until: now.saturating_add(Micros::from(seconds) * SECOND),
            limit: policy.configured_limit(tier)?,
            count: 0,
            tier: Some(TierPosition {
                index: tier as u8,
                among: policy.thresholds.len() as u8,
            }),
        })
    }

    pub(crate) fn is_by_operator(self) -> bool {
        self.count == 0
    }

    pub(crate) fn length(self) -> Micros {
        self.until.saturating_sub(self.since)
    }

    /// The index of the tier whose action this ban applies under `policy`.
    ///
    /// The ban may come from a configuration with other tiers: before a reload, or on another proxy
    /// during a roll-out. It must not then apply the action of some unrelated tier, whose limit the
    /// client never passed. `None` means that this policy ignores the ban and goes on counting.
    pub(crate) fn tier_under(self, policy: &Policy) -> Option<usize> {
        let tiers = &policy.thresholds;
        let same_limit =
            (0..tiers.len()).find(|tier| policy.configured_limit(*tier) == Some(self.limit));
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
        // A ban that came from the fleet does not say which tier it was of.
        let kept_through_edit = || {
            policy.options.as_ref().filter(|it| it.outlives_edits)?;
            let banning = tiers.iter().position(|tier| tier.ban_seconds.is_some());
            banning.or(tiers.len().checked_sub(1).filter(|_| self.is_by_operator()))
        };
        same_limit
            .or_else(passed_and_bans)
            .or_else(edited_in_place)
            .or_else(kept_through_edit)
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
        let longest_escalated = policy.escalation().map(|escalation| escalation.max_seconds);
        let seconds = bans
            .chain(longest_escalated)
            .fold(policy.window.seconds, u32::max);
        let until = at.saturating_add(Micros::from(seconds) * SECOND);
        Self {
            at,
            until: until.max(ended.map_or(0, |ban| ban.until)),
        }
    }
}
