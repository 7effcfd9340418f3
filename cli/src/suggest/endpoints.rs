//! How each path is used and answered, in bounded memory.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use ratewall::request::Request;
use ratewall::{Micros, SECOND};

use super::names;

const MAX_ENDPOINTS: usize = 8192;
const MAX_VISITS: usize = 200_000;
/// A visit is one client's requests for one endpoint, for this long after the first.
const VISIT: Micros = 3600 * SECOND;
/// Nobody types a password this often, so a visit's further requests are repeats.
const PATIENCE: u32 = 15;
/// An endpoint with this many different queries is one that no cache can answer.
const MANY_QUERIES: usize = 50;

/// A path's pattern, and whether it was posted to or read.
pub(super) type Key = (String, bool);

#[derive(Default)]
pub(super) struct Endpoints {
    pub by_key: BTreeMap<Key, Endpoint>,
    /// The requests that a path with a costly name has served, by [`names::costly`].
    pub costly: BTreeMap<String, u64>,
    pub all: Statuses,
    /// When each began, and its requests.
    visits: HashMap<u64, (Micros, u32)>,
}

#[derive(Default)]
pub(super) struct Endpoint {
    pub answers: Statuses,
    /// The answers to repeats alone.
    pub repeats: Statuses,
    pub visits: u64,
    pub visits_with_repeats: u64,
    queries: HashSet<u64>,
}

/// How many requests got each status. One that the log lacks is `None`.
#[derive(Default)]
pub(super) struct Statuses(BTreeMap<Option<u16>, u64>);

impl Statuses {
    fn add(&mut self, status: Option<u16>) {
        *self.0.entry(status).or_default() += 1;
    }

    pub(super) fn of(&self, statuses: &[u16]) -> u64 {
        statuses
            .iter()
            .filter_map(|it| self.0.get(&Some(*it)))
            .sum()
    }

    pub(super) fn total(&self) -> u64 {
        self.0.values().sum()
    }

    /// The commonest first.
    pub(super) fn known(&self) -> Vec<(u16, u64)> {
        let mut known = Vec::from_iter(
            self.0
                .iter()
                .filter_map(|(status, count)| Some(((*status)?, *count))),
        );
        known.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
        known
    }
}

impl Endpoint {
    pub(super) fn has_many_queries(&self) -> bool {
        self.queries.len() >= MANY_QUERIES
    }
}

/// The same in every run, and so is the result.
fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(value)
}

impl Endpoints {
    /// `may_be_guess` unless the request is from a known program about its own business, or only got asked for credentials.
    pub(super) fn add(
        &mut self,
        request: &Request,
        now: Micros,
        status: Option<u16>,
        may_be_guess: bool,
    ) {
        // Scanners ask for every login that exists anywhere, and get these. So does plain HTTP.
        let is_elsewhere = matches!(status, Some(301 | 308 | 404 | 405 | 410 | 444 | 501));
        let path = request
            .path()
            .filter(|path| !is_elsewhere && !names::is_asset(path));
        let Some(pattern) = path.and_then(names::pattern) else {
            return;
        };
        self.all.add(status);
        if let Some(costly) = names::costly(&pattern)
            && (self.costly.len() < MAX_ENDPOINTS || self.costly.contains_key(&costly))
        {
            *self.costly.entry(costly).or_default() += 1;
        }
        let key = (pattern, request.method() == Some(b"POST"));
        let nth = if may_be_guess {
            self.visit(hash((&key, request.client())), now)
        } else {
            0
        };
        if self.by_key.len() >= MAX_ENDPOINTS {
            self.drop_lighter_half();
        }
        let endpoint = self.by_key.entry(key).or_default();
        endpoint.answers.add(status);
        endpoint.visits += u64::from(nth == 1);
        endpoint.visits_with_repeats += u64::from(nth == PATIENCE + 1);
        if nth > PATIENCE {
            endpoint.repeats.add(status);
        }
        if !endpoint.has_many_queries() {
            endpoint.queries.insert(hash(request.query()));
        }
    }

    /// Which request of its visit this is, from 1.
    fn visit(&mut self, id: u64, now: Micros) -> u32 {
        if self.visits.len() >= MAX_VISITS {
            self.visits
                .retain(|_, (start, requests)| now - *start < VISIT && *requests > 1);
            if self.visits.len() > MAX_VISITS / 2 {
                self.visits.clear();
            }
        }
        let visit = self.visits.entry(id).or_insert((now, 0));
        if now - visit.0 >= VISIT {
            *visit = (now, 0);
        }
        visit.1 = visit.1.saturating_add(1);
        visit.1
    }

    /// A quiet login outweighs any page.
    fn drop_lighter_half(&mut self) {
        let mut all = Vec::from_iter(std::mem::take(&mut self.by_key));
        all.sort_by_cached_key(|((pattern, is_post), endpoint)| {
            let is_named = *is_post && (names::is_login(pattern) || names::is_session(pattern));
            std::cmp::Reverse((is_named, endpoint.answers.total()))
        });
        self.by_key.extend(all.into_iter().take(MAX_ENDPOINTS / 2));
    }
}
