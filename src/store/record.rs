//! Everything that is stored about one instance, and how that compares with its rule's limits.

mod encoding;

use super::ban::{Ban, LastBan, Release};
use super::charge::Amount;
use super::hang_ups::HangUps;
use super::in_flight::InFlight;
use super::location::Location;
use super::policy::{Policy, Standing};
use super::queue::Claim;
use super::shard::{PERMANENT_WEIGHT, QUOTA_WEIGHT, Retention};
use super::tally::Tally;
use super::window::{MAX_LAG, Window, product};
use crate::{Micros, SECOND};
pub(super) use encoding::ONLY_TALLY;

/// The least weight of an instance that is over its limit. Every other instance weighs less.
const LIMITED_WEIGHT: u16 = 1 << 15;

/// One instance in a shard.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Record {
    pub(crate) tally: Tally,
    pub(crate) ban: Option<Ban>,
    pub(crate) loans: Option<Loans>,
    /// Stored only while the instance is limited, or always for a quota.
    pub(crate) listed_key: Option<ListedKey>,
    /// The latest release, in a fleet.
    pub(crate) release: Option<Release>,
    /// Stored in a fleet with a release, and with a ban that has no `listed_key`. Also stored for
    /// a rule whose requests have limits of their own, to say which limits applied last.
    pub(crate) identity: Option<Box<Identity>>,
    pub(crate) in_flight: InFlight,
    /// Stored only for a rule with `BanEscalation`.
    pub(crate) last_ban: Option<LastBan>,
    /// These two are stored only for a rule that counts failures.
    pub(crate) hang_ups: Option<Box<HangUps>>,
    pub(crate) claim: Option<Box<Claim>>,
    /// Stored only for a quota.
    pub(crate) last_period: Option<LastPeriod>,
}

/// A quota's total in the period before the present one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct LastPeriod {
    /// The end of the present period.
    pub(crate) forget_at: Micros,
    pub(crate) total: u64,
}

/// The requests that workers may let through without writing the shard.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Loans {
    pub(crate) requests: u64,
    /// A dead worker never returns its loan. By this time its requests have left the window.
    pub(crate) expires: Micros,
}

/// The key of a limited instance, which `ratewall keys` shows.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ListedKey {
    pub(crate) policy_id: u64,
    pub(crate) window: Window,
    pub(crate) key: Vec<u8>,
}

impl ListedKey {
    pub(crate) fn new(policy: &Policy, key: Vec<u8>) -> Self {
        Self {
            policy_id: policy.id,
            window: policy.window,
            key,
        }
    }
}

/// What a proxy needs, beside the fingerprint, to tell the relay about an instance whose key it lacks.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Identity {
    pub(crate) shard_hash: u32,
    pub(crate) policy: Policy,
}

impl Identity {
    pub(crate) fn new(policy: &Policy, location: Location) -> Box<Self> {
        Box::new(Self {
            shard_hash: location.shard_hash,
            policy: Policy {
                options: None,
                ..policy.clone()
            },
        })
    }
}

impl Record {
    /// Forgets what has expired by `now`. After a ban, the instance starts from zero.
    pub(crate) fn advance(&mut self, window: Window, now: Micros) {
        if let Some(ban) = &mut self.ban {
            // A clock that steps back must not make a ban longer than it was meant to be.
            if ban.since > now.saturating_add(MAX_LAG) {
                ban.until = now.saturating_add(ban.until.saturating_sub(ban.since));
                ban.since = now;
            }
            if now >= ban.until {
                self.start_from_zero();
            }
        }
        self.loans.take_if(|loans| now >= loans.expires);
        self.last_ban.take_if(|last| now >= last.forget_at);
        self.in_flight.advance(window, now);
        self.claim.take_if(|claim| claim.has_lapsed(now));
        self.hang_ups.take_if(|hang_ups| {
            hang_ups.0.advance(window, now);
            hang_ups.0.is_empty()
        });
        self.forget_expired_release(now);
        if window.calendar {
            self.close_period(window, now);
        }
        self.tally.advance(window, now);
    }

    /// Keeps the total of a calendar period that has ended by `now`, for as long as it is the last.
    pub(crate) fn close_period(&mut self, window: Window, now: Micros) {
        let end = window.after(self.tally.stamp, 0);
        if !self.tally.is_empty() && now >= end {
            self.last_period = Some(LastPeriod {
                forget_at: window.after(end, 0),
                total: self.tally.count(0),
            });
        }
        self.last_period.take_if(|last| now >= last.forget_at);
    }

    pub(crate) fn forget_expired_release(&mut self, now: Micros) {
        if let Some(release) = &mut self.release {
            // After the clock has stepped back, a release in the future would cancel new bans.
            if release.at > now.saturating_add(MAX_LAG) {
                release.until = now.saturating_add(release.until.saturating_sub(release.at));
                release.at = now;
            }
            if now >= release.until {
                self.release = None;
            }
        }
    }

    /// Forgets everything but the latest release, and the length of the latest ban.
    fn start_from_zero(&mut self) {
        *self = Self {
            last_ban: self.last_ban,
            release: self.release,
            identity: self.identity.take().filter(|_| self.release.is_some()),
            ..Self::default()
        };
    }

    pub(crate) fn has_counts_or_ban(&self) -> bool {
        !self.tally.is_empty() || self.ban.is_some()
    }

    /// Whether nothing would be lost by removing it.
    pub(crate) fn is_empty(&self) -> bool {
        !self.has_counts_or_ban()
            && self.release.is_none()
            && self.in_flight.is_empty()
            && self.last_ban.is_none()
            && self.hang_ups.is_none()
            && self.claim.is_none()
            && self.last_period.is_none()
    }

    /// Whether it has a ban that `policy` applies. See [`Ban::tier_under`].
    pub(crate) fn is_banned_under(&self, policy: &Policy) -> bool {
        self.ban.is_some_and(|ban| ban.tier_under(policy).is_some())
    }

    pub(crate) fn standing(&self, policy: &Policy) -> Standing {
        if let Some(ban) = self.ban
            && let Some(tier) = ban.tier_under(policy)
        {
            return Standing {
                count: ban.count,
                passed: Some(tier),
                banned: true,
                clear_at: ban.until,
            };
        }
        if policy.is_concurrent() {
            return policy.standing_at(self.in_flight.total());
        }
        self.tally.standing(policy)
    }

    /// The standing to show an operator. Where refused requests are not counted, an instance that has
    /// reached a limit has passed that tier, since its next request will.
    pub(crate) fn listed_standing(&self, policy: &Policy) -> Standing {
        let standing = self.standing(policy);
        if standing.banned || !policy.refuses_at_limit() {
            return standing;
        }
        if policy.is_concurrent() {
            let passed = policy.standing_at(standing.count + 1).passed;
            return Standing { passed, ..standing };
        }
        if self.tally.is_empty() {
            return self.with_hang_ups(standing, policy);
        }
        let next_request = if self.tally.has_values() {
            Amount::Values(vec![0])
        } else {
            Amount::Requests(1)
        };
        let mut tally = self.tally.clone();
        next_request.add_to(&mut tally, policy);
        let passed = tally.standing(policy).passed;
        self.with_hang_ups(Standing { passed, ..standing }, policy)
    }

    /// The worse of `standing`, which is by the failures, and the standing by the hang-ups.
    pub(crate) fn with_hang_ups(&self, standing: Standing, policy: &Policy) -> Standing {
        let of_hang_ups = self
            .hang_ups
            .as_ref()
            .and_then(|them| them.standing(policy));
        match of_hang_ups {
            None => standing,
            Some(other) if standing.passed.is_none() => other,
            Some(other) => Standing {
                passed: standing.passed.max(other.passed),
                clear_at: standing.clear_at.max(other.clear_at),
                ..standing
            },
        }
    }

    /// The rule's policy, with the limits that applied to the instance's latest request.
    pub(crate) fn listed_policy(&self, policy: &Policy) -> Policy {
        let mut policy = policy.clone();
        if let Some(identity) = self
            .identity
            .as_ref()
            .filter(|_| policy.has_varying_limits())
        {
            let tiers = policy
                .thresholds
                .iter_mut()
                .zip(&identity.policy.thresholds);
            tiers.for_each(|(tier, applied)| tier.limit = applied.limit);
        }
        policy
    }

    /// Stores what `ratewall keys` needs to show the instance.
    pub(crate) fn list(&mut self, policy: &Policy, location: Location, key: &[u8]) {
        self.listed_key = Some(ListedKey::new(policy, key.into()));
        self.note_limits(policy, location);
    }

    /// Stores the limits of this request, if they are not those of the last. Returns whether it did.
    pub(crate) fn note_limits(&mut self, policy: &Policy, location: Location) -> bool {
        let last = |tier: usize| match &self.identity {
            Some(identity) => identity.policy.thresholds.get(tier).map(|it| it.limit),
            None => policy.configured_limit(tier),
        };
        let mut tiers = policy.thresholds.iter().enumerate();
        let differs =
            policy.has_varying_limits() && tiers.any(|(tier, it)| last(tier) != Some(it.limit));
        if differs {
            self.identity = Some(Identity::new(policy, location));
        }
        differs
    }

    /// Starts a ban, made longer if the rule escalates its bans, and forgets the counts that led to it.
    pub(crate) fn start_ban(&mut self, policy: &Policy, mut ban: Ban) -> Ban {
        if let (Some(escalation), Some(last), false) =
            (policy.escalation(), self.last_ban, ban.is_by_operator())
        {
            ban.until = ban.until.max(
                ban.since
                    .saturating_add(escalation.next_length(last.length)),
            );
        }
        self.start_from_zero();
        self.set_ban(policy, ban);
        ban
    }

    /// Sets a ban, which may have started on another proxy.
    pub(crate) fn set_ban(&mut self, policy: &Policy, ban: Ban) {
        self.ban = Some(ban);
        if let Some(escalation) = policy.escalation().filter(|_| !ban.is_by_operator()) {
            self.last_ban = Some(LastBan {
                // A proxy that has not heard of the earlier bans starts a short one.
                length: ban
                    .length()
                    .max(self.last_ban.map_or(0, |last| last.length)),
                forget_at: ban
                    .until
                    .saturating_add(Micros::from(escalation.forget_seconds) * SECOND),
            });
        }
    }

    /// Combines `release` with the one that the record has, keeping the later of each time.
    pub(crate) fn remember_release(&mut self, release: Release) {
        let known = self.release.get_or_insert(release);
        known.at = known.at.max(release.at);
        known.until = known.until.max(release.until);
    }

    /// How long the record is kept, and how soon it is evicted. `limit` is [`Policy::eviction_limit`].
    pub(crate) fn retention(&self, window: Window, limit: u64) -> Retention {
        let (count, mut ends) = match self.ban {
            Some(ban) => (ban.count.max(limit.saturating_add(1)), ban.until),
            None => (self.tally.count(limit), self.tally.empty_at(window)),
        };
        let mut weight = weight(count, limit);
        if let Some(hang_ups) = &self.hang_ups {
            ends = ends.max(hang_ups.0.empty_at(window));
            weight = weight.max(self::weight(hang_ups.as_failures(), limit));
        }
        if let Some(claim) = &self.claim {
            ends = ends.max(claim.until);
        }
        if !self.in_flight.is_empty() {
            ends = ends.max(self.in_flight.ends_at());
            weight = weight.max(1);
        }
        if let Some(last) = self.last_ban {
            ends = ends.max(last.forget_at);
            weight = weight.max(LIMITED_WEIGHT - 1);
        }
        if let Some(release) = self.release {
            ends = ends.max(release.until);
            weight = weight.max(LIMITED_WEIGHT);
        }
        if window.calendar {
            let of_last_period = self.last_period.map_or(0, |last| last.forget_at);
            let of_tally =
                (!self.tally.is_empty()).then(|| window.after(self.tally.empty_at(window), 0));
            ends = ends.max(of_tally.unwrap_or(of_last_period));
            weight = QUOTA_WEIGHT + weight.div_ceil(16);
        }
        if self.ban.is_some_and(Ban::is_by_operator) {
            weight = PERMANENT_WEIGHT;
        }
        Retention::until(ends, weight)
    }

    /// The same for a record that has only a count, whose last request leaves the window at `ends`.
    pub(super) fn retention_of_count(count: u64, limit: u64, ends: Micros) -> Retention {
        Retention::until(ends, weight(count, limit))
    }
}

/// Within its limit, an instance's weight is the share of the limit that it has used. Its first
/// request adds nothing, so that a flood of new clients evicts only new clients. Over the limit,
/// the weight grows with the logarithm of the count.
fn weight(count: u64, limit: u64) -> u16 {
    if count <= limit {
        let used = product(count.saturating_sub(1), u64::from(LIMITED_WEIGHT - 1));
        return used.div_ceil(limit.max(1)) as u16;
    }
    let doublings = (count as f32 / limit.max(1) as f32).log2();
    LIMITED_WEIGHT
        .saturating_add((doublings * 1024.0) as u16)
        .min(QUOTA_WEIGHT - 1)
}
