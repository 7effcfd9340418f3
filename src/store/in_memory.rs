//! Shared data for programs that run the rules outside a proxy. It is not compiled into the module.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, VecDeque};
use std::hash::Hasher;

use siphasher::sip::SipHasher13;

use super::shared::{Entry, Shared, Unavailable};

/// Shared data in this process. Its random numbers are the same in every run.
#[derive(Default)]
pub struct InMemory {
    entries: RefCell<HashMap<String, (Vec<u8>, u32)>>,
    queue: RefCell<VecDeque<Vec<u8>>>,
    draws: Cell<u64>,
}

impl Shared for InMemory {
    fn get(&self, key: &str) -> Result<Entry, Unavailable> {
        let entries = self.entries.borrow();
        let entry = entries.get(key).map(|(value, version)| Entry {
            value: value.clone(),
            version: Some(*version),
        });
        Ok(entry.unwrap_or_default())
    }

    fn swap(&self, key: &str, value: &[u8], version: Option<u32>) -> Result<bool, Unavailable> {
        let mut entries = self.entries.borrow_mut();
        match entries.get_mut(key) {
            Some((_, current)) if Some(*current) != version => return Ok(false),
            Some((stored, current)) => {
                value.clone_into(stored);
                *current = current.wrapping_add(1);
            }
            None => drop(entries.insert(key.into(), (value.into(), 0))),
        }
        Ok(true)
    }

    fn enqueue(&self, message: &[u8]) -> Result<(), Unavailable> {
        self.queue.borrow_mut().push_back(message.into());
        Ok(())
    }

    fn dequeue(&self) -> Result<Option<Vec<u8>>, Unavailable> {
        Ok(self.queue.borrow_mut().pop_front())
    }

    fn fill_random(&self, buffer: &mut [u8]) -> Result<(), Unavailable> {
        buffer.fill_with(|| {
            let mut hasher = SipHasher13::new();
            hasher.write_u64(self.draws.replace(self.draws.get() + 1));
            hasher.finish() as u8
        });
        Ok(())
    }
}
