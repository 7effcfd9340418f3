//! The store's shared data and queue, over proxy-wasm's.

use std::cell::Cell;

use super::kind::Kind;
use super::{abi, nginx};
use crate::store::{Entry, Shared, Unavailable};

/// In Envoy, any token creates an absent key, and only a write with one fails if the key exists. So
/// of two workers that both found a key absent, one loses.
const MUST_BE_ABSENT: u32 = u32::MAX;

pub(super) struct SharedData {
    queue_name: String,
    queue: Cell<Option<u32>>,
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
            && Kind::current() != Kind::Envoy
            && self.get(key)?.version.is_none()
        {
            return abi::set_shared_data(key, value, 0);
        }
        Ok(is_written)
    }

    /// Without a queue, each worker writes its own counts to the table.
    fn enqueue(&self, message: &[u8]) -> Result<(), Unavailable> {
        if !Kind::current().has_full_ticks() {
            return Err(Unavailable);
        }
        abi::enqueue(self.queue()?, message)
    }

    fn dequeue(&self) -> Result<Option<Vec<u8>>, Unavailable> {
        if !Kind::current().has_full_ticks() {
            return Ok(None);
        }
        abi::dequeue(self.queue()?)
    }

    fn fill_random(&self, buffer: &mut [u8]) -> Result<(), Unavailable> {
        nginx::only(|| nginx::random::fill(buffer)).unwrap_or_else(|| abi::fill_random(buffer))
    }
}
