//! A packed module in real Envoy, with the two geo examples of AWS's page on rate-based statements.

use ratewall_testkit::prelude::*;

use crate::Folder;

const WASHINGTON: [&str; 2] = ["192.0.2.1", "192.0.2.127"];
const OREGON: &str = "192.0.2.128";
const BRITAIN: [&str; 2] = ["198.51.100.1", "2001:db8::1"];
const NOWHERE: &str = "203.0.113.1";

/// How many of so many requests pass, from these X-Forwarded-For values in turn.
fn admitted(envoy: &Envoy, chains: &[&str], times: usize) -> usize {
    let mut connection = envoy.connect();
    let request = |chain| Request::get("/").header("x-forwarded-for", chain);
    let requests = chains.iter().cycle().take(times).map(request);
    requests.filter(|it| connection.send(it).passed()).count()
}

#[test]
fn a_module_that_is_fitted_between_two_packings_limits_by_country_state_and_system() {
    let folder = Folder::new();
    let rules = acl::of([acl::ip_limit("all", 100, 60)]);
    std::fs::write(folder.path("rules.json"), rules.to_string()).unwrap();
    folder.pack("--geo city.mmdb --fit rules.json");
    folder.write("old.wasm", folder.read("out.wasm"));
    folder.pack("--wasm old.wasm --asn asn.mmdb");
    let envoy = Envoy::builder(acl::of([]))
        .module(&folder.path("out.wasm"))
        .start();
    all_of_britain_is_one_instance(&envoy);
    each_us_state_is_an_instance(&envoy);
    each_autonomous_system_is_an_instance(&envoy);
}

/// AWS's limit is 100,000, which `tests/module/aws_examples.rs` has the time for.
fn all_of_britain_is_one_instance(envoy: &Envoy) {
    let forwarded = json!({ "HeaderName": "X-Forwarded-For", "FallbackBehavior": "MATCH" });
    let britain =
        json!({ "GeoMatchStatement": { "CountryCodes": ["GB"], "ForwardedIPConfig": forwarded } });
    let members = json!({ "AggregateKeyType": "CONSTANT", "ScopeDownStatement": britain });
    envoy.reload(acl::rule(
        "rbrCountAll",
        acl::rate(100, 300, members),
        acl::block(),
    ));
    let chains = BRITAIN.map(|client| format!("{client}, {OREGON}"));
    assert_eq!(admitted(envoy, &[&chains[0], &chains[1]], 110), 100);
    assert_eq!(admitted(envoy, &["malformed"], 1), 0);
    let through_britain = format!("{OREGON}, {}", BRITAIN[0]);
    assert_eq!(admitted(envoy, &[&through_britain, NOWHERE], 110), 110);
}

fn each_us_state_is_an_instance(envoy: &Envoy) {
    let in_us = json!({ "GeoMatchStatement": { "CountryCodes": ["US"] } });
    let members = json!({
        "AggregateKeyType": "CUSTOM_KEYS",
        "CustomKeys": [{ "LabelNamespace": { "Namespace": "awswaf:clientip:geo:region:" } }],
        "ScopeDownStatement": in_us,
    });
    envoy.reload(acl::of([
        acl::rule("labelUSStates", in_us, acl::count()),
        acl::rule(
            "rbrRequestsFromUSStates",
            acl::rate(500, 300, members),
            acl::block(),
        ),
    ]));
    assert_eq!(admitted(envoy, &WASHINGTON, 510), 500);
    assert_eq!(admitted(envoy, &[OREGON], 510), 500);
    assert_eq!(admitted(envoy, &BRITAIN, 510), 510);
}

fn each_autonomous_system_is_an_instance(envoy: &Envoy) {
    let listed = json!({ "AsnMatchStatement": { "AsnList": [64501] } });
    envoy.reload(acl::of([
        acl::rule("listed", listed, acl::block()),
        acl::rule(
            "systems",
            acl::rate_by(3, 300, [json!({ "ASN": {} })]),
            acl::block(),
        ),
    ]));
    assert_eq!(admitted(envoy, &BRITAIN[..1], 1), 0);
    assert_eq!(admitted(envoy, &[OREGON, BRITAIN[1]], 5), 3);
    assert_eq!(admitted(envoy, &[NOWHERE], 5), 3);
}
