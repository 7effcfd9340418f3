//! One instance of the module, with its contexts and timers.

use std::{
    collections::BTreeMap,
    rc::{Rc, Weak},
    time::Duration,
};

use wasmtime::{Func, Memory, Store, StoreLimits, StoreLimitsBuilder, TypedFunc, Val};

use super::{Process, Proxy, abi, exchange::Exchange, shared::RootAddress};
use crate::Response;

pub(super) struct Root {
    pub plugin: usize,
    /// Replaced by a reload. It lives, and ticks, until its last request ends.
    pub retired: bool,
}

pub(super) struct Timer {
    pub period: Duration,
    pub due: Duration,
}

/// The host's side of a VM.
#[derive(Default)]
pub(super) struct State {
    pub process: Weak<Process>,
    pub thread: usize,
    pub serial: u64,
    pub memory: Option<Memory>,
    pub allocate: Option<TypedFunc<u32, u32>>,
    /// The context that host calls act on.
    pub context: u32,
    pub roots: BTreeMap<u32, Root>,
    pub exchanges: BTreeMap<u32, Exchange>,
    /// By root. As in Envoy, a timer outlives its root unless the module stops it.
    pub timers: BTreeMap<u32, Timer>,
    /// Present during `on_configure` only.
    pub configuration: Option<Vec<u8>>,
    /// Present during the callback only.
    pub callout_response: Option<Response>,
    last_context: u32,
    limits: StoreLimits,
}

impl State {
    pub(super) fn root_address(&self) -> RootAddress {
        let root = self
            .exchanges
            .get(&self.context)
            .map_or(self.context, |exchange| exchange.root);
        RootAddress {
            thread: self.thread,
            serial: self.serial,
            root,
        }
    }

    pub(super) fn new_context(&mut self) -> u32 {
        self.last_context += 1;
        self.last_context
    }
}

pub(super) struct Vm {
    store: Store<State>,
    /// Each exported function, and whether it has a result.
    exports: BTreeMap<String, (Func, bool)>,
}

impl Vm {
    pub(super) fn new(proxy: &Proxy, thread: usize) -> Self {
        let module = proxy.process.module.borrow().clone();
        proxy.process.options.host.check_exports(&module);
        let state = State {
            process: Rc::downgrade(&proxy.process),
            thread,
            serial: proxy.shared().serial(),
            limits: StoreLimitsBuilder::new().memory_size(1 << 30).build(),
            ..State::default()
        };
        let mut store = Store::new(module.engine(), state);
        store.limiter(|state| &mut state.limits);
        let instance = abi::linker(&module)
            .instantiate(&mut store, &module)
            .unwrap();
        let allocate = instance
            .get_typed_func(&mut store, "proxy_on_memory_allocate")
            .unwrap();
        store.data_mut().allocate = Some(allocate);
        store.data_mut().memory = instance.get_memory(&mut store, "memory");

        let mut exports = BTreeMap::new();
        for export in module.exports() {
            if let Some(function) = instance.get_func(&mut store, export.name()) {
                let has_result = function.ty(&store).results().len() > 0;
                exports.insert(export.name().to_owned(), (function, has_result));
            }
        }
        let mut vm = Self { store, exports };
        vm.call("_initialize", &[]);
        vm
    }

    pub(super) fn state(&mut self) -> &mut State {
        self.store.data_mut()
    }

    pub(super) fn memory_size(&self) -> usize {
        self.store.data().memory.unwrap().data_size(&self.store)
    }

    /// Runs a callback, whose first argument is its context. Like Envoy, skips one that the module
    /// does not export.
    pub(super) fn call(&mut self, name: &str, arguments: &[u32]) -> Option<u32> {
        let &(function, has_result) = self.exports.get(name)?;
        self.state().context = arguments.first().copied().unwrap_or(0);
        let arguments: Vec<Val> = arguments
            .iter()
            .map(|&value| Val::I32(value as i32))
            .collect();
        let results = &mut [Val::I32(0)][..usize::from(has_result)];
        if let Err(trap) = function.call(&mut self.store, &arguments, results) {
            let proxy = Proxy {
                process: self.state().process.upgrade().unwrap(),
                plugin: 0,
            };
            panic!(
                "the module trapped in {name}: {trap:?}\nIts log:\n{}",
                proxy.log()
            );
        }
        results.first().map(|result| result.unwrap_i32() as u32)
    }

    /// Makes a new root for the plugin, and retires its old one. False if the module refuses.
    pub(super) fn configure(&mut self, plugin: usize, configuration: &[u8]) -> bool {
        let state = self.state();
        for root in state
            .roots
            .values_mut()
            .filter(|root| root.plugin == plugin)
        {
            root.retired = true;
        }
        let id = state.new_context();
        state.roots.insert(
            id,
            Root {
                plugin,
                retired: false,
            },
        );
        self.call("proxy_on_context_create", &[id, 0]);
        if self.call("proxy_on_vm_start", &[id, 0]) == Some(0) {
            return false;
        }
        self.state().configuration = Some(configuration.to_vec());
        let verdict = self.call("proxy_on_configure", &[id, configuration.len() as u32]);
        self.state().configuration = None;
        self.delete_retired_roots();
        verdict != Some(0)
    }

    pub(super) fn current_root(&mut self, plugin: usize) -> u32 {
        let mut roots = self.state().roots.iter();
        *roots
            .find(|(_, root)| root.plugin == plugin && !root.retired)
            .unwrap()
            .0
    }

    pub(super) fn delete_retired_roots(&mut self) {
        let State {
            roots, exchanges, ..
        } = self.state();
        let unused: Vec<u32> = roots
            .iter()
            .filter(|(id, root)| root.retired && exchanges.values().all(|open| open.root != **id))
            .map(|(id, _)| *id)
            .collect();
        for id in unused {
            self.call("proxy_on_done", &[id]);
            self.call("proxy_on_delete", &[id]);
            self.state().roots.remove(&id);
        }
    }
}
