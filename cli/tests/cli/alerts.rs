//! The example alert rules name metrics that Envoy exports. `make lint-other` runs promtool on them.

use std::fs;

use ratewall_testkit::{Origin, prelude::*, repository};

#[test]
fn each_metric_in_the_alert_rules_is_exported() {
    let key = "a key for tests, and for nothing else";
    let tokens = acl::rate(100, 60, json!({ "Cost": { "LlmTokens": {} } }));
    let banning = json!({ "BanSec": 60, "BanScope": "WEB_ACL" });
    let group = json!({ "VendorName": "AWS", "Name": "AWSManagedRulesAntiDDoSRuleSet" });
    let rules = [
        acl::rule("tokens", tokens, acl::block()),
        acl::with(acl::ip_limit("flood", 100, 60), banning),
        json!({ "Name": "ddos", "Statement": { "ManagedRuleGroupStatement": group }, "OverrideAction": acl::count() }),
    ];
    let settings = json!({ "Admin": { "Key": key }, "Fleet": { "Cluster": "relay", "Key": key } });
    let relay = Origin::start(|_| Response::new(503, ""));
    let envoy = Envoy::builder(acl::with(acl::of(rules), json!({ "Settings": settings })))
        .cluster("relay", relay.port())
        .start();
    assert_eq!(envoy.status(&Request::get("/")), 200);

    let text = fs::read_to_string(repository().join("examples/prometheus/alerts.yaml")).unwrap();
    let words = text.split(|it: char| !it.is_ascii_alphanumeric() && it != '_');
    let names = Vec::from_iter(words.filter(|word| word.starts_with("ratewall_")));
    assert!(names.len() >= 15, "{names:?}");
    for name in names {
        wait_until(&format!("Envoy exports {name}"), || {
            let exported = envoy.admin("/stats/prometheus?filter=ratewall").text();
            exported.contains(&format!("\n{name}{{"))
        });
    }
}
