//! `make bench`: measures the built module in real Envoy, and prints Markdown tables.
//! docs/performance.md gives the method. Linux only.
//!
//! A cost in CPU is an entry of `cases::ALL`. Anything else is an entry of [`BENCHMARKS`].

mod address_data;
mod admin;
mod anti_ddos;
mod bots;
mod cases;
mod cpu;
mod filters;
mod fleet;
mod floor;
mod instructions;
mod latency;
mod load;
mod loading;
mod machine;
mod managed;
mod memory;
mod replay;
mod soak;
mod startup;
mod state;
mod targeted;
mod tls;
mod token;

use std::{env, process::ExitCode};

const USAGE: &str = "usage: make bench ARGS='[--list] [--rounds N] [NAME...]'
A name that ends in a slash, such as cpu/, selects all that begin with it.";

struct Benchmark {
    name: &'static str,
    /// Those that take minutes run only when asked for by their whole name.
    is_slow: bool,
    /// Gets the number of rounds.
    run: fn(usize),
}

const BENCHMARKS: &[Benchmark] = &[
    Benchmark {
        name: "latency",
        is_slow: false,
        run: latency::run,
    },
    Benchmark {
        name: "instructions",
        is_slow: true,
        run: instructions::run,
    },
    Benchmark {
        name: "admin",
        is_slow: false,
        run: admin::run,
    },
    Benchmark {
        name: "state",
        is_slow: false,
        run: state::run,
    },
    Benchmark {
        name: "startup",
        is_slow: false,
        run: startup::run,
    },
    Benchmark {
        name: "loading",
        is_slow: false,
        run: loading::run,
    },
    Benchmark {
        name: "replay",
        is_slow: false,
        run: replay::run,
    },
    Benchmark {
        name: "challenge/steps",
        is_slow: false,
        run: token::steps,
    },
    Benchmark {
        name: "challenge/solve",
        is_slow: false,
        run: token::solve,
    },
    Benchmark {
        name: "addresses/ip-set",
        is_slow: false,
        run: address_data::ip_set,
    },
    Benchmark {
        name: "addresses/countries",
        is_slow: false,
        run: address_data::country_table,
    },
    Benchmark {
        name: "fleet/lag",
        is_slow: false,
        run: fleet::lag,
    },
    Benchmark {
        name: "fleet/traffic",
        is_slow: false,
        run: |_| fleet::traffic(),
    },
    Benchmark {
        name: "fleet/relay",
        is_slow: false,
        run: |_| fleet::capacity(),
    },
    Benchmark {
        name: "memory/1m",
        is_slow: false,
        run: |_| memory::ratewall(1_000_000),
    },
    Benchmark {
        name: "memory/native",
        is_slow: false,
        run: |_| filters::natively(|| memory::ratewall(1_000_000)),
    },
    Benchmark {
        name: "memory/local-ratelimit",
        is_slow: false,
        run: |_| memory::local_ratelimit(200_000),
    },
    Benchmark {
        name: "soak",
        is_slow: false,
        run: |_| soak::run(500_000, &soak::ALL_RULES),
    },
    Benchmark {
        name: "soak/rate-rules",
        is_slow: false,
        run: |_| soak::run(500_000, &soak::RATE_RULES),
    },
    Benchmark {
        name: "soak/native",
        is_slow: false,
        run: |_| filters::natively(|| soak::run(500_000, &soak::ALL_RULES)),
    },
    Benchmark {
        name: "soak/10m",
        is_slow: true,
        run: |_| soak::run(10_000_000, &soak::ALL_RULES),
    },
    Benchmark {
        name: "memory/10m",
        is_slow: true,
        run: |_| memory::ratewall(10_000_000),
    },
];

fn selects(wanted: &str, name: &str, is_slow: bool) -> bool {
    wanted == name || (wanted.ends_with('/') && name.starts_with(wanted) && !is_slow)
}

fn main() -> ExitCode {
    let both_names = |case: &'static cpu::Case| {
        let names = [case.name.to_owned()].into_iter().chain(case.native_name());
        names.map(move |name| (name, case))
    };
    let mut cases = Vec::from_iter(cases::ALL.iter().flat_map(both_names));
    let names = || {
        let cases = cases.iter().map(|(name, _)| name.as_str());
        cases.chain(BENCHMARKS.iter().map(|benchmark| benchmark.name))
    };
    let (mut rounds, mut wanted) = (7, Vec::new());
    let mut arguments = env::args().skip(1);
    while let Some(argument) = arguments.next() {
        if argument == "--list" {
            names().for_each(|name| println!("{name}"));
            return ExitCode::SUCCESS;
        } else if argument == "--rounds"
            && let Some(count @ 1..) = arguments.next().and_then(|count| count.parse().ok())
        {
            rounds = count;
        } else if names().any(|name| selects(&argument, name, false)) {
            wanted.push(argument);
        } else {
            eprintln!("cannot use {argument}\n{USAGE}");
            return ExitCode::from(2);
        }
    }
    let is_selected = |name: &str, is_slow: bool| {
        (wanted.is_empty() && !is_slow) || wanted.iter().any(|word| selects(word, name, is_slow))
    };

    println!("{}\n", machine::description());
    machine::pin_client();
    cases.retain(|(name, _)| is_selected(name, false));
    if !cases.is_empty() {
        cpu::run(&cases, rounds);
    }
    for benchmark in BENCHMARKS
        .iter()
        .filter(|benchmark| is_selected(benchmark.name, benchmark.is_slow))
    {
        eprintln!("Running {}", benchmark.name);
        (benchmark.run)(rounds);
        println!();
    }
    ExitCode::SUCCESS
}

/// The value that this share of the values is at or below.
fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}

fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    quantile(values, 0.5)
}
