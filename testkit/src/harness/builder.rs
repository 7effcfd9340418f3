//! The options of a [`Proxy`].

use std::{
    cell::{Cell, RefCell},
    collections::BTreeMap,
    rc::Rc,
    time::Duration,
};

use super::{Answer, Host, Level, Process, Proxy, Rejected, compile, nginx, shared::Shared};
use crate::{Response, Seen};

type Handler<T> = Box<dyn Fn(&Seen) -> T>;

pub(super) struct Options {
    pub host: Host,
    pub workers: usize,
    pub environment: Vec<String>,
    pub hold_headers: bool,
    pub buffer_limit: usize,
    pub log_level: Level,
    pub properties: BTreeMap<String, Vec<u8>>,
    pub origin: Handler<Response>,
    pub clusters: BTreeMap<String, Handler<Answer>>,
}

/// The options of a [`Proxy`] that has not started yet.
pub struct Builder {
    configuration: Vec<u8>,
    module: Option<wasmtime::Module>,
    seed: u64,
    time: Duration,
    options: Options,
}

impl Builder {
    /// For a configuration that is not text. Otherwise use [`Proxy::builder`].
    pub fn new(configuration: Vec<u8>) -> Self {
        let options = Options {
            host: Host::from_environment(),
            workers: 1,
            environment: Vec::new(),
            hold_headers: false,
            buffer_limit: 1 << 20,
            log_level: Level::Info,
            properties: BTreeMap::new(),
            origin: Box::new(|_| Response::new(200, "origin")),
            clusters: BTreeMap::new(),
        };
        let time = Duration::from_secs(1_800_000_000);
        Self {
            configuration,
            module: None,
            seed: 1,
            time,
            options,
        }
    }

    /// The number of worker threads.
    pub fn workers(mut self, workers: usize) -> Self {
        self.options.workers = workers;
        self
    }

    /// The host to behave as. By default Envoy, unless `RATEWALL_TEST_HOST` names another.
    pub fn host(mut self, host: Host) -> Self {
        self.options.host = host;
        self
    }

    /// Runs these bytes in place of `dist/ratewall.wasm`.
    pub fn module(mut self, wasm: &[u8]) -> Self {
        self.module = Some(compile::module(wasm));
        self
    }

    /// Seeds WASI's randomness. Two proxies with one seed draw the same secrets.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Where the wall clock starts, since 1970. By default 1,800,000,000 s, which is a whole hour.
    pub fn time(mut self, time: Duration) -> Self {
        self.time = time;
        self
    }

    /// Sets a variable in the module's environment.
    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.options.environment.push(format!("{name}={value}"));
        self
    }

    /// Envoy's `allow_on_headers_stop_iteration`. Off by default, as in Istio.
    pub fn hold_headers(mut self, allowed: bool) -> Self {
        self.options.hold_headers = allowed;
        self
    }

    /// How much body may be held back before the client gets a 413; by default 1 MiB.
    pub fn buffer_limit(mut self, bytes: usize) -> Self {
        self.options.buffer_limit = bytes;
        self
    }

    /// The lowest level that is logged.
    pub fn log_level(mut self, level: Level) -> Self {
        self.options.log_level = level;
        self
    }

    /// Gives a property, such as `xds.route_name` or `source.address`, a fixed value.
    pub fn property(mut self, path: &str, value: impl AsRef<[u8]>) -> Self {
        self.options
            .properties
            .insert(path.into(), value.as_ref().to_vec());
        self
    }

    /// How the origin answers; by default with a 200.
    pub fn origin(mut self, answer: impl Fn(&Seen) -> Response + 'static) -> Self {
        self.options.origin = Box::new(answer);
        self
    }

    /// A cluster for HTTP callouts. A call to any other gets BadArgument.
    pub fn cluster(mut self, name: &str, answer: impl Fn(&Seen) -> Answer + 'static) -> Self {
        self.options.clusters.insert(name.into(), Box::new(answer));
        self
    }

    /// Starts the proxy, and panics if the module refuses the configuration.
    #[track_caller]
    pub fn start(self) -> Proxy {
        self.try_start().unwrap()
    }

    /// Starts, unless the canary refuses the configuration. No tick has fired yet.
    pub fn try_start(mut self) -> Result<Proxy, Rejected> {
        if self.options.host == Host::Nginx {
            nginx::supply_seed(&mut self.options.environment);
        }
        let process = Rc::new(Process {
            threads: (0..=self.options.workers)
                .map(|_| RefCell::new(None))
                .collect(),
            options: self.options,
            module: RefCell::new(self.module.unwrap_or_else(compile::built_module)),
            configurations: RefCell::new(vec![self.configuration.clone()]),
            shared: RefCell::new(Shared::new(self.seed, self.time)),
            faults: RefCell::default(),
            next_worker: Cell::new(0),
        });
        let proxy = Proxy { process, plugin: 0 };
        proxy.try_in_canary(&self.configuration)?;
        proxy.restart_all();
        Ok(proxy)
    }
}
