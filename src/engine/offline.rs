//! The engine with no proxy around it, on its caller's clock: for `replay`, `explain`, `test` and `suggest`.

use std::cell::{Cell, RefCell};
use std::net::SocketAddr;
use std::rc::Rc;

use super::{Abilities, Configuration, Host, MetricKind, Root, Stream, StreamId};
use crate::Micros;
use crate::acl::{Reply, Verdict, WebAcl};
use crate::features::Features;
use crate::request::{Body, Fetch, Headers, Request};
use crate::store::{InMemory, Shared, TICK, Unavailable};

/// With one worker, a tick only frees what has expired. In a quiet log, ticking as often as a proxy
/// does would cost more than the requests do, so this many share one.
const REQUESTS_PER_TICK: u64 = 256;

/// A proxy with one worker, in memory.
pub struct Offline {
    host: &'static OfflineHost,
    root: Root,
    next_tick: Cell<Micros>,
    requests_since_tick: Cell<u64>,
    /// Fewer in a small table, which expired instances could fill.
    requests_per_tick: u64,
}

/// A request with all of its body.
#[derive(Clone)]
pub struct WholeRequest {
    /// With the pseudo-headers.
    pub headers: Headers,
    /// Envoy's `source.address`.
    pub peer: Option<SocketAddr>,
    /// It may be longer than rules inspect.
    pub body: Vec<u8>,
}

/// A request that has its verdict, and is under way until it is dropped. Dropping it without an answer is a hang-up.
pub struct OpenRequest {
    host: &'static OfflineHost,
    stream: Stream,
    is_refused: bool,
}

impl Offline {
    /// A proxy that has counted nothing. Its verdicts list their instances.
    pub fn new(mut acl: WebAcl) -> Self {
        (acl.lists_instances, acl.fleet) = (true, None);
        let logging = &mut acl.logging;
        (
            logging.max_per_second,
            logging.feeds_access_log,
            logging.sets_filter_state,
        ) = (0, false, false);
        // The engine keeps its host for ever. This one holds no counts, which go with the root.
        let host: &OfflineHost = Box::leak(Box::default());
        let abilities = Abilities {
            features: Features::ALL - Features::REDIRECTS,
            holds_requests: false,
            shows_body_early: Some(true),
        };
        // The places of requests under way must be renewed in time.
        let has_places = acl.rate_statements().any(|it| it.policy.is_concurrent());
        Self {
            host,
            requests_per_tick: REQUESTS_PER_TICK.min(acl.max_instances / 1000)
                * u64::from(!has_places),
            root: Root::new(host, abilities, Configuration::of(acl)),
            next_tick: Cell::new(0),
            requests_since_tick: Cell::new(0),
        }
    }

    /// Its rules.
    pub fn acl(&self) -> &WebAcl {
        &self.root.filter.acl
    }

    /// Sets the clock, which must never go back. Returns whether the counts had their tick.
    pub fn set_time(&self, now: Micros) -> bool {
        self.host.now.set(now);
        let is_due =
            now >= self.next_tick.get() && self.requests_since_tick.get() >= self.requests_per_tick;
        if is_due {
            self.next_tick.set(now + TICK);
            self.requests_since_tick.set(0);
            self.root.tick_counts(now);
        } else {
            self.acl().tick(&self.root.filter.store.borrow(), now);
        }
        is_due
    }

    /// Runs the rules, and shows their verdict to `observe`. `None` for one of the filter's own paths, which no rule sees.
    pub fn send<'a>(
        &'a self,
        request: WholeRequest,
        observe: impl FnOnce(&Request, &Verdict<'a>),
    ) -> Option<OpenRequest> {
        let (host, mut prefix) = (self.host, request.body);
        self.requests_since_tick.update(|count| count + 1);
        host.request.set(request.headers);
        host.peer.set(request.peer);
        let oversize = prefix.len() > self.acl().body_limit;
        prefix.truncate(self.acl().body_limit);
        let mut stream = self.root.stream(0);
        let is_decided =
            stream.on_whole_request(&self.root.filter, Body { prefix, oversize }, observe);
        is_decided.then(|| OpenRequest {
            host,
            stream,
            is_refused: host.has_replied.take(),
        })
    }

    /// How many instances have been forgotten because the table was full.
    pub fn evictions(&self) -> u64 {
        self.root.tick_counts(self.host.now.get());
        self.host.evictions.get()
    }
}

impl OpenRequest {
    /// Gives it the whole of the origin's response, whose headers have `:status`. A refused request gets none.
    pub fn answer(&mut self, headers: &Headers, body: &[u8]) {
        if !self.is_finished() {
            self.host.response.replace((headers.clone(), body.into()));
            self.stream.on_response_headers(body.is_empty());
            self.stream.on_response_body(body.len(), true);
        }
    }

    /// Whether it makes no difference to any count when this is answered or dropped.
    pub fn is_finished(&self) -> bool {
        self.is_refused || self.stream.is_finished()
    }
}

#[derive(Default)]
struct OfflineHost {
    now: Cell<Micros>,
    /// The engine fetches these once for each request.
    request: Cell<Headers>,
    peer: Cell<Option<SocketAddr>>,
    has_replied: Cell<bool>,
    response: RefCell<(Headers, Vec<u8>)>,
    evictions: Cell<u64>,
}

impl Fetch for OfflineHost {
    fn headers(&self) -> Headers {
        self.request.take()
    }

    fn peer(&self) -> Option<SocketAddr> {
        self.peer.get()
    }
}

/// Nothing is forwarded, logged or held, so most calls have nothing to do.
impl Host for OfflineHost {
    fn now(&self) -> Result<Micros, Unavailable> {
        Ok(self.now.get())
    }

    fn shared(&self, _: String) -> Rc<dyn Shared> {
        Rc::new(InMemory::default())
    }

    fn reply(&self, _: Reply, _: &str) -> Result<(), Unavailable> {
        self.has_replied.set(true);
        Ok(())
    }

    fn response_headers(&self) -> Result<Headers, Unavailable> {
        Ok(self.response.borrow().0.clone())
    }

    fn response_chunk(&self, _: usize) -> Result<Vec<u8>, Unavailable> {
        Ok(std::mem::take(&mut self.response.borrow_mut().1))
    }

    fn add_to_metric(&self, _: MetricKind, name: &str, by: i64) -> Result<(), Unavailable> {
        if name == super::metrics::EVICTIONS {
            self.evictions
                .update(|count| count.saturating_add_signed(by));
        }
        Ok(())
    }

    fn call(&self, _: &str, _: &Headers, _: &[u8], _: Micros) -> Result<u64, Unavailable> {
        Err(Unavailable)
    }

    fn enter(&self, _: StreamId) -> Result<(), Unavailable> {
        Err(Unavailable)
    }

    fn request_chunk(&self, _: usize) -> Result<Vec<u8>, Unavailable> {
        Err(Unavailable)
    }

    fn gauge(&self, _: &str) -> Result<u64, Unavailable> {
        Err(Unavailable)
    }

    fn set_gauge(&self, _: &str, _: u64) -> Result<(), Unavailable> {
        Ok(())
    }

    fn take_failures(&self) -> u64 {
        0
    }

    fn take_fetch_failure(&self) -> bool {
        false
    }

    fn request_size(&self) -> Option<u64> {
        None
    }

    fn protocol(&self) -> Option<Vec<u8>> {
        None
    }

    fn response_details(&self) -> Option<Vec<u8>> {
        None
    }

    fn passes(&self) -> Option<Vec<u8>> {
        None
    }

    fn log(&self, _: log::Level, _: &str) {}
    fn set_tick_period(&self, _: Micros) {}
    fn resume_request(&self) {}
    fn set_request_header(&self, _: &str, _: Option<&[u8]>) {}
    fn add_response_header(&self, _: &str, _: &[u8]) {}
    fn set_filter_state(&self, _: &str, _: &[u8]) {}
    fn set_passes(&self, _: Vec<u8>) {}
}
