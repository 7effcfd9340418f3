//! A model of Envoy on wasmtime: one VM for each worker and one for the main thread, over one
//! shared store. Everything happens on the test's thread, in an order that the test decides.
//!
//! A trap panics, with the module's log.

mod abi;
mod builder;
mod calls;
mod clock;
mod compile;
mod exchange;
mod faults;
mod host;
mod inspect;
mod nginx;
mod plugin;
mod shared;
mod stream;
mod vm;
mod wasi;

use std::{
    cell::{Cell, RefCell, RefMut},
    rc::Rc,
};

pub use builder::Builder;
pub use faults::HostCall;
pub use host::Host;
pub use plugin::Rejected;
pub use shared::{Answer, Level};
pub use stream::Stream;

use crate::{Request, Response, Server};
use builder::Options;
use shared::Shared;
use vm::Vm;

/// One plugin in one proxy. Clones are handles to the same one.
///
/// Threads are numbered: the workers from 0, and then [`Proxy::main_thread`].
#[derive(Clone)]
pub struct Proxy {
    process: Rc<Process>,
    plugin: usize,
}

struct Process {
    options: Options,
    module: RefCell<wasmtime::Module>,
    /// The last good configuration of each plugin.
    configurations: RefCell<Vec<Vec<u8>>>,
    /// `None` is a dead VM. A borrowed one is inside a callback.
    threads: Vec<RefCell<Option<Vm>>>,
    shared: RefCell<Shared>,
    faults: RefCell<faults::Faults>,
    next_worker: Cell<usize>,
}

impl Proxy {
    /// A proxy with one worker. The configuration is a `Value` or JSON text.
    #[track_caller]
    pub fn start(configuration: impl ToString) -> Self {
        Self::builder(configuration).start()
    }

    /// A proxy with this configuration and further options.
    pub fn builder(configuration: impl ToString) -> Builder {
        Builder::new(configuration.to_string().into_bytes())
    }

    /// The number of worker threads.
    pub fn workers(&self) -> usize {
        self.process.options.workers
    }

    /// The thread that ticks like the others, but sees no requests.
    pub fn main_thread(&self) -> usize {
        self.workers()
    }

    /// The workers that are alive, and not stopped in the middle of a callback.
    pub fn idle_workers(&self) -> Vec<usize> {
        (0..self.workers())
            .filter(|&worker| self.is_idle(worker))
            .collect()
    }

    /// Sends a whole request through that worker. If the module holds it, time passes.
    pub fn send_on(&self, worker: usize, request: &Request) -> Response {
        let stream = Stream::open(self, worker, request, request.ends_with_headers());
        stream.send_rest(request);
        stream.finish()
    }

    /// Sends only the headers of `request`. The caller sends the body, and decides when.
    pub fn open(&self, worker: usize, request: &Request) -> Stream {
        Stream::open(self, worker, request, false)
    }

    fn is_idle(&self, thread: usize) -> bool {
        self.process.threads[thread]
            .try_borrow_mut()
            .is_ok_and(|vm| vm.is_some())
    }

    #[track_caller]
    fn vm(&self, thread: usize) -> RefMut<'_, Vm> {
        let slot = self.process.threads[thread].try_borrow_mut();
        let slot = slot.unwrap_or_else(|_| panic!("thread {thread} is inside a callback"));
        RefMut::map(slot, |vm| vm.as_mut().expect("that thread's VM is dead"))
    }

    fn shared(&self) -> RefMut<'_, Shared> {
        self.process.shared.borrow_mut()
    }

    fn idle_threads(&self) -> impl Iterator<Item = usize> {
        (0..=self.main_thread()).filter(|&thread| self.is_idle(thread))
    }
}

impl Server for Proxy {
    /// Sends through each idle worker in turn.
    fn send(&self, request: &Request) -> Response {
        let first = self.process.next_worker.get();
        let worker = (first..first + self.workers())
            .map(|worker| worker % self.workers())
            .find(|&worker| self.is_idle(worker))
            .expect("no worker is idle");
        self.process.next_worker.set(worker + 1);
        self.send_on(worker, request)
    }
}
