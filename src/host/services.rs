//! Implements the core's two interfaces with host calls: fetching a request's parts, and shared data.

use std::cell::Cell;
use std::net::SocketAddr;

use super::kind::Host;
use super::{abi, header_maps};
use crate::request::peer::parse_peer;
use crate::request::{Fetch, Headers};
use crate::store::{Entry, Shared, Unavailable};

const QUEUE: &str = "ratewall/1/deltas";
/// In Envoy, any token creates an absent key, and only a write with one fails if the key exists. So
/// of two workers that both found a key absent, one loses.
const MUST_BE_ABSENT: u32 = u32::MAX;

thread_local! {
    static FETCH_FAILED: Cell<bool> = const { Cell::new(false) };
}

/// The request of the current stream.
pub(super) struct CurrentRequest;

impl CurrentRequest {
    /// Whether a part could not be fetched since this was last asked. Rules then saw it as absent.
    pub(super) fn take_failure() -> bool {
        FETCH_FAILED.take()
    }
}

fn or_absent<T: Default>(fetched: Result<T, Unavailable>) -> T {
    fetched.unwrap_or_else(|Unavailable| {
        FETCH_FAILED.set(true);
        T::default()
    })
}

impl Fetch for CurrentRequest {
    fn headers(&self) -> Headers {
        or_absent(header_maps::of_request())
    }

    fn peer(&self) -> Option<SocketAddr> {
        let address = or_absent(abi::property("source\0address"))?;
        parse_peer(&address)
    }
}

pub(super) struct SharedData {
    queue_name: String,
    queue: Cell<Option<u32>>,
}

impl Default for SharedData {
    fn default() -> Self {
        Self::with_queue(QUEUE.into())
    }
}

impl SharedData {
    pub(super) fn with_queue(queue_name: String) -> Self {
        let queue = Cell::new(None);
        Self { queue_name, queue }
    }

    /// Every root registers it, to learn its id. The elected one polls it from ticks: Envoy
    /// notifies only the last to register, by an id that may by then be another context's.
    fn queue(&self) -> Result<u32, Unavailable> {
        let queue = self
            .queue
            .get()
            .map_or_else(|| abi::register_queue(&self.queue_name), Ok)?;
        self.queue.set(Some(queue));
        Ok(queue)
    }
}

impl Shared for SharedData {
    fn get(&self, key: &str) -> Result<Entry, Unavailable> {
        abi::shared_data(key)
    }

    fn swap(&self, key: &str, value: &[u8], version: Option<u32>) -> Result<bool, Unavailable> {
        let is_written = abi::set_shared_data(key, value, version.unwrap_or(MUST_BE_ABSENT))?;
        // A host such as nginx compares tokens strictly, and gives an absent key the token 0.
        if !is_written
            && version.is_none()
            && Host::current() != Host::Envoy
            && self.get(key)?.version.is_none()
        {
            return abi::set_shared_data(key, value, 0);
        }
        Ok(is_written)
    }

    /// Without a queue, each worker writes its own counts to the table.
    fn enqueue(&self, message: &[u8]) -> Result<(), Unavailable> {
        if !Host::current().has_full_ticks() {
            return Err(Unavailable);
        }
        abi::enqueue(self.queue()?, message)
    }

    fn dequeue(&self) -> Result<Option<Vec<u8>>, Unavailable> {
        if !Host::current().has_full_ticks() {
            return Ok(None);
        }
        abi::dequeue(self.queue()?)
    }

    fn fill_random(&self, buffer: &mut [u8]) -> Result<(), Unavailable> {
        abi::fill_random(buffer)
    }
}
