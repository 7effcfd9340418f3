//! The engine's [`Host`], in the callbacks of Envoy's dynamic modules.

use std::cell::RefCell;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::SystemTime;

use log::Level;
use ratewall::Micros;
use ratewall::acl::Reply;
use ratewall::engine::{Host, MetricKind, StreamId};
use ratewall::request::peer::parse_peer;
use ratewall::request::{Fetch, Headers};
use ratewall::store::{Shared, Unavailable};

use crate::envoy::{self, Attribute, HeaderMap};
use crate::metrics;
use crate::shared::ProcessMemory;

thread_local! {
    static DEFERRED: RefCell<Vec<(StreamId, Step)>> = const { RefCell::new(Vec::new()) };
}

/// Envoy carries these out at once, and may call our hooks meanwhile. So they wait until the engine has returned.
pub(crate) enum Step {
    Resume,
    /// With its details.
    Reply(Reply, String),
}

/// What the engine has asked for on this thread, since the last call.
pub(crate) fn take_deferred() -> Vec<(StreamId, Step)> {
    DEFERRED.take()
}

fn defer(step: Step) -> Result<(), Unavailable> {
    let stream = envoy::keep_reachable()?;
    DEFERRED.with_borrow_mut(|steps| steps.push((stream, step)));
    Ok(())
}

pub(crate) struct Native;

impl Fetch for Native {
    fn headers(&self) -> Headers {
        envoy::headers(HeaderMap::Request).unwrap_or_default()
    }

    fn peer(&self) -> Option<SocketAddr> {
        envoy::attribute(Attribute::SourceAddress, parse_peer)?
    }
}

impl Host for Native {
    fn now(&self) -> Result<Micros, Unavailable> {
        let time = SystemTime::UNIX_EPOCH.elapsed().or(Err(Unavailable))?;
        Ok(time.as_micros() as Micros)
    }

    fn log(&self, level: Level, text: &str) {
        envoy::log(level, text);
    }

    fn shared(&self, queue: String) -> Rc<dyn Shared> {
        Rc::new(ProcessMemory { queue })
    }

    /// The worker reads the period from its root instead.
    fn set_tick_period(&self, _: Micros) {}

    fn call(
        &self,
        cluster: &str,
        headers: &Headers,
        body: &[u8],
        timeout: Micros,
    ) -> Result<u64, Unavailable> {
        envoy::call(cluster, headers, body, timeout / 1000)
    }

    /// Envoy's callbacks fail only for a request that has ended, which is no fault.
    fn take_failures(&self) -> u64 {
        0
    }

    fn take_fetch_failure(&self) -> bool {
        false
    }

    fn enter(&self, stream: StreamId) -> Result<(), Unavailable> {
        envoy::enter(stream)
    }

    fn resume_request(&self) {
        let _ = defer(Step::Resume);
    }

    fn reply(&self, reply: Reply, details: &str) -> Result<(), Unavailable> {
        defer(Step::Reply(reply, details.into()))
    }

    fn request_chunk(&self, most: usize) -> Result<Vec<u8>, Unavailable> {
        Ok(envoy::request_chunk(most))
    }

    fn request_size(&self) -> Option<u64> {
        None
    }

    fn protocol(&self) -> Option<Vec<u8>> {
        envoy::attribute(Attribute::Protocol, <[u8]>::to_vec)
    }

    fn set_request_header(&self, name: &str, value: Option<&[u8]>) {
        envoy::set_request_header(name, value);
    }

    fn response_headers(&self) -> Result<Headers, Unavailable> {
        envoy::headers(HeaderMap::Response).ok_or(Unavailable)
    }

    fn response_chunk(&self, size: usize) -> Result<Vec<u8>, Unavailable> {
        Ok(envoy::response_chunk(size))
    }

    fn add_response_header(&self, name: &str, value: &[u8]) {
        envoy::add_response_header(name, value);
    }

    fn response_details(&self) -> Option<Vec<u8>> {
        envoy::attribute(Attribute::ResponseDetails, <[u8]>::to_vec)
    }

    /// Under the wasm module's names, so that one access log format suits both.
    fn set_filter_state(&self, name: &str, value: &[u8]) {
        envoy::set_filter_state(&["wasm.", name].concat(), value);
    }

    fn passes(&self) -> Option<Vec<u8>> {
        envoy::passes()
    }

    fn set_passes(&self, state: Vec<u8>) {
        envoy::set_passes(state);
    }

    fn add_to_metric(&self, _: MetricKind, name: &str, by: i64) -> Result<(), Unavailable> {
        metrics::update(name, |value| value.wrapping_add_signed(by));
        Ok(())
    }

    fn set_gauge(&self, name: &str, value: u64) -> Result<(), Unavailable> {
        metrics::update(name, |_| value);
        Ok(())
    }

    fn gauge(&self, name: &str) -> Result<u64, Unavailable> {
        Ok(metrics::update(name, |value| value))
    }
}
