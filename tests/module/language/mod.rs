//! The rule language: every statement and field, labels, rule groups, and files that abuse them.

mod addresses;
mod bodies;
mod botocore;
mod fields;
mod groups;
mod hostile_files;
mod labels;
mod statements;

use ratewall_testkit::harness::Builder;
use ratewall_testkit::prelude::*;

/// These rules, with the sets that the tests refer to, and with places taken from headers.
fn web_acl(rules: impl IntoIterator<Item = Value>) -> Value {
    let office = ["192.0.2.0/24", "198.51.100.7", "2001:db8::/32"];
    let geo = json!({ "CountryHeader": "country", "RegionHeader": "region", "AsnHeader": "asn" });
    let fingerprints =
        json!({ "JA3Header": "x-ja3-fingerprint", "JA4Header": "x-ja4-fingerprint" });
    let members = json!({
        "IPSets": [{ "Name": "office", "Addresses": office }, { "Name": "empty", "Addresses": [] }],
        "RegexPatternSets": [
            { "Name": "tools", "RegularExpressionList": [{ "RegexString": "^curl/" }, "(?i)wget"] },
            { "Name": "empty", "RegularExpressionList": [] },
        ],
        "Settings": { "SearchStringEncoding": "PLAIN", "Geo": geo, "Fingerprints": fingerprints },
    });
    acl::with(acl::of(rules), members)
}

#[track_caller]
fn assert_matches(statement: Value, matching: &[Request], others: &[Request]) {
    let rules = web_acl([acl::rule("rule", statement.clone(), acl::block())]);
    let proxy = Proxy::builder(rules).hold_headers(true).start();
    for (requests, status) in [(matching, 403), (others, 200)] {
        for (index, request) in requests.iter().enumerate() {
            assert_eq!(
                proxy.status(request),
                status,
                "request {index} of {statement}"
            );
        }
    }
}

#[track_caller]
fn assert_refused(configuration: impl ToString, reason: &str) {
    let started = Builder::new(configuration.to_string().into()).try_start();
    let log = started
        .err()
        .unwrap_or_else(|| panic!("loaded despite: {reason}"))
        .log;
    assert!(log.contains(reason) && log.len() < 2000, "{reason}: {log}");
}

fn contains(field: Value, text: &str) -> Value {
    acl::byte_match(field, "CONTAINS", text)
}

fn is(field: Value, text: &str) -> Value {
    acl::byte_match(field, "EXACTLY", text)
}

fn not(statement: Value) -> Value {
    json!({ "NotStatement": { "Statement": statement } })
}

fn always() -> Value {
    acl::path_starts_with("/")
}

fn labelled(rule: Value, labels: &[&str]) -> Value {
    acl::with(rule, json!({ "RuleLabels": labels }))
}

fn with_header(name: &str, value: impl AsRef<[u8]>) -> Request {
    Request::get("/").header(name, value)
}

fn gets<const N: usize>(paths: [&str; N]) -> [Request; N] {
    paths.map(Request::get)
}

fn posts<const N: usize>(bodies: [&str; N]) -> [Request; N] {
    bodies.map(|body| Request::post("/").body(body))
}

#[test]
fn the_manuals_examples_load() {
    for page in ["rules", "transformations", "address-data"] {
        let path = ratewall_testkit::repository().join(format!("docs/{page}.md"));
        let text = std::fs::read_to_string(path).unwrap();
        let examples: Vec<_> = text.split("```json").skip(1).collect();
        assert!(!examples.is_empty(), "{page}");
        for example in examples {
            let (json, _) = example.split_once("```").unwrap();
            let loaded = ratewall::config::load(json.as_bytes(), Default::default());
            assert_eq!(loaded.err(), None, "{json}");
        }
    }
}
