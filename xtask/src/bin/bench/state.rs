//! What saving a million clients costs `ratewall run`'s requests, and how long it takes to load them.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use ratewall_testkit::{Connection, envoy, prelude::*, repository};

use crate::load::{Load, browser_request};
use crate::{machine, median};

const CLIENTS: u32 = 1_000_000;
/// Longer than the time between two saves.
const ROUND: Duration = Duration::from_secs(5);

struct Running {
    child: Child,
    port: u16,
    start_seconds: f64,
}

impl Running {
    fn start(folder: &Path, state: &str) -> Running {
        let started_at = Instant::now();
        let mut child = Command::new(repository().join("dist/ratewall"))
            .args("run rules.json --listen 0 --workers 1 --upstream unix:/nonexistent".split(' '))
            .args(["--state", state, "--envoy"])
            .arg(envoy::program())
            .current_dir(folder)
            .env("XDG_DATA_HOME", folder)
            .stdout(Stdio::piped())
            .spawn()
            .expect("`make build` has made dist/ratewall");
        machine::unpin(child.id());
        let mut output = BufReader::new(child.stdout.as_mut().unwrap()).lines();
        let line = output.next().unwrap().unwrap();
        Running {
            port: line.rsplit_once(':').unwrap().1.parse().unwrap(),
            start_seconds: started_at.elapsed().as_secs_f64(),
            child,
        }
    }

    /// The slowest of one client's requests in each round, in milliseconds: the median and the worst.
    fn longest_waits(&self, rounds: usize) -> [f64; 2] {
        let mut client = Connection::to(self.port);
        let round = |_| {
            let (start, mut longest) = (Instant::now(), Duration::ZERO);
            while start.elapsed() < ROUND {
                let sent = Instant::now();
                assert_eq!(client.send(&browser_request(0)).status, 403);
                longest = longest.max(sent.elapsed());
                std::thread::sleep(Duration::from_micros(200));
            }
            longest.as_secs_f64() * 1e3
        };
        let waits: Vec<_> = (0..rounds).map(round).collect();
        [median(waits.clone()), waits.into_iter().fold(0.0, f64::max)]
    }

    fn fill(&self) {
        Load::at(self.port, Box::new(browser_request), 403).run(|sent| sent < CLIENTS);
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let stop = format!("kill -TERM {}", self.child.id());
        Command::new("sh").args(["-c", &stop]).status().unwrap();
        self.child.wait().unwrap();
    }
}

pub fn run(rounds: usize) {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    // Every request is counted and then refused, so no origin is needed.
    let rules = json!({
        "Rules": [acl::ip_limit("rate", 1_000_000, 3600)],
        "DefaultAction": acl::block(),
        "Settings": { "Logging": { "MaxPerSecond": 0 } },
    });
    fs::write(folder.join("rules.json"), rules.to_string()).unwrap();
    let [unsaved, saved] = ["none", "full"].map(|state| {
        let running = Running::start(folder, state);
        running.fill();
        running.longest_waits(rounds)
    });
    let megabytes = fs::metadata(folder.join("full/counts")).unwrap().len() as f64 / 1e6;
    assert!(megabytes > 20.0, "not all clients were saved");
    let [empty, full] = ["empty", "full"]
        .map(|state| median((0..rounds).map(|_| Running::start(folder, state).start_seconds)));
    println!("| with {CLIENTS} clients | saved | `--state none` |\n|---|---|---|");
    for (index, name) in ["median", "worst"].iter().enumerate() {
        let (saved, unsaved) = (saved[index], unsaved[index]);
        println!("| longest wait of a request in ms, {name} round | {saved:.1} | {unsaved:.1} |");
    }
    println!(
        "\nThe file has {megabytes:.1} MB. A start takes {full:.2} s with it, and {empty:.2} s with none."
    );
}
