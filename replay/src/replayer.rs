//! Sends logged requests through the filter's engine, on the log's clock.

use std::cell::RefCell;
use std::rc::Rc;

use ratewall::acl::{Verdict, WebAcl};
use ratewall::engine::offline::{Offline, WholeRequest};
use ratewall::inspect::Demand;
use ratewall::rate::{Ending, LOGGED_RESPONSE};
use ratewall::request::{Headers, Request};
use ratewall::store::{InMemory, Store};

use crate::logs::Entry;

/// A proxy in memory, whose origin answers as the log says.
pub struct Replayer {
    proxy: Offline,
    /// Where rules count as if they refused nothing. See [`WebAcl::demands`].
    unrefused: RefCell<Store>,
}

impl Replayer {
    /// It has counted nothing.
    pub fn new(acl: WebAcl) -> Self {
        Self {
            unrefused: Store::new(Rc::new(InMemory::default()), acl.max_instances).into(),
            proxy: Offline::new(acl),
        }
    }

    /// Its rules.
    pub fn acl(&self) -> &WebAcl {
        self.proxy.acl()
    }

    /// Shows `observe` the request's verdict, and what it asked of each rule that counted it. Returns false for
    /// one of the filter's own paths, which no rule sees. Entries must come in order of time.
    pub fn send(&self, entry: Entry, observe: impl FnOnce(&Request, &Verdict, &[Demand])) -> bool {
        let unrefused = &mut *self.unrefused.borrow_mut();
        if self.proxy.set_time(entry.time) {
            // Memory is always available.
            let _ = unrefused.tick(entry.time);
        }
        let response = response(&entry);
        let request = WholeRequest {
            headers: entry.headers,
            peer: entry.peer,
            body: Vec::new(),
        };
        let mut open = self.proxy.send(request, |request, verdict| {
            let ending = response
                .as_ref()
                .map_or(Ending::Abandoned, Ending::Response);
            observe(
                request,
                verdict,
                &self.acl().demands(request, verdict, ending, unrefused),
            );
        });
        if let (Some(open), Some(response)) = (&mut open, &response) {
            open.answer(response, &[]);
        }
        open.is_some()
    }

    /// How many instances were forgotten because the table was full.
    pub fn evictions(&self) -> u64 {
        self.proxy.evictions()
    }
}

/// `None` if the client hung up, for which nginx writes 499, and Envoy 0.
fn response(entry: &Entry) -> Option<Headers> {
    let status = entry.status.map(|status| status.to_string());
    let mut headers = vec![(LOGGED_RESPONSE, "1")];
    headers.extend(status.as_deref().map(|status| (":status", status)));
    headers.extend(
        entry
            .asks_for_credentials
            .then_some(("www-authenticate", "Basic")),
    );
    (!matches!(entry.status, Some(0 | 499))).then(|| Headers::new(&headers))
}
