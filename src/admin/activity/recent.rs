//! What one root has seen lately: its heaviest keys of about the last minute, and its counts over ten minutes.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;

use ipnet::IpNet;
use siphasher::sip::SipHasher13;

use super::board::{Board, Counts, KEPT_KEYS};
use super::sketch::Sketch;
use crate::acl::{ActionKind, Verdict};
use crate::address::embedded::client_network;
use crate::admin::address_bans::shown;
use crate::logging::Redaction;
use crate::request::Request;
use crate::store::{Shared, Unavailable};
use crate::{Micros, SECOND};

/// The sketches cover the present generation and the three before it, which is 60 to 80 seconds.
const GENERATION: Micros = 20 * SECOND;
const GENERATIONS: usize = 4;
const BIN_SECONDS: u64 = 10;
pub(super) const SERIES_SECONDS: u64 = 600;
/// Further rules are left out of a bin.
const RULES_IN_BIN: usize = 30;
const MAX_TEXT_BYTES: usize = 160;
/// Fetching a request's headers costs as much as counting it. So past a burst of this many requests,
/// and this many more for each tick, paths and user agents come from a random sample.
const BURST: u32 = 5000;
const REQUESTS_IN_TICK: u32 = 20;
const SAMPLE_OF: u64 = 32;

#[derive(Default)]
struct Generation {
    began: Micros,
    /// By client and by network.
    addresses: [Sketch<IpNet>; 2],
    /// By path and by user agent.
    texts: [Sketch<Box<[u8]>>; 2],
}

#[derive(Default)]
pub(super) struct Recent {
    /// The newest first. There is one from the first request or tick on.
    generations: VecDeque<Generation>,
    /// Random, so that no client can aim at another's bucket.
    hash_keys: [u64; 2],
    /// The state of the generator that picks the sample.
    dice: u64,
    burst_used: u32,
    /// Since the last tick: all requests, and those that each rule matched.
    all: Counts,
    by_rule: Vec<(String, Counts)>,
    series: BTreeMap<u64, BTreeMap<String, Counts>>,
}

impl Recent {
    pub(super) fn note(&mut self, request: &Request, verdict: Option<&Verdict>) {
        let is_refused = verdict.is_some_and(|it| it.action() != ActionKind::Allow);
        let one = Counts::of(1, is_refused);
        self.all.add(one);
        if let Some(verdict) = verdict.filter(|it| !it.matches.is_empty()) {
            self.note_matches(verdict);
        }
        if self.generations.is_empty() {
            self.generations.push_front(Generation::default());
        }
        let (Some(generation), [key_0, key_1]) = (self.generations.front_mut(), self.hash_keys)
        else {
            return;
        };
        let networks = request.client().into_iter().flat_map(client_and_network);
        for (sketch, network) in generation.addresses.iter_mut().zip(networks) {
            let bits = match network.addr() {
                IpAddr::V4(v4) => v4.to_bits().into(),
                IpAddr::V6(v6) => v6.to_bits(),
            };
            let hash = scramble(scramble((bits >> 64) as u64 ^ key_0) ^ bits as u64 ^ key_1);
            sketch.add(hash, |it| *it == network, || network, one);
        }
        self.dice = self.dice.wrapping_add(GOLDEN_RATIO);
        let weight = if self.burst_used < BURST {
            self.burst_used += 1;
            1
        } else if scramble(self.dice).is_multiple_of(SAMPLE_OF) {
            SAMPLE_OF
        } else {
            return;
        };
        let texts = [request.path().map(path_start), request.header("user-agent")];
        for (sketch, text) in generation.texts.iter_mut().zip(texts) {
            let text = text.unwrap_or_default();
            let text = text.get(..MAX_TEXT_BYTES).unwrap_or(text);
            let hash = SipHasher13::new_with_keys(key_0, key_1).hash(text);
            sketch.add(
                hash,
                |it| **it == *text,
                || text.into(),
                Counts::of(weight, is_refused),
            );
        }
    }

    #[inline(never)]
    fn note_matches(&mut self, verdict: &Verdict) {
        for matched in &verdict.matches {
            let name = &matched.group.unwrap_or(matched.rule).name;
            let counts = Counts::of(
                1,
                !matches!(matched.action, ActionKind::Allow | ActionKind::Count),
            );
            if let Some((_, known)) = self.by_rule.iter_mut().find(|(it, _)| it == name) {
                known.add(counts);
            } else if self.by_rule.len() < RULES_IN_BIN {
                self.by_rule.push((name.clone(), counts));
            }
        }
    }

    pub(super) fn tick(&mut self, shared: &dyn Shared, now: Micros) -> Result<(), Unavailable> {
        self.burst_used = self.burst_used.saturating_sub(REQUESTS_IN_TICK);
        let second = now / SECOND;
        if self.all.requests > 0 {
            let bin = self
                .series
                .entry(second - second % BIN_SECONDS)
                .or_default();
            for (rule, counts) in [(String::new(), std::mem::take(&mut self.all))]
                .into_iter()
                .chain(self.by_rule.drain(..))
            {
                if bin.len() <= RULES_IN_BIN || bin.contains_key(&rule) {
                    bin.entry(rule).or_default().add(counts);
                }
            }
        }
        self.series
            .retain(|start, _| second.abs_diff(*start) <= SERIES_SECONDS);
        if let Some(first) = self.generations.front_mut().filter(|it| it.began == 0) {
            // It has been counting under keys of zero, so a new one follows.
            first.began = now.saturating_sub(GENERATION);
        }
        if self
            .generations
            .front()
            .is_none_or(|it| now.abs_diff(it.began) >= GENERATION)
        {
            self.hash_keys = [shared.random_number()?, shared.random_number()?];
            self.generations.push_front(Generation {
                began: now,
                ..Generation::default()
            });
            self.generations
                .retain(|it| now.abs_diff(it.began) < GENERATION * GENERATIONS as u64);
        }
        Ok(())
    }

    pub(super) fn has_seen_requests(&self) -> bool {
        self.all.requests > 0 || !self.series.is_empty()
    }

    /// Redacted as the log is.
    pub(super) fn board(&self, redaction: &Redaction) -> Board {
        let mut board = Board::default();
        let [clients, networks, paths, agents] = &mut board.tables;
        let add = |table: &mut BTreeMap<String, Counts>, key: String, counts| {
            table.entry(key).or_default().add(counts)
        };
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        for Generation {
            addresses: [by_client, by_network],
            texts: [by_path, by_agent],
            ..
        } in &self.generations
        {
            let most = KEPT_KEYS / 2;
            by_client
                .heaviest(most)
                .for_each(|(key, counts)| add(clients, shown(*key), counts));
            by_network
                .heaviest(most)
                .for_each(|(key, counts)| add(networks, shown(*key), counts));
            by_path
                .heaviest(most)
                .for_each(|(key, counts)| add(paths, text(&redaction.path(key)), counts));
            by_agent.heaviest(most).for_each(|(key, counts)| {
                add(agents, text(&redaction.header(b"user-agent", key)), counts)
            });
        }
        for (start, bin) in &self.series {
            board.series.extend(
                bin.iter()
                    .map(|(rule, counts)| ((*start, rule.clone()), *counts)),
            );
        }
        board
    }
}

/// An IPv4 address and its /24, or an IPv6 /64 and its /48.
fn client_and_network(address: IpAddr) -> impl Iterator<Item = IpNet> {
    let (client, length) = client_network(address, 64);
    let lengths = [length, if client.is_ipv4() { 24 } else { 48 }].into_iter();
    lengths.filter_map(move |length| Some(IpNet::new(client, length).ok()?.trunc()))
}

/// Only whole segments, since too little may be left of a cut one to tell whether it is a secret.
pub(in crate::admin) fn path_start(path: &[u8]) -> &[u8] {
    let Some((start, [_, ..])) = path.split_at_checked(MAX_TEXT_BYTES) else {
        return path;
    };
    start
        .get(..memchr::memrchr(b'/', start).map_or(0, |at| at + 1))
        .unwrap_or_default()
}

const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;

/// The output function of SplitMix64. A keyed SipHash would cost each request several times as much.
fn scramble(bits: u64) -> u64 {
    let bits = (bits ^ bits >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let bits = (bits ^ bits >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    bits ^ bits >> 31
}
