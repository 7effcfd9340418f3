//! Calendar periods.

use std::collections::BTreeMap;
use std::time::Duration;

use ratewall_testkit::prelude::*;

use super::{admin, origin, retry_after, web_acl};

pub const DAY: u64 = 86_400;
/// 1 February 2028, a Tuesday in a leap year.
pub const FEBRUARY: u64 = 1_832_976_000;

pub fn quota(limit: u64, period: &str, members: Value) -> Value {
    let statement = json!({
        "Limit": limit, "WindowType": "CALENDAR", "Period": period,
        "AggregateKeyType": "CUSTOM_KEYS", "CustomKeys": [acl::named_key("Header", "x-customer")],
    });
    let statement = json!({ "RateBasedStatement": acl::with(statement, members) });
    acl::rule("quota", statement, acl::block_with(429))
}

pub fn of(customer: &str) -> Request {
    Request::get("/").header("x-customer", customer)
}

fn start(rules: Value, time: u64) -> Proxy {
    Proxy::builder(rules)
        .workers(2)
        .origin(origin)
        .time(seconds(time))
        .start()
}

/// Each key's totals in this period and the last.
pub fn totals(proxy: &Proxy) -> BTreeMap<String, [u64; 2]> {
    let (mut totals, mut page) = (BTreeMap::new(), Some(0));
    while let Some(number) = page {
        let answer = admin(proxy, "GET", &format!("totals?rule=quota&page={number}")).json();
        for each in answer["Totals"].as_array().unwrap() {
            let counts = ["Count", "LastPeriod"].map(|name| each[name].as_u64().unwrap());
            assert_eq!(
                totals.insert(each["Key"][0].as_str().unwrap().into(), counts),
                None
            );
        }
        page = answer["NextPage"].as_u64();
    }
    totals
}

#[test]
fn each_period_ends_at_midnight_utc_and_retry_after_says_when() {
    for (period, days_left) in [("DAY", 1), ("WEEK", 6), ("MONTH", 29)] {
        let proxy = start(web_acl([quota(2, period, json!({}))]), FEBRUARY + 100);
        assert_eq!(proxy.statuses(&of("ann"), 2), [200, 200]);
        let left = days_left * DAY - 100;
        assert_eq!(retry_after(&proxy.send(&of("ann"))), left, "{period}");
        proxy.skip(seconds(left) - millis(1));
        assert_eq!(proxy.status(&of("ann")), 429);
        proxy.skip(millis(1));
        assert_eq!(proxy.statuses(&of("ann"), 3), [200, 200, 429]);
    }
}

#[test]
fn decisions_and_totals_agree_with_a_model() {
    let settings =
        json!({ "Settings": { "MaxInstances": 1000, "Admin": { "Key": super::ADMIN_KEY } } });
    let rules = acl::with(
        acl::of([quota(9, "DAY", json!({ "CountRefused": false }))]),
        settings,
    );
    let (proxy, mut random) = (start(rules, FEBRUARY), Random::new(7));
    let long_name = "the customer with a name of more than thirty-two bytes";
    let mut model = BTreeMap::<(u64, &str), u64>::new();
    for step in 0..600 {
        let pause = if step % 150 == 149 {
            2 * DAY
        } else {
            random.below(4000)
        };
        proxy.skip(Duration::from_secs(pause));
        let (day, customer) = (
            proxy.now().as_secs() / DAY,
            *random.pick(&["ann", "bob", "bob", long_name]),
        );
        let used = model.entry((day, customer)).or_default();
        assert_eq!(proxy.send(&of(customer)).passed(), *used < 9, "step {step}");
        *used = 9.min(*used + 1);
        if step % 25 == 24 {
            let used = |day, customer| model.get(&(day, customer)).copied().unwrap_or(0);
            let all = ["ann", "bob", long_name]
                .map(|it| (it.to_owned(), [used(day, it), used(day - 1, it)]));
            let expected = all.into_iter().filter(|(_, counts)| *counts != [0, 0]);
            assert_eq!(totals(&proxy), expected.collect(), "step {step}");
        }
    }
}

#[test]
fn a_flood_of_heavy_clients_evicts_no_quota_and_a_flood_of_quotas_frees_no_limited_client() {
    let by_address = acl::ip_limit("address", 1, 600);
    let settings =
        json!({ "Settings": { "MaxInstances": 256, "Admin": { "Key": super::ADMIN_KEY } } });
    let proxy = start(
        acl::with(
            acl::of([quota(5, "MONTH", json!({})), by_address]),
            settings,
        ),
        FEBRUARY,
    );
    let from = |client: u32| Request::get("/").client(address(client));
    for customer in 0..40 {
        proxy.send(&of(&format!("c{customer}")).client(address(customer)));
    }
    for client in 100..1100 {
        assert_eq!(proxy.statuses(&from(client), 3), [200, 403, 403]);
    }
    assert_eq!(Vec::from_iter(totals(&proxy).into_values()), [[1, 0]; 40]);
    assert_eq!(proxy.admitted(&from(5000), 20), 1);
    for customer in 10_000..12_000 {
        proxy.send(&of(&format!("c{customer}")).client(address(customer)));
    }
    assert_eq!(proxy.status(&from(5000)), 403);
    proxy.advance(seconds(2));
    assert!(proxy.metric("ratewall.instances") <= 256 * 3 / 2);
}

#[test]
fn a_quota_outlives_an_edit_and_a_change_of_plan_and_usage_shows_the_plan() {
    let plans =
        json!({ "LimitOverrides": [{ "Statement": acl::header_is("x-plan", "pro"), "Limit": 6 }] });
    let proxy = start(web_acl([quota(2, "MONTH", json!({}))]), FEBRUARY);
    assert_eq!(proxy.admitted(&of("ann"), 2), 2);
    proxy.reload(web_acl([quota(3, "MONTH", plans)]));
    let pro = of("ann").header("x-plan", "pro");
    assert_eq!(proxy.status(&pro), 200);
    let usage = admin(&proxy, "GET", "usage?rule=quota&key=ann").json();
    let figures = ["Count", "Limit", "Remaining"].map(|name| usage[name].as_u64().unwrap());
    assert_eq!(figures, [3, 6, 3]);
    assert!((29 * DAY - 5..=29 * DAY).contains(&usage["ResetsIn"].as_u64().unwrap()));
    assert_eq!(proxy.admitted(&pro, 5), 3);
    assert_eq!(
        admin(&proxy, "DELETE", "instances?rule=quota&key=ann").status,
        400
    );
    assert_eq!(
        admin(&proxy, "POST", "bans?rule=quota&key=ann&seconds=5").status,
        400
    );
}

#[test]
fn what_would_refill_a_quota_or_contradict_it_is_refused() {
    for (rule, expected) in [
        (
            acl::with(quota(1, "DAY", json!({})), json!({ "BanSec": 60 })),
            "a ban starts the count from zero",
        ),
        (
            quota(1, "DAY", json!({ "EvaluationWindowSec": 60 })),
            "the Period is this rule's window",
        ),
        (
            quota(1, "DAY", json!({ "WindowType": "FIXED" })),
            "this needs the WindowType",
        ),
        (quota(1, "YEAR", json!({})), "YEAR"),
    ] {
        let log = Proxy::builder(acl::of([rule]))
            .try_start()
            .err()
            .unwrap()
            .log;
        assert!(log.contains(expected), "{log}");
    }
}
