//! A record's optional parts and the anti-DDoS model, as commit `ad55a1c` wrote them.
//!
//! `optional-parts.json` holds its shared data after the group's warm-up, and after one client was
//! banned once at `/ban`, failed twice at each of `/login` and `/parallel`, spent 7 at `/cost`, and sent
//! four requests to `/plan` under a limit of 3.

use ratewall_testkit::prelude::*;

use super::from_hex;
use crate::counting::origin;

fn get(path: &str) -> Request {
    Request::get(path).client("192.0.2.1")
}

#[test]
fn growing_bans_failures_costs_plans_and_the_baseline_hold() {
    let written: Value = serde_json::from_str(include_str!("optional-parts.json")).unwrap();
    let written_at = millis(written["time_ms"].as_u64().unwrap());
    let proxy = Proxy::builder(&written["rules"]).workers(2).seed(2);
    let proxy = proxy.origin(origin).time(written_at + seconds(30)).start();
    for (key, value) in written["shared_data"].as_object().unwrap() {
        proxy.set_shared_data(key, &from_hex(value));
    }
    proxy.advance(seconds(2));
    assert_eq!(proxy.metric("ratewall.anti_ddos.ready"), 1);
    for path in ["/login", "/parallel"] {
        let wrong_password = get(path).header("x-status", "401");
        assert_eq!(proxy.statuses(&wrong_password, 2), [401, 403], "{path}");
    }
    let costly = get("/cost").header("x-echo", "3");
    assert_eq!(proxy.statuses(&costly, 2), [200, 403]);
    let planned = get("/plan").header("x-limit", "5");
    assert_eq!(proxy.statuses(&planned, 2), [200, 403]);

    assert_eq!(proxy.status(&get("/ban")), 429);
    proxy.advance(seconds(600));
    assert_eq!(proxy.status(&get("/ban")), 200);
    assert_eq!(proxy.send(&get("/ban")).header("retry-after"), Some("1800"));
    assert_eq!(proxy.metric("ratewall.damaged_shards"), 0);
}

#[test]
#[ignore]
fn generate_fixture() {
    let on = |name: &str, limit, window, more: Value, action| {
        let scope = json!({ "ScopeDownStatement": acl::path_starts_with(&format!("/{name}")) });
        acl::rule(
            name,
            acl::rate(limit, window, acl::with(scope, more)),
            action,
        )
    };
    let group = json!({ "VendorName": "AWS", "Name": "AWSManagedRulesAntiDDoSRuleSet" });
    let failures = crate::counting::failures();
    let growing = json!({ "BanSec": 600, "BanEscalation": { "Factor": 3, "MaxSec": 9000, "ForgetSec": 9000 } });
    let rules = acl::of([
        json!({ "Name": "ddos", "Statement": { "ManagedRuleGroupStatement": group }, "OverrideAction": { "None": {} } }),
        acl::with(on("ban", 1, 60, json!({}), acl::block_with(429)), growing),
        on("login", 3, 3600, failures.clone(), acl::block()),
        on(
            "parallel",
            3,
            3600,
            acl::with(failures, json!({ "CountInFlight": true })),
            acl::block(),
        ),
        on(
            "cost",
            10,
            3600,
            json!({ "Cost": { "ResponseHeader": { "Name": "x-result" }, "Default": 1 } }),
            acl::block(),
        ),
        on(
            "plan",
            1,
            3600,
            json!({ "LimitHeader": { "Name": "x-limit", "Max": 100 } }),
            acl::block(),
        ),
    ]);
    let rules = acl::with(
        rules,
        json!({ "Settings": { "AntiDDoS": { "WarmUpSec": 2400 }, "Token": { "Secrets": ["a secret of this test, and no other"] } } }),
    );
    let old = std::fs::read("/work/seed/dist/ratewall.wasm").unwrap();
    let proxy = Proxy::builder(&rules)
        .module(&old)
        .origin(origin)
        .workers(2)
        .time(seconds(1_800_000_000))
        .start();
    for number in 0..250 {
        proxy.send(&Request::get("/").client(address(number)));
        proxy.jump(seconds(10));
    }
    proxy.advance(seconds(1));
    assert_eq!(proxy.metric("ratewall.anti_ddos.ready"), 1);
    assert_eq!(proxy.statuses(&get("/ban"), 2), [200, 429]);
    for path in ["/login", "/parallel"] {
        assert_eq!(
            proxy.statuses(&get(path).header("x-status", "401"), 2),
            [401, 401]
        );
    }
    assert_eq!(proxy.status(&get("/cost").header("x-echo", "7")), 200);
    assert_eq!(
        proxy.statuses(&get("/plan").header("x-limit", "3"), 4),
        [200, 200, 200, 403]
    );
    proxy.advance(seconds(1));
    let data: serde_json::Map<String, Value> = proxy
        .shared_data()
        .into_iter()
        .map(|(k, v)| {
            (
                k,
                v.iter()
                    .map(|b| format!("{b:02x}"))
                    .collect::<String>()
                    .into(),
            )
        })
        .collect();
    let file =
        json!({ "rules": rules, "time_ms": proxy.now().as_millis() as u64, "shared_data": data });
    std::fs::write(
        "tests/module/upgrade/optional-parts.json",
        format!("{file:#}\n"),
    )
    .unwrap();
}
