//! The clients of one rule: all of them while there is room, and after that the most limited, the
//! busiest, and a fair sample of the rest.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::hash::{DefaultHasher, Hasher};
use std::net::IpAddr;

use ratewall::Micros;
use ratewall::inspect::Demand;
use ratewall::request::Request;

use super::Peaks;

/// This many of the most limited, and as many of the busiest, are always kept.
pub const MAX_LISTED: usize = 1000;
const AGENT_BYTES: usize = 200;

/// A bounded table of one rule's clients.
pub struct Clients {
    /// With the hash that decides whether each is in the sample.
    kept: HashMap<Box<[u8]>, (u64, Client)>,
    capacity: usize,
    /// One client in two to the power of this is in the sample.
    halvings: u32,
    /// Every client whose peak is above this is kept.
    floor: u64,
    /// Whether a limited client has been dropped from the table.
    has_lost_limited: bool,
}

/// One instance of a rate rule, or one address that another rule matched.
#[derive(Default)]
pub struct Client {
    /// Its highest count in one window, had the rule refused nothing.
    pub peak: u64,
    /// The lowest limit under which the rule would act on none of its requests.
    needed_limit: u64,
    /// Present if the rule acted on any of its requests.
    pub limited: Option<Box<Limited>>,
}

/// The requests of one client that a rule acted on.
pub struct Limited {
    pub requests: u64,
    pub first: Micros,
    pub last: Micros,
    /// Those of the first.
    pub address: Option<IpAddr>,
    pub agent: Box<[u8]>,
}

impl Client {
    /// How many of its requests the rule acted on.
    pub fn limited_requests(&self) -> u64 {
        self.limited.as_ref().map_or(0, |limited| limited.requests)
    }
}

impl Clients {
    /// An empty table for at most this many clients.
    pub fn new(capacity: usize) -> Self {
        Self {
            kept: HashMap::new(),
            capacity,
            halvings: 0,
            floor: 0,
            has_lost_limited: false,
        }
    }

    /// Records one request of the client with this key.
    pub fn add(
        &mut self,
        key: &[u8],
        demand: Demand,
        is_limited: bool,
        request: &Request,
        now: Micros,
    ) {
        let client = match self.kept.get_mut(key) {
            Some((_, client)) => client,
            None => {
                // The same in every run, and so is the report.
                let mut hasher = DefaultHasher::new();
                hasher.write(key);
                let hash = hasher.finish();
                if !is_limited && demand.count <= self.floor && hash.leading_zeros() < self.halvings
                {
                    return;
                }
                if self.kept.len() >= self.capacity {
                    self.make_room();
                }
                let entry = self.kept.entry(key.into());
                &mut entry.or_insert((hash, Client::default())).1
            }
        };
        client.peak = client.peak.max(demand.count);
        client.needed_limit = client.needed_limit.max(demand.needed_limit);
        if is_limited {
            let limited = client.limited.get_or_insert_with(|| {
                let agent = request.header("user-agent").unwrap_or_default();
                Box::new(Limited {
                    requests: 0,
                    first: now,
                    last: now,
                    address: request.client(),
                    agent: agent[..agent.len().min(AGENT_BYTES)].into(),
                })
            });
            (limited.requests, limited.last) = (limited.requests + 1, now);
        }
    }

    /// Leaves at most half the room to the sample, and an eighth to each of the two lists.
    fn make_room(&mut self) {
        let listed = self.capacity / 8;
        let threshold = |measure: fn(&Client) -> u64| {
            let mut values: Vec<_> = self
                .kept
                .values()
                .map(|(_, client)| measure(client))
                .collect();
            *values
                .select_nth_unstable_by_key(listed, |value| Reverse(*value))
                .1
        };
        let least_limited = threshold(Client::limited_requests);
        self.floor = self.floor.max(threshold(|client| client.peak));
        while self.sample().count() > self.capacity / 2 {
            self.halvings += 1;
        }
        self.kept.retain(|_, (hash, client)| {
            let stays = hash.leading_zeros() >= self.halvings
                || client.peak > self.floor
                || client.limited_requests() > least_limited;
            self.has_lost_limited |= !stays && client.limited.is_some();
            stays
        });
    }

    fn sample(&self) -> impl Iterator<Item = &Client> {
        let is_in = |entry: &&(u64, Client)| entry.0.leading_zeros() >= self.halvings;
        self.kept.values().filter(is_in).map(|(_, client)| client)
    }

    /// The most limited first, then the busiest.
    pub fn top(&self, count: usize) -> Vec<(&[u8], &Client)> {
        let mut all: Vec<_> = self
            .kept
            .iter()
            .map(|(key, entry)| (&**key, &entry.1))
            .collect();
        all.sort_unstable_by_key(|(key, client)| {
            (Reverse((client.limited_requests(), client.peak)), *key)
        });
        all.truncate(count);
        all
    }

    /// How many were limited, and whether that is an estimate.
    pub fn limited(&self) -> (u64, bool) {
        let kept = self.kept.values().filter(|entry| entry.1.limited.is_some());
        let sampled = self
            .sample()
            .filter(|client| client.limited.is_some())
            .count()
            << self.halvings;
        let count = kept
            .count()
            .max(sampled * usize::from(self.has_lost_limited));
        (count as u64, self.has_lost_limited)
    }

    /// How the clients' peaks are spread.
    pub fn peaks(&self) -> Peaks {
        self.spread(|client| client.peak)
    }

    /// How the lowest limits that would spare each client are spread.
    pub fn needed_limits(&self) -> Peaks {
        self.spread(|client| client.needed_limit)
    }

    /// Above the floor each client stands for itself, and below it the sample stands for all.
    fn spread(&self, measure: fn(&Client) -> u64) -> Peaks {
        let all = self.kept.values().map(|(_, client)| client);
        let high = all.filter(|client| client.peak > self.floor);
        let high = high.map(|client| (measure(client), 1));
        let low = self.sample().filter(|client| client.peak <= self.floor);
        let low = low.map(|client| (measure(client), 1 << self.halvings));
        Peaks::new(
            high.chain(low),
            (self.halvings > 0).then_some(self.floor + 1),
        )
    }
}

#[cfg(test)]
mod tests {
    use ratewall::request::Headers;

    use super::*;

    #[test]
    fn a_full_table_keeps_the_heavy_clients_exactly_and_estimates_the_light_ones() {
        let request = Request::new(Default::default(), Headers::default(), None);
        let mut clients = Clients::new(8000);
        let peak_of = |number: u64| match number % 1000 {
            0 => 50 + number / 1000,
            _ => 1 + number % 3,
        };
        for number in 0..200_000_u64 {
            for count in 1..=peak_of(number) {
                let demand = Demand {
                    count,
                    needed_limit: count,
                };
                clients.add(&number.to_be_bytes(), demand, count > 100, &request, count);
            }
            assert!(clients.kept.len() <= 8000);
        }
        let peaks = clients.peaks();
        assert!(peaks.clients().abs_diff(200_000) < 10_000);
        assert_eq!((peaks.over(49), peaks.highest()), (200, 249));
        assert_eq!(clients.limited(), (149, false));
        let (key, heaviest) = clients.top(1)[0];
        assert_eq!(key, 199_000_u64.to_be_bytes());
        assert_eq!(heaviest.limited_requests(), 149);
    }
}
