//! Metrics of several filters in one Envoy, and their names in Prometheus.

use ratewall_testkit::envoy::{plugin, wasm_filter};

use super::*;

#[test]
fn similar_rule_names_stay_apart_and_the_instances_of_all_vms_add_up() {
    let on_path = |name: &str| {
        let scope = json!({ "ScopeDownStatement": acl::path_starts_with(&format!("/{name}")) });
        acl::rule(name, acl::rate(0, 3600, scope), acl::block())
    };
    let mut other = plugin("other", acl::of([acl::ip_limit("all", 100, 3600)]));
    other["vm_config"]["vm_id"] = json!("other");
    let envoy = Envoy::builder(acl::of([on_path("api-key"), on_path("api_key")]))
        .filter_before(wasm_filter(&other))
        .start();
    envoy.statuses(&Request::get("/api-key").client(address(0)), 1);
    envoy.statuses(&Request::get("/api_key").client(address(0)), 2);
    for client in 1..=8 {
        envoy.send(&Request::get("/").client(address(client)));
    }

    let instances = || envoy.metric("ratewall.instances");
    wait_until("both VMs have reported", || instances() == Some(9 + 2));
    assert!((0..20).all(|_| instances() == Some(9 + 2)));
    wait_until("each rule has a series of its own", || {
        let text = envoy.admin("/stats/prometheus").text();
        let series = text
            .lines()
            .filter(|line| line.starts_with("ratewall_rule_api_key"));
        let mut series: Vec<_> = series.collect();
        series.sort_unstable();
        series
            == [
                "ratewall_rule_api_key_2_blocked{} 2",
                "ratewall_rule_api_key_blocked{} 1",
            ]
    });
}
