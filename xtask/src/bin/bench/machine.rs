//! Cores and CPU time, as Linux reports them.

use std::{fs, process, process::Command, sync::LazyLock, time::Duration};

use ratewall_testkit::{Envoy, envoy};

/// The cores that we may use, read before any pinning.
static CORES: LazyLock<Vec<usize>> = LazyLock::new(|| {
    let range = |range: &str| {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        first.parse().unwrap()..=last.parse().unwrap()
    };
    field("/proc/self/status", "Cpus_allowed_list")
        .split(',')
        .flat_map(range)
        .collect()
});

fn field(path: &str, name: &str) -> String {
    let text = fs::read_to_string(path).expect("the benchmark needs Linux's /proc");
    let line = text.lines().find(|line| line.starts_with(name));
    line.and_then(|line| line.split_once(':'))
        .map_or("unknown", |(_, value)| value.trim())
        .into()
}

pub fn description() -> String {
    let output = Command::new(envoy::program())
        .arg("--version")
        .output()
        .unwrap();
    let version = String::from_utf8_lossy(&output.stdout);
    // It prints "PATH  version: COMMIT/1.40.2/Clean/...".
    let build = version.rsplit("version: ").next().unwrap_or_default();
    let version = build.split('/').nth(1).unwrap_or("of unknown version");
    let model = field("/proc/cpuinfo", "model name");
    format!("Envoy {version} on {} cores of {model}", CORES.len())
}

/// Keeps this program, and what it starts, on the last core.
pub fn pin_client() {
    pin(process::id(), &CORES[CORES.len() - 1..]);
}

/// Gives Envoy a core for each worker. It shares the client's only if there are too few.
pub fn pin_envoy(envoy: &Envoy, workers: usize) {
    pin(envoy.process_id(), &CORES[..workers.min(CORES.len())]);
}

/// Puts a server on the first core, away from the client.
pub fn pin_server(process: u32) {
    pin(process, &CORES[..1]);
}

/// Lets a program that was started from here, and what it starts later, use every core.
pub fn unpin(process: u32) {
    pin(process, &CORES);
}

fn pin(process: u32, cores: &[usize]) {
    let cores: Vec<String> = cores.iter().map(usize::to_string).collect();
    let output = Command::new("taskset")
        .args([
            "--all-tasks",
            "--cpu-list",
            "--pid",
            &cores.join(","),
            &process.to_string(),
        ])
        .output()
        .expect("taskset is installed");
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}

/// The time that all threads of a process have spent on a core.
pub fn cpu_time(process: u32) -> Duration {
    let nanoseconds = |task: fs::DirEntry| -> Option<u64> {
        let text = fs::read_to_string(task.path().join("schedstat")).ok()?;
        text.split(' ').next()?.parse().ok()
    };
    let tasks = fs::read_dir(format!("/proc/{process}/task")).unwrap();
    Duration::from_nanos(tasks.flatten().filter_map(nanoseconds).sum())
}
