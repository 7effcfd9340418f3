//! The relay's metrics, in Prometheus's text format.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use ratewall::store::fleet::Round;

const BUCKET_SECONDS: [f64; 8] = [0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, f64::INFINITY];

/// What became of a call.
#[derive(Clone, Copy)]
pub enum Outcome {
    Served,
    Partial,
    NoRedis,
    WrongKey,
    WrongVersion,
    Malformed,
    TooLarge,
    Busy,
}

/// In the order of [`Outcome`].
const OUTCOMES: [&str; 8] = [
    "served",
    "partial",
    "no_redis",
    "wrong_key",
    "wrong_version",
    "malformed",
    "too_large",
    "busy",
];

#[derive(Default)]
pub struct Counter(AtomicU64);

#[derive(Default)]
pub struct Metrics {
    calls: [Counter; OUTCOMES.len()],
    /// The calls that took no longer than each bound.
    durations: [Counter; BUCKET_SECONDS.len()],
    microseconds: Counter,
    rounds: Counter,
    updates: Counter,
    repeats: Counter,
    evictions: Counter,
    pub redis_errors: Counter,
}

impl Counter {
    pub fn add(&self, count: u64) {
        self.0.fetch_add(count, Relaxed);
    }

    fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

impl Metrics {
    pub fn record_call(&self, outcome: Outcome, took: Duration) {
        self.calls[outcome as usize].add(1);
        self.microseconds.add(took.as_micros() as u64);
        for (bucket, bound) in self.durations.iter().zip(BUCKET_SECONDS) {
            bucket.add((took.as_secs_f64() <= bound).into());
        }
    }

    pub fn record_round(&self, round: &Round) {
        self.rounds.add(1);
        self.updates.add(round.updates);
        self.repeats.add(round.repeats);
        self.evictions.add(round.evictions);
    }

    pub fn text(&self, lanes_up: u32) -> String {
        let mut text = String::new();
        let mut family = |name: &str, kind: &str, help: &str, samples: Vec<String>| {
            let name = format!("ratewall_relay_{name}");
            text += &format!("# HELP {name} {help}\n# TYPE {name} {kind}\n");
            text.extend(samples.iter().map(|sample| format!("{name}{sample}\n")));
        };
        let help = "Lanes that Redis serves, of 16.";
        family("lanes_up", "gauge", help, vec![format!(" {lanes_up}")]);
        let calls = OUTCOMES.iter().zip(&self.calls);
        let calls = calls.map(|(name, count)| format!("{{outcome=\"{name}\"}} {}", count.get()));
        family("calls_total", "counter", "Calls.", calls.collect());
        let help = "Time to answer a call.";
        family("call_seconds", "histogram", help, self.histogram());
        for (name, help, count) in [
            ("rounds", "Rounds, each of one lane.", &self.rounds),
            ("updates", "Updates counted.", &self.updates),
            ("repeats", "Batches not counted again.", &self.repeats),
            ("evictions", "Instances pushed out.", &self.evictions),
            ("redis_errors", "Failures of Redis.", &self.redis_errors),
        ] {
            let samples = vec![format!(" {}", count.get())];
            family(&format!("{name}_total"), "counter", help, samples);
        }
        text
    }

    fn histogram(&self) -> Vec<String> {
        let (mut samples, mut calls) = (Vec::new(), 0);
        for (bucket, bound) in self.durations.iter().zip(BUCKET_SECONDS) {
            // Calls are recorded meanwhile, and a bucket must not be below the one before it.
            calls = bucket.get().max(calls);
            let bound = bound.to_string().replace("inf", "+Inf");
            samples.push(format!("_bucket{{le=\"{bound}\"}} {calls}"));
        }
        samples.push(format!("_sum {}", self.microseconds.get() as f64 / 1e6));
        samples.push(format!("_count {calls}"));
        samples
    }
}
