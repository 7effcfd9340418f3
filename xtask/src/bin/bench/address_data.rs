//! What large IP sets and packed tables cost.

use std::{env, fs, path::Path, process::Command, time::Instant};

use ratewall_testkit::{module_path, prelude::*, repository, test_data};

use crate::median;

const RANGES: u32 = 100_000;

pub fn ip_set(rounds: usize) {
    let envoy = Envoy::start(acl::of([]));
    let mut random = Random::new(1);
    let times = (0..rounds.min(5)).map(|_| {
        let firsts: Vec<_> = (0..RANGES)
            .map(|_| address(random.below(1 << 28) as u32 * 8))
            .collect();
        let ranges: Vec<_> = firsts.iter().map(|first| format!("{first}/29")).collect();
        let listed = json!({ "IPSetReferenceStatement": { "ARN": "list" } });
        let rules = acl::of([acl::rule("listed", listed, acl::block())]);
        let text = acl::with(
            rules,
            json!({ "IPSets": [{ "Name": "list", "Addresses": ranges }] }),
        )
        .to_string();
        let start = Instant::now();
        envoy.reload(text);
        assert_eq!(envoy.status(&Request::get("/").client(&firsts[0])), 403);
        start.elapsed().as_secs_f64()
    });
    println!("| ranges | seconds until they are in force |\n|---|---|");
    println!("| {RANGES} | {:.2} |", median(times));
}

pub fn country_table(_: usize) {
    if env::var_os("RATEWALL_TEST_DATA").is_none() {
        return println!("Skipped: it needs geo/dbip-country.mmdb in RATEWALL_TEST_DATA.");
    }
    let packed = repository().join("target/bench-countries.wasm");
    let mut pack = Command::new(env!("CARGO"));
    pack.args([
        "run",
        "--quiet",
        "--package",
        "ratewall-cli",
        "--",
        "pack",
        "--geo",
    ]);
    pack.arg(test_data().join("geo/dbip-country.mmdb"));
    pack.arg("--wasm").arg(module_path()).arg("-o").arg(&packed);
    let output = pack.output().unwrap();
    assert!(output.status.success(), "{output:?}");

    let added = |workers| resident_size(&packed, workers) - resident_size(&module_path(), workers);
    let (with_one, with_five) = (added(1), added(5));
    let size = |path: &Path| fs::metadata(path).unwrap().len() as f64;
    println!(
        "| table in MB | added MB with one worker | added MB for each further worker |\n|---|---|---|"
    );
    println!(
        "| {:.1} | {:.1} | {:.1} |",
        (size(&packed) - size(&module_path())) / 1e6,
        with_one / 1e6,
        (with_five - with_one) / 4e6
    );
}

/// After every worker has looked up addresses from all over IPv4. The plain module has only a header to go by.
fn resident_size(module: &Path, workers: usize) -> f64 {
    let american = json!({ "GeoMatchStatement": { "CountryCodes": ["US"] } });
    let rules = acl::of([acl::rule("american", american, acl::block())]);
    let rules = acl::with(
        rules,
        json!({ "Settings": { "Geo": { "CountryHeader": "country" } } }),
    );
    let envoy = Envoy::builder(rules)
        .module(module)
        .workers(workers)
        .start();
    let mut connections: Vec<_> = (0..workers).map(|_| envoy.connect()).collect();
    for connection in &mut connections {
        let requests =
            (0..1000).map(|number| Request::get("/").client(address(number * 3_500_000)));
        let blocked = requests
            .filter(|request| !connection.send(request).passed())
            .count();
        assert_eq!(blocked > 0, module != module_path());
    }
    envoy.resident_size() as f64
}
