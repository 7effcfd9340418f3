//! What all the VMs of a proxy share: data, queues, metrics, the log, the clock and pending events.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    time::Duration,
};

use super::abi::Status;
use crate::{Random, Response, Seen};

/// The ABI's log levels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    /// Level 0.
    Trace,
    /// Level 1.
    Debug,
    /// Level 2, the lowest that the module uses.
    Info,
    /// Level 3.
    Warn,
    /// Level 4.
    Error,
    /// Level 5.
    Critical,
}

/// What becomes of an HTTP callout.
pub enum Answer {
    /// This response comes at once.
    Reply(Response),
    /// The reply comes after this long. Past the call's timeout, the module sees a reset.
    Late(Duration, Response),
    /// The callback comes with no headers.
    Reset,
}

/// A root context of one VM. A VM that replaces another has a new serial number.
#[derive(Clone, Copy)]
pub(super) struct RootAddress {
    pub thread: usize,
    pub serial: u64,
    pub root: u32,
}

pub(super) enum Event {
    QueueReady(u32),
    Callout {
        token: u32,
        cluster: String,
        request: Box<Seen>,
        timeout: Duration,
    },
    CalloutEnded {
        token: u32,
        response: Option<Box<Response>>,
    },
}

pub(super) struct Pending {
    pub due: Duration,
    pub to: RootAddress,
    pub event: Event,
}

pub(super) struct Entry {
    pub value: Vec<u8>,
    pub cas: u32,
}

pub(super) struct Queue {
    pub name: Vec<u8>,
    pub owner: RootAddress,
    pub messages: VecDeque<Vec<u8>>,
}

pub(super) struct Metric {
    pub name: String,
    pub is_counter: bool,
}

pub(super) struct Shared {
    pub data: HashMap<Vec<u8>, Entry>,
    last_cas: u32,
    pub queues: Vec<Queue>,
    pub pending: VecDeque<Pending>,
    /// By id. As in Envoy, defining a name again gives a new id for the same value.
    pub metric_ids: Vec<Metric>,
    pub metrics: BTreeMap<String, u64>,
    pub log: Vec<(Level, String)>,
    /// In the order of `calls::ALL`.
    pub host_calls: Vec<u64>,
    pub wall_clock: Duration,
    /// Timers run on this clock, which never steps back.
    pub uptime: Duration,
    pub random: Random,
    last_serial: u64,
}

impl Shared {
    pub(super) fn new(seed: u64, wall_clock: Duration) -> Self {
        Self {
            data: HashMap::new(),
            last_cas: 0,
            queues: Vec::new(),
            pending: VecDeque::new(),
            metric_ids: Vec::new(),
            metrics: BTreeMap::new(),
            log: Vec::new(),
            host_calls: vec![0; super::calls::ALL.len()],
            wall_clock,
            uptime: Duration::ZERO,
            random: Random::new(seed),
            last_serial: 0,
        }
    }

    /// A number for a VM, a callout or a client's port.
    pub(super) fn serial(&mut self) -> u64 {
        self.last_serial += 1;
        self.last_serial
    }

    /// Envoy's rule: 0 always writes, and so does any token if the key is absent.
    pub(super) fn set(&mut self, key: &[u8], value: &[u8], cas: u32) -> Result<(), Status> {
        if self
            .data
            .get(key)
            .is_some_and(|entry| cas != 0 && cas != entry.cas)
        {
            return Err(Status::CasMismatch);
        }
        self.last_cas += 1;
        self.data.insert(
            key.to_vec(),
            Entry {
                value: value.to_vec(),
                cas: self.last_cas,
            },
        );
        Ok(())
    }

    /// Tokens start at 1.
    pub(super) fn queue_token(&self, name: &[u8]) -> Option<u32> {
        let index = self.queues.iter().position(|queue| queue.name == name)?;
        Some(index as u32 + 1)
    }

    pub(super) fn queue(&mut self, token: u32) -> Result<&mut Queue, Status> {
        let index = token.checked_sub(1).ok_or(Status::NotFound)?;
        self.queues.get_mut(index as usize).ok_or(Status::NotFound)
    }

    pub(super) fn post(&mut self, to: RootAddress, delay: Duration, event: Event) {
        self.pending.push_back(Pending {
            due: self.uptime + delay,
            to,
            event,
        });
    }
}
