//! Random combinations of the options, against a list of all that was counted.
//!
//! Time moves in whole slots, so the model is exact. Other requests cut in before any write of shared data.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use ratewall_testkit::harness::Stream;

use super::*;

const WINDOW: u64 = 60;
const PAID_LIMIT: u64 = 17;
const BAN: u64 = 20;
const LONGEST_BAN: u64 = 100;
const FORGET: u64 = 90;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mode {
    All,
    UnlessRefused,
    Failures,
    FailuresInFlight,
    ResponseCost,
}

#[derive(Clone, Copy, Debug)]
struct Case {
    mode: Mode,
    limit: u64,
    has_costs: bool,
    has_plans: bool,
    has_ban: bool,
}

impl Case {
    fn rule(self) -> Value {
        let mut statement = match self.mode {
            Mode::All => json!({}),
            Mode::UnlessRefused => json!({ "CountRefused": false }),
            Mode::Failures => acl::with(failures(), json!({ "CountInFlight": false })),
            Mode::FailuresInFlight => failures(),
            Mode::ResponseCost => json!({ "Cost": { "ResponseHeader": { "Name": "x-result" } } }),
        };
        if self.has_costs {
            statement["Cost"] = json!({ "Header": { "Name": "x-echo" } });
        }
        if self.has_plans {
            statement["LimitOverrides"] =
                json!([{ "Statement": acl::header_is("x-plan", "paid"), "Limit": PAID_LIMIT }]);
        }
        let ban = json!({ "BanSec": BAN, "BanEscalation": { "Factor": 2, "MaxSec": LONGEST_BAN, "ForgetSec": FORGET } });
        rule(
            self.limit,
            WINDOW,
            statement,
            if self.has_ban { ban } else { json!({}) },
        )
    }
}

#[derive(Clone, Copy)]
struct Sent {
    id: u64,
    cost: u64,
    is_paid: bool,
    fails: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Refused,
    Passes,
    Waits,
}

struct Model {
    case: Case,
    /// When each amount was counted.
    counted: Vec<(u64, u64)>,
    hang_ups: Vec<(u64, u64)>,
    in_flight: Vec<(u64, Sent)>,
    /// The latest ban's end and length.
    ban: Option<(u64, u64)>,
}

impl Model {
    fn cost(&self, sent: Sent) -> u64 {
        if self.case.has_costs { sent.cost } else { 1 }
    }

    fn is_banned(&self, now: u64) -> bool {
        self.ban.is_some_and(|(end, _)| now < end)
    }

    fn request(&mut self, sent: Sent, now: u64) -> Fate {
        if self.is_banned(now) {
            return Fate::Refused;
        }
        self.hang_ups.retain(|(time, _)| now < time + WINDOW);
        self.counted.retain(|(time, _)| now < time + WINDOW);
        self.in_flight.retain(|(time, _)| now < time + WINDOW);
        let limit = if self.case.has_plans && sent.is_paid {
            PAID_LIMIT
        } else {
            self.case.limit
        };
        let count = self.counted.iter().map(|(_, amount)| amount).sum::<u64>() + self.cost(sent);
        if count > limit && self.case.has_ban {
            let last = self.ban.filter(|(end, _)| now < end + FORGET);
            let length = last.map_or(BAN, |(_, length)| (2 * length).min(LONGEST_BAN));
            (self.ban, self.counted, self.in_flight) =
                (Some((now + length, length)), Vec::new(), Vec::new());
            self.hang_ups.clear();
            return Fate::Refused;
        }
        let hang_ups: u64 = self.hang_ups.iter().map(|(_, amount)| amount).sum();
        let passes = count <= limit && hang_ups < 10 * limit;
        let in_flight: u64 = self.in_flight.iter().map(|(_, it)| self.cost(*it)).sum();
        if passes && count + in_flight > limit {
            return Fate::Waits;
        }
        match self.case.mode {
            Mode::All => self.counted.push((now, self.cost(sent))),
            Mode::UnlessRefused if passes => self.counted.push((now, self.cost(sent))),
            Mode::FailuresInFlight if passes => self.in_flight.push((now, sent)),
            _ => {}
        }
        if passes { Fate::Passes } else { Fate::Refused }
    }

    fn end(&mut self, sent: Sent, has_hung_up: bool, now: u64) {
        self.in_flight.retain(|(_, other)| other.id != sent.id);
        let amount = match self.case.mode {
            Mode::Failures | Mode::FailuresInFlight if has_hung_up && !self.is_banned(now) => {
                return self.hang_ups.push((now, self.cost(sent)));
            }
            Mode::Failures | Mode::FailuresInFlight if sent.fails => self.cost(sent),
            Mode::ResponseCost if has_hung_up => 1,
            Mode::ResponseCost => sent.cost,
            _ => 0,
        };
        if !self.is_banned(now) {
            self.counted.push((now, amount));
        }
    }
}

struct Run {
    name: String,
    model: RefCell<Model>,
    random: RefCell<Random>,
    /// The requests that wait for their response, each with its worker.
    open: RefCell<Vec<(usize, Stream, Sent)>>,
    /// How many requests were refused, and how many passed.
    totals: [Cell<u64>; 2],
}

impl Run {
    fn below(&self, bound: u64) -> u64 {
        self.random.borrow_mut().below(bound)
    }

    /// Starts a request or ends one, on a worker that is free.
    fn step(&self, proxy: &Proxy) {
        let (idle, now) = (proxy.idle_workers(), proxy.now().as_secs());
        let ending = self
            .open
            .borrow()
            .iter()
            .position(|(worker, ..)| idle.contains(worker));
        if let Some(index) = ending.filter(|_| self.below(2) == 0) {
            let (_, stream, sent) = self.open.borrow_mut().remove(index);
            let has_hung_up = self.below(6) == 0;
            if !has_hung_up {
                stream.last_chunk("");
                assert!(stream.is_answered());
            }
            drop(stream);
            return self.model.borrow_mut().end(sent, has_hung_up, now);
        }
        if idle.is_empty() {
            return;
        }
        let worker = idle[self.below(idle.len() as u64) as usize];
        let cost = [0, 1, 1, 2, 3, 7][self.below(6) as usize];
        let sent = Sent {
            id: self.below(u64::MAX),
            cost,
            is_paid: self.below(3) == 0,
            fails: self.below(2) == 0,
        };
        let request = if sent.fails {
            wrong_password()
        } else {
            client()
        };
        let request = request
            .header("x-echo", cost.to_string())
            .header("x-plan", if sent.is_paid { "paid" } else { "free" });
        let stream = proxy.open(worker, &request);
        // A request that has to wait is given up at once.
        let fate = match (stream.is_answered(), stream.forwarded()) {
            (true, _) => Fate::Refused,
            (false, Some(_)) => Fate::Passes,
            (false, None) => Fate::Waits,
        };
        let passes = fate == Fate::Passes;
        assert_eq!(
            fate,
            self.model.borrow_mut().request(sent, now),
            "{}",
            self.name
        );
        self.totals[usize::from(passes)].update(|total| total + 1);
        if passes {
            self.open.borrow_mut().push((worker, stream, sent));
        }
    }
}

#[test]
fn every_combination_decides_each_request_as_the_model_does_on_1_to_4_workers() {
    let modes = [
        Mode::All,
        Mode::UnlessRefused,
        Mode::Failures,
        Mode::FailuresInFlight,
        Mode::ResponseCost,
    ];
    for seed in 0..40_u64 {
        let (mode, is_set) = (modes[seed as usize / 8], |bit: u64| seed >> bit & 1 == 1);
        let limit = *Random::new(seed).pick(&[1, 5, 10, 30]);
        let case = Case {
            mode,
            limit,
            has_costs: is_set(0) && mode != Mode::ResponseCost,
            has_plans: is_set(1),
            has_ban: is_set(2),
        };
        let workers = 1 + (seed as usize + seed as usize / 8) % 4;
        let proxy = Proxy::builder(web_acl([case.rule()]))
            .workers(workers)
            .seed(seed)
            .origin(origin)
            .start();
        let run = Rc::new(Run {
            name: format!("{case:?}, {workers} workers, seed {seed}"),
            model: RefCell::new(Model {
                case,
                counted: Vec::new(),
                hang_ups: Vec::new(),
                in_flight: Vec::new(),
                ban: None,
            }),
            random: RefCell::new(Random::new(seed)),
            open: RefCell::default(),
            totals: Default::default(),
        });
        for _ in 0..40 {
            let other = run.clone();
            proxy.before_host_call(move |proxy, call| {
                if call.name == "proxy_set_shared_data" && other.below(4) == 0 {
                    other.step(proxy);
                }
            });
            (0..run.below(5 * limit + 20)).for_each(|_| run.step(&proxy));
            proxy.heal();
            proxy.advance(seconds(1));
            proxy.jump(seconds([0, 3, 19, 45, 59, 130][run.below(6) as usize]));
        }
        run.open.borrow_mut().clear();
        assert!(
            run.totals.iter().all(|total| total.get() > 5),
            "{}",
            run.name
        );
        assert_eq!(proxy.metric("ratewall.contention"), 0, "{}", run.name);
    }
}
