//! The same six requests, as each usual server, proxy and CDN logs them.

use std::io::Write;
use std::path::PathBuf;

use super::*;

const FIREFOX: &str = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0";
/// Seconds after 2025-03-04 09:15:00 UTC, then the client, method, target, host and user agent.
const REQUESTS: [(u64, [&str; 5]); 6] = [
    (2, ["203.0.113.7", "GET", "/", "shop.example.com", FIREFOX]),
    (
        5,
        [
            "203.0.113.7",
            "GET",
            "/search?q=red%20shoes&page=2",
            "shop.example.com",
            FIREFOX,
        ],
    ),
    (
        9,
        [
            "198.51.100.23",
            "POST",
            "/login",
            "shop.example.com",
            "curl/8.5.0",
        ],
    ),
    (
        14,
        [
            "2001:db8::17",
            "GET",
            "/v1/items?limit=50",
            "api.example.com",
            "ShopApp/3.1 (build 7, beta)",
        ],
    ),
    (
        20,
        ["198.51.100.99", "HEAD", "/health", "api.example.com", ""],
    ),
    (
        61,
        [
            "203.0.113.7",
            "DELETE",
            "/v1/items/42",
            "api.example.com",
            FIREFOX,
        ],
    ),
];

fn samples() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/data/logs")
}

fn sample(name: &str) -> Vec<u8> {
    fs::read(samples().join(name)).unwrap()
}

#[track_caller]
fn assert_replays(name: &str, log: &[u8]) -> Outcome {
    let mut acl = one_limit(100);
    if name.contains("balancer") {
        acl["Settings"] = json!({ "ClientIP": { "HeaderName": "X-Forwarded-For" } });
    }
    let outcome = folder(&acl, log).replay(&["--json"]);
    let records = outcome.records();
    assert!(
        records.len() == 6 && !outcome.stderr.contains("unreadable"),
        "{name}: {}",
        outcome.stderr
    );
    for (record, (second, [client, method, target, host, agent])) in records.iter().zip(REQUESTS) {
        let request = &record["httpRequest"];
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let found = ["clientIp", "httpMethod", "uri", "args"]
            .map(|member| request[member].as_str().unwrap());
        assert_eq!(found, [client, method, path, query], "{name}");
        assert_eq!(
            record["timestamp"].as_u64().unwrap() / 1000,
            1_741_079_700 + second,
            "{name}"
        );
        let header = |name: &str| {
            let mut headers = request["headers"].as_array().unwrap().iter();
            headers
                .find(|header| header["name"] == name)
                .map_or("", |header| header["value"].as_str().unwrap())
        };
        let has_host = name.ends_with(".jsonl") || name == "cloudfront.log";
        assert!(
            header("host") == host || !has_host && header("host").is_empty(),
            "{name}: {request}"
        );
        assert_eq!(
            header("user-agent"),
            if name == "haproxy.log" { "" } else { agent },
            "{name}"
        );
    }
    outcome
}

#[test]
fn every_sample_gives_the_same_requests() {
    let entries = fs::read_dir(samples()).unwrap();
    let names: Vec<_> = entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    assert_eq!(names.len(), 16);
    for name in names {
        let outcome = assert_replays(&name, &sample(&name));
        assert_eq!(
            outcome.stderr.contains("X-Forwarded-For"),
            name.contains("forwarded"),
            "{name}"
        );
    }
}

#[test]
fn each_compression_is_undone_also_for_files_that_were_joined() {
    type Compress = fn(&[u8]) -> Vec<u8>;
    let compressors: [Compress; 3] = [
        |bytes| {
            ruzstd::encoding::compress_to_vec(bytes, ruzstd::encoding::CompressionLevel::Fastest)
        },
        |bytes| liblzma::encode_all(bytes, 1).unwrap(),
        |bytes| {
            let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
            encoder.write_all(bytes).unwrap();
            encoder.finish().unwrap()
        },
    ];
    let log = sample("combined.log");
    for compress in compressors {
        let joined = [compress(&log[..300]), compress(&log[300..])].concat();
        assert_replays("combined.log", &joined);
        let cut = folder(&one_limit(1), &joined[..joined.len() - 20]).replay(&[]);
        assert_eq!(cut.status, Some(1));
        cut.says(&["the replay is incomplete: cannot read access.log"]);
    }
}

#[test]
fn records_may_be_in_an_array_and_span_lines() {
    let log = String::from_utf8(sample("caddy.jsonl")).unwrap();
    let records: Vec<Value> = log
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let stream: String = records
        .iter()
        .map(|record| format!("{record:#}\n"))
        .collect();
    let (array, envelope) = (json!(records), json!({ "records": records }));
    for text in [
        array.to_string(),
        format!("{array:#}"),
        format!("{envelope:#}"),
        stream,
    ] {
        assert_replays("caddy.jsonl", text.as_bytes());
    }
}

#[test]
fn it_warns_when_most_clients_are_proxies_and_names_the_limited_paths() {
    let log = String::from_utf8(sample("combined.log")).unwrap();
    for (address, kind) in [("10.1.2.3", "private"), ("172.68.1.1", "Cloudflare's")] {
        let log = log
            .replace("203.0.113.7", address)
            .replace("198.51.100.23", address);
        let outcome = folder(&one_limit(2), log).replay(&[]);
        outcome
            .says(&[kind, "Settings.ClientIP"])
            .prints(&["commonest paths: /login (1)"]);
    }
}
