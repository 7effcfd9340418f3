//! The example dashboard asks for names that Envoy exports.

use std::collections::BTreeSet;
use std::fs;

use ratewall_testkit::envoy::{plugin, wasm_filter};
use ratewall_testkit::repository;
use regex_automata::meta::Regex;

use super::*;

/// Every name, and every pattern for names, in the dashboard's queries.
fn selectors() -> BTreeSet<String> {
    let text = fs::read_to_string(repository().join("examples/grafana/dashboard.json")).unwrap();
    let dashboard: Value = serde_json::from_str(&text).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter();
    let targets = panels
        .filter_map(|panel| panel["targets"].as_array())
        .flatten();
    let variables = dashboard["templating"]["list"].as_array().unwrap().iter();
    let queries = targets
        .map(|it| &it["expr"])
        .chain(variables.filter_map(|it| it.get("definition")));
    let selector = Regex::new(r#""ratewall_[^"]*"|ratewall_[a-z_]+"#).unwrap();
    let mut found = BTreeSet::new();
    for query in queries.map(|it| it.as_str().unwrap()) {
        assert!(selector.is_match(query), "{query}");
        found.extend(
            selector
                .find_iter(query)
                .map(|it| query[it.range()].trim_matches('"').to_owned()),
        );
    }
    found
}

fn web_acl(name: &str, settings: Value) -> Value {
    let tiers = json!({ "Tiers": [{ "Limit": 2, "Action": acl::block() }] });
    let rules = [
        acl::rule("office", acl::path_starts_with("/office"), acl::allow()),
        acl::with(
            acl::rule("per-ip", acl::rate(1, 3600, json!({})), acl::count()),
            tiers,
        ),
        acl::rule(
            "shop",
            acl::path_starts_with("/shop"),
            json!({ "Challenge": {} }),
        ),
        acl::rule(
            "login",
            acl::path_starts_with("/login"),
            json!({ "Captcha": {} }),
        ),
        acl::with(bot_control(), json!({ "OverrideAction": acl::count() })),
        json!({
            "Name": "anti-ddos",
            "Statement": { "ManagedRuleGroupStatement": { "VendorName": "AWS", "Name": "AWSManagedRulesAntiDDoSRuleSet" } },
            "OverrideAction": acl::count(),
        }),
    ];
    acl::with(
        acl::of(rules),
        json!({ "Name": name, "Settings": settings }),
    )
}

#[test]
fn each_query_of_the_dashboard_finds_a_metric_that_envoy_exports() {
    let key = "a key for tests, and for nothing else";
    let settings = json!({ "Admin": { "Key": key } });
    let shadow = plugin("next", web_acl("next", json!({ "Shadow": true })));
    let envoy = Envoy::builder(web_acl("live", settings))
        .filter_before(wasm_filter(&shadow))
        .start();
    let request = Request::get("/").header("user-agent", "curl/8.5.0");
    assert_eq!(envoy.statuses(&request, 3), [200, 200, 403]);
    let exported = || envoy.admin("/stats/prometheus?filter=ratewall").text();
    for line in [
        "ratewall_rule_per_ip_blocked{} 1",
        "ratewall_shadow_rule_per_ip_blocked{} 1",
        "ratewall_requests_allowed{} 2",
        "ratewall_bot_category_http_library{} 2",
    ] {
        wait_until(line, || exported().lines().any(|it| it == line));
    }
    let missing = || -> Vec<_> {
        let text = exported();
        let names: Vec<_> = text
            .lines()
            .filter_map(|it| Some(it.split_once('{')?.0))
            .collect();
        let is_missing = |selector: &String| {
            let whole = Regex::new(&format!("^(?:{selector})$")).unwrap();
            !names.iter().any(|name| whole.is_match(name))
        };
        selectors().into_iter().filter(is_missing).collect()
    };
    assert!(selectors().len() > 20);
    // A tick may be halfway through defining them.
    wait_until(&format!("Envoy exports {:?}", missing()), || {
        missing().is_empty()
    });
}
