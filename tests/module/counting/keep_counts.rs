//! `KeepCounts`.

use ratewall_testkit::prelude::*;

use super::{client, rule, start, web_acl};

fn keeping(limit: u64, window: u64, members: Value, ban: u64) -> Value {
    rule(
        limit,
        window,
        acl::with(json!({ "KeepCounts": true }), members),
        json!({ "BanSec": ban }),
    )
}

#[test]
fn turning_it_on_and_editing_limit_scope_and_ban_frees_nobody() {
    let (proxy, other) = (
        start(rule(2, 600, json!({}), json!({ "BanSec": 900 }))),
        client().client("192.0.2.2"),
    );
    assert_eq!(
        (proxy.admitted(&client(), 3), proxy.admitted(&other, 1)),
        (2, 1)
    );
    proxy.reload(web_acl([keeping(2, 600, json!({}), 900)]));
    assert_eq!([proxy.status(&client()), proxy.status(&other)], [429, 200]);
    let scope = json!({ "ScopeDownStatement": acl::path_starts_with("/"), "CountRefused": false });
    proxy.reload(web_acl([keeping(5, 600, scope, 60)]));
    assert_eq!(
        (proxy.status(&client()), proxy.admitted(&other, 9)),
        (429, 3)
    );
}

#[test]
fn another_window_or_key_starts_from_zero() {
    let by_host =
        json!({ "AggregateKeyType": "CUSTOM_KEYS", "CustomKeys": [{ "IP": {} }, { "Host": {} }] });
    for edited in [
        keeping(2, 601, json!({}), 900),
        keeping(2, 600, by_host, 900),
    ] {
        let proxy = start(keeping(2, 600, json!({}), 900));
        assert_eq!(proxy.admitted(&client(), 3), 2);
        proxy.reload(web_acl([edited]));
        assert_eq!(proxy.admitted(&client(), 3), 2);
    }
}

#[test]
fn a_new_client_costs_no_more_calls_with_it() {
    let calls = |rule| {
        let proxy = Proxy::start(acl::of([rule]));
        proxy.send(&client());
        proxy.host_calls_during(|| drop(proxy.send(&client().client("192.0.2.2"))))
    };
    assert_eq!(
        calls(keeping(2, 600, json!({}), 900)),
        calls(rule(2, 600, json!({}), json!({ "BanSec": 900 })))
    );
}

#[test]
fn a_banned_client_that_stays_away_through_two_edits_is_still_banned() {
    let proxy = start(rule(2, 600, json!({}), json!({ "BanSec": 900 })));
    assert_eq!(proxy.admitted(&client(), 3), 2);
    proxy.reload(web_acl([keeping(2, 600, json!({}), 900)]));
    proxy.advance(seconds(30));
    proxy.reload(web_acl([keeping(5, 600, json!({}), 900)]));
    assert_eq!(proxy.status(&client()), 429);
}
