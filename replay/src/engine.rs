//! Drives a web ACL as one worker of the filter does, on the log's clock.

use std::rc::Rc;

use ratewall::Micros;
use ratewall::acl::{OnBody, Verdict, WebAcl};
use ratewall::inspect::Demand;
use ratewall::rate::Ending;
use ratewall::request::{Headers, Request};
use ratewall::store::{InMemory, Ledger, Store, TICK};

/// With one worker, the store's tick only frees what has expired. In a quiet log, ticking as often
/// as the filter would cost more than the requests do, so this many share one.
const REQUESTS_PER_TICK: u64 = 256;

/// A web ACL with a store in memory.
pub struct Engine<'a> {
    acl: &'a WebAcl,
    store: Store,
    /// Where rules count as if they refused nothing. See [`WebAcl::demands`].
    unrefused: Store,
    /// That of the latest request.
    ledger: Ledger,
    next_tick: Micros,
    requests_since_tick: u64,
    /// Fewer in a small table, which expired instances could fill.
    requests_per_tick: u64,
}

impl<'a> Engine<'a> {
    /// An engine that has counted nothing.
    pub fn new(acl: &'a WebAcl) -> Self {
        Self {
            acl,
            store: Store::new(Rc::new(InMemory::default()), acl.max_instances),
            unrefused: Store::new(Rc::new(InMemory::default()), acl.max_instances),
            ledger: Ledger::default(),
            next_tick: 0,
            requests_since_tick: 0,
            requests_per_tick: REQUESTS_PER_TICK.min(acl.max_instances / 1000),
        }
    }

    /// Runs the rules. `None` for one of the filter's own paths, which no rule sees. `now` must never go back.
    pub fn evaluate(&mut self, request: &Request, now: Micros) -> Option<Verdict<'a>> {
        self.requests_since_tick += 1;
        if now >= self.next_tick && self.requests_since_tick >= self.requests_per_tick {
            (self.next_tick, self.requests_since_tick) = (now + TICK, 0);
            // Memory is always available.
            let _ = (self.store.tick(now), self.unrefused.tick(now));
        }
        self.acl.tick(&self.store, now);
        if self.acl.route(request).is_some() {
            return None;
        }
        self.ledger = Ledger::default();
        let counts = (&mut self.store, &mut self.ledger);
        Some(self.acl.evaluate(request, counts, now, OnBody::Stop))
    }

    /// Makes the counts that depend on how the latest request ended.
    pub fn end_request(&mut self, ending: Ending, now: Micros) {
        self.acl
            .count_ending(&mut self.store, &mut self.ledger, ending, now);
    }

    /// The same with the status from a log. nginx writes 499, and Envoy 0, for a client that hung up.
    /// Returns what the request asked of each rule that counted it.
    pub fn end_with_status(
        &mut self,
        request: &Request,
        verdict: &Verdict,
        status: Option<u16>,
        asks_for_credentials: bool,
    ) -> Vec<Demand> {
        let mut headers = Vec::from_iter(status.map(|status| (":status", status.to_string())));
        headers.extend(asks_for_credentials.then(|| ("www-authenticate", "Basic".into())));
        let headers = Headers::new(&headers);
        let ending = match status {
            Some(0 | 499) => Ending::Abandoned,
            _ => Ending::Response(&headers),
        };
        self.end_request(ending, verdict.time);
        (self.acl).demands(request, verdict, ending, &mut self.unrefused)
    }

    /// How many instances were forgotten because the table was full.
    pub fn evictions(mut self) -> u64 {
        self.store.take_health().evictions
    }
}
