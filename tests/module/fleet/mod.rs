//! Three proxies in the harness, and a relay in memory, all on one fake clock.
//! `cli/tests/cli/relay` has the same with real Envoy, relays and Redis.

mod address_bans;
mod bans;
mod bots;
mod counts;
mod faults;
mod long_limits;
mod model;
mod options;
mod relay;
mod releases;
mod roll_outs;
mod settings;

use std::{cell::RefCell, rc::Rc, time::Duration};

use ratewall_testkit::{fleet, prelude::*};

use relay::{Fault, Relay};

/// Everything happens at a multiple of this, so that all clocks agree on when.
const STEP: Duration = Duration::from_millis(10);
const HALF_A_SECOND: Duration = Duration::from_millis(500);

struct Fleet {
    proxies: Vec<Proxy>,
    relay: Rc<RefCell<Relay>>,
    random: Random,
}

impl Fleet {
    fn of(rules: impl IntoIterator<Item = Value>) -> Self {
        Self::seeded(1, acl::of(rules))
    }

    /// Three proxies that have heard from the relay.
    fn seeded(seed: u64, acl: Value) -> Self {
        let mut fleet = Self {
            proxies: Vec::new(),
            relay: Rc::default(),
            random: Random::new(seed),
        };
        (0..3).for_each(|_| drop(fleet.add(acl.clone())));
        fleet.advance(seconds(2));
        fleet
    }

    /// A new proxy with two workers. Its clock is wrong by up to a day, and its threads tick out of step.
    fn add(&mut self, acl: Value) -> Proxy {
        self.add_at(acl, None)
    }

    /// Its clock shows Redis's time, as a calendar period needs.
    fn add_in_time(&mut self, acl: Value) -> Proxy {
        let now = self.relay.borrow().now;
        self.add_at(acl, Some(now))
    }

    fn add_at(&mut self, acl: Value, time: Option<Duration>) -> Proxy {
        let (relay, number) = (self.relay.clone(), self.proxies.len());
        let answer = move |call: &_| {
            let mut relay = relay.borrow_mut();
            if relay.cut_off.contains(&number) {
                Answer::Reset
            } else {
                relay.answer(call)
            }
        };
        let proxy = Proxy::builder(fleet::member(acl))
            .workers(2)
            .origin(crate::counting::origin)
            .seed(self.random.number())
            .time(time.unwrap_or(seconds(1_799_913_600) + millis(self.random.below(172_800_000))))
            .cluster(fleet::CLUSTER, answer)
            .start();
        for thread in 0..proxy.workers() {
            proxy.skip(STEP * self.random.below(5) as u32);
            proxy.restart(thread);
        }
        self.proxies.push(proxy.clone());
        proxy
    }

    fn advance(&self, time: Duration) {
        for _ in 0..time.div_duration_f64(STEP).round() as u32 {
            self.relay.borrow_mut().now += STEP;
            self.proxies.iter().for_each(|proxy| proxy.advance(STEP));
        }
    }

    /// Passes a long time quickly: only its last second has ticks.
    fn leap(&self, time: Duration) {
        self.advance(STEP * 5);
        let skipped = time - STEP * 5 - seconds(1);
        self.relay.borrow_mut().now += skipped;
        self.proxies.iter().for_each(|proxy| proxy.skip(skipped));
        self.advance(seconds(1));
    }

    fn set(&self, fault: Fault) {
        self.relay.borrow_mut().fault = fault;
    }

    /// Cuts these proxies off from the relay, and connects all others.
    fn cut_off(&self, proxies: &[usize]) {
        self.relay.borrow_mut().cut_off = proxies.into();
    }

    /// Sends to each proxy in turn, with a pause after each request. Returns how many passed.
    fn spread(&self, request: &Request, times: usize, pause: Duration) -> usize {
        let proxies = self.proxies.iter().cycle().take(times);
        let passes = |proxy: &&Proxy| {
            let passed = proxy.send(request).passed();
            self.advance(pause);
            passed
        };
        proxies.filter(passes).count()
    }

    /// One request to each proxy.
    fn statuses(&self, request: &Request) -> Vec<u16> {
        self.proxies.iter().map(|it| it.status(request)).collect()
    }

    /// Proves that the fleet has counted this client exactly one short of its limit.
    #[track_caller]
    fn assert_one_left(&self, request: &Request) {
        assert_eq!(self.proxies[0].status(request), 200, "counted too much");
        self.advance(HALF_A_SECOND);
        let statuses = self.statuses(request);
        assert!(!statuses.contains(&200), "counted too little: {statuses:?}");
    }
}

fn client(number: u32) -> Request {
    Request::get("/").client(address(number))
}

fn banning(limit: u64, window: u64, ban: u64) -> Value {
    acl::with(
        acl::ip_limit("ban", limit, window),
        json!({ "BanSec": ban }),
    )
}
