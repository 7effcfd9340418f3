//! The store's shared data and queues, in this process's memory.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{LazyLock, Mutex};

use dashmap::DashMap;
use ratewall::store::{Entry, Shared, Unavailable};
use rustc_hash::FxBuildHasher;

use crate::lock;

/// No client chooses a key, so a plain hash is enough.
static VALUES: LazyLock<DashMap<Box<str>, Value, FxBuildHasher>> = LazyLock::new(DashMap::default);
static QUEUES: Mutex<BTreeMap<String, VecDeque<Vec<u8>>>> = Mutex::new(BTreeMap::new());

/// Shards grow together, and Envoy's allocator keeps much of each size that they have outgrown.
/// So a long value is held in blocks of one size, and frees nothing as it grows.
const BLOCK: usize = 512;

#[derive(Default)]
struct Value {
    version: u32,
    /// Most values have no more than this, and are found without a second pointer.
    first: Box<[u8]>,
    rest: Vec<Vec<u8>>,
}

impl Value {
    fn bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.first.len() + self.rest.len() * BLOCK);
        bytes.extend_from_slice(&self.first);
        for block in &self.rest {
            bytes.extend_from_slice(block);
        }
        bytes
    }

    fn set(&mut self, bytes: &[u8]) {
        let mut chunks = bytes.chunks(BLOCK);
        let first = chunks.next().unwrap_or_default();
        if self.first.len() == first.len() {
            self.first.copy_from_slice(first);
        } else {
            self.first = first.into();
        }
        self.rest
            .resize_with(chunks.len(), || Vec::with_capacity(BLOCK));
        for (block, chunk) in self.rest.iter_mut().zip(chunks) {
            block.clear();
            block.extend_from_slice(chunk);
        }
    }
}

pub(crate) struct ProcessMemory {
    pub queue: String,
}

impl Shared for ProcessMemory {
    fn get(&self, key: &str) -> Result<Entry, Unavailable> {
        let entry = VALUES.get(key).map(|value| Entry {
            value: value.bytes(),
            version: Some(value.version),
        });
        Ok(entry.unwrap_or_default())
    }

    fn swap(&self, key: &str, bytes: &[u8], version: Option<u32>) -> Result<bool, Unavailable> {
        let Some(version) = version else {
            let dashmap::Entry::Vacant(place) = VALUES.entry(key.into()) else {
                return Ok(false);
            };
            place.insert(Value::default()).set(bytes);
            return Ok(true);
        };
        let Some(mut value) = VALUES.get_mut(key).filter(|value| value.version == version) else {
            return Ok(false);
        };
        value.version = version.wrapping_add(1);
        value.set(bytes);
        Ok(true)
    }

    fn enqueue(&self, message: &[u8]) -> Result<(), Unavailable> {
        let mut queues = lock(&QUEUES);
        let queue = queues.entry(self.queue.clone()).or_default();
        queue.push_back(message.into());
        Ok(())
    }

    fn dequeue(&self) -> Result<Option<Vec<u8>>, Unavailable> {
        Ok(lock(&QUEUES)
            .get_mut(&self.queue)
            .and_then(VecDeque::pop_front))
    }

    fn fill_random(&self, buffer: &mut [u8]) -> Result<(), Unavailable> {
        getrandom::fill(buffer).or(Err(Unavailable))
    }
}
