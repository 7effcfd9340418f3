//! `BanEscalation`, and an operator's bans.

use super::*;

fn escalating() -> Value {
    json!({ "BanSec": 100, "BanEscalation": { "Factor": 2.5, "MaxSec": 1000, "ForgetSec": 500 } })
}

/// Gets the client banned, and returns for how long.
fn offend(proxy: &Proxy) -> u64 {
    assert_eq!(proxy.admitted(&client(), 2), 2);
    retry_after(&proxy.send(&client()))
}

#[test]
fn bans_grow_to_the_maximum_until_they_are_forgotten_or_released() {
    let proxy = start(rule(2, 10, json!({}), escalating()));
    for (length, pause) in [
        (100, 0),
        (250, 499),
        (625, 0),
        (1000, 0),
        (1000, 500),
        (100, 0),
    ] {
        assert_eq!(offend(&proxy), length);
        proxy.jump(seconds(length - 1));
        assert_eq!(proxy.status(&client()), 429);
        proxy.jump(seconds(1 + pause));
    }
    assert_eq!(offend(&proxy), 250);
    admin(&proxy, "DELETE", "instances?rule=rate&key=192.0.2.1");
    assert_eq!(offend(&proxy), 100);
}

#[test]
fn past_bans_stay_within_max_instances_and_outlast_a_flood_of_new_clients() {
    let mut rules = web_acl([rule(2, 10, json!({}), escalating())]);
    rules["Settings"]["MaxInstances"] = 1000.into();
    let proxy = Proxy::start(rules);
    proxy.jump(seconds(offend(&proxy)));
    (0..5000).for_each(|number| drop(proxy.send(&Request::get("/").client(address(number)))));
    assert_eq!(offend(&proxy), 250);
    (0..3000)
        .for_each(|number| drop(proxy.statuses(&Request::get("/").client(address(number)), 3)));
    proxy.jump(seconds(101));
    proxy.advance(seconds(1));
    assert!((500..=1100).contains(&proxy.metric("ratewall.instances")));
}

#[test]
fn an_operator_bans_a_client_that_has_sent_nothing_with_the_tier_that_blocks() {
    let tiers = json!({ "Tiers": [{ "Limit": 500, "Action": acl::count() }] });
    let proxy = start(rule(100, 60, json!({}), tiers));
    let ban = |seconds: u64| {
        admin(
            &proxy,
            "POST",
            &format!("bans?rule=rate&seconds={seconds}&key=192.0.2.1"),
        )
        .json()
    };
    assert_eq!(
        (&ban(600)["Action"], &ban(5)["SecondsLeft"]),
        (&json!("BLOCK"), &json!(600))
    );
    assert_eq!(listed(&proxy), json!([["192.0.2.1", 0, 100]]));
    assert_eq!(retry_after(&proxy.send(&client())), 600);
    assert!(proxy.log().contains(r#""bannedByOperator":true"#));
    proxy.jump(seconds(600));
    assert_eq!(proxy.admitted(&client(), 101), 100);
    assert_eq!(proxy.metric("ratewall.admin.banned"), 2);
}

#[test]
fn an_operators_key_gets_the_rules_transformations_and_a_bad_call_bans_nobody() {
    let key = json!({ "Header": { "Name": "x-user", "TextTransformations": acl::transformations(&["LOWERCASE"]) } });
    let proxy = start(acl::rule(
        "rate",
        acl::rate_by(9, 60, [key, json!({ "IP": {} })]),
        acl::block(),
    ));
    for query in [
        "seconds=0&key=a&key=192.0.2.1",
        "seconds=99999999&key=a&key=192.0.2.1",
        "key=a&key=192.0.2.1",
        "seconds=9&key=a",
        "seconds=9&key=a&key=b",
        "seconds=9&key=0123456789abcdef",
    ] {
        assert_eq!(
            admin(&proxy, "POST", &format!("bans?rule=rate&{query}")).status,
            400,
            "{query}"
        );
    }
    let route = "bans?rule=rate&seconds=9&key=Ann&key=192.0.2.1";
    assert_eq!(
        proxy.status(&Request::post(format!("/.ratewall/admin/{route}"))),
        401
    );
    assert_eq!(
        (admin(&proxy, "GET", route).status, listed(&proxy)),
        (405, json!([]))
    );
    assert_eq!(admin(&proxy, "POST", route).status, 200);
    assert_eq!(
        ["aNN", "bob"].map(|user| proxy.status(&client().header("x-user", user))),
        [403, 200]
    );
}
