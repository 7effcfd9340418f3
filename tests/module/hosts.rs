//! Hosts other than Envoy, as the harness models them.

use ratewall_testkit::harness::Host;
use ratewall_testkit::prelude::*;

use crate::rerun;

const BEHAVIOUR: [&str; 16] = [
    "actions::",
    "keys::",
    "client_address::one_rule_covers",
    "client_address::trusted_hops_are_counted",
    "client_address::with_trusted_ranges",
    "client_address::a_forwarded_address",
    "counting::failures::five_wrong",
    "counting::failures::a_failure_can_be",
    "counting::failures::hang_ups",
    "counting::costs::a_responses_cost",
    "operating::admin::a_ban_is_listed",
    "operating::headers::they_count_down",
    "token::actions::each_action",
    "token::actions::with_a_valid_token",
    "bots::rules::a_user_agent_that",
    "retry_after::",
];

#[test]
fn the_main_behaviour_holds_in_nginx() {
    let tests = [&rerun::COUNTING[..], &BEHAVIOUR].concat();
    rerun::with_variable("RATEWALL_TEST_HOST", "nginx", &tests);
}

#[test]
fn a_host_that_cannot_hold_a_request_tells_it_to_come_back_in_a_second() {
    use crate::counting::{client, failures, retry_after, rule};
    let rules = acl::of([rule(1, 60, failures(), json!({ "BanSec": 600 }))]);
    let proxy = Proxy::builder(rules).host(Host::Nginx).start();
    let first = proxy.open(0, &client());
    let refusal = proxy.send(&client());
    assert_eq!((refusal.status, retry_after(&refusal)), (429, 1));
    first.last_chunk("");
    assert_eq!(proxy.status(&client()), 200);
}

#[test]
fn what_a_host_lacks_is_refused_by_name() {
    let body = acl::byte_match(json!({ "Body": {} }), "CONTAINS", "x");
    let on_body = acl::of([acl::rule("body", body, acl::block())]);
    let plain = acl::of([acl::ip_limit("all", 2, 60)]);
    let in_fleet = ratewall_testkit::fleet::member(plain.clone());
    for (host, rules, reason) in [
        (
            Host::Nginx,
            &on_body,
            "request bodies, which ratewall cannot have in ngx_wasm_module",
        ),
        (
            Host::Nginx,
            &in_fleet,
            "calls to a relay, which ratewall cannot have in ngx_wasm_module",
        ),
        (
            Host::TrafficServer,
            &plain,
            "ratewall does not support Apache Traffic Server",
        ),
        (
            Host::WithoutSharedData,
            &plain,
            "this host has no shared data",
        ),
    ] {
        let refusal = Proxy::builder(rules).host(host).try_start().err().unwrap();
        assert!(refusal.log.contains(reason), "{}", refusal.log);
    }
}
