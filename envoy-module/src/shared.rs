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

struct Value {
    version: u32,
    bytes: Box<[u8]>,
}

pub(crate) struct ProcessMemory {
    pub queue: String,
}

impl Shared for ProcessMemory {
    fn get(&self, key: &str) -> Result<Entry, Unavailable> {
        let entry = VALUES.get(key).map(|value| Entry {
            value: value.bytes.to_vec(),
            version: Some(value.version),
        });
        Ok(entry.unwrap_or_default())
    }

    fn swap(&self, key: &str, bytes: &[u8], version: Option<u32>) -> Result<bool, Unavailable> {
        let Some(version) = version else {
            let dashmap::Entry::Vacant(place) = VALUES.entry(key.into()) else {
                return Ok(false);
            };
            let bytes = bytes.into();
            place.insert(Value { version: 0, bytes });
            return Ok(true);
        };
        let Some(mut value) = VALUES.get_mut(key).filter(|value| value.version == version) else {
            return Ok(false);
        };
        value.version = version.wrapping_add(1);
        if value.bytes.len() == bytes.len() {
            value.bytes.copy_from_slice(bytes);
        } else {
            value.bytes = bytes.into();
        }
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
