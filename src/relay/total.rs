//! One instance as the whole fleet has counted it. Every time here is by Redis's clock.

use std::cmp::Ordering;

use crate::fleet::Clock;
use crate::store::record::{ListedKey, Record};
use crate::store::replication::{Change, Update};
use crate::store::shard::Retention;
use crate::store::tally::Tally;
use crate::store::window::{MAX_LAG, Stamp, Window};
use crate::store::{Ban, Policy, Release};
use crate::wire;
use crate::{Micros, SECOND};

/// A total outlasts its window by this much, to tell a late count from the first of the next window.
const GRACE_SECONDS: u32 = 5;

/// The fleet's record of an instance, with what is needed to place updates that arrive late.
#[derive(Default)]
pub(super) struct Total {
    /// Requests up to this time do not count: they came before a release, before the end of a ban,
    /// or in an earlier fixed window.
    pub(super) ignored_through: Micros,
    pub(super) reset: Reset,
    pub(super) record: Record,
}

/// The latest release or ban. Proxies must forget the counts and bans up to `through`.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Reset {
    /// The serial of its entry in the change log.
    serial: u64,
    /// The time of the release, or the last moment of the ban.
    through: Micros,
}

/// What other proxies need in order to decide as the fleet would. A change of it is published.
#[derive(PartialEq)]
pub(super) struct Summary {
    reset: Reset,
    release: Option<Release>,
    has_listed_key: bool,
    /// For each limit that has been reached: whether it is passed, and until when it stays reached.
    limits: Vec<(Ordering, Micros)>,
    /// See [`progress`].
    progress: u64,
}

/// A proxy that starts must know what a client has spent of a long limit, and it learns that from
/// the change log. So a total is published whenever this number changes: with every count of a
/// quota, and in 32 steps up to a limit of an hour or more, from a client's second request.
fn progress(policy: &Policy, count: u64) -> u64 {
    match policy.window {
        Window { calendar: true, .. } => count,
        Window {
            seconds: 3600.., ..
        } if count > 1 => 1 + (count.saturating_mul(32) / policy.lowest().max(1)).min(32),
        _ => 0,
    }
}

/// When updates are applied.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub(super) now: Micros,
    /// The serial that the change log gives to its next entry.
    pub(super) serial: u64,
}

impl Total {
    /// Forgets what has expired. A fixed window ends only when a later count arrives, since counts
    /// that belong to it may still be on their way.
    pub(super) fn advance(&mut self, policy: &Policy, now: Micros) {
        let has_ban_ended = self.record.ban.is_some_and(|ban| ban.until <= now);
        if !policy.window.fixed || has_ban_ended {
            self.record.advance(policy.window, now);
        }
        self.record.forget_expired_release(now);
    }

    pub(super) fn summary(&self, policy: &Policy) -> Summary {
        let tally = &self.record.tally;
        let reached = policy.thresholds.iter().filter_map(|threshold| {
            let (limit, count) = (threshold.limit, tally.count(threshold.limit));
            (count >= limit.max(1))
                .then(|| (count.cmp(&limit), tally.room_at(policy.window, limit)))
        });
        Summary {
            reset: self.reset,
            release: self.record.release,
            has_listed_key: self.record.listed_key.is_some(),
            limits: reached.collect(),
            progress: progress(policy, tally.count(policy.lowest())),
        }
    }

    /// `clock` relates the times of the update's sender to Redis's.
    pub(super) fn apply(&mut self, update: &Update, clock: Clock, moment: Moment) {
        let policy = &*update.policy;
        let at = clock.earliest_in_fleet(update.at).min(moment.now);
        match update.change {
            Change::Requests(requests) => self.count(policy, at, moment, |tally, stamp| {
                tally.add_requests(policy.window, stamp, requests);
            }),
            Change::Value(hash) => self.count(policy, at, moment, |tally, stamp| {
                tally.add_late_value(policy, stamp, hash);
            }),
            Change::Ban {
                length,
                limit,
                count,
            } => {
                let ban = Ban {
                    since: at,
                    until: at.saturating_add(length),
                    limit,
                    count,
                    tier: None,
                };
                if self.is_new(ban, moment.now) {
                    self.start_ban(policy, ban, moment);
                }
            }
            Change::Release => {
                let at = clock.latest_in_fleet(update.at).min(moment.now);
                self.release(policy, at, moment);
            }
            Change::ListedKey(ref sealed) => {
                self.record.listed_key = Some(ListedKey::new(policy, sealed.clone()));
            }
        }
    }

    /// False for a ban that has been released, has been superseded, or is known already.
    fn is_new(&self, ban: Ban, now: Micros) -> bool {
        let release = self.record.release;
        let is_released = release.is_some_and(|release| ban.since <= release.at);
        match self.record.ban {
            _ if is_released => false,
            Some(current) if ban.limit == current.limit => {
                // An escalated ban, or an operator's, replaces one that ends sooner.
                let is_longer = ban.is_by_operator() || ban.length() > current.length();
                is_longer && ban.until > current.until.saturating_add(MAX_LAG)
            }
            Some(current) => ban.limit > current.limit && ban.until > now,
            None => ban.since > self.reset.through,
        }
    }

    /// Counts with `add`. The sum can pass a limit that no single proxy has seen passed, so this
    /// can start a ban.
    fn count(
        &mut self,
        policy: &Policy,
        at: Micros,
        moment: Moment,
        add: impl FnOnce(&mut Tally, Stamp),
    ) {
        let is_ignored = match self.record.ban {
            // During a roll-out, the proxies that do not apply the ban still need their sum.
            Some(ban) => ban.tier_under(policy).is_some() || at.saturating_add(MAX_LAG) < ban.since,
            None => at <= self.ignored_through,
        };
        if is_ignored {
            return;
        }
        let stamp = if policy.window.fixed {
            self.fixed_window_of(policy, at, moment.now)
        } else {
            Some(policy.window.stamp(at))
        };
        let Some(stamp) = stamp else { return };
        add(&mut self.record.tally, stamp);
        if let Some(ban) = Ban::due(policy, self.record.standing(policy), at) {
            self.start_ban(policy, Ban { tier: None, ..ban }, moment);
        }
    }

    /// Finds or opens the fixed window of a request at this time. `None` if that window has ended.
    fn fixed_window_of(&mut self, policy: &Policy, at: Micros, now: Micros) -> Option<Stamp> {
        let window = policy.window;
        if window.calendar {
            self.record.close_period(window, at);
        }
        let tally = &mut self.record.tally;
        let end = window.after(tally.stamp, 0);
        if tally.is_empty() {
            tally.stamp = window.stamp(at);
        } else if at >= end {
            self.ignored_through = self.ignored_through.max(end - 1);
            *tally = Tally::default();
            tally.stamp = window.stamp(at);
        } else if at < tally.stamp && window.calendar {
            return None;
        } else if at < tally.stamp {
            // The window's first request is reported after later ones. The window then opens
            // earlier, provided that it still covers all that is counted in it.
            tally.stamp = Some(at).filter(|at| window.after(*at, 0) > now)?;
        }
        Some(tally.stamp)
    }

    /// A ban that has ended by the time it is reported still resets the counts from before its end.
    fn start_ban(&mut self, policy: &Policy, ban: Ban, moment: Moment) {
        let (serial, through) = (moment.serial, ban.until.saturating_sub(1));
        self.ignored_through = through;
        self.reset = Reset { serial, through };
        self.record.ban = Some(ban).filter(|ban| ban.until > moment.now);
        match self.record.ban {
            // The requests stay for the proxies that do not apply the ban. Values take too much room.
            Some(_) => self.record.tally.forget_values(),
            None => self.record.tally.forget_through(policy.window, through),
        }
    }

    /// Ends the ban and the counts from before `at`. A later ban stays.
    fn release(&mut self, policy: &Policy, at: Micros, moment: Moment) {
        let ended = self.record.ban.take_if(|ban| ban.since <= at);
        self.record
            .remember_release(Release::new(policy, at, ended));
        if ended.is_some() {
            (self.ignored_through, self.reset.through) = (0, 0);
        }
        if self.record.ban.is_none() {
            self.ignored_through = self.ignored_through.max(at);
            self.reset = Reset {
                serial: moment.serial,
                through: self.reset.through.max(at),
            };
            self.record.tally.forget_through(policy.window, at);
        }
    }

    pub(super) fn retention(&self, policy: &Policy) -> Retention {
        let of_record = self.record.retention(policy.window, policy.lowest());
        // Until then a proxy may hold, or still report, requests that must be ignored.
        let needed_until = self.ignored_through.saturating_add(policy.window.length());
        let needed_until = u32::try_from(needed_until.div_ceil(SECOND)).unwrap_or(u32::MAX);
        let expires = of_record.expires.max(needed_until);
        Retention {
            expires: expires.saturating_add(GRACE_SECONDS),
            ..of_record
        }
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        wire::put(&mut out, self.ignored_through);
        self.reset.encode(&mut out);
        out.extend(self.record.encode());
        out
    }

    pub(super) fn decode(mut bytes: &[u8]) -> Option<Self> {
        Some(Self {
            ignored_through: wire::take(&mut bytes)?,
            reset: Reset::decode(&mut bytes)?,
            record: Record::decode(bytes)?,
        })
    }
}

impl Reset {
    /// The time to send to a proxy that has read the whole change log up to `settled`. `None` if it
    /// knows of this reset, or if the reset is the end of a ban that is still in force.
    pub(super) fn if_unread(self, settled: u64, now: Micros) -> Option<Micros> {
        (self.serial > settled && self.through <= now).then_some(self.through)
    }

    pub(super) fn encode(self, out: &mut Vec<u8>) {
        wire::put(out, self.serial);
        wire::put(out, self.through);
    }

    pub(super) fn decode(bytes: &mut &[u8]) -> Option<Self> {
        Some(Self {
            serial: wire::take(bytes)?,
            through: wire::take(bytes)?,
        })
    }
}
