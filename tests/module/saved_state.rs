//! Saving one proxy's state, and restoring it into the next.

use std::io;
use std::time::Duration;

use ratewall::saved_state::{self, BASE_PATH, Call, ENTRIES_HEADER, KEY_VARIABLE};
use ratewall_testkit::prelude::*;
use ratewall_testkit::visitor::Visitor;

const KEY: &str = "the key of the supervisor";
const START: Duration = Duration::from_secs(1_800_000_000);

/// A request on a Unix socket, which has no address.
fn of_supervisor(method: &str, target: &str) -> Request {
    let request = Request::new(method, target).client("socket");
    request.header("authorization", format!("Bearer {KEY}"))
}

fn send(proxy: &Proxy, call: Call) -> io::Result<Vec<u8>> {
    assert!(call.entries.len() < 58 << 10);
    let request = of_supervisor(call.method, &call.target).header(ENTRIES_HEADER, call.entries);
    let response = proxy.send(&request);
    if response.status != 200 || response.passed() {
        return Err(io::Error::other(response.status.to_string()));
    }
    Ok(response.body)
}

/// Each has other random numbers, and ticks for a while before its state comes.
pub fn start(rules: &Value, time: Duration, saved: &[u8]) -> Proxy {
    let proxy = Proxy::builder(rules).env(KEY_VARIABLE, KEY).workers(3);
    let proxy = proxy
        .seed(time.as_secs())
        .time(time)
        .origin(crate::counting::origin)
        .start();
    proxy.advance(seconds(1));
    assert!(proxy.shared_data().is_empty());
    let now = proxy.now().as_micros() as u64;
    saved_state::restore(saved, &[7; 32], now, |call| send(&proxy, call)).unwrap();
    proxy
}

fn restart(proxy: &Proxy, rules: &Value, downtime: Duration) -> Proxy {
    proxy.advance(millis(250));
    let saved = saved_state::save(|call| send(proxy, call)).unwrap();
    start(rules, proxy.now() + downtime, &saved)
}

fn from(number: u32) -> Request {
    Request::get("/").client(address(number))
}

fn with_settings(rule: Value, settings: Value) -> Value {
    acl::with(acl::of([rule]), json!({ "Settings": settings }))
}

#[test]
fn every_count_outlives_restarts_that_also_change_the_tables_size() {
    let rules = |size: u64| {
        with_settings(
            acl::ip_limit("rate", 4, 3600),
            json!({ "MaxInstances": size }),
        )
    };
    let mut proxy = start(&rules(1_000_000), START, &[]);
    for number in 0..6000 {
        proxy.statuses(&from(number), number as usize % 4);
    }
    for size in [1_000_000, 50_000, 50_000] {
        proxy = restart(&proxy, &rules(size), seconds(60));
        assert_eq!(proxy.admitted(&from(size as u32), 1), 1);
    }
    proxy.advance(millis(200));
    assert_eq!(proxy.metric("ratewall.instances"), 4502);
    for number in 0..6000 {
        assert_eq!(proxy.admitted(&from(number), 5), 4 - number as usize % 4);
    }
}

#[test]
fn a_ban_runs_on_while_the_proxy_is_down_and_the_next_is_longer() {
    let growing = json!({ "BanSec": 600, "BanEscalation": { "Factor": 3, "MaxSec": 9000, "ForgetSec": 9000 } });
    let rules = acl::of([acl::with(acl::ip_limit("rate", 1, 60), growing)]);
    let proxy = start(&rules, START, &[]);
    assert_eq!(proxy.statuses(&from(1), 2), [200, 403]);
    let proxy = restart(&proxy, &rules, seconds(100));
    assert_eq!(proxy.send(&from(1)).header("retry-after"), Some("499"));
    let listing = proxy.send(&of_supervisor(
        "GET",
        &format!("{BASE_PATH}/admin/instances?rule=rate"),
    ));
    assert_eq!(listing.json()["Instances"][0]["Key"], json!([address(1)]));

    let proxy = restart(&proxy, &rules, seconds(600));
    assert_eq!(proxy.status(&from(1)), 200);
    assert_eq!(proxy.send(&from(1)).header("retry-after"), Some("1800"));
}

#[test]
fn requests_that_were_in_flight_hold_no_place_afterwards() {
    use crate::counting::{client, failures, rule, wrong_password};
    let rules = acl::of([rule(3, 3600, failures(), json!({}))]);
    let proxy = start(&rules, START, &[]);
    assert_eq!(proxy.status(&wrong_password()), 401);
    let _in_flight = [0, 1].map(|worker| proxy.open(worker, &client()));
    let proxy = restart(&proxy, &rules, seconds(1));
    assert_eq!(proxy.statuses(&wrong_password(), 3), [401, 401, 429]);
}

#[test]
fn a_record_that_is_larger_than_one_call_is_restored_whole() {
    let distinct = json!({ "DistinctKey": acl::named_key("QueryArgument", "v") });
    let rule = |name| acl::rule(name, acl::rate(4000, 3600, distinct.clone()), acl::block());
    let rules = acl::of([rule("first"), rule("second")]);
    let with_values = |values: std::ops::Range<u32>| {
        let values: Vec<_> = values.map(|value| format!("v={value}")).collect();
        Request::get(format!("/?{}", values.join("&")))
    };
    let proxy = start(&rules, START, &[]);
    (0..16).for_each(|part| drop(proxy.send(&with_values(part * 250..(part + 1) * 250))));
    let proxy = restart(&proxy, &rules, seconds(1));
    assert_eq!(
        [3999..4000, 4000..4001].map(|it| proxy.status(&with_values(it))),
        [200, 403]
    );
    proxy.advance(seconds(1));
    assert_eq!(proxy.metric("ratewall.damaged_shards"), 0);
}

#[test]
fn tokens_and_a_finished_warm_up_outlive_a_restart() {
    let group = json!({ "VendorName": "AWS", "Name": "AWSManagedRulesAntiDDoSRuleSet" });
    let rules = acl::of([
        json!({ "Name": "ddos", "Statement": { "ManagedRuleGroupStatement": group }, "OverrideAction": { "None": {} } }),
        acl::rule(
            "shop",
            acl::path_starts_with("/shop"),
            json!({ "Challenge": {} }),
        ),
    ]);
    let settings = json!({ "AntiDDoS": { "WarmUpSec": 2400 }, "Challenge": { "Difficulty": 8 } });
    let rules = acl::with(rules, json!({ "Settings": settings }));
    let is_ready = |proxy: &Proxy| {
        proxy.advance(seconds(1));
        proxy.metric("ratewall.anti_ddos.ready") == 1
    };
    let proxy = start(&rules, START, &[]);
    assert!(!is_ready(&proxy) && !proxy.log().contains("draws its own"));
    for number in 0..250 {
        proxy.send(&from(number));
        proxy.jump(seconds(10));
    }
    assert!(is_ready(&proxy));
    let visitor = Visitor::default().solved(&proxy);
    let proxy = restart(&proxy, &rules, seconds(30));
    assert!(is_ready(&proxy));
    assert_eq!(proxy.status(&visitor.get("/shop")), 200);
}

#[test]
fn no_client_reaches_the_routes_and_nothing_is_restored_twice() {
    let proxy = start(&acl::of([acl::ip_limit("rate", 9, 60)]), START, &[]);
    let state = format!("{BASE_PATH}/state");
    for request in [
        of_supervisor("GET", &state).client("192.0.2.1"),
        of_supervisor("GET", "/.ratewall/admin/rules").client("192.0.2.1"),
        Request::get(&state)
            .client("socket")
            .header("authorization", "Bearer guess"),
    ] {
        assert!(proxy.send(&request).passed());
    }
    assert!(saved_state::restore(&[], &[1; 32], 0, |call| send(&proxy, call)).is_err());
}

#[test]
fn a_proxy_that_was_never_restored_has_nothing_to_save() {
    let proxy = Proxy::builder(acl::of([])).env(KEY_VARIABLE, KEY).start();
    assert!(saved_state::save(|call| send(&proxy, call)).is_err());
}

#[test]
fn saving_costs_a_request_no_host_call_but_the_sample_of_headers_for_top() {
    let calls = |proxy: Proxy| {
        let send = |clients: std::ops::Range<u32>| {
            clients.for_each(|it| drop(proxy.send(&from(it % 4000))))
        };
        send(0..15_000);
        let mut calls = proxy.host_calls_during(|| send(0..1000));
        assert!(calls.remove("proxy_get_header_map_pairs") < Some(60));
        calls
    };
    let rules = acl::of([acl::ip_limit("rate", 9, 60)]);
    let plain = Proxy::builder(&rules).workers(3).start();
    assert_eq!(calls(start(&rules, START, &[])), calls(plain));
}
