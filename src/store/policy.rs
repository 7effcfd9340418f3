//! The store's inputs and output: how a rule counts, what a request adds, and the result.

use std::sync::Arc;

use super::ban::Escalation;
use super::charge::Charge;
use super::window::Window;
use crate::Micros;
use crate::wire;

/// More than any rule has.
const MAX_THRESHOLDS: u64 = 64;

/// How one rule counts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Policy {
    /// Keeps this rule's instances apart from every other's, and is the same after a reload.
    pub id: u64,
    /// The time over which it counts.
    pub window: Window,
    /// One for each of the rule's tiers, in ascending order of limit. There is at least one.
    pub thresholds: Vec<Threshold>,
    /// `None` for a rule that has none of them.
    pub(crate) options: Option<Arc<PolicyOptions>>,
}

/// The parts of a policy that only a proxy needs. They are never encoded, so a relay of any version
/// can sum the counts of a rule that has them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct PolicyOptions {
    /// Each tier's limit as the configuration gives it. A request's own limits may differ.
    pub(crate) configured_limits: Vec<u64>,
    /// If requests can have limits of their own, the highest that any tier can then have.
    pub(crate) highest_request_limit: Option<u64>,
    /// For a rule that keeps its counts through edits. XOR with the id gives the ids under which an
    /// earlier configuration, which did not keep them, stored its instances.
    pub(crate) former_id_masks: Vec<u64>,
    pub(crate) outlives_edits: bool,
    /// Whether the count is that of the requests under way.
    pub(crate) is_concurrent: bool,
    /// Whether a refused request is left out of the count. An instance is then limited when its
    /// count has reached the limit, and not only when it has passed it.
    pub(crate) refuses_at_limit: bool,
    pub(crate) escalation: Option<Escalation>,
}

/// What the store knows of one tier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Threshold {
    /// The highest count that does not pass the tier.
    pub limit: u64,
    /// The length of the ban that passing it starts, if it starts one.
    pub ban_seconds: Option<u32>,
}

/// What a request adds to its instance.
#[derive(Clone, Copy, Debug)]
pub enum Event<'a> {
    /// One request.
    Request,
    /// Distinct values, each of which counts once however often it comes.
    Values(&'a [Vec<u8>]),
    /// Nothing. The instance is only read.
    Look,
    /// A request of a rule that has a cost, a changing limit, or a condition for counting.
    Charge(Charge<'a>),
    /// An operator's ban, which applies the action of the tier with this index.
    Ban {
        /// The tier's index.
        tier: usize,
        /// The ban's length.
        seconds: u32,
    },
}

/// An instance's count compared with its rule's limits, after a request has been counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Standing {
    /// The count in the window. During a ban, the count that started the ban.
    pub count: u64,
    /// The index of the highest tier that the count has passed, or of the tier whose ban is in force.
    pub passed: Option<usize>,
    /// Whether a ban is in force.
    pub banned: bool,
    /// For an instance at or over a limit, a time from which its next request is within all limits,
    /// if it sends nothing until then. For any other, the time at which its count next falls.
    pub clear_at: Micros,
}

impl Policy {
    /// One limit in a sliding window, with no ban.
    pub fn sliding(id: u64, seconds: u32, limit: u64) -> Self {
        Self {
            id,
            window: Window::sliding(seconds),
            thresholds: vec![Threshold {
                limit,
                ban_seconds: None,
            }],
            options: None,
        }
    }

    /// The lowest limit of any tier.
    pub fn lowest(&self) -> u64 {
        self.thresholds.first().map_or(0, |first| first.limit)
    }

    /// The highest limit of any tier.
    pub fn highest(&self) -> u64 {
        self.thresholds.last().map_or(0, |last| last.limit)
    }

    /// A tier's limit as the configuration gives it.
    pub(crate) fn configured_limit(&self, tier: usize) -> Option<u64> {
        match &self.options {
            Some(options) => options.configured_limits.get(tier).copied(),
            None => Some(self.thresholds.get(tier)?.limit),
        }
    }

    /// The id, then those under which an earlier configuration may have stored the rule's instances.
    pub(crate) fn ids(&self) -> impl Iterator<Item = u64> {
        let former = self.former_id_masks().iter().map(|mask| self.id ^ mask);
        [self.id].into_iter().chain(former)
    }

    pub(super) fn former_id_masks(&self) -> &[u64] {
        self.options.as_ref().map_or(&[], |it| &it.former_id_masks)
    }

    /// Whether it limits the requests that are under way at once.
    pub fn is_concurrent(&self) -> bool {
        self.options.as_ref().is_some_and(|it| it.is_concurrent)
    }

    /// How that many requests under way stand.
    pub(super) fn standing_at(&self, count: u64) -> Standing {
        Standing {
            count,
            passed: self.thresholds.iter().rposition(|tier| count > tier.limit),
            ..Standing::default()
        }
    }

    pub(crate) fn has_varying_limits(&self) -> bool {
        self.options
            .as_ref()
            .is_some_and(|options| options.highest_request_limit.is_some())
    }

    pub(crate) fn refuses_at_limit(&self) -> bool {
        self.options
            .as_ref()
            .is_some_and(|options| options.refuses_at_limit)
    }

    pub(crate) fn escalation(&self) -> Option<Escalation> {
        self.options.as_ref()?.escalation
    }

    /// The count above which an instance is evicted as late as a limited one.
    pub(crate) fn eviction_limit(&self) -> u64 {
        self.lowest().saturating_sub(self.refuses_at_limit().into())
    }

    /// The policy to send with a count. A relay starts a ban when the fleet's sum passes a tier. It
    /// cannot work out the bans of these rules, so it is not told that they have any.
    /// `None` if that is this policy.
    pub(crate) fn for_relay(&self) -> Option<Self> {
        let hides_bans =
            self.has_varying_limits() || self.refuses_at_limit() || self.escalation().is_some();
        hides_bans.then(|| self.without_bans())
    }

    pub(crate) fn without_bans(&self) -> Self {
        let mut policy = self.clone();
        policy
            .thresholds
            .iter_mut()
            .for_each(|tier| tier.ban_seconds = None);
        policy
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.extend(self.id.to_le_bytes());
        self.window.encode(out);
        wire::put(out, self.thresholds.len() as u64);
        for threshold in &self.thresholds {
            wire::put(out, threshold.limit);
            wire::put(out, threshold.ban_seconds.map_or(0, u64::from));
        }
    }

    pub(crate) fn decode(bytes: &mut &[u8]) -> Option<Self> {
        let (id, window) = (wire::take_hash(bytes)?, Window::decode(bytes)?);
        let count = wire::take(bytes).filter(|count| (1..=MAX_THRESHOLDS).contains(count))?;
        let threshold = |_| {
            let (limit, ban_seconds) = (wire::take(bytes)?, wire::take(bytes)?);
            let ban_seconds = u32::try_from(ban_seconds).ok().filter(|length| *length > 0);
            Some(Threshold { limit, ban_seconds })
        };
        Some(Self {
            id,
            window,
            thresholds: (0..count).map(threshold).collect::<Option<_>>()?,
            options: None,
        })
    }
}
