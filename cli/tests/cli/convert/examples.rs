//! The examples in Curiefense's and WAF Classic's manuals, converted and run in Envoy with several workers.

use ratewall_testkit::prelude::*;

use super::Folder;
use super::classic::{addresses, bad_bot, byte_set, predicate, rate_rule, web_acl};
use super::classic_update::{request, token, update};
use super::curiefense::{action, limit, policy, refuse};

fn envoy(acl: &Value) -> Envoy {
    Envoy::builder(acl).workers(4).start()
}

fn on_login(limit: Value) -> Value {
    let folder = Folder::new()
        .with("limits.json", json!([limit]))
        .with("settings.yaml", "Settings: {Geo: {AsnHeader: x-asn}}");
    folder
        .with(
            "securitypolicy.json",
            json!([policy(
                "__default__",
                &[("^/login", &["login"]), ("/", &[])]
            )]),
        )
        .convert(&[])
        .json()
}

fn login(user: &str) -> Request {
    Request::post("/login")
        .header("content-type", "application/x-www-form-urlencoded")
        .body(format!("username={user}&password=guess"))
}

#[test]
fn of_sixty_logins_four_pass_eleven_are_redirected_and_the_sixteenth_starts_an_hours_ban() {
    let redirect = action(
        "redirect",
        json!({ "status": "302", "location": "/warning" }),
    );
    let acl = on_login(limit(
        "login",
        &[
            (4, redirect),
            (
                15,
                action("ban", json!({ "duration": "3600", "action": refuse() })),
            ),
        ],
        json!({}),
    ));
    let expected = [vec![200; 4], vec![302; 11], vec![503; 45]].concat();

    let envoy = envoy(&acl);
    assert_eq!(envoy.statuses(&login("alice"), 60), expected);
    let wait: u64 = envoy
        .send(&login("bob"))
        .header("retry-after")
        .unwrap()
        .parse()
        .unwrap();
    assert!((3500..=3600).contains(&wait), "{wait}");
    assert_eq!(
        [
            envoy.status(&Request::get("/")),
            envoy.status(&login("alice").client("192.0.2.9"))
        ],
        [200, 200]
    );

    let proxy = Proxy::builder(&acl).workers(4).start();
    let each_second = |_| {
        proxy.advance(seconds(1));
        proxy.status(&login("alice"))
    };
    assert_eq!((0..60).map(each_second).collect::<Vec<_>>(), expected);
    proxy.jump(seconds(3600 - 45));
    assert_eq!(proxy.status(&login("alice")), 503);
    proxy.jump(seconds(1));
    assert_eq!(
        proxy.statuses(&login("alice"), 5),
        [200, 200, 200, 200, 302]
    );
}

#[test]
fn a_third_network_for_one_username_within_an_hour_is_acted_on() {
    let members = json!({ "timeframe": "3600", "key": [{ "args": "username" }], "pairwith": { "attrs": "company" } });
    let envoy = envoy(&on_login(limit("login", &[(2, refuse())], members)));
    let from = |user, asn| envoy.status(&login(user).header("x-asn", asn));
    assert_eq!(
        ["64500", "64501", "64500", "64501", "64502"].map(|asn| from("alice", asn)),
        [200, 200, 200, 200, 503]
    );
    assert_eq!(from("bob", "64502"), 200);
}

#[test]
fn address_and_username_together_count_apart() {
    let members =
        json!({ "timeframe": "3600", "key": [{ "attrs": "ip" }, { "args": "username" }] });
    let envoy = envoy(&on_login(limit("login", &[(2, refuse())], members)));
    for (client, user) in [
        ("192.0.2.1", "alice"),
        ("192.0.2.1", "bob"),
        ("192.0.2.2", "alice"),
        ("192.0.2.1", "1alice"),
        ("192.0.2.11", "alice"),
    ] {
        assert_eq!(
            envoy.statuses(&login(user).client(client), 3),
            [200, 200, 503],
            "{user} at {client}"
        );
    }
}

/// A rule without predicates, to which `classic update` adds these, with a limit of 1,000.
fn classic(sets: &[Value], predicates: &[Value]) -> Value {
    let folder = Folder::new().with(
        "waf.json",
        json!([&[web_acl("rate", "RATE_BASED"), rate_rule(2000, &[])], sets].concat()),
    );
    let updates: Vec<_> = predicates
        .iter()
        .map(|predicate| ("INSERT", predicate.clone()))
        .collect();
    update(&folder, &request(&token(&folder), 1000, &updates)).json();
    folder.convert(&[]).json()
}

/// How many of 1,100 requests pass, over several connections and so several workers.
fn admitted(envoy: &Envoy, request: &Request) -> usize {
    let mut connections = [(); 4].map(|()| envoy.connect());
    (0..1100)
        .filter(|turn| connections[turn % 4].send(request).passed())
        .count()
}

#[test]
fn badbot_at_one_address_is_blocked_over_a_thousand_and_released_when_its_rate_drops() {
    let mut acl = classic(
        &[addresses(), bad_bot()],
        &[
            predicate("IPMatch", "addresses", false),
            predicate("ByteMatch", "bot", false),
        ],
    );
    let from = |client, agent| Request::get("/").client(client).header("user-agent", agent);
    let bot = from("192.0.2.44", "BadBot/1.0");
    let envoy = envoy(&acl);
    assert!((1000..=1010).contains(&admitted(&envoy, &bot)));
    assert_eq!(envoy.status(&from("192.0.2.44", "Firefox")), 200);
    assert_eq!(admitted(&envoy, &from("192.0.2.45", "BadBot/1.0")), 1100);

    let proxy = Proxy::builder(&acl).workers(4).start();
    assert!((1000..=1010).contains(&proxy.admitted(&bot, 1100)));
    proxy.advance(seconds(290));
    assert_eq!(proxy.status(&bot), 403);
    proxy.advance(seconds(10));
    assert_eq!(proxy.status(&bot), 200);

    // Envoy's clock is real, so there the release is shown at the same rate over a shorter window.
    let statement = &mut acl["Rules"][0]["Statement"]["RateBasedStatement"];
    (statement["Limit"], statement["EvaluationWindowSec"]) = (3.into(), 1.into());
    envoy.reload(&acl);
    wait_until("the bot is blocked", || envoy.admitted(&bot, 4) < 4);
    std::thread::sleep(seconds(1));
    assert_eq!(envoy.status(&bot), 200);
}

#[test]
fn the_login_page_alone_is_limited() {
    let page = byte_set("page", json!({ "Type": "URI" }), "STARTS_WITH", "login");
    let envoy = envoy(&classic(&[page], &[predicate("ByteMatch", "page", false)]));
    assert!((1000..=1010).contains(&admitted(&envoy, &Request::get("/login"))));
    assert_eq!(admitted(&envoy, &Request::get("/shop")), 1100);
}
