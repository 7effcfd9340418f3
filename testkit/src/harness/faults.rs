//! Trouble on demand: other threads' work in the middle of a callback, and host calls that fail.

use std::rc::Rc;

use super::{
    Proxy,
    abi::{Outcome, Status},
    calls,
};

const SET_SHARED_DATA: &str = "proxy_set_shared_data";

/// A host call that a thread is about to make.
#[derive(Clone, Copy, Debug)]
pub struct HostCall {
    /// Such as `proxy_get_shared_data`.
    pub name: &'static str,
    /// The thread that makes it.
    pub thread: usize,
}

type Hook = Rc<dyn Fn(&Proxy, HostCall)>;
type Interruption = Box<dyn FnOnce(&Proxy)>;

#[derive(Default)]
pub(super) struct Faults {
    hook: Option<Hook>,
    before_write: Option<Interruption>,
    conflicts: usize,
    failing: Vec<&'static str>,
}

impl Proxy {
    /// Runs `hook` before every host call, while the calling thread waits. It may send requests
    /// through the [`Proxy::idle_workers`], whose host calls run it again.
    pub fn before_host_call(&self, hook: impl Fn(&Proxy, HostCall) + 'static) {
        self.process.faults.borrow_mut().hook = Some(Rc::new(hook));
    }

    /// Runs `interruption` once, between some thread's next get and set of shared data.
    pub fn before_next_write(&self, interruption: impl FnOnce(&Proxy) + 'static) {
        self.process.faults.borrow_mut().before_write = Some(Box::new(interruption));
    }

    /// The next `count` writes to shared data get CasMismatch.
    pub fn conflict(&self, count: usize) {
        self.process.faults.borrow_mut().conflicts = count;
    }

    /// From now on the host call of that name, such as `proxy_get_shared_data`, gets
    /// InternalFailure.
    #[track_caller]
    pub fn fail(&self, name: &str) {
        self.process
            .faults
            .borrow_mut()
            .failing
            .push(calls::ALL[calls::index(name)].0);
    }

    /// Ends all of the above.
    pub fn heal(&self) {
        self.process.faults.take();
    }

    /// Overwrites an entry of shared data, as a fault or another plugin might.
    pub fn set_shared_data(&self, key: &str, value: &[u8]) {
        self.shared().set(key.as_bytes(), value, 0).unwrap();
    }

    /// Edits each entry whose key has that prefix, and returns how many there were.
    pub fn damage(&self, prefix: &str, mut edit: impl FnMut(&mut Vec<u8>)) -> usize {
        let mut entries = self.shared_data();
        entries.retain(|key, _| key.starts_with(prefix));
        for (key, value) in &mut entries {
            edit(value);
            let raw_key: Vec<u8> = key.chars().map(|byte| byte as u8).collect();
            self.shared().set(&raw_key, value, 0).unwrap();
        }
        entries.len()
    }

    pub(super) fn interfere(&self, call: HostCall) -> Outcome {
        let faults = &self.process.faults;
        let hook = faults.borrow().hook.clone();
        if let Some(hook) = hook {
            hook(self, call);
        }
        if faults.borrow().failing.contains(&call.name) {
            return Err(Status::InternalFailure);
        }
        if call.name == SET_SHARED_DATA {
            let interruption = faults.borrow_mut().before_write.take();
            if let Some(interruption) = interruption {
                interruption(self);
            }
            if faults.borrow().conflicts > 0 {
                faults.borrow_mut().conflicts -= 1;
                return Err(Status::CasMismatch);
            }
        }
        Ok(())
    }
}
