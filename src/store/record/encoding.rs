//! A record as bytes, in shards, in Redis and in the relay's replies.
//!
//! The first byte has a flag for each optional part. The tally follows, then those parts in the
//! order of their flags. If the record has further parts, a second byte of flags and those parts
//! come last. A reader ignores flags that it does not know, and the bytes after its last part.

use super::{Identity, LastPeriod, ListedKey, Loans, Record};
use crate::store::ban::{Ban, LastBan, Release, TierPosition};
use crate::store::hang_ups::HangUps;
use crate::store::in_flight::InFlight;
use crate::store::policy::Policy;
use crate::store::queue::Claim;
use crate::store::tally::Tally;
use crate::store::window::Window;
use crate::wire;

/// The first byte of a record that has no optional part.
pub(crate) const ONLY_TALLY: u8 = 0;
const HAS_BAN: u8 = 1;
const HAS_LOANS: u8 = 2;
const HAS_LISTED_KEY: u8 = 4;
const HAS_BAN_TIER: u8 = 8;
const HAS_RELEASE: u8 = 16;
const HAS_IDENTITY: u8 = 32;
const HAS_IN_FLIGHT: u8 = 64;
const HAS_LAST_BAN: u8 = 128;

/// These are in the second byte of flags.
const HAS_HANG_UPS: u8 = 1;
const HAS_CLAIM: u8 = 2;
const HAS_LAST_PERIOD: u8 = 4;

impl Record {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
        let ban_tier = self.ban.and_then(|ban| ban.tier);
        let mut out = Vec::with_capacity(64);
        out.push(
            flag(self.ban.is_some(), HAS_BAN)
                | flag(self.loans.is_some(), HAS_LOANS)
                | flag(self.listed_key.is_some(), HAS_LISTED_KEY)
                | flag(ban_tier.is_some(), HAS_BAN_TIER)
                | flag(self.release.is_some(), HAS_RELEASE)
                | flag(self.identity.is_some(), HAS_IDENTITY)
                | flag(!self.in_flight.is_empty(), HAS_IN_FLIGHT)
                | flag(self.last_ban.is_some(), HAS_LAST_BAN),
        );
        self.tally.encode(&mut out);
        if let Some(ban) = self.ban {
            for number in [ban.since, ban.until, ban.limit, ban.count] {
                wire::put(&mut out, number);
            }
        }
        if let Some(loans) = self.loans {
            wire::put(&mut out, loans.requests);
            wire::put(&mut out, loans.expires);
        }
        if let Some(listed) = &self.listed_key {
            out.extend(listed.policy_id.to_le_bytes());
            listed.window.encode(&mut out);
            wire::put_bytes(&mut out, &listed.key);
        }
        if let Some(tier) = ban_tier {
            out.extend([tier.index, tier.among]);
        }
        if let Some(release) = self.release {
            wire::put(&mut out, release.at);
            wire::put(&mut out, release.until);
        }
        if let Some(identity) = &self.identity {
            out.extend(identity.shard_hash.to_le_bytes());
            identity.policy.encode(&mut out);
        }
        if !self.in_flight.is_empty() {
            self.in_flight.encode(&mut out);
        }
        if let Some(last) = self.last_ban {
            wire::put(&mut out, last.length);
            wire::put(&mut out, last.forget_at);
        }
        let more_flags = flag(self.hang_ups.is_some(), HAS_HANG_UPS)
            | flag(self.claim.is_some(), HAS_CLAIM)
            | flag(self.last_period.is_some(), HAS_LAST_PERIOD);
        if more_flags != 0 {
            out.push(more_flags);
        }
        if let Some(hang_ups) = &self.hang_ups {
            hang_ups.0.encode(&mut out);
        }
        if let Some(claim) = &self.claim {
            claim.encode(&mut out);
        }
        if let Some(last) = self.last_period {
            wire::put(&mut out, last.forget_at);
            wire::put(&mut out, last.total);
        }
        out
    }

    /// For a scan of the whole table: it skips, without decoding them, the many records that have
    /// neither a listed key nor an identity.
    pub(crate) fn decode_if_identified(bytes: &[u8]) -> Option<Self> {
        let is_identified = bytes.first()? & (HAS_LISTED_KEY | HAS_IDENTITY) != 0;
        is_identified.then(|| Self::decode(bytes))?
    }

    /// `None` unless the record has a loan or a request in flight.
    #[cfg(feature = "tools")]
    pub(crate) fn decode_if_held_by_a_worker(bytes: &[u8]) -> Option<Self> {
        let is_held = bytes.first()? & (HAS_LOANS | HAS_IN_FLIGHT) != 0;
        is_held.then(|| Self::decode(bytes))?
    }

    pub(crate) fn decode(mut bytes: &[u8]) -> Option<Self> {
        let bytes = &mut bytes;
        let flags = *bytes.split_off_first()?;
        let mut record = Self {
            tally: Tally::decode(bytes)?,
            ..Self::default()
        };
        if flags & HAS_BAN != 0 {
            record.ban = Some(Ban {
                since: wire::take(bytes)?,
                until: wire::take(bytes)?,
                limit: wire::take(bytes)?,
                count: wire::take(bytes)?,
                tier: None,
            });
        }
        if flags & HAS_LOANS != 0 {
            record.loans = Some(Loans {
                requests: wire::take(bytes)?,
                expires: wire::take(bytes)?,
            });
        }
        if flags & HAS_LISTED_KEY != 0 {
            record.listed_key = Some(ListedKey {
                policy_id: wire::take_hash(bytes)?,
                window: Window::decode(bytes)?,
                key: wire::take_bytes(bytes)?.into(),
            });
        }
        if flags & HAS_BAN_TIER != 0 {
            let [index, among] = wire::take_array(bytes)?;
            record.ban.as_mut()?.tier = Some(TierPosition { index, among });
        }
        if flags & HAS_RELEASE != 0 {
            record.release = Some(Release {
                at: wire::take(bytes)?,
                until: wire::take(bytes)?,
            });
        }
        if flags & HAS_IDENTITY != 0 {
            record.identity = Some(Box::new(Identity {
                shard_hash: u32::from_le_bytes(wire::take_array(bytes)?),
                policy: Policy::decode(bytes)?,
            }));
        }
        if flags & HAS_IN_FLIGHT != 0 {
            record.in_flight = InFlight::decode(bytes)?;
        }
        if flags & HAS_LAST_BAN != 0 {
            record.last_ban = Some(LastBan {
                length: wire::take(bytes)?,
                forget_at: wire::take(bytes)?,
            });
        }
        let more_flags = bytes.split_off_first().copied().unwrap_or(0);
        if more_flags & HAS_HANG_UPS != 0 {
            record.hang_ups = Some(Box::new(HangUps(Tally::decode(bytes)?)));
        }
        if more_flags & HAS_CLAIM != 0 {
            record.claim = Some(Box::new(Claim::decode(bytes)?));
        }
        if more_flags & HAS_LAST_PERIOD != 0 {
            record.last_period = Some(LastPeriod {
                forget_at: wire::take(bytes)?,
                total: wire::take(bytes)?,
            });
        }
        Some(record)
    }
}
