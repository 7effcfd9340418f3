//! `LimitOverrides`, `LimitHeader`, `PathSegment` and `KeepCountsOnLimitChange`.

use ratewall_testkit::log_records;

use super::*;

fn limit_header() -> Value {
    json!({ "LimitHeader": { "Name": "x-limit", "Max": 8 } })
}

#[test]
fn the_first_override_wins_then_the_header_and_then_the_rules_own_limit() {
    let overrides = json!({ "LimitOverrides": [
        { "Statement": acl::header_is("x-plan", "gold"), "Limit": 6 },
        { "Statement": acl::path_starts_with("/cheap"), "Limit": 1 },
    ] });
    let proxy = start(rule(3, 60, acl::with(overrides, limit_header()), json!({})));
    let cases = [
        ("/cheap", "gold", "", 6),
        ("/cheap", "", "5", 1),
        ("/", "", "5", 5),
        ("/", "", "0", 0),
        ("/", "", "99999999999999999999999", 8),
        ("/", "", "-1", 3),
        ("/", "", "", 3),
    ];
    for (number, (path, plan, header, limit)) in (0..).zip(cases) {
        let request = Request::get(path)
            .client(address(number))
            .header("x-plan", plan)
            .header("x-limit", header);
        assert_eq!(
            proxy.admitted(&request, 12),
            limit,
            "{path} {plan} {header}"
        );
        let refusal = proxy.send(&request);
        assert_eq!(
            refusal.header("ratelimit-policy"),
            Some(&*format!("\"rate\";q={limit};w=60"))
        );
        assert_eq!(
            log_records(&proxy.log()).pop().unwrap()["rateBasedRuleList"][0]["maxRateAllowed"],
            limit
        );
        assert!(
            listed(&proxy)
                .as_array()
                .unwrap()
                .contains(&json!([address(number), 13, limit]))
        );
        proxy.jump(seconds(1));
    }
}

#[test]
fn a_clients_own_header_beside_the_filters_does_not_raise_its_limit() {
    let proxy = start(rule(3, 60, limit_header(), json!({})));
    assert_eq!(
        proxy.admitted(&client().header("x-limit", "8").header("x-limit", "2"), 9),
        2
    );
}

#[test]
fn tiers_keep_their_ratio_to_a_changed_limit_and_a_ban_holds_under_any_limit() {
    let tiers = json!({ "Tiers": [{ "Limit": 3, "BanSec": 600, "Action": acl::block_with(503) }] });
    let proxy = start(rule(2, 60, limit_header(), tiers));
    assert_eq!(
        proxy.statuses(&client().header("x-limit", "4"), 7),
        [200, 200, 200, 200, 429, 429, 503]
    );
    assert_eq!(
        ["8", "2"].map(|limit| proxy.status(&client().header("x-limit", limit))),
        [503; 2]
    );
    assert_eq!(
        proxy.statuses(&Request::get("/").header("x-limit", "0"), 2),
        [429, 503]
    );
}

#[test]
fn a_path_segment_is_one_instance_however_the_path_is_spelt() {
    let by_tenant = acl::rate_by(1, 60, [json!({ "PathSegment": { "Index": 2 } })]);
    let proxy = start(acl::rule("rate", by_tenant, acl::block_with(429)));
    let status = |path: &str| proxy.status(&Request::get(path));
    assert_eq!(
        [
            "/t/acme/a",
            "/t/other",
            "/t/acme%2Fx",
            "/t",
            "/t",
            "/t/",
            "/t/"
        ]
        .map(status),
        [200; 7]
    );
    for path in [
        "/t/acme",
        "/u/acme?x=/y",
        "/t/%61cme/",
        "//t//acme",
        "/t/acme;x=1/a",
        "/t/./acme",
        "/t/new/../acme",
        "/t/acme/../..",
        "/t/x/%2e%2e/acme",
    ] {
        assert_eq!(status(path), 429, "{path}");
    }
}

/// <https://github.com/alibaba/higress/issues/2812>
#[test]
fn an_edit_of_the_limit_keeps_counts_and_bans_only_with_the_setting() {
    let rules = |limit, window, keeps: bool| {
        let mut rules = web_acl([rule(limit, window, json!({}), json!({ "BanSec": 600 }))]);
        rules["Settings"]["KeepCountsOnLimitChange"] = keeps.into();
        rules
    };
    let banned = Request::get("/").client("192.0.2.9");
    for keeps in [false, true] {
        let proxy = Proxy::start(rules(3, 60, keeps));
        assert_eq!(
            [proxy.admitted(&client(), 2), proxy.admitted(&banned, 4)],
            [2, 3]
        );
        proxy.reload(rules(10, 60, keeps));
        assert_eq!(
            [proxy.admitted(&client(), 20), proxy.admitted(&banned, 1)],
            if keeps { [8, 0] } else { [10, 1] }
        );
        proxy.reload(rules(10, 61, keeps));
        assert_eq!(proxy.admitted(&client(), 20), 10);
    }

    // Turning the setting on is no edit of the rule.
    let proxy = Proxy::start(rules(3, 60, false));
    let released = Request::get("/").client("192.0.2.8");
    assert_eq!(
        [
            proxy.admitted(&client(), 2),
            proxy.admitted(&banned, 4),
            proxy.admitted(&released, 4)
        ],
        [2, 3, 3]
    );
    proxy.reload(rules(3, 60, true));
    assert_eq!(listed(&proxy).as_array().unwrap().len(), 2);
    assert_eq!(
        admin(&proxy, "DELETE", "instances?rule=rate&key=192.0.2.8").status,
        200
    );
    assert_eq!(
        [&client(), &banned, &released].map(|request| proxy.admitted(request, 5)),
        [1, 0, 3]
    );
}
