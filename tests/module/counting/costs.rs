//! `Cost` and `CountRefused`.

use super::*;

fn costing(cost: &str) -> Request {
    client().header("x-echo", cost)
}

fn from_request() -> Value {
    json!({ "Cost": { "Header": { "Name": "x-echo" }, "Default": 2 } })
}

#[test]
fn a_fraction_is_rounded_up_no_number_costs_the_default_and_a_huge_one_is_over_any_limit() {
    let proxy = start(rule(1_000_000_000_000, 60, from_request(), json!({})));
    let mut left = 1_000_000_000_000_u64;
    for (value, cost) in [
        ("7", 7),
        ("0", 0),
        ("007", 7),
        ("", 2),
        ("-1", 2),
        ("60.5", 61),
        ("60.0", 60),
        (".001", 1),
        ("1e3", 1000),
        ("+3", 3),
        ("inf", 2),
        ("NaN", 2),
        ("5 tokens", 2),
        ("٣", 2),
    ] {
        left -= cost;
        let header = proxy
            .send(&costing(value))
            .header("ratelimit")
            .unwrap()
            .to_owned();
        assert!(header.contains(&format!(";r={left};")), "{value}: {header}");
    }
    assert_eq!(proxy.statuses(&costing(&"9".repeat(50)), 20), [429; 20]);
    assert_eq!(proxy.status(&costing("1e999").client("192.0.2.2")), 429);
    proxy.advance(seconds(1));
    assert_eq!(proxy.metric("ratewall.unreadable_cost"), 6);
}

/// <https://github.com/wso2/api-platform/issues/2932>
#[test]
fn a_responses_cost_may_be_a_fraction_and_one_that_is_no_number_shows_in_a_metric() {
    let cost = json!({ "Cost": { "ResponseHeader": { "Name": "x-result" } } });
    let proxy = start(rule(100, 60, cost, json!({})));
    assert_eq!(proxy.status(&costing("n/a")), 200);
    assert_eq!(proxy.statuses(&costing("60.5"), 4), [200, 200, 429, 429]);
    assert_eq!(listed(&proxy), json!([["192.0.2.1", 123, 100]]));
    proxy.advance(seconds(1));
    assert_eq!(proxy.metric("ratewall.unreadable_cost"), 1);
}

#[test]
fn of_a_repeated_header_the_highest_cost_counts() {
    let proxy = start(rule(10, 60, from_request(), json!({})));
    assert_eq!(
        proxy.statuses(&costing("0").header("x-echo", "6"), 2),
        [200, 429]
    );
}

#[test]
fn a_responses_cost_counts_from_the_next_request() {
    let proxy = start(rule(
        100,
        60,
        json!({ "Cost": { "ResponseHeader": { "Name": "x-result" } } }),
        json!({}),
    ));
    assert_eq!(
        ["99", "5000", "1"].map(|cost| proxy.status(&costing(cost))),
        [200, 200, 429]
    );
    assert_eq!(listed(&proxy), json!([["192.0.2.1", 5099, 100]]));
}

#[test]
fn a_client_that_is_a_fifth_too_fast_gets_its_limit_if_refusals_are_not_counted() {
    let passed = |statement| {
        let proxy = start(rule(10, 12, statement, json!({})));
        let passes = |_: &u32| {
            proxy.jump(seconds(1));
            proxy.send(&client()).passed()
        };
        (0..60).filter(passes).count()
    };
    assert_eq!(
        [json!({}), json!({ "CountRefused": false })].map(passed),
        [10, 50]
    );
}

#[test]
fn retry_after_is_the_time_until_there_is_room_for_the_same_cost() {
    let proxy = start(rule(
        10,
        60,
        acl::with(from_request(), json!({ "CountRefused": false })),
        json!({}),
    ));
    for cost in ["3", "3", "3"] {
        assert_eq!(proxy.status(&costing(cost)), 200);
        proxy.jump(seconds(10));
    }
    assert_eq!(
        ["2", "5", "10"].map(|cost| retry_after(&proxy.send(&costing(cost)))),
        [30, 40, 50]
    );
    proxy.jump(seconds(39));
    assert_eq!(proxy.status(&costing("5")), 429);
    proxy.jump(seconds(1));
    assert_eq!(proxy.status(&costing("5")), 200);
}

#[test]
fn retry_after_allows_for_a_later_rule_with_a_cost() {
    let later = acl::with(
        rule(10, 600, from_request(), json!({})),
        json!({ "Name": "later" }),
    );
    let proxy = Proxy::start(web_acl([rule(1, 10, json!({}), json!({})), later]));
    assert_eq!(proxy.status(&costing("6")), 200);
    assert_eq!(
        [
            retry_after(&proxy.send(&costing("4"))),
            retry_after(&proxy.send(&costing("5")))
        ],
        [10, 600]
    );
}
