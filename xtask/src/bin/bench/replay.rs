//! How fast `ratewall replay` reads a log on one core, and the memory that it takes.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::Instant;

use ratewall_testkit::{prelude::*, repository};

const AGENT: &str = "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/131.0.0.0 Safari/537.36";
const LINES_PER_SECOND: u64 = 200;

pub fn run(_rounds: usize) {
    let folder = repository().join("target/bench-replay");
    fs::create_dir_all(&folder).unwrap();
    println!(
        "| format | lines | rules | lines a second | peak memory in MB |\n|---|---|---|---|---|"
    );
    for (format, lines, rules) in [
        ("combined", 200_000, 2),
        ("combined", 2_000_000, 2),
        ("Envoy text", 500_000, 2),
        ("Envoy JSON", 500_000, 2),
        ("combined", 20_000, 50),
        ("combined", 20_000, 500),
    ] {
        fs::write(folder.join("acl.json"), web_acl(rules).to_string()).unwrap();
        write_log(&folder.join("access.log"), format, lines);
        let (seconds, memory) = replay(&folder, lines);
        let (speed, memory) = (lines as f64 / seconds, memory as f64 / 1e6);
        println!("| {format} | {lines} | {rules} | {speed:.0} | {memory:.0} |");
    }
    fs::remove_dir_all(folder).unwrap();
}

/// A limit on logins, and others that each count every request. Only the last of those is ever passed.
fn web_acl(rules: u64) -> Value {
    let scope = json!({ "ScopeDownStatement": acl::path_starts_with("/login") });
    let login = acl::rule("login", acl::rate(10, 300, scope), acl::block());
    let others =
        (2..rules).map(|number| acl::ip_limit(&format!("all-{number}"), 1000 + number, 300));
    acl::of(
        [login]
            .into_iter()
            .chain(others)
            .chain([acl::ip_limit("all", 100, 300)]),
    )
}

/// Of ten requests, one is from 20 heavy clients, two from addresses that never return, and seven
/// from 20,000 regular ones. One in ten is logged up to five seconds late.
fn write_log(path: &Path, format: &str, lines: u64) {
    let mut log = BufWriter::new(File::create(path).unwrap());
    let mut random = Random::new(1);
    for line in 0..lines {
        let client = address(match random.below(10) {
            0 => random.below(20),
            1 | 2 => 100_000 + line,
            _ => 20 + random.below(20_000),
        } as u32);
        let delay = random.below(50).saturating_sub(44);
        let second = 5 + line / LINES_PER_SECOND - delay;
        let (hour, minute) = (second / 3600, second / 60 % 60);
        let clock = format!("{hour:02}:{minute:02}:{:02}", second % 60);
        let target = match random.below(20) {
            0 => "/login".into(),
            _ => format!("/products/{}?page=2", random.below(100_000)),
        };
        let id = "6f1c2a3e-8d4b-4c5a-9e7f-0a1b2c3d4e5f";
        let written = match format {
            "combined" => writeln!(
                log,
                r#"{client} - - [01/Mar/2025:{clock} +0000] "GET {target} HTTP/1.1" 200 5120 "https://example.com/" "{AGENT}""#
            ),
            "Envoy text" => writeln!(
                log,
                r#"[2025-03-01T{clock}.000Z] "GET {target} HTTP/1.1" 200 - 0 5120 12 11 "{client}" "{AGENT}" "{id}" "example.com" "10.0.0.1:80""#
            ),
            _ => writeln!(
                log,
                r#"{{"start_time":"2025-03-01T{clock}.000Z","method":"GET","path":"{target}","protocol":"HTTP/1.1","response_code":200,"bytes_sent":5120,"duration":12,"user_agent":"{AGENT}","request_id":"{id}","authority":"example.com","downstream_remote_address":"{client}:4711"}}"#
            ),
        };
        written.unwrap();
    }
    log.flush().unwrap();
}

/// The seconds that it took, and the most resident bytes that it had.
fn replay(folder: &Path, lines: u64) -> (f64, u64) {
    // A pipe would fill while the memory is watched.
    let (summary, start) = (folder.join("summary"), Instant::now());
    let mut child = Command::new(repository().join("dist/ratewall"))
        .args(["replay", "acl.json", "access.log"])
        .current_dir(folder)
        .stdout(File::create(&summary).unwrap())
        .stderr(Stdio::null())
        .spawn()
        .expect("`make build` has made dist/ratewall");
    let (status, mut peak) = (format!("/proc/{}/status", child.id()), 0);
    while child.try_wait().unwrap().is_none() {
        let text = fs::read_to_string(&status).unwrap_or_default();
        let mut words = text.split_whitespace().skip_while(|word| *word != "VmHWM:");
        peak = words
            .nth(1)
            .map_or(peak, |kilobytes| kilobytes.parse().unwrap());
        thread::sleep(millis(10));
    }
    let seconds = start.elapsed().as_secs_f64();
    let summary = fs::read_to_string(summary).unwrap();
    let is_whole = (summary.replace(',', "")).starts_with(&format!("Replayed {lines} requests"));
    assert!(is_whole && summary.contains("blocked"), "{summary}");
    (seconds, peak * 1024)
}
