//! Real Envoy on free loopback ports, with the built module, in front of a recording origin.

mod builder;
mod connection;
mod fitting;
pub mod native;
mod origin;
mod process;
mod wire;

use std::{
    collections::BTreeMap,
    fs,
    sync::{Arc, Mutex},
};

use serde_json::Value;

pub use builder::{Builder, plugin, wasm_filter};
pub use connection::Connection;
pub use origin::Origin;
pub use process::{oldest_program, program};

use crate::{Request, Response, Server, harness::Rejected, wait_until};
use process::Process;

/// A running Envoy. Dropping it kills it, and a failing test prints the end of its log.
///
/// Its failure policy is Envoy's default, so after a trap a worker answers 503.
pub struct Envoy {
    process: Process,
    port: u16,
    origin: Option<Arc<Origin>>,
    /// The last `PluginConfig` that Envoy accepted.
    plugin: Mutex<Option<Value>>,
    /// The optional code in the module that it runs.
    kept_code: Mutex<Option<ratewall::features::Features>>,
}

/// How many updates of the filter Envoy has applied and refused.
#[derive(PartialEq)]
struct Updates {
    applied: u64,
    refused: u64,
}

impl Envoy {
    /// An Envoy with one worker. The configuration is a `Value` or JSON text.
    #[track_caller]
    pub fn start(configuration: impl ToString) -> Self {
        Self::builder(configuration).start()
    }

    /// An Envoy with this configuration and further options.
    pub fn builder(configuration: impl ToString) -> Builder {
        Builder::new(Some(plugin("ratewall", configuration)))
    }

    /// An Envoy with no filters but those that you add.
    pub fn without_ratewall() -> Builder {
        Builder::new(None)
    }

    /// Runs a whole bootstrap, in YAML or JSON, which must have an admin address. Requests go to
    /// its first listener.
    #[track_caller]
    pub fn from_bootstrap(bootstrap: &str, workers: usize) -> Self {
        let process = Process::start(
            program(),
            tempfile::tempdir().unwrap(),
            "yaml",
            bootstrap,
            workers,
            Vec::new(),
        );
        Self::new(process.unwrap(), None, None)
    }

    fn new(process: Process, origin: Option<Arc<Origin>>, plugin: Option<Value>) -> Self {
        let listeners = process.admin("/listeners").text();
        let port = listeners
            .lines()
            .next()
            .and_then(process::port_of)
            .expect("it has a listener");
        Self {
            process,
            port,
            origin,
            plugin: Mutex::new(plugin),
            kept_code: Mutex::default(),
        }
    }

    /// The listener's port on 127.0.0.1.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// The URL of `path` on the listener.
    pub fn url(&self, path: &str) -> String {
        format!("http://127.0.0.1:{}{path}", self.port)
    }

    /// Opens a keep-alive connection.
    pub fn connect(&self) -> Connection {
        Connection::to(self.port)
    }

    /// The server behind Envoy. An Envoy from [`Envoy::from_bootstrap`] has none.
    pub fn origin(&self) -> &Origin {
        self.origin
            .as_ref()
            .expect("this Envoy's bootstrap brought its own origin")
    }

    /// Returns once every worker has the new configuration.
    #[track_caller]
    pub fn reload(&self, configuration: impl ToString) {
        self.try_reload(configuration).unwrap();
    }

    /// Like [`Envoy::reload`], for a configuration that the module may refuse.
    pub fn try_reload(&self, configuration: impl ToString) -> Result<(), Rejected> {
        self.try_update(|plugin| plugin["configuration"] = builder::string_value(configuration))
    }

    /// Sends an edited `PluginConfig`: another binary, say, or a configuration of another type.
    pub fn try_update(&self, edit: impl FnOnce(&mut Value)) -> Result<(), Rejected> {
        let mut current = self.plugin.lock().unwrap();
        let mut edited = current
            .clone()
            .expect("this Envoy has no ratewall to reload");
        edit(&mut edited);
        // Envoy ignores an update that changes nothing.
        if current.as_ref() == Some(&edited) {
            return Ok(());
        }
        let (before, logged_before) = (self.updates(), self.log().len());
        let fitted = fitting::with_fitted_module(&edited, &mut self.kept_code.lock().unwrap());
        builder::publish(self.process.folder.path(), &fitted);
        wait_until("Envoy has read the update", || self.updates() != before);
        if self.updates().refused > before.refused {
            return Err(Rejected {
                log: self.log().split_off(logged_before),
            });
        }
        *current = Some(edited);
        Ok(())
    }

    fn updates(&self) -> Updates {
        let prefix = "extension_config_discovery.http_filter.ratewall.";
        let stats = self.stats(prefix);
        let stat = |name: &str| stats[&format!("{prefix}{name}")];
        Updates {
            applied: stat("config_reload"),
            refused: stat("update_rejected") + stat("update_failure"),
        }
    }

    /// A GET to the admin interface.
    pub fn admin(&self, path: &str) -> Response {
        self.process.admin(path)
    }

    /// The counters and gauges whose names contain `part`.
    pub fn stats(&self, part: &str) -> BTreeMap<String, u64> {
        let parse = |line: &str| {
            let (name, value) = line.rsplit_once(": ")?;
            Some((name.to_owned(), value.parse().ok()?))
        };
        let text = self.admin("/stats").text();
        text.lines()
            .filter(|line| line.contains(part))
            .filter_map(parse)
            .collect()
    }

    /// One of the module's metrics, such as `ratewall.evictions`, if it has been defined. The
    /// module updates them on a timer, so poll with [`wait_until`].
    pub fn metric(&self, name: &str) -> Option<u64> {
        let name = format!("wasmcustom.{name}");
        self.stats(&name).get(&name).copied()
    }

    /// Its standard output and error: warnings, and the module's lines from `info` up.
    pub fn log(&self) -> String {
        self.process.log()
    }

    /// The id of the Envoy process.
    pub fn process_id(&self) -> u32 {
        self.process.child.id()
    }

    /// Its resident memory in bytes. Linux only.
    pub fn resident_size(&self) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process_id())).unwrap();
        let size = status
            .lines()
            .find_map(|line| line.strip_prefix("VmRSS:"))
            .unwrap();
        size.trim_end_matches("kB").trim().parse::<u64>().unwrap() * 1024
    }
}

impl Server for Envoy {
    /// Sends on a new connection. For thousands of requests, use [`Envoy::connect`].
    fn send(&self, request: &Request) -> Response {
        self.connect().send(request)
    }
}
