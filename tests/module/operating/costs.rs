//! The host calls that being observed adds to a request.

use std::collections::BTreeMap;

use super::*;

/// The calls of one request, after so many others like it.
fn calls(limit: u64, settings: Value, earlier: usize) -> BTreeMap<&'static str, u64> {
    let scope = json!({ "ScopeDownStatement": acl::path_starts_with("/") });
    let rules = [acl::rule("rate", acl::rate(limit, 60, scope), acl::block())];
    let proxy = Proxy::builder(with_settings(rules, settings))
        .workers(1)
        .start();
    proxy.statuses(&get("/"), earlier);
    proxy.host_calls_during(|| drop(proxy.send(&get("/"))))
}

#[test]
fn a_request_that_no_rule_acts_on_makes_only_the_calls_that_count_it() {
    let everything = json!({
        "Logging": { "FilterState": true },
        "Admin": { "Key": ADMIN_KEY },
        "RateLimitHeaders": { "OnlyOnRefusals": true },
    });
    let counting = BTreeMap::from([
        ("proxy_get_current_time_nanoseconds", 1),
        ("proxy_get_header_map_pairs", 1),
        ("proxy_get_property", 2),
        ("proxy_get_shared_data", 1),
        ("proxy_set_property", 1),
        ("proxy_set_shared_data", 1),
    ]);
    assert_eq!(calls(50, everything, 5), counting);

    let mut with_headers = counting;
    with_headers.insert("proxy_add_header_map_value", 2);
    assert_eq!(
        calls(50, json!({ "RateLimitHeaders": {} }), 5),
        with_headers
    );
}

#[test]
fn a_refusal_in_a_flood_makes_no_call_to_be_logged_or_counted() {
    let refusing = BTreeMap::from([
        ("proxy_get_current_time_nanoseconds", 1),
        ("proxy_get_header_map_pairs", 1),
        ("proxy_get_property", 2),
        ("proxy_send_local_response", 1),
        ("proxy_set_property", 1),
    ]);
    assert_eq!(calls(1, json!({ "RateLimitHeaders": {} }), 100), refusing);
}
