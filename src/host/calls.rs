//! The engine's [`Host`], in proxy-wasm's calls.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::rc::Rc;

use log::Level;

use super::abi::{self, Buffer, HeaderMap};
use super::kind::Kind;
use super::sent_body::SentBody;
use super::shared_data::SharedData;
use super::{header_maps, nginx};
use crate::Micros;
use crate::acl::Reply;
use crate::engine::{Host, MetricKind, StreamId};
use crate::features::Features;
use crate::request::peer::parse_peer;
use crate::request::{Fetch, Headers};
use crate::store::{Shared, Unavailable};

const PASSES: &str = "ratewall.passes";

thread_local! {
    /// The context id of the current stream.
    pub(super) static STREAM: Cell<u32> = const { Cell::new(0) };
    static FETCH_FAILED: Cell<bool> = const { Cell::new(false) };
    /// Metric ids by name. They are kept for the whole VM, because each definition takes memory in Envoy, even of a known name.
    static METRICS: RefCell<BTreeMap<String, u32>> = const { RefCell::new(BTreeMap::new()) };
}

pub(super) struct ProxyWasm;

fn or_absent<T: Default>(fetched: Result<T, Unavailable>) -> T {
    fetched.unwrap_or_else(|Unavailable| {
        FETCH_FAILED.set(true);
        T::default()
    })
}

impl Fetch for ProxyWasm {
    fn headers(&self) -> Headers {
        or_absent(header_maps::of_request())
    }

    fn peer(&self) -> Option<SocketAddr> {
        parse_peer(&or_absent(abi::property("source\0address"))?)
    }

    fn metadata(&self) -> Option<Vec<u8>> {
        abi::property("metadata").ok()?
    }
}

impl Host for ProxyWasm {
    fn now(&self) -> Result<Micros, Unavailable> {
        abi::now()
    }

    fn log(&self, level: Level, text: &str) {
        abi::log(level, text);
    }

    fn shared(&self, queue: String) -> Rc<dyn Shared> {
        Rc::new(SharedData::with_queue(queue))
    }

    fn set_tick_period(&self, period: Micros) {
        abi::set_tick_period(period);
    }

    fn call(
        &self,
        cluster: &str,
        headers: &Headers,
        body: &[u8],
        timeout: Micros,
    ) -> Result<u64, Unavailable> {
        abi::http_call(cluster, headers, body, timeout).map(u64::from)
    }

    fn take_failures(&self) -> u64 {
        abi::take_failures()
    }

    fn take_fetch_failure(&self) -> bool {
        FETCH_FAILED.take()
    }

    fn enter(&self, stream: StreamId) -> Result<(), Unavailable> {
        STREAM.set(stream as u32);
        abi::enter(stream as u32)
    }

    fn resume_request(&self) {
        abi::resume_request();
    }

    fn reply(&self, reply: Reply, details: &str) -> Result<(), Unavailable> {
        if let Some(sent) = nginx::only(|| nginx::request::reply(&reply)) {
            return sent;
        }
        let (headers, body) = (Headers::new(&reply.headers), &reply.body);
        abi::reply(reply.status, details, &headers, body, reply.grpc_status)?;
        if Kind::current().features().contains(Features::REPLY_BODIES) {
            SentBody::keep(STREAM.get(), reply);
        }
        Ok(())
    }

    fn request_chunk(&self, most: usize) -> Result<Vec<u8>, Unavailable> {
        abi::buffer(Buffer::RequestBody, most)
    }

    fn request_size(&self) -> Option<u64> {
        let bytes = abi::property("request\0total_size").ok()??;
        Some(u64::from_le_bytes(bytes.try_into().ok()?))
    }

    fn protocol(&self) -> Option<Vec<u8>> {
        abi::property("request\0protocol").ok()?
    }

    fn set_request_header(&self, name: &str, value: Option<&[u8]>) {
        match value {
            Some(value) => abi::set_header(HeaderMap::Request, name, value),
            None => abi::remove_header(HeaderMap::Request, name),
        }
    }

    fn response_headers(&self) -> Result<Headers, Unavailable> {
        header_maps::of_response()
    }

    fn response_chunk(&self, size: usize) -> Result<Vec<u8>, Unavailable> {
        abi::buffer(Buffer::ResponseBody, size)
    }

    fn add_response_header(&self, name: &str, value: &[u8]) {
        abi::add_header(HeaderMap::Response, name, value);
    }

    fn response_details(&self) -> Option<Vec<u8>> {
        nginx::only(nginx::request::response_details)
            .unwrap_or_else(|| abi::property("response\0code_details").ok()?)
    }

    /// nginx has nothing like filter state.
    fn set_filter_state(&self, name: &str, value: &[u8]) {
        if Kind::current() != Kind::Nginx {
            abi::set_property(name, value);
        }
    }

    fn passes(&self) -> Option<Vec<u8>> {
        abi::property(PASSES).ok()?
    }

    fn set_passes(&self, state: Vec<u8>) {
        abi::set_property(PASSES, state);
    }

    fn add_to_metric(&self, kind: MetricKind, name: &str, by: i64) -> Result<(), Unavailable> {
        let id = metric_id(kind, name)?;
        // Envoy refuses to add 0.
        if by == 0 {
            return Ok(());
        }
        let in_shared_data = || nginx::only(|| nginx::metrics::add_to_total(name, by).map(drop));
        let added = (kind == MetricKind::Gauge).then(in_shared_data).flatten();
        added.unwrap_or_else(|| abi::increment_metric(id, by))
    }

    fn set_gauge(&self, name: &str, value: u64) -> Result<(), Unavailable> {
        abi::record_metric(metric_id(MetricKind::Gauge, name)?, value)
    }

    fn gauge(&self, name: &str) -> Result<u64, Unavailable> {
        nginx::only(|| nginx::metrics::add_to_total(name, 0))
            .unwrap_or_else(|| abi::metric(metric_id(MetricKind::Gauge, name)?))
    }
}

/// Defines the metric the first time that this VM asks for it.
fn metric_id(kind: MetricKind, name: &str) -> Result<u32, Unavailable> {
    METRICS.with_borrow_mut(|ids| {
        if let Some(id) = ids.get(name) {
            return Ok(*id);
        }
        if Kind::current() == Kind::Nginx && name.len() > nginx::metrics::LONGEST_NAME {
            return Err(Unavailable);
        }
        let id = abi::define_metric(kind, name)?;
        ids.insert(name.into(), id);
        Ok(id)
    })
}

/// Has Envoy keep the state of a request's passes for the whole request. Call this once in each root.
pub(super) fn declare_passes() {
    // Envoy's DeclarePropertyArguments in protobuf: `name` is field 1, and `span` is field 5.
    const NAME: u8 = 1 << 3 | 2;
    const SPAN: u8 = 5 << 3;
    const DOWNSTREAM_REQUEST: u8 = 1;
    let name = PASSES.as_bytes();
    let arguments = [&[NAME, name.len() as u8], name, &[SPAN, DOWNSTREAM_REQUEST]].concat();
    abi::call_foreign_function("declare_property", &arguments);
}
