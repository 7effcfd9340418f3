//! The life of plugins and VMs: canaries, reloads, new binaries, deaths and restarts.

use std::fmt;

use super::{Proxy, compile, vm::Vm};

/// The module refused a configuration.
pub struct Rejected {
    /// What it logged meanwhile.
    pub log: String,
}

impl fmt::Debug for Rejected {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "the configuration was rejected:\n{}", self.log)
    }
}

impl Proxy {
    /// Like [`Proxy::try_reload`], but it panics if the module refuses the configuration.
    #[track_caller]
    pub fn reload(&self, configuration: impl ToString) {
        self.try_reload(configuration.to_string()).unwrap();
    }

    /// Gives each VM a new root, unless the canary refuses. An old root goes with its last request.
    pub fn try_reload(&self, configuration: impl AsRef<[u8]>) -> Result<(), Rejected> {
        let configuration = configuration.as_ref();
        self.try_in_canary(configuration)?;
        self.process.configurations.borrow_mut()[self.plugin] = configuration.to_vec();
        for thread in self.idle_threads() {
            let accepted = self.vm(thread).configure(self.plugin, configuration);
            assert!(
                accepted,
                "thread {thread} refused what the canary took:\n{}",
                self.log()
            );
        }
        self.settle();
        Ok(())
    }

    /// Loads a second plugin into the same VMs, as Istio does. Requests to the handle that this
    /// returns go through that plugin alone.
    #[track_caller]
    pub fn add_plugin(&self, configuration: impl ToString) -> Proxy {
        let plugin = self.process.configurations.borrow().len();
        self.process.configurations.borrow_mut().push(Vec::new());
        let added = Proxy {
            process: self.process.clone(),
            plugin,
        };
        added.reload(configuration);
        added
    }

    /// Replaces every VM with one of this binary. Shared data and queues stay.
    pub fn swap_module(&self, wasm: &[u8]) {
        self.process.module.replace(compile::module(wasm));
        let configurations = self.process.configurations.borrow().clone();
        for configuration in configurations {
            self.try_in_canary(&configuration).unwrap();
        }
        self.restart_all();
    }

    /// Ends a thread's VM without a word, as a trap does. It gets no more requests or ticks.
    pub fn kill(&self, thread: usize) {
        self.process.threads[thread].replace(None);
    }

    /// Gives a thread a new VM, as FAIL_RELOAD does.
    pub fn restart(&self, thread: usize) {
        let mut vm = Vm::new(self, thread);
        for (plugin, configuration) in self.process.configurations.borrow().iter().enumerate() {
            let accepted = vm.configure(plugin, configuration);
            assert!(
                accepted,
                "thread {thread} refused what the canary took:\n{}",
                self.log()
            );
        }
        self.process.threads[thread].replace(Some(vm));
    }

    pub(super) fn restart_all(&self) {
        // Envoy configures the main thread first.
        self.restart(self.main_thread());
        (0..self.workers()).for_each(|worker| self.restart(worker));
        self.settle();
    }

    /// The canary is dropped without notice, but what it wrote to shared data is real.
    pub(super) fn try_in_canary(&self, configuration: &[u8]) -> Result<(), Rejected> {
        let logged_before = self.shared().log.len();
        if Vm::new(self, self.main_thread()).configure(self.plugin, configuration) {
            return Ok(());
        }
        Err(Rejected {
            log: self.log_lines()[logged_before..].join("\n"),
        })
    }
}
