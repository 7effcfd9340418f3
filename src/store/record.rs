//! Everything that is stored about one instance, and how that compares with its rule's limits.

mod encoding;

use super::ban::{Ban, Release};
use super::location::Location;
use super::policy::{Policy, Standing};
use super::shard::Retention;
use super::tally::Tally;
use super::window::{MAX_LAG, Window, product};
use crate::{Micros, SECOND};

/// The least weight of an instance that is over its limit. Every other instance weighs less.
const LIMITED_WEIGHT: u16 = 1 << 15;

/// One instance in a shard.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Record {
    pub(crate) tally: Tally,
    pub(crate) ban: Option<Ban>,
    pub(crate) loans: Option<Loans>,
    /// Stored only while the instance is limited.
    pub(crate) listed_key: Option<ListedKey>,
    /// The latest release, in a fleet.
    pub(crate) release: Option<Release>,
    /// Stored in a fleet with a release, and with a ban that has no `listed_key`.
    pub(crate) identity: Option<Box<Identity>>,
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
            policy: policy.clone(),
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
        self.forget_expired_release(now);
        self.tally.advance(window, now);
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

    /// Forgets everything but the latest release.
    fn start_from_zero(&mut self) {
        *self = Self {
            release: self.release,
            identity: self.identity.take().filter(|_| self.release.is_some()),
            ..Self::default()
        };
    }

    pub(crate) fn has_counts_or_ban(&self) -> bool {
        !self.tally.is_empty() || self.ban.is_some()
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
        let mut standing = Standing {
            clear_at: self.tally.room_at(policy.window, policy.lowest()),
            ..Standing::default()
        };
        for (index, threshold) in policy.thresholds.iter().enumerate() {
            let count = self.tally.count(threshold.limit);
            standing.count = standing.count.max(count);
            if count <= threshold.limit {
                break;
            }
            standing.passed = Some(index);
        }
        standing
    }

    /// Starts a ban, and forgets the counts that led to it.
    pub(crate) fn start_ban(&mut self, ban: Ban) {
        self.start_from_zero();
        self.ban = Some(ban);
    }

    /// Combines `release` with the one that the record has, keeping the later of each time.
    pub(crate) fn remember_release(&mut self, release: Release) {
        let known = self.release.get_or_insert(release);
        known.at = known.at.max(release.at);
        known.until = known.until.max(release.until);
    }

    /// How long the record is kept, and how soon it is evicted. `limit` is the rule's lowest.
    pub(crate) fn retention(&self, window: Window, limit: u64) -> Retention {
        let (count, mut ends) = match self.ban {
            Some(ban) => (ban.count.max(limit.saturating_add(1)), ban.until),
            None => (self.tally.count(limit), self.tally.empty_at(window)),
        };
        let mut weight = weight(count, limit);
        if let Some(release) = self.release {
            ends = ends.max(release.until);
            weight = weight.max(LIMITED_WEIGHT);
        }
        Retention {
            expires: u32::try_from(ends.div_ceil(SECOND)).unwrap_or(u32::MAX),
            weight,
        }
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
    LIMITED_WEIGHT.saturating_add((doublings * 1024.0) as u16)
}
