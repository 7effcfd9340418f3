//! Many rules that count by the same key, whose records are therefore in one shard.

use ratewall_testkit::prelude::*;

fn on_own_path(number: usize, members: &Value) -> Value {
    let scope = json!({ "ScopeDownStatement": acl::path_starts_with(&format!("/{number}/")) });
    let statement = acl::rate(2, 600, acl::with(scope, members.clone()));
    acl::rule(&format!("rule{number}"), statement, acl::block())
}

#[test]
fn each_of_1100_rules_with_one_key_limits_when_they_are_called_in_turn() {
    let by_host = json!({ "AggregateKeyType": "CUSTOM_KEYS", "CustomKeys": [{ "Host": {} }] });
    for members in [
        json!({ "AggregateKeyType": "CONSTANT" }),
        json!({}),
        by_host,
    ] {
        let rules = (0..1100).map(|number| on_own_path(number, &members));
        let proxy = Proxy::start(acl::of(rules));
        let round = |_| {
            let passes = |number: &usize| proxy.send(&Request::get(format!("/{number}/"))).passed();
            (0..1100).filter(passes).count()
        };
        assert_eq!([0, 1, 2].map(round), [1100, 1100, 0], "{members}");
    }
}

#[test]
fn large_records_of_distinct_values_do_not_push_each_other_out() {
    let distinct = json!({ "DistinctKey": acl::named_key("QueryArgument", "v") });
    let rule = |number| {
        let scope = json!({ "ScopeDownStatement": acl::path_starts_with(&format!("/{number}/")) });
        let statement = acl::rate(1000, 600, acl::with(scope, distinct.clone()));
        acl::rule(&format!("rule{number}"), statement, acl::block())
    };
    let proxy = Proxy::start(acl::of((0..36).map(rule)));
    let round = |round| {
        let values: Vec<_> = (0..250).map(|value| format!("v={round}-{value}")).collect();
        let get = |number| Request::get(format!("/{number}/?{}", values.join("&")));
        (0..36)
            .filter(|number| proxy.send(&get(*number)).passed())
            .count()
    };
    assert_eq!([0, 1, 2, 3, 4].map(round), [36, 36, 36, 36, 0]);
}

#[test]
fn in_a_full_table_newcomers_with_many_records_free_no_offender_and_keep_to_the_bound() {
    let scoped = acl::with(on_own_path(0, &json!({})), json!({ "BanSec": 600 }));
    let others = (1..100).map(|number| acl::ip_limit(&format!("rule{number}"), 1000, 600));
    let settings = json!({ "Settings": { "MaxInstances": 4000 } });
    let proxy = Proxy::start(acl::with(acl::of(others.chain([scoped])), settings));
    let offence = |number| Request::get("/0/").client(address(number));
    for number in 0..20 {
        assert_eq!(proxy.admitted(&offence(number), 3), 2);
    }
    for number in 100..1100 {
        assert!(
            proxy
                .send(&Request::get("/").client(address(number)))
                .passed()
        );
        proxy.advance(millis(10));
    }
    proxy.advance(seconds(2));
    assert!(
        proxy.metric("ratewall.instances") <= 4000,
        "{:?}",
        proxy.metrics()
    );
    let freed = (0..20).filter(|number| proxy.send(&offence(*number)).passed());
    assert_eq!(freed.count(), 0);
}

#[test]
fn in_a_table_full_of_heavier_clients_a_first_failure_still_counts() {
    let failures = json!({ "ResponseInspection": { "StatusCode": { "FailureCodes": [401] } }, "CountInFlight": false });
    let rules = acl::of([acl::rule("rate", acl::rate(5, 600, failures), acl::block())]);
    let settings = json!({ "Settings": { "MaxInstances": 20 } });
    let proxy = Proxy::builder(acl::with(rules, settings));
    let proxy = proxy.origin(|_| Response::new(401, "")).start();
    let from = |number| Request::get("/").client(address(number));
    (0..20).for_each(|number| assert_eq!(proxy.admitted(&from(number), 2), 2));
    assert_eq!(proxy.admitted(&from(99), 10), 5);
}
