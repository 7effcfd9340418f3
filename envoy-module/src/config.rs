//! One configuration of the filter: its workers' copies of the rules, and their ticks.

use std::cell::RefCell;
use std::fs;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use ratewall::request::Headers;

use crate::envoy::Loading;
use crate::lock;
use crate::metrics::Defined;
use crate::options::Options;
use crate::pacer::Pacer;
use crate::worker::{Source, Worker};

thread_local! {
    /// This thread's workers, by the id of their configuration, which owns them.
    static WORKERS: RefCell<Vec<(u64, Weak<Worker>)>> = const { RefCell::new(Vec::new()) };
}

pub(crate) struct Config {
    id: u64,
    /// It comes first, so that it has stopped before the workers go.
    pacer: Pacer,
    pub source: Source,
    /// The first serves no request. It ticks first, so it usually is the elected root.
    workers: Mutex<Vec<Arc<Worker>>>,
    metrics: Defined,
}

impl Config {
    pub(crate) fn load(loading: &Loading, name: &[u8], rules: &[u8]) -> Result<Self, String> {
        static LOADED: AtomicU64 = AtomicU64::new(0);
        let options = Options::parse(&String::from_utf8_lossy(name))?;
        let read = |path: &std::path::Path| {
            fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
        };
        let addresses = options.addresses.as_deref().map(read).transpose()?;
        let source = Source {
            rules: rules.into(),
            addresses: addresses.unwrap_or_default().into(),
            options,
        };
        let pacer = Pacer::start(loading.waker());
        let pacer = pacer.map_err(|error| format!("cannot start a thread: {error}"))?;
        let first = Worker::new(&source, pacer.schedule().clone(), true)?;
        Ok(Self {
            id: LOADED.fetch_add(1, Ordering::Relaxed),
            metrics: Defined::new(loading, first.metric_names()),
            workers: vec![Arc::new(first)].into(),
            pacer,
            source,
        })
    }

    /// The current thread's worker. It is made for the first request, and again after a panic.
    pub(crate) fn worker(&self) -> Option<Arc<Worker>> {
        WORKERS.with_borrow_mut(|workers| {
            let known = workers.iter().find(|(id, _)| *id == self.id);
            let known = known.and_then(|(_, worker)| worker.upgrade());
            known
                .filter(|worker| !worker.has_panicked())
                .or_else(|| self.add_worker(workers))
        })
    }

    #[cold]
    fn add_worker(&self, of_thread: &mut Vec<(u64, Weak<Worker>)>) -> Option<Arc<Worker>> {
        let worker = Worker::new(&self.source, self.pacer.schedule().clone(), false);
        let worker = worker.map_err(|problem| log::error!("ratewall: {problem}"));
        let worker = Arc::new(worker.ok()?);
        of_thread.retain(|(id, worker)| *id != self.id && worker.strong_count() > 0);
        of_thread.push((self.id, Arc::downgrade(&worker)));
        lock(&self.workers).push(worker.clone());
        Some(worker)
    }

    /// Runs on Envoy's main thread.
    pub(crate) fn tick(&self) {
        self.pacer.schedule().on_tick();
        self.workers().iter().for_each(|worker| worker.tick());
        self.metrics.publish();
    }

    /// A call that failed has no headers.
    pub(crate) fn on_call_response(&self, token: u64, headers: Option<&Headers>, body: &[&[u8]]) {
        for worker in self.workers() {
            worker.on_call_response(token, headers, body);
        }
    }

    /// A copy of the list, so that no worker waits for its lock while another is ticked.
    fn workers(&self) -> Vec<Arc<Worker>> {
        let mut workers = lock(&self.workers);
        workers.retain(|worker| !worker.has_panicked());
        workers.clone()
    }
}
