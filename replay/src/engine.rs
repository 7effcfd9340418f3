//! Drives a web ACL as one worker of the filter does, on the log's clock.

use std::rc::Rc;

use ratewall::Micros;
use ratewall::acl::{OnBody, Verdict, WebAcl};
use ratewall::request::Request;
use ratewall::store::{InMemory, Ledger, Store, TICK};

/// With one worker, the store's tick only frees what has expired. In a quiet log, ticking as often
/// as the filter would cost more than the requests do, so this many share one.
const REQUESTS_PER_TICK: u64 = 256;

/// A web ACL with a store in memory.
pub struct Engine<'a> {
    acl: &'a WebAcl,
    store: Store,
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
            let _ = self.store.tick(now);
        }
        self.acl.tick(&self.store, now);
        if self.acl.route(request).is_some() {
            return None;
        }
        let counts = (&mut self.store, &mut Ledger::default());
        Some(self.acl.evaluate(request, counts, now, OnBody::Stop))
    }

    /// How many instances were forgotten because the table was full.
    pub fn evictions(mut self) -> u64 {
        self.store.take_health().evictions
    }
}
