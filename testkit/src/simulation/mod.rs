//! A simulated site, with its people, its everyday bots and any episode, sent through the module.
//!
//! The tests run a few cases of each submodule, and `make evaluate` runs them all.

#![expect(
    missing_docs,
    reason = "most public items are plain fields and variants"
)]

pub mod anti_ddos;
pub mod botnets;
pub mod slow_botnets;
pub mod traffic;

use std::collections::BTreeMap;

use crate::prelude::*;

pub use traffic::{Agents, Episode, Hit, Sender, Site, Traffic};

pub const MINUTE: u64 = 60;
pub const HOUR: u64 = 3600;
pub const DAY: u64 = 86_400;
/// A midnight, in seconds since 1970.
const EPOCH: u64 = 1_800_057_600;

/// A proxy with two workers, and the traffic that it is getting.
pub struct Simulation {
    pub proxy: Proxy,
    pub traffic: Traffic,
    acl: Value,
    seed: u64,
}

impl Simulation {
    /// Starts at an hour of the day that depends on the seed.
    pub fn start(acl: Value, site: Site, seed: u64) -> Self {
        let traffic = Traffic::new(site, seed, EPOCH + seed * 7 % 24 * HOUR);
        Self::with(acl, traffic, seed, &BTreeMap::new())
    }

    fn with(acl: Value, traffic: Traffic, seed: u64, learnt: &BTreeMap<String, Vec<u8>>) -> Self {
        let builder = Proxy::builder(&acl).workers(2).seed(seed);
        let proxy = builder.time(seconds(traffic.now)).start();
        for (key, value) in learnt {
            proxy.set_shared_data(key, value);
        }
        Self {
            proxy,
            traffic,
            acl,
            seed,
        }
    }

    /// A copy with the same models and traffic, in which an episode starts now.
    pub fn branch(&self, episode: Episode) -> Self {
        let mut learnt = self.proxy.shared_data();
        learnt.retain(|key, _| key.contains("/targeted/") || key.contains("/anti-ddos/"));
        let mut branch = Self::with(self.acl.clone(), self.traffic.clone(), self.seed, &learnt);
        branch.traffic.start(episode);
        branch
    }

    /// Sends the traffic of so many seconds. `see` gets each request's seconds from now, and the labels
    /// that the origin was told.
    pub fn run(&mut self, duration: u64, mut see: impl FnMut(u64, &Hit, &str)) {
        for elapsed in 0..duration {
            for hit in self.traffic.next_second() {
                let response = self.proxy.send(&hit.request());
                see(
                    elapsed,
                    &hit,
                    response
                        .origin_header("x-amzn-waf-labels")
                        .unwrap_or_default(),
                );
            }
            // Only two ticks in a period matter: workers report at one, and fetch the result at the other.
            if self.traffic.now.is_multiple_of(5) {
                self.proxy.jump(seconds(1));
            } else {
                self.proxy.skip(seconds(1));
            }
        }
    }
}

/// A number of requests, and how many of them were flagged.
#[derive(Clone, Copy, Default)]
pub struct Share {
    pub flagged: u64,
    pub all: u64,
}

impl Share {
    pub fn add(&mut self, is_flagged: bool) {
        self.flagged += u64::from(is_flagged);
        self.all += 1;
    }

    pub fn percent(self) -> f64 {
        100.0 * self.flagged as f64 / self.all.max(1) as f64
    }

    pub fn pooled(shares: impl Iterator<Item = Self>) -> Self {
        shares.fold(Self::default(), |sum, share| Self {
            flagged: sum.flagged + share.flagged,
            all: sum.all + share.all,
        })
    }
}

impl std::fmt::Display for Share {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(
            f,
            "{:.2}% ({} of {})",
            self.percent(),
            self.flagged,
            self.all
        )
    }
}
