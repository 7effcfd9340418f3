//! How many connections and how much memory Envoy may take.
//!
//! Out of file descriptors, Envoy spins on `accept` or aborts. So its limits on connections must add
//! up to less than the process's limit on open files.

use std::fs;

/// What Envoy's advice for edge proxies gives.
const MOST_CONNECTIONS: u64 = 50_000;
/// For listeners, logs, each worker's event loop, the relay and the metrics.
const RESERVED_FILES: u64 = 64;
const RESERVED_FILES_PER_WORKER: u64 = 8;
const LEAST_CONNECTIONS: u64 = 4;

/// The bounds that go into a bootstrap.
#[derive(Clone, Copy)]
pub(crate) struct Capacity {
    /// Connections from clients.
    pub clients: u64,
    /// Connections to an upstream, in each cluster.
    pub per_cluster: u64,
    /// Near this, Envoy sheds requests rather than be killed.
    pub heap_bytes: u64,
}

impl Capacity {
    /// For an Envoy on a machine that we know nothing of.
    pub(super) const ELSEWHERE: Capacity = Capacity {
        clients: MOST_CONNECTIONS,
        per_cluster: MOST_CONNECTIONS,
        heap_bytes: 2 << 30,
    };

    /// For an Envoy that this process, or one like it, starts with `clusters` upstream clusters.
    pub(crate) fn of_this_machine(clusters: usize, workers: usize) -> Capacity {
        let reserved = RESERVED_FILES + RESERVED_FILES_PER_WORKER * workers as u64;
        let files = open_file_limits().rlim_max.saturating_sub(reserved);
        let bounded = |count: u64| count.clamp(LEAST_CONNECTIONS, MOST_CONNECTIONS);
        // An upstream has two clusters. If it is the only one, every client can then use either.
        let clients = bounded(files / 3);
        Capacity {
            clients,
            per_cluster: bounded(files.saturating_sub(clients) / clusters.max(1) as u64),
            heap_bytes: memory().map_or(Capacity::ELSEWHERE.heap_bytes, |bytes| bytes / 4 * 3),
        }
    }

    /// Whether the limit on open files is what bounds the connections.
    pub(crate) fn lacks_files(&self) -> bool {
        self.clients < MOST_CONNECTIONS
    }

    /// The bootstrap's `overload_manager`.
    pub(super) fn yaml(&self) -> String {
        let Capacity {
            clients,
            heap_bytes,
            ..
        } = self;
        let action = |name: &str, share: &str| {
            format!(
                "    - name: envoy.overload_actions.{name}
      triggers: [{{ name: envoy.resource_monitors.fixed_heap, threshold: {{ value: {share} }} }}]\n"
            )
        };
        let actions = [
            action("shrink_heap", "0.9"),
            action("disable_http_keepalive", "0.95"),
            action("stop_accepting_requests", "0.98"),
        ]
        .concat();
        format!(
            r#"overload_manager:
  resource_monitors:
    - name: envoy.resource_monitors.global_downstream_max_connections
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig
        # With the clusters' max_connections, this must stay below Envoy's limit on open files.
        max_active_downstream_connections: {clients}
    - name: envoy.resource_monitors.fixed_heap
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.resource_monitors.fixed_heap.v3.FixedHeapConfig
        # Near this, Envoy sheds requests rather than run out of memory.
        max_heap_size_bytes: {heap_bytes}
  actions:
{actions}"#
        )
    }
}

/// Raises the soft limit on open files to the hard one, for this process and its children.
pub(crate) fn raise_open_file_limit() {
    let mut limits = open_file_limits();
    limits.rlim_cur = limits.rlim_max;
    // SAFETY: the call reads one `rlimit`. If it fails, Envoy tries the same itself.
    unsafe { libc::setrlimit(libc::RLIMIT_NOFILE, &limits) };
}

fn open_file_limits() -> libc::rlimit {
    let mut limits = libc::rlimit {
        rlim_cur: 1024,
        rlim_max: 1024,
    };
    // SAFETY: the call writes one `rlimit`, or fails and leaves it.
    unsafe { libc::getrlimit(libc::RLIMIT_NOFILE, &mut limits) };
    limits
}

/// The machine's memory in bytes, or the limit of this container or service if that is less.
fn memory() -> Option<u64> {
    // SAFETY: `sysconf` takes and returns a number.
    let [pages, page_size] = [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE]
        .map(|name| u64::try_from(unsafe { libc::sysconf(name) }).ok());
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let group = groups.lines().find_map(|line| line.strip_prefix("0::"));
    let limit = group.and_then(|group| {
        let text = fs::read_to_string(format!("/sys/fs/cgroup{group}/memory.max"));
        text.ok()?.trim().parse().ok()
    });
    Some((pages? * page_size?).min(limit.unwrap_or(u64::MAX)))
}
