//! Hosts other than Envoy, as the harness models them.

use ratewall_testkit::harness::{Builder, Host, Stream};
use ratewall_testkit::prelude::*;
use ratewall_testkit::visitor::Visitor;

use crate::counting::{client, failures, retry_after, rule};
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
    let rules = acl::of([rule(1, 60, failures(), json!({ "BanSec": 600 }))]);
    let proxy = Proxy::builder(rules).host(Host::Nginx).start();
    let first = proxy.open(0, &client());
    let refusal = proxy.send(&client());
    assert_eq!((refusal.status, retry_after(&refusal)), (429, 1));
    first.last_chunk("");
    assert_eq!(proxy.status(&client()), 200);
}

fn in_nginx(rules: Value) -> Builder {
    Proxy::builder(rules).host(Host::Nginx)
}

/// The same request after an internal redirect, which keeps the headers of its first pass.
fn redirected(first: &Stream) -> Request {
    let seen = first.forwarded().unwrap();
    let mark = seen.headers.bytes("x-ratewall-pass").unwrap();
    client().header("x-ratewall-pass", str::from_utf8(mark).unwrap())
}

#[test]
fn a_refusal_holds_in_nginx_and_its_status_line_names_no_rule() {
    let proxy = in_nginx(acl::of([acl::ip_limit("all", 1, 60)])).start();
    assert_eq!(proxy.status(&client()), 200);
    let refusal = proxy.send(&client());
    assert_eq!((refusal.status, &*refusal.details), (403, ""));
    assert!(refusal.forwarded.is_none());
}

#[test]
fn a_request_that_nginx_redirects_counts_once_and_its_mark_is_of_no_use_afterwards() {
    let proxy = in_nginx(acl::of([acl::ip_limit("all", 2, 60)])).start();
    let first = proxy.open(0, &client());
    let again = redirected(&first);
    assert_eq!([(); 3].map(|()| proxy.status(&again)), [200, 200, 403]);
}

#[test]
fn a_success_after_a_redirect_in_nginx_is_no_failure_and_ticks_do_not_trap() {
    let rules = acl::of([rule(1, 60, failures(), json!({ "BanSec": 600 }))]);
    let proxy = in_nginx(rules).start();
    for _ in 0..3 {
        let first = proxy.open(0, &client());
        assert_eq!(proxy.status(&redirected(&first)), 200);
        drop(first);
        proxy.advance(seconds(2));
    }
}

#[test]
fn gauges_in_nginx_show_what_they_show_in_envoy() {
    let [nginx, envoy] = [Host::Nginx, Host::Envoy].map(|host| {
        let rules = acl::of([acl::ip_limit("all", 1, 60)]);
        let proxy = Proxy::builder(rules).host(host).workers(2).start();
        proxy.status(&client());
        proxy.advance(seconds(30));
        let mut metrics = proxy.metrics();
        metrics.retain(|name, _| !name.starts_with("ratewall.internal."));
        metrics
    });
    assert_eq!(nginx, envoy);
}

#[test]
fn rules_in_nginx_see_the_host_and_the_path_that_the_client_sent() {
    let blocks = |field, text| acl::byte_match(field, "EXACTLY", text);
    let host = blocks(
        json!({ "SingleHeader": { "Name": "host" } }),
        "shop.test:8080",
    );
    let path = blocks(json!({ "UriPath": {} }), "/a%3Fb");
    let rules = [("host", host), ("path", path)];
    let proxy = in_nginx(acl::of(
        rules.map(|(name, it)| acl::rule(name, it, acl::block())),
    ))
    .start();
    assert_eq!(proxy.status(&Request::get("/")), 200);
    assert_eq!(proxy.status(&Request::get("/").host("shop.test:8080")), 403);
    assert_eq!(proxy.status(&Request::get("/a%3Fb")), 403);
}

#[test]
fn a_request_with_more_headers_than_nginx_shows_is_refused() {
    let proxy = in_nginx(acl::of([acl::ip_limit("all", 10, 60)])).start();
    let with_host_and = |count| {
        let add = |request: Request, index| request.header(&format!("x-{index}"), "1");
        proxy.status(&(0..count).fold(Request::get("/"), add))
    };
    assert_eq!([95, 96].map(with_host_and), [200, 431]);
}

#[test]
fn what_is_drawn_in_nginx_depends_on_the_operators_seed_which_is_required() {
    let start = |seed: &str| {
        let rules = acl::of([acl::ip_limit("all", 10, 60)]);
        in_nginx(rules)
            .env("RATEWALL_RANDOM_SEED", seed)
            .try_start()
    };
    // The host gives the same bytes and the same time to each.
    let [one, same, other] = ["a", "a", "b"].map(|letter| {
        let proxy = start(&letter.repeat(32)).unwrap();
        proxy.status(&client());
        proxy.shared_data()
    });
    assert!(one == same && one != other);
    for seed in ["", "too short"] {
        let log = start(seed).err().unwrap().log;
        assert!(log.contains("add `env RATEWALL_RANDOM_SEED;`"), "{log}");
    }
}

#[test]
fn both_cookies_of_a_token_reach_the_client_in_nginx() {
    let challenge = acl::rule(
        "all",
        acl::byte_match(json!({ "UriPath": {} }), "STARTS_WITH", "/"),
        json!({ "Challenge": {} }),
    );
    let proxy = in_nginx(acl::of([challenge])).start();
    let visitor = Visitor::default();
    let submission = visitor.submission(&visitor.solve(&proxy));
    let granted = proxy.send(&submission.header("referer", "https://shop.test/"));
    assert_eq!(granted.headers.all("set-cookie").len(), 2, "{granted:?}");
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
