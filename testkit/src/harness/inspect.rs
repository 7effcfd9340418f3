//! What an operator could see of a proxy, and what only a host can.

use std::collections::BTreeMap;

use super::{Level, Proxy, calls};

impl Proxy {
    /// Everything that any VM has logged.
    pub fn log(&self) -> String {
        self.log_lines().join("\n")
    }

    /// Every line that any VM has logged.
    pub fn log_lines(&self) -> Vec<String> {
        self.log_lines_from(Level::Trace)
    }

    /// The lines of that level and above.
    pub fn log_lines_from(&self, least: Level) -> Vec<String> {
        let shared = self.shared();
        let lines = shared.log.iter().filter(|(level, _)| *level >= least);
        lines.map(|(_, line)| line.clone()).collect()
    }

    /// Forgets the lines so far.
    pub fn clear_log(&self) {
        self.shared().log.clear();
    }

    /// A metric that the module has defined, such as `ratewall.evictions`. The module adds to its
    /// metrics from ticks, so let some time pass first.
    #[track_caller]
    pub fn metric(&self, name: &str) -> u64 {
        let metrics = self.metrics();
        *metrics
            .get(name)
            .unwrap_or_else(|| panic!("{name} is not among {metrics:#?}"))
    }

    /// Every metric that the module has defined, by name.
    pub fn metrics(&self) -> BTreeMap<String, u64> {
        self.shared().metrics.clone()
    }

    /// How often the module has made the host call of that name.
    #[track_caller]
    pub fn host_calls(&self, name: &str) -> u64 {
        self.shared().host_calls[calls::index(name)]
    }

    /// The host calls made while `action` runs, by name.
    pub fn host_calls_during(&self, action: impl FnOnce()) -> BTreeMap<&'static str, u64> {
        let before = self.shared().host_calls.clone();
        action();
        let after = self.shared().host_calls.clone();
        (0..calls::ALL.len())
            .map(|index| (calls::ALL[index].0, after[index] - before[index]))
            .filter(|(_, count)| *count > 0)
            .collect()
    }

    /// The bytes of linear memory in all living VMs.
    pub fn memory_size(&self) -> usize {
        self.idle_threads()
            .map(|thread| self.vm(thread).memory_size())
            .sum()
    }

    /// A copy of the shared data. Each byte of a key is one character.
    pub fn shared_data(&self) -> BTreeMap<String, Vec<u8>> {
        let text = |key: &[u8]| key.iter().copied().map(char::from).collect();
        self.shared()
            .data
            .iter()
            .map(|(key, entry)| (text(key), entry.value.clone()))
            .collect()
    }

    /// The bytes of all keys and values in shared data.
    pub fn shared_data_size(&self) -> usize {
        self.shared()
            .data
            .iter()
            .map(|(key, entry)| key.len() + entry.value.len())
            .sum()
    }

    /// The bytes that wait in all queues.
    pub fn queued_size(&self) -> usize {
        self.shared()
            .queues
            .iter()
            .flat_map(|queue| &queue.messages)
            .map(Vec::len)
            .sum()
    }

    /// The thread that each queue notifies.
    pub fn queue_owners(&self) -> Vec<usize> {
        self.shared()
            .queues
            .iter()
            .map(|queue| queue.owner.thread)
            .collect()
    }

    /// The timers that are running, those of deleted roots included.
    pub fn timers(&self) -> usize {
        self.idle_threads()
            .map(|thread| self.vm(thread).state().timers.len())
            .sum()
    }
}
