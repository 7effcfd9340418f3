//! The options of an [`Envoy`], and the bootstrap that they make.

use std::{fs, path::Path, sync::Arc};

use serde_json::{Value, json};

use super::{Envoy, Origin, Process, native};
use crate::{Response, Seen, acl::with, harness::Rejected, module_path};

const WASM_TYPE: &str = "type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm";
const EXTENSION_TYPE: &str = "type.googleapis.com/envoy.config.core.v3.TypedExtensionConfig";
pub(super) const PLUGIN_FILE: &str = "plugin.json";

type Edit = Box<dyn FnOnce(&mut Value)>;

/// The options of an [`Envoy`] that has not started yet.
pub struct Builder {
    /// Envoy's `PluginConfig`; `None` for no ratewall.
    plugin: Option<Value>,
    program: &'static Path,
    workers: usize,
    origin: Option<Arc<Origin>>,
    filters: Vec<Value>,
    clusters: Vec<Value>,
    manager: Value,
    edits: Vec<Edit>,
}

/// A `PluginConfig` for the built module.
pub fn plugin(name: &str, configuration: impl ToString) -> Value {
    let mut plugin = json!({
        "name": name,
        "vm_config": {
            "vm_id": "ratewall",
            "runtime": "envoy.wasm.runtime.v8",
            "code": { "local": { "filename": module_path() } },
        },
        "configuration": string_value(configuration),
    });
    if native::is_everywhere() {
        native::choose(&mut plugin, "ratewall");
    }
    plugin
}

/// An entry of `http_filters` for a [`plugin`].
pub fn wasm_filter(plugin: &Value) -> Value {
    if native::is_chosen(plugin) {
        return json!({ "name": plugin["name"], "typed_config": native::typed_config(plugin) });
    }
    json!({ "name": plugin["name"], "typed_config": { "@type": WASM_TYPE, "config": plugin } })
}

pub(super) fn string_value(text: impl ToString) -> Value {
    json!({ "@type": "type.googleapis.com/google.protobuf.StringValue", "value": text.to_string() })
}

/// Writes the plugin for extension discovery. Envoy notices a file only when it is renamed into place.
pub(super) fn publish(folder: &Path, plugin: &Value) {
    let resource = with(wasm_filter(plugin), json!({ "@type": EXTENSION_TYPE }));
    let staged = folder.join("staged.json");
    fs::write(&staged, json!({ "resources": [resource] }).to_string()).unwrap();
    fs::rename(staged, folder.join(PLUGIN_FILE)).unwrap();
}

fn loopback(port: u16) -> Value {
    json!({ "socket_address": { "address": "127.0.0.1", "port_value": port } })
}

fn cluster(name: &str, port: u16) -> Value {
    let endpoints = json!([{ "lb_endpoints": [{ "endpoint": { "address": loopback(port) } }] }]);
    json!({
        "name": name,
        "connect_timeout": "60s",
        "load_assignment": { "cluster_name": name, "endpoints": endpoints },
        "typed_extension_protocol_options": {
            "envoy.extensions.upstreams.http.v3.HttpProtocolOptions": {
                "@type": "type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions",
                "explicit_http_config": { "http_protocol_options": { "enable_trailers": true } },
            },
        },
    })
}

impl Builder {
    pub(super) fn new(plugin: Option<Value>) -> Self {
        Self {
            plugin,
            program: super::program(),
            workers: 1,
            origin: None,
            filters: Vec::new(),
            clusters: Vec::new(),
            manager: json!({}),
            edits: Vec::new(),
        }
    }

    /// Runs another Envoy, such as [`super::oldest_program`], unless every test is to run the native library.
    pub fn program(mut self, program: &'static Path) -> Self {
        if !native::is_everywhere() {
            self.program = program;
        }
        self
    }

    /// The number of worker threads. Connections are spread evenly over them.
    pub fn workers(mut self, workers: usize) -> Self {
        self.workers = workers;
        self
    }

    /// Edits ratewall's `PluginConfig`.
    pub fn edit_plugin(mut self, edit: impl FnOnce(&mut Value)) -> Self {
        edit(self.plugin.as_mut().expect("this Envoy has no ratewall"));
        self
    }

    /// Runs this file in place of `dist/ratewall.wasm`.
    pub fn module(self, path: &Path) -> Self {
        self.edit_plugin(|plugin| plugin["vm_config"]["code"]["local"]["filename"] = json!(path))
    }

    /// Runs the native library, with this `filter_name`.
    pub fn native(self, name: &str) -> Self {
        self.edit_plugin(|plugin| native::choose(plugin, name))
    }

    /// The `vm_id`, which decides which plugins see the same shared data.
    pub fn vm_id(self, id: &str) -> Self {
        self.edit_plugin(|plugin| plugin["vm_config"]["vm_id"] = json!(id))
    }

    /// Sets a variable in the module's environment.
    pub fn env(self, name: &str, value: &str) -> Self {
        self.edit_plugin(|plugin| {
            plugin["vm_config"]["environment_variables"]["key_values"][name] = json!(value);
        })
    }

    /// Envoy's `allow_on_headers_stop_iteration`. Off by default, as in Istio.
    pub fn hold_headers(self, allowed: bool) -> Self {
        self.edit_plugin(|plugin| plugin["allow_on_headers_stop_iteration"] = json!(allowed))
    }

    /// Envoy's `use_remote_address`. Off by default, so that [`crate::Request::client`] can choose the address.
    pub fn use_remote_address(self, used: bool) -> Self {
        self.connection_manager(json!({ "use_remote_address": used }))
    }

    /// Adds or replaces members of the HTTP connection manager, such as `access_log`.
    pub fn connection_manager(mut self, members: Value) -> Self {
        self.manager = with(self.manager, members);
        self
    }

    /// Adds an HTTP filter in front of ratewall.
    pub fn filter_before(mut self, filter: Value) -> Self {
        self.filters.push(filter);
        self
    }

    /// Adds a cluster of one HTTP/1.1 server on 127.0.0.1.
    pub fn cluster(mut self, name: &str, port: u16) -> Self {
        self.clusters.push(cluster(name, port));
        self
    }

    /// How the origin answers; by default with a 200.
    pub fn origin(self, answer: impl Fn(&Seen) -> Response + Send + Sync + 'static) -> Self {
        self.shared_origin(Arc::new(Origin::start(answer)))
    }

    /// Uses an origin that other Envoys can use too.
    pub fn shared_origin(mut self, origin: Arc<Origin>) -> Self {
        self.origin = Some(origin);
        self
    }

    /// Edits the finished bootstrap, for whatever has no option here.
    pub fn edit_bootstrap(mut self, edit: impl FnOnce(&mut Value) + 'static) -> Self {
        self.edits.push(Box::new(edit));
        self
    }

    /// Starts Envoy, and returns once it is serving.
    #[track_caller]
    pub fn start(self) -> Envoy {
        self.try_start().unwrap()
    }

    /// Starts, unless Envoy or the module refuses the configuration.
    pub fn try_start(mut self) -> Result<Envoy, Rejected> {
        let folder = tempfile::tempdir().unwrap();
        let origin = self.origin.take();
        let origin =
            origin.unwrap_or_else(|| Arc::new(Origin::start(|_| Response::new(200, "origin"))));
        self.clusters.push(cluster("origin", origin.port()));
        let mut kept_code = None;
        if let Some(plugin) = &self.plugin {
            let fitted = super::fitting::with_fitted_module(plugin, &mut kept_code);
            publish(folder.path(), &fitted);
            // The filter comes by extension discovery, as in Istio, so a reload drops no connection.
            let source =
                json!({ "path_config_source": { "path": folder.path().join(PLUGIN_FILE) } });
            let discovery =
                json!({ "config_source": source, "type_urls": [WASM_TYPE, native::TYPE] });
            self.filters
                .push(json!({ "name": "ratewall", "config_discovery": discovery }));
        }
        let mut bootstrap = self.bootstrap();
        let native = self.plugin.as_ref().filter(|it| native::is_chosen(it));
        if native.is_some() {
            bootstrap["layered_runtime"] = native::runtime();
        }
        let variables = native.map(native::variables).unwrap_or_default();
        self.edits.drain(..).for_each(|edit| edit(&mut bootstrap));

        let process = Process::start(
            self.program,
            folder,
            "json",
            &bootstrap.to_string(),
            self.workers,
            variables,
        )?;
        let envoy = Envoy::new(process, Some(origin), self.plugin.clone());
        *envoy.kept_code.lock().unwrap() = kept_code;
        if self.plugin.is_some() && envoy.updates().refused > 0 {
            return Err(Rejected { log: envoy.log() });
        }
        Ok(envoy)
    }

    fn bootstrap(&self) -> Value {
        let mut filters = self.filters.clone();
        filters.push(json!({
            "name": "envoy.filters.http.router",
            "typed_config": { "@type": "type.googleapis.com/envoy.extensions.filters.http.router.v3.Router" },
        }));
        let route = json!({ "match": { "prefix": "/" }, "route": { "cluster": "origin", "timeout": "0s" } });
        let manager = json!({
            "@type": "type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
            "stat_prefix": "front",
            "http_protocol_options": { "enable_trailers": true },
            "http_filters": filters,
            "route_config": { "virtual_hosts": [{ "name": "all", "domains": ["*"], "routes": [route] }] },
        });
        let listener = json!({
            "name": "front",
            "address": loopback(0),
            // With SO_REUSEPORT, two Envoys that each ask for any port can be given the same one.
            "enable_reuse_port": false,
            "connection_balance_config": { "exact_balance": {} },
            "filter_chains": [{ "filters": [{
                "name": "envoy.filters.network.http_connection_manager",
                "typed_config": with(manager, self.manager.clone()),
            }] }],
        });
        json!({
            "node": { "id": "test", "cluster": "test" },
            "admin": { "address": loopback(0) },
            "static_resources": { "listeners": [listener], "clusters": self.clusters },
        })
    }
}
