//! Small things: paths, addresses, durations, waiting and seeded randomness.

use std::{
    env,
    net::{Ipv4Addr, TcpListener},
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

/// How long anything real may take. Only a failing test waits it out, so it suits a busy machine.
pub(crate) const PATIENCE: Duration = Duration::from_secs(120);

/// The root of the checkout.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// The built module, `dist/ratewall.wasm`, unless `RATEWALL_TEST_MODULE` names another.
pub fn module_path() -> PathBuf {
    let named = env::var_os("RATEWALL_TEST_MODULE").map(PathBuf::from);
    let path = named.unwrap_or_else(|| repository().join("dist/ratewall.wasm"));
    assert!(
        path.exists(),
        "{} is missing: run `make wasm`",
        path.display()
    );
    path
}

/// The folder of other people's files, for tests marked `#[ignore = "needs RATEWALL_TEST_DATA"]`.
pub fn test_data() -> PathBuf {
    let folder = env::var_os("RATEWALL_TEST_DATA").expect("RATEWALL_TEST_DATA is not set");
    repository().join(folder)
}

/// A different IPv4 address for each number, from 10.0.0.0 up.
pub fn address(number: u32) -> String {
    Ipv4Addr::from_bits(0x0a00_0000 + number).to_string()
}

/// Short for [`Duration::from_secs`].
pub fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// Short for [`Duration::from_millis`].
pub fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// A loopback port that was free a moment ago. Prefer port 0 where a server can report its port.
pub fn free_port() -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.local_addr().unwrap().port()
}

/// Polls in real time until `condition` holds, and panics if it never does.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        thread::sleep(millis(20));
    }
}

/// The records of requests in a host's log.
pub fn log_records(log: &str) -> Vec<serde_json::Value> {
    let parse = |line: &str| {
        let record = &line[line.find(r#"{"timestamp":"#)?..];
        Some(serde_json::from_str(record).unwrap_or_else(|error| panic!("{error}: {line}")))
    };
    // Envoy may be in the middle of its last line.
    log.lines()
        .filter(|line| line.ends_with('}'))
        .filter_map(parse)
        .collect()
}

/// SplitMix64: the same numbers for the same seed, on every machine.
#[derive(Clone, Debug)]
pub struct Random(u64);

impl Random {
    /// A generator with this seed.
    pub fn new(seed: u64) -> Self {
        Self(seed)
    }

    /// The next number.
    pub fn number(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }

    /// A number from 0 up to, and not including, `bound`.
    pub fn below(&mut self, bound: u64) -> u64 {
        self.number() % bound
    }

    /// One of the choices.
    pub fn pick<'a, T>(&mut self, choices: &'a [T]) -> &'a T {
        &choices[self.below(choices.len() as u64) as usize]
    }

    /// This many random bytes.
    pub fn bytes(&mut self, count: usize) -> Vec<u8> {
        (0..count).map(|_| self.number() as u8).collect()
    }
}
