//! Counts one request for the targeted level's rules, and reports it to the models.

use std::net::IpAddr;
use std::num::NonZero;

use super::coordination::{self, Features, History};
use super::level::{LEVELS, Level};
use super::models::Models;
use super::rules::{ORIGINS, Origin};
use super::sessions::{VOLUMES, Volume};
use super::{Client, Settings};
use crate::SECOND;
use crate::request::Request;
use crate::request::url::has_asset_extension;
use crate::store::{Counting, Event, Policy, Threshold};
use crate::token::Token;
use crate::training::Trainer;

const WINDOW_SECONDS: u32 = 300;
/// How long an address's history is kept. A large botnet uses each address only a few times an hour.
const HISTORY_SECONDS: u32 = 3600;
/// The limit of the count of actions. An address over it is among the last to be evicted from a
/// full table.
const MANY_ACTIONS: u64 = 8;
/// The limit of the count of assets. No address reaches it, so these counts are evicted first.
const MANY_ASSETS: u64 = 1_000_000;
/// An address gets Medium for this many actions before it gets High, which blocks. That gives a
/// person a challenge to pass first.
const CHALLENGES_BEFORE_BLOCK: u64 = 2;

/// The kinds of count. Each number is part of a policy id in shared data, so it must not change.
#[derive(Clone, Copy)]
enum Counter {
    TokenAbsent = 1,
    Session = 2,
    ReuseIp = 3,
    ReuseCountry = 4,
    ReuseAsn = 5,
    // 6 and 7 were the next two, with a shorter window.
    Actions = 9,
    Assets = 10,
    Challenges = 8,
}

fn policy(id: u64, counter: Counter, limits: &[u64]) -> Policy {
    let seconds = match counter {
        Counter::Actions | Counter::Assets => HISTORY_SECONDS,
        Counter::Challenges => coordination::WINDOW,
        _ => WINDOW_SECONDS,
    };
    let threshold = |&limit| Threshold {
        limit,
        ban_seconds: None,
    };
    // Spread over all bits, since the lowest choose an instance's bucket in Redis.
    let id = id ^ (counter as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mut policy = Policy::sliding(id, seconds, 0);
    policy.thresholds = limits.iter().map(threshold).collect();
    policy
}

/// How the store is to keep each kind of count.
pub(crate) struct Policies {
    id: u64,
    token_absent: Policy,
    reuse: [Policy; 3],
    actions: Policy,
    assets: Policy,
    challenges: Policy,
}

impl Policies {
    /// `id` identifies the use of the group.
    pub(crate) fn new(id: u64, settings: &Settings) -> Self {
        let [ip, country, asn] = &settings.reuse;
        Self {
            id,
            token_absent: policy(
                id,
                Counter::TokenAbsent,
                &[settings.token_absent.saturating_sub(1)],
            ),
            reuse: [
                policy(id, Counter::ReuseIp, &ip.0),
                policy(id, Counter::ReuseCountry, &country.0),
                policy(id, Counter::ReuseAsn, &asn.0),
            ],
            actions: policy(id, Counter::Actions, &[MANY_ACTIONS]),
            assets: policy(id, Counter::Assets, &[MANY_ASSETS]),
            challenges: policy(id, Counter::Challenges, &[CHALLENGES_BEFORE_BLOCK]),
        }
    }
}

/// One request, with all that is needed to count it.
pub(crate) struct Inspection<'a, 'c> {
    /// How to count.
    pub policies: &'a Policies,
    /// The request to count.
    pub request: &'a Request,
    /// Takes the request's report, and has the models' snapshot.
    pub trainer: &'a mut Trainer<Models>,
    /// The store's transaction for this request.
    pub counting: &'a mut Counting<'c>,
}

impl Inspection<'_, '_> {
    /// Whether the address has sent too many requests without a token. As in AWS, that can be true
    /// of a request that has one.
    pub(crate) fn often_lacks_token(&mut self, lacks_token: bool) -> bool {
        let event = if lacks_token {
            Event::Request
        } else {
            Event::Look
        };
        let counted = self.request.client().and_then(|address| {
            self.counting
                .add(&self.policies.token_absent, &octets(address), event)
        });
        counted.is_some_and(|counted| counted.passed.is_some())
    }

    /// Counts the request in its session, and returns how far that is over the usual volume.
    pub(crate) fn session_volume(&mut self, token: &Token) -> Option<Volume> {
        let usual = self.trainer.snapshot.usual_session;
        let limits = self.trainer.settings.sessions.limits(usual.unwrap_or(0));
        let policy = policy(self.policies.id, Counter::Session, &limits);
        let counted = self.counting.add(&policy, &token.id.0, Event::Request)?;
        let session = u128::from_le_bytes(token.id.0) as u64;
        let report = self.trainer.report(self.counting.now);
        report.sessions.add(session, counted.count);
        VOLUMES.get(usual.and(counted.passed)?).copied()
    }

    /// Counts the addresses, countries and autonomous systems that the token has come from, and
    /// returns the level of each. An unknown country or system is not counted.
    pub(crate) fn reuse(&mut self, token: &Token) -> [Option<(Origin, Level)>; 3] {
        let (request, address) = (self.request, self.request.client());
        let mut policies = self.policies.reuse.iter();
        ORIGINS.map(|origin| {
            let policy = policies.next()?;
            let value = match origin {
                Origin::Ip => octets(address?),
                Origin::Country => request.country(address)?.into_bytes(),
                Origin::Asn => NonZero::new(request.asn(address))?
                    .get()
                    .to_be_bytes()
                    .into(),
            };
            let counted = self
                .counting
                .add(policy, &token.id.0, Event::Values(&[value]))?;
            Some((origin, *LEVELS.get(counted.passed?)?))
        })
    }

    /// Reports the request to the model of coordinated activity, and returns its level if it is
    /// part of a botnet.
    pub(crate) fn coordination(&mut self, client: &Client) -> Option<Level> {
        let token = client.token;
        self.trainer.settings.coordination.as_ref()?;
        // Whoever has one IPv6 address has its whole /64.
        let mut address = octets(self.request.client()?);
        address.truncate(8);
        let sampled = self.trainer.hash(&address);
        let sampled = sampled.filter(|hash| self.trainer.snapshot.sampling.includes(*hash));
        if sampled.is_none() && self.trainer.snapshot.suspects_to_count_for().is_none() {
            return None;
        }
        let device = token.map_or(0, |token| token.signals.traits);
        let (features, now) = (Features::of(self.request, device), self.counting.now);
        let seconds = (now / SECOND) as u32;
        if let Some(hash) = sampled {
            self.trainer
                .report(now)
                .add_request(hash, seconds, features);
        }

        let suspects = self.trainer.snapshot.suspects_to_count_for()?;
        let mut count = |policy, event| Some(self.counting.add(policy, &address, event)?.count);
        let Some(features) = features else {
            count(&self.policies.assets, Event::Request);
            return None;
        };
        let action = [seconds / 60, features.agent, features.is_submission.into()];
        let action = [action.map(u32::to_le_bytes).concat()];
        // Some browsers are set to send no referrer. The sample takes their assets for pages, but
        // that must not make their addresses persistent.
        let path = self.request.path().unwrap_or_default();
        let is_asset = !features.is_submission && has_asset_extension(path);
        let event = if is_asset {
            Event::Look
        } else {
            Event::Values(&action)
        };
        let actions = count(&self.policies.actions, event)?;
        let level = suspects.judge(&features, client.poses_as_browser, || History {
            actions,
            has_assets: count(&self.policies.assets, Event::Look) != Some(0),
            has_token: token.is_some(),
        })?;
        let is_challenged_first = level == Level::High
            && count(&self.policies.challenges, Event::Values(&action))? <= CHALLENGES_BEFORE_BLOCK;
        Some(if is_challenged_first {
            Level::Medium
        } else {
            level
        })
    }
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}
