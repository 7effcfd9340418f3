//! Envoy's CPU time for a request, against the same with no filter.
//!
//! A single run on a shared machine can be off by half. So all cases run side by side, each gets
//! a short burst in each round, in a new order, and the figure is the median of each round's ratio.

use std::{
    any::Any,
    collections::BTreeSet,
    time::{Duration, Instant},
};

use ratewall_testkit::{envoy::Builder, prelude::*};

use crate::{
    filters::{LIMIT, answering, natively},
    load::{Load, browser_request},
    machine, median, quantile,
};

/// Many short bursts are steadier than a few long ones, since the machine's speed drifts.
const BURSTS_IN_ROUND: usize = 20;
const BURST: Duration = Duration::from_millis(50);

pub const CLIENTS: u32 = 100_000;

pub struct Case {
    pub name: &'static str,
    pub about: &'static str,
    pub setup: fn() -> Setup,
}

pub struct Setup {
    pub envoy: Builder,
    pub workers: usize,
    /// Whether Envoy ends TLS and forwards to an origin. Otherwise it answers plain HTTP by itself.
    pub has_tls: bool,
    /// How many requests it takes for every client to be seen.
    pub clients: u32,
    /// The request of each number.
    pub request: Box<dyn Fn(u32) -> Request>,
    /// What every request must get.
    pub status: u16,
    /// Checks afterwards that the filter was at work.
    pub check: fn(&Envoy),
    /// Servers and files that must last as long as the Envoy.
    pub kept: Vec<Box<dyn Any>>,
}

impl Setup {
    /// One worker passes requests from 100,000 addresses in turn.
    pub fn new(envoy: Builder) -> Self {
        let request = Box::new(|number| browser_request(number % CLIENTS));
        Self {
            envoy,
            workers: 1,
            has_tls: false,
            clients: CLIENTS,
            request,
            status: 200,
            check: |_| {},
            kept: Vec::new(),
        }
    }

    pub fn with_tls(self) -> Self {
        Self {
            has_tls: true,
            ..self
        }
    }

    /// The same, with a filter that must hold an address to [`LIMIT`].
    pub fn limiting(envoy: Builder) -> Self {
        let check = |envoy: &Envoy| {
            let (mut connection, request) = (envoy.connect(), browser_request(10 * CLIENTS));
            let passed = (0..LIMIT + 50).filter(|_| connection.send(&request).status == 200);
            assert_eq!(passed.count() as u64, LIMIT);
        };
        Self {
            check,
            ..Self::new(envoy)
        }
    }
}

struct Runner {
    label: String,
    /// The number of workers, and whether there is TLS. A ratio compares two that have the same.
    conditions: (usize, bool),
    envoy: Envoy,
    /// With TLS, the Envoy that the client sends through.
    encrypting: Option<Envoy>,
    load: Load,
    check: fn(&Envoy),
    _kept: Vec<Box<dyn Any>>,
    /// For each round, the microseconds of CPU for a request.
    costs: Vec<f64>,
    /// For each round, the requests in a second.
    rates: Vec<f64>,
}

impl Runner {
    /// Every client is seen once first, so that the rounds measure a full table.
    fn start(label: String, setup: Setup) -> Self {
        eprintln!("Warming up {label}");
        let Setup {
            envoy,
            workers,
            has_tls,
            clients,
            request,
            status,
            check,
            mut kept,
        } = setup;
        let (envoy, encrypting) = if has_tls {
            let (envoy, encrypting) = crate::tls::start(envoy.workers(workers), &mut kept);
            (envoy, Some(encrypting))
        } else {
            (answering(envoy).workers(workers).start(), None)
        };
        machine::pin_envoy(&envoy, workers);
        let mut load = Load::new(encrypting.as_ref().unwrap_or(&envoy), request, status);
        load.run(|sent| sent < clients);
        Self {
            label,
            conditions: (workers, has_tls),
            encrypting,
            envoy,
            load,
            check,
            _kept: kept,
            costs: vec![],
            rates: vec![],
        }
    }

    fn burst(&mut self) {
        let (start, used) = (Instant::now(), machine::cpu_time(self.envoy.process_id()));
        let requests = f64::from(self.load.run(|_| start.elapsed() < BURST));
        let used = machine::cpu_time(self.envoy.process_id()) - used;
        self.costs.push(used.as_secs_f64() * 1e6 / requests);
        self.rates.push(requests / start.elapsed().as_secs_f64());
    }
}

impl Case {
    /// Its name when it runs in the native library. `None` if it has no ratewall of the usual making.
    pub fn native_name(&self) -> Option<String> {
        let is_other = ["local-ratelimit", "floor", "packed", "json"]
            .iter()
            .any(|word| self.name.contains(word))
            // These need the address data in their module.
            || (self.name.starts_with("cpu/bots") && !self.name.contains("targeted"));
        (!is_other).then(|| self.name.replace("cpu/", "native/"))
    }
}

/// Each case comes with the name by which it was selected.
pub fn run(cases: &[(String, &Case)], rounds: usize) {
    let set_up = |(name, case): &(String, &Case)| {
        if name == case.name {
            (case.setup)()
        } else {
            natively(case.setup)
        }
    };
    let setups: Vec<Setup> = cases.iter().map(set_up).collect();
    let conditions = BTreeSet::from_iter(setups.iter().map(|setup| (setup.workers, setup.has_tls)));
    let baselines = conditions.into_iter().map(|(workers, has_tls)| {
        let plural = if workers == 1 { "" } else { "s" };
        let tls = if has_tls { ", TLS and an origin" } else { "" };
        let label = format!("| no filter, {workers} worker{plural}{tls}");
        Runner::start(
            label,
            Setup {
                workers,
                has_tls,
                ..Setup::new(Envoy::without_ratewall())
            },
        )
    });
    let measured = cases.iter().zip(setups);
    let measured = measured
        .map(|((name, case), setup)| Runner::start(format!("`{name}` | {}", case.about), setup));
    let mut runners: Vec<Runner> = baselines.chain(measured).collect();
    let (mut order, mut random) = (Vec::from_iter(0..runners.len()), Random::new(1));
    for round in 1..=rounds {
        eprintln!("Round {round} of {rounds}");
        for _ in 0..BURSTS_IN_ROUND {
            order.sort_by_cached_key(|_| random.below(1 << 30));
            order.iter().for_each(|index| runners[*index].burst());
        }
    }

    println!(
        "| case | filter | CPU ratio | middle half | to `local_ratelimit` | µs a request | requests a second |"
    );
    println!("|---|---|---|---|---|---|---|");
    for runner in &runners {
        (runner.check)(runner.encrypting.as_ref().unwrap_or(&runner.envoy));
        let ratios_to = |other: &Runner| {
            let costs = runner.costs.iter().zip(&other.costs);
            Vec::from_iter(costs.map(|(cost, other)| cost / other))
        };
        let baseline = runners
            .iter()
            .find(|other| other.conditions == runner.conditions);
        let ratios = || ratios_to(baseline.unwrap());
        let rival = runners
            .iter()
            .find(|other| has_same_rules(&runner.label, &other.label));
        let to_rival = rival.map(|rival| format!("{:.2}", median(ratios_to(rival))));
        println!(
            "| {} | {:.2} | {:.2} to {:.2} | {} | {:.1} | {:.0} |",
            runner.label,
            median(ratios()),
            quantile(ratios(), 0.25),
            quantile(ratios(), 0.75),
            to_rival.unwrap_or_default(),
            median(runner.costs.iter().copied()),
            median(runner.rates.iter().copied()),
        );
    }
    println!();
}

/// Whether `rival` is `local_ratelimit` with the rules of `label`, as `cpu/local-ratelimit-1` is for `cpu/rate-1-whole`.
fn has_same_rules(label: &str, rival: &str) -> bool {
    let label = label.replace("native/", "cpu/");
    let Some((start, rest)) = label.split_once("rate-") else {
        return false;
    };
    let rules: String = rest.chars().take_while(char::is_ascii_digit).collect();
    rival.starts_with(&format!("{start}local-ratelimit-{rules}`"))
}
