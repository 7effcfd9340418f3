//! What the engine asks of the proxy around it.

use std::rc::Rc;

use log::Level;

use crate::Micros;
use crate::acl::Reply;
use crate::features::Features;
use crate::request::{Fetch, Headers};
use crate::store::{Shared, Unavailable};

/// The details of every reply of the filter start with this.
pub const DETAILS_PREFIX: &str = "ratewall";

/// Names a request among the open ones of its thread. Later requests have higher ids.
pub type StreamId = u64;

/// What the host is to do with the part of a request that it has just shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    /// Send it on, with all that was held before it.
    Continue,
    /// Hold it, and show the next part. This is also the result once the request has been answered.
    Pause,
    /// Hold the whole request, and show no more of it.
    Hold,
}

/// Envoy's two kinds of plain metric.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs)]
pub enum MetricKind {
    Counter,
    Gauge,
}

/// Where hosts differ in ways that the engine must know of.
#[derive(Clone, Copy)]
pub struct Abilities {
    /// The features that work in this host.
    pub features: Features,
    /// Whether a tick can resume or answer a request, and the period of ticks can change.
    pub holds_requests: bool,
    /// Whether the body is shown while the headers are held. `None` if only a try can tell.
    pub shows_body_early: Option<bool>,
}

/// A proxy. Whatever concerns a request acts on the current one: the one that the host has called
/// the engine about, or that [`Host::enter`] has named since.
///
/// No method may call back into the engine.
pub trait Host: Fetch {
    /// The wall clock, which can step back.
    fn now(&self) -> Result<Micros, Unavailable>;
    /// Writes a line to the proxy's log.
    fn log(&self, level: Level, text: &str);
    /// The data that all of the proxy's threads share, with the queue of that name.
    fn shared(&self, queue: String) -> Rc<dyn Shared>;
    /// Asks for a tick of the current root that often.
    fn set_tick_period(&self, period: Micros);
    /// Starts an HTTP call. Returns the token that comes back with the response.
    fn call(
        &self,
        cluster: &str,
        headers: &Headers,
        body: &[u8],
        timeout: Micros,
    ) -> Result<u64, Unavailable>;
    /// How many calls to the proxy have failed since this was last asked.
    fn take_failures(&self) -> u64;
    /// Whether a part of a request could not be fetched since this was last asked. Rules then saw it as absent.
    fn take_fetch_failure(&self) -> bool;

    /// Makes that request the current one. It fails if the request has ended.
    fn enter(&self, stream: StreamId) -> Result<(), Unavailable>;
    /// Sends on what is held of the request.
    fn resume_request(&self);
    /// Answers the request. `details` is for the access log.
    fn reply(&self, reply: Reply, details: &str) -> Result<(), Unavailable>;
    /// The start of the chunk of the body that is being shown.
    fn request_chunk(&self, most: usize) -> Result<Vec<u8>, Unavailable>;
    /// The bytes received so far, the text of the headers included.
    fn request_size(&self) -> Option<u64>;
    /// Such as `HTTP/1.1`.
    fn protocol(&self) -> Option<Vec<u8>>;
    /// Gives a header of the request this one value, or removes it.
    fn set_request_header(&self, name: &str, value: Option<&[u8]>);
    /// The headers of the response that is being shown, with `:status`.
    fn response_headers(&self) -> Result<Headers, Unavailable>;
    /// The chunk of the response's body that is being shown, which has this size.
    fn response_chunk(&self, size: usize) -> Result<Vec<u8>, Unavailable>;
    /// Adds a header to that response.
    fn add_response_header(&self, name: &str, value: &[u8]);
    /// Who made the response, in Envoy's words, such as `via_upstream`.
    fn response_details(&self) -> Option<Vec<u8>>;
    /// Sets the filter state `wasm.NAME`, which access logs and later filters can read.
    fn set_filter_state(&self, name: &str, value: &[u8]);
    /// What [`Host::set_passes`] has kept for this request.
    fn passes(&self) -> Option<Vec<u8>>;
    /// Keeps these bytes for the whole request, through any internal redirect.
    fn set_passes(&self, state: Vec<u8>);

    /// Adds to a metric, which is defined if need be. Only a gauge can go down.
    fn add_to_metric(&self, kind: MetricKind, name: &str, by: i64) -> Result<(), Unavailable>;
    /// Sets a gauge, which is defined if need be.
    fn set_gauge(&self, name: &str, value: u64) -> Result<(), Unavailable>;
    /// Reads a gauge that [`Host::add_to_metric`] keeps. It is defined if need be.
    fn gauge(&self, name: &str) -> Result<u64, Unavailable>;
}
