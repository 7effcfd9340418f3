use ratewall_testkit::prelude::*;

use super::{ban, banned, banning_everywhere, from};
use crate::counting::{ADMIN_KEY, admin, rule, web_acl};

fn with_settings(rules: impl IntoIterator<Item = Value>, settings: Value) -> Value {
    let settings = acl::with(json!({ "Admin": { "Key": ADMIN_KEY } }), settings);
    acl::with(acl::of(rules), json!({ "Settings": settings }))
}

#[test]
fn a_range_is_refused_on_every_worker_through_any_edit_until_its_end() {
    let proxy = Proxy::builder(web_acl([acl::ip_limit("rate", 100, 60)]))
        .workers(3)
        .start();
    assert_eq!(proxy.admitted(&from("198.51.100.7"), 3), 3);
    assert_eq!(
        ban(
            &proxy,
            &["198.51.100.9/24", "2001:db8:1::/48", "::ffff:203.0.113.5"],
            60
        )["Banned"],
        3
    );
    ban(&proxy, &["198.51.100.0/24"], 5);
    proxy.advance(millis(100));
    let clients = [
        "198.51.100.7",
        "2001:db8:1:2::3",
        "203.0.113.5",
        "198.51.101.0",
        "2001:db8:2::",
    ];
    let statuses = || clients.map(|client| proxy.statuses(&from(client), 3));
    assert_eq!(
        statuses(),
        [[403; 3], [403; 3], [403; 3], [200; 3], [200; 3]]
    );
    assert_eq!(
        banned(&proxy),
        ["198.51.100.0/24", "2001:db8:1::/48", "203.0.113.5"]
    );

    let allows_all = acl::rule("all", acl::path_starts_with("/"), acl::allow());
    proxy.reload(acl::with(
        acl::of([allows_all]),
        json!({ "Settings": { "MaxInstances": 5 } }),
    ));
    proxy.advance(seconds(58));
    assert_eq!(statuses().map(|it| it[0]), [403, 403, 403, 200, 200]);
    proxy.advance(seconds(2));
    assert_eq!(statuses(), [[200; 3]; 5]);
    assert_eq!(proxy.metric("ratewall.address_bans.blocked"), 18);

    proxy.advance(seconds(30));
    let calls = proxy.host_calls_during(|| drop(proxy.send(&from("198.51.100.7"))));
    assert_eq!(calls.get("proxy_get_shared_data"), None);
}

#[test]
fn only_the_rules_that_are_named_come_before_a_ban() {
    let allow = |name: &str| {
        acl::rule(
            name,
            acl::path_starts_with(&format!("/{name}")),
            acl::allow(),
        )
    };
    let proxy = Proxy::start(with_settings(
        [allow("a"), allow("b")],
        json!({ "AddressBans": { "ExceptRules": ["b"] } }),
    ));
    ban(&proxy, &["198.51.100.7"], 60);
    assert_eq!(
        ["/a", "/b", "/"].map(|path| proxy.status(&Request::get(path).client("198.51.100.7"))),
        [403, 200, 403]
    );
}

#[test]
fn a_ban_of_a_trusted_proxy_or_a_huge_range_needs_force_and_a_refusal_changes_nothing() {
    let trust =
        json!({ "ClientIP": { "HeaderName": "x-client", "TrustedRanges": ["10.1.0.0/16"] } });
    let proxy = Proxy::start(with_settings([], trust));
    for range in [
        "10.0.0.0/8",
        "10.1.2.3",
        "0.0.0.0/0",
        "128.0.0.0/1",
        "2000::/3",
        "::ffff:0:0/96",
    ] {
        let answer = ban(&proxy, &["198.51.100.7", range], 60);
        assert_eq!(answer["Refused"].as_array().unwrap().len(), 1, "{range}");
    }
    assert_eq!(banned(&proxy), [""; 0]);
    assert_eq!(ban(&proxy, &["10.1.2.3&force"], 60)["Banned"], 1);
}

#[test]
fn a_rules_ban_covers_every_request_at_once_and_either_release_ends_both() {
    for release in [
        "address-bans?key=2001:db8::/64",
        "instances?rule=rate&key=2001:db8::1",
    ] {
        let proxy = Proxy::builder(web_acl([banning_everywhere()]))
            .workers(3)
            .start();
        let login = Request::get("/login").client("2001:db8::1");
        assert_eq!(proxy.admitted(&from("2001:db8::2"), 3), 3);
        assert_eq!(proxy.statuses(&login, 3), [200, 200, 429]);
        assert_eq!(proxy.statuses(&from("2001:db8::2"), 3), [403; 3]);
        assert_eq!(admin(&proxy, "DELETE", release).status, 200);
        assert_eq!(proxy.admitted(&from("2001:db8::2"), 3), 3);
        proxy.advance(millis(100));
        assert_eq!(proxy.statuses(&login, 4), [200, 200, 429, 403]);
    }
}

#[test]
fn a_rule_in_shadow_bans_no_address() {
    let proxy = Proxy::start(with_settings(
        [banning_everywhere()],
        json!({ "Shadow": true }),
    ));
    assert_eq!(proxy.admitted(&Request::get("/login"), 5), 5);
    assert_eq!(banned(&proxy), [""; 0]);
}

#[test]
fn past_the_bound_a_new_ban_is_refused_and_none_is_lost() {
    let proxy = Proxy::start(web_acl([]));
    for first in (0..120_000).step_by(100) {
        let addresses = Vec::from_iter((first..first + 100).map(address));
        assert_eq!(
            ban(
                &proxy,
                &Vec::from_iter(addresses.iter().map(String::as_str)),
                600
            )["Banned"],
            100
        );
    }
    let (last, old) = (address(120_000), address(0));
    let answer = ban(&proxy, &[&last, &old], 900);
    assert_eq!(
        (&answer["Banned"], &answer["Refused"][0]["Range"]),
        (&json!(1), &json!(last))
    );
    assert!(
        (0..120_000)
            .step_by(997)
            .all(|number| proxy.status(&from(&address(number))) == 403)
    );
    admin(&proxy, "DELETE", &format!("address-bans?key={old}"));
    assert_eq!(ban(&proxy, &[&last], 900)["Banned"], 1);
}

#[test]
fn a_ban_by_hand_on_one_rule_outlives_a_full_table() {
    let proxy = Proxy::start(with_settings(
        [rule(1, 600, json!({}), json!({}))],
        json!({ "MaxInstances": 64 }),
    ));
    assert_eq!(
        admin(
            &proxy,
            "POST",
            "bans?rule=rate&key=198.51.100.7&seconds=600"
        )
        .status,
        200
    );
    for client in 0..300 {
        assert_eq!(proxy.admitted(&from(&address(client)), 8), 1);
    }
    assert_eq!(proxy.status(&from("198.51.100.7")), 429);
}
