//! The relay's metrics, in Prometheus's text format.

use std::time::Duration;

use prometheus_client::encoding::prometheus_text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;
use ratewall::relay::Round;

const BUCKET_SECONDS: [f64; 7] = [0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0];

/// What became of a call.
#[derive(Clone, Copy)]
pub(crate) enum Outcome {
    Served,
    Partial,
    NoRedis,
    WrongKey,
    WrongVersion,
    Malformed,
    TooLarge,
    Busy,
}

/// The values of the label `outcome`, in the order of [`Outcome`].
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

pub(crate) struct Metrics {
    registry: Registry,
    lanes_up: Gauge,
    /// One for each outcome. All exist from the start, so that each shows as 0.
    calls: [Counter; OUTCOMES.len()],
    call_seconds: Histogram,
    rounds: Counter,
    updates: Counter,
    repeats: Counter,
    evictions: Counter,
    pub(crate) redis_errors: Counter,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let mut registry = Registry::with_prefix("ratewall_relay");
        let (lanes_up, call_seconds) = (Gauge::default(), Histogram::new(BUCKET_SECONDS));
        let calls = Family::<[(&str, &str); 1], Counter>::default();
        registry.register(
            "lanes_up",
            "Lanes that Redis serves, of 16",
            lanes_up.clone(),
        );
        registry.register("calls", "Calls from proxies", calls.clone());
        registry.register(
            "call_seconds",
            "Time to answer a call",
            call_seconds.clone(),
        );
        let mut counter = |name: &str, help: &str| {
            let counter = Counter::default();
            registry.register(name, help, counter.clone());
            counter
        };
        Self {
            lanes_up,
            calls: OUTCOMES.map(|outcome| calls.get_or_create_owned(&[("outcome", outcome)])),
            call_seconds,
            rounds: counter("rounds", "Rounds, each of one lane"),
            updates: counter("updates", "Updates counted"),
            repeats: counter("repeats", "Batches that were not counted again"),
            evictions: counter("evictions", "Instances evicted from Redis"),
            redis_errors: counter("redis_errors", "Failed rounds and connections"),
            registry,
        }
    }

    pub(crate) fn record_call(&self, outcome: Outcome, took: Duration) {
        self.calls[outcome as usize].inc();
        self.call_seconds.observe(took.as_secs_f64());
    }

    pub(crate) fn record_round(&self, round: &Round) {
        self.rounds.inc();
        self.updates.inc_by(round.updates);
        self.repeats.inc_by(round.repeats);
        self.evictions.inc_by(round.evictions);
    }

    pub(crate) fn text(&self, lanes_up: u32) -> String {
        self.lanes_up.set(lanes_up.into());
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_text::encode(&mut text, &self.registry);
        // Prometheus 2 would take "1.0" for another series than the "1" of version 0.1.0.
        text.replace("le=\"1.0\"", "le=\"1\"")
    }
}
