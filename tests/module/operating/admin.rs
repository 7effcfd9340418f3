//! `/.ratewall/admin/`.

use super::*;

fn administered(rules: impl IntoIterator<Item = Value>) -> Value {
    with_settings(rules, json!({ "Admin": { "Key": ADMIN_KEY } }))
}

fn admin(method: &str, route: &str) -> Request {
    let request = Request::new(method, format!("/.ratewall/admin/{route}"));
    request.header("authorization", format!("Bearer {ADMIN_KEY}"))
}

fn instances(proxy: &Proxy, query: &str) -> Vec<Value> {
    let answer = proxy
        .send(&admin("GET", &format!("instances?{query}")))
        .json();
    answer["Instances"]
        .as_array()
        .unwrap_or_else(|| panic!("{answer}"))
        .clone()
}

fn release(proxy: &Proxy, query: &str) -> u16 {
    proxy
        .send(&admin("DELETE", &format!("instances?{query}")))
        .status
}

fn banning(name: &str, statement: Value) -> Value {
    acl::with(
        acl::rule(name, statement, acl::block()),
        json!({ "BanSec": 600 }),
    )
}

#[test]
fn without_a_key_the_routes_do_not_exist() {
    let plain = Proxy::start(acl::of([acl::ip_limit("rate", 9, 60)]));
    assert!(plain.send(&admin("GET", "rules")).passed());
    let with_tokens = Proxy::start(acl::of([on_path(
        "shop",
        "/shop",
        json!({ "Challenge": {} }),
    )]));
    assert_eq!(with_tokens.send(&admin("GET", "rules")).status, 404);
}

#[test]
fn only_the_whole_key_is_admitted() {
    let proxy = Proxy::start(administered([acl::ip_limit("rate", 1, 60)]));
    proxy.statuses(&get("/"), 2);
    let route = format!("/.ratewall/admin/instances?rule=rate&key={CLIENT}");
    let wrong = [
        String::new(),
        "Bearer".into(),
        "Bearer ".into(),
        ADMIN_KEY.into(),
        format!("Basic {ADMIN_KEY}"),
        format!("Bearer {ADMIN_KEY}x"),
        format!("Bearer {}", &ADMIN_KEY[..ADMIN_KEY.len() - 1]),
    ];
    for (method, header) in ["GET", "DELETE"]
        .iter()
        .flat_map(|it| wrong.iter().map(move |h| (it, h)))
    {
        let request = Request::new(method, &route).header("authorization", header);
        let response = proxy.send(&request.client(address(method.len() as u32)));
        assert_eq!(
            (response.status, response.passed()),
            (401, false),
            "{header}"
        );
        assert!(!response.text().contains(CLIENT));
    }
    assert_eq!(proxy.send(&get("/")).status, 403);
    // The operator may be the one who is limited.
    let request = get(&route).header("authorization", format!("bearer  {ADMIN_KEY}"));
    assert_eq!(proxy.send(&request).status, 200);
    proxy.advance(seconds(1));
    assert_eq!(proxy.metric("ratewall.admin.denied"), 14);
    assert!(!proxy.log().contains(ADMIN_KEY));
}

#[test]
fn an_address_gets_ten_wrong_keys_a_minute_and_then_no_key_is_tried() {
    let proxy = Proxy::builder(administered([])).workers(3).start();
    let right = |client| admin("GET", "rules").client(client);
    assert_eq!(proxy.statuses(&right("2001:db8::1"), 30), [200; 30]);
    let guess = |number| {
        let request = Request::get("/.ratewall/admin/rules").client(format!("2001:db8::{number}"));
        proxy.status(&request.header("authorization", "Bearer guess"))
    };
    assert_eq!(Vec::from_iter((0..10).map(guess)), [401; 10]);
    let refusal = proxy.send(&right("2001:db8::1"));
    assert_eq!(
        (refusal.status, refusal.header("retry-after")),
        (429, Some("60"))
    );
    assert_eq!(guess(11), 429);
    assert_eq!(proxy.status(&right(CLIENT)), 200);
    proxy.advance(seconds(60));
    assert_eq!(proxy.status(&right("2001:db8::1")), 200);
}

#[test]
fn the_key_can_come_from_the_environment_and_a_bad_one_is_refused_without_being_shown() {
    let web_acl = |given| with_settings([acl::ip_limit("rate", 1, 60)], json!({ "Admin": given }));
    let builder = Proxy::builder(web_acl(json!({ "KeyEnv": "ADMIN" })));
    let proxy = builder.env("ADMIN", &format!("{ADMIN_KEY}\n")).start();
    assert_eq!(
        proxy.send(&admin("GET", "rules")).json()["Rules"][0]["Name"],
        "rate"
    );
    for (given, why) in [
        (json!({}), "there is no default key"),
        (json!({ "Key": "hunter2" }), "16 or more"),
        (json!({ "Key": "hunter2", "KeyEnv": "A" }), "not both"),
    ] {
        let refusal = refusal_of(web_acl(given));
        assert!(
            refusal.contains("Settings.Admin") && refusal.contains(why),
            "{refusal}"
        );
        assert!(!refusal.contains("hunter2"), "{refusal}");
    }
}

#[test]
fn managed_keys_have_the_shape_that_aws_gives_them() {
    let by_prefix = acl::rate(1, 60, json!({ "IPv6PrefixLength": 64 }));
    let by_method = acl::rate_by(1, 60, [json!({ "HTTPMethod": {} })]);
    let proxy = Proxy::start(administered([
        acl::rule("rate", by_prefix, acl::block()),
        acl::rule("method", by_method, acl::count()),
    ]));
    for (client, times) in [(CLIENT, 2), ("192.0.2.2", 1), ("2001:db8::1", 3)] {
        proxy.statuses(&Request::get("/").client(client), times);
    }
    let expected = json!({
        "ManagedKeysIPV4": { "IPAddressVersion": "IPV4", "Addresses": ["192.0.2.1/32"] },
        "ManagedKeysIPV6": { "IPAddressVersion": "IPV6", "Addresses": ["2001:db8::/64"] },
    });
    assert_eq!(
        proxy.send(&admin("GET", "managed-keys?rule=rate")).json(),
        expected
    );
    assert_eq!(
        proxy.send(&admin("GET", "managed-keys?rule=method")).status,
        400
    );

    assert_eq!(release(&proxy, "rule=rate&key=192.0.2.1/24"), 404);
    assert_eq!(release(&proxy, "rule=rate&key=192.0.2.1/32"), 200);
    assert_eq!(release(&proxy, "rule=rate&key=2001:db8::99"), 200);
    assert!(instances(&proxy, "rule=rate").is_empty());
}

#[test]
fn a_ban_is_listed_with_its_count_and_time_and_its_release_reaches_every_worker() {
    let web_acl = administered([banning("rate", acl::rate(3, 60, json!({})))]);
    let proxy = Proxy::builder(web_acl)
        .workers(4)
        .time(seconds(1_700_000_000))
        .start();
    proxy.statuses(&get("/"), 200);
    proxy.advance(seconds(100));
    proxy.statuses(&get("/"), 200);
    let listed = instances(&proxy, "rule=rate");
    let expected = json!({
        "Id": listed[0]["Id"], "Key": [CLIENT], "Partial": false, "Count": 4, "Limit": 3,
        "Action": "BLOCK", "Banned": true, "Until": 1_700_000_600, "SecondsLeft": 500,
    });
    assert_eq!(listed, [expected]);
    assert_eq!(release(&proxy, &format!("rule=rate&key={CLIENT}")), 200);
    assert_eq!(release(&proxy, &format!("rule=rate&key={CLIENT}")), 404);
    proxy.advance(millis(200));
    assert_eq!(proxy.statuses(&get("/"), 4), [200, 200, 200, 403]);
    assert_eq!(proxy.metric("ratewall.admin.released"), 1);
    assert!(proxy.log().contains("released the instance"));
}

#[test]
fn an_instance_of_any_key_is_released_by_its_values_or_its_id() {
    let lowered = json!({ "Header": { "Name": "x-user", "TextTransformations": acl::transformations(&["LOWERCASE"]) } });
    let proxy = Proxy::start(administered([banning(
        "pair",
        acl::rate_by(1, 60, [json!({ "IP": {} }), lowered]),
    )]));
    let long = "a".repeat(100);
    let users = [
        b"Bystander",
        &b"Al Ice"[..],
        long.as_bytes(),
        b"<b>\x1b[2J\xff",
    ];
    let from = |user: &[u8]| get("/").header("x-user", user);
    for (times, user) in (2..).zip(users) {
        proxy.statuses(&from(user), times);
    }
    let text = proxy.send(&admin("GET", "instances?rule=pair")).text();
    assert!(
        text.trim()
            .bytes()
            .all(|it| (32..127).contains(&it) && it != b'<'),
        "{text}"
    );
    let listed = instances(&proxy, "rule=pair");
    let hostile = listed
        .iter()
        .find(|it| it["Key"][1] == "<b>\u{1b}[2j\u{fffd}")
        .unwrap();
    assert_eq!(hostile["Partial"], true);

    assert_eq!(release(&proxy, &format!("rule=pair&key={CLIENT}")), 400);
    assert_eq!(
        release(&proxy, &format!("rule=pair&key={CLIENT}&key=Al%20Ice")),
        200
    );
    assert_eq!(
        release(
            &proxy,
            &format!("rule=pair&key={}", hostile["Id"].as_str().unwrap())
        ),
        200
    );
    let in_header =
        admin("DELETE", "instances?rule=pair").header("ratewall-key", format!("{CLIENT}, {long}"));
    assert_eq!(proxy.send(&in_header).status, 200);
    assert_eq!(
        users.map(|it| proxy.send(&from(it)).status),
        [403, 200, 200, 200]
    );
}

#[test]
fn the_constant_instance_and_the_invalid_one_are_released_by_those_words() {
    let forwarding = json!({ "HeaderName": "x-real-ip", "FallbackBehavior": "MATCH" });
    for (members, key) in [
        (
            json!({ "AggregateKeyType": "CONSTANT", "ScopeDownStatement": acl::path_starts_with("/") }),
            "CONSTANT",
        ),
        (
            json!({ "AggregateKeyType": "FORWARDED_IP", "ForwardedIPConfig": forwarding }),
            "INVALID",
        ),
    ] {
        let proxy = Proxy::start(administered([banning("rate", acl::rate(1, 60, members))]));
        let request = get("/").header("x-real-ip", "nonsense");
        assert_eq!(proxy.statuses(&request, 2), [200, 403]);
        assert_eq!(release(&proxy, "rule=rate&key=other"), 404);
        assert_eq!(release(&proxy, &format!("rule=rate&key={key}")), 200);
        assert!(proxy.send(&request).passed());
    }
}

#[test]
fn a_rule_in_a_group_is_found_by_name_and_needs_the_group_only_if_that_is_used_twice() {
    let web_acl = |uses: &[&str]| {
        let rules = uses
            .iter()
            .map(|name| reference(name, "shared", acl::count()));
        with_group(
            administered(rules),
            "shared",
            [acl::ip_limit("per ip", 0, 60)],
        )
    };
    let proxy = Proxy::start(web_acl(&["one"]));
    proxy.send(&get("/"));
    assert_eq!(instances(&proxy, "rule=per%20ip")[0]["Action"], "COUNT");
    proxy.reload(web_acl(&["one", "two"]));
    assert_eq!(
        proxy.send(&admin("GET", "instances?rule=per+ip")).status,
        400
    );
    assert_eq!(instances(&proxy, "rule=per+ip&group=one").len(), 1);
    assert_eq!(instances(&proxy, "rule=per+ip&group=two").len(), 0);
}

#[test]
fn a_bad_call_or_a_failing_host_gets_a_reason_and_never_reaches_the_origin() {
    let proxy = Proxy::start(administered([
        acl::ip_limit("rate", 1, 60),
        on_path("plain", "/x", acl::block()),
    ]));
    let check = |method, route, status| {
        let response = proxy.send(&admin(method, route));
        assert_eq!(
            (response.status, response.passed()),
            (status, false),
            "{method} {route}"
        );
        assert!(response.json()["Message"].is_string());
    };
    check("GET", "instances", 400);
    check("GET", "instances?rule=plain", 404);
    check("GET", "instances?rule=rate&group=none", 404);
    check("GET", "instances?rule=%ff%", 404);
    check("DELETE", "instances?rule=rate", 400);
    check("POST", "instances?rule=rate", 405);
    check("DELETE", "managed-keys?rule=rate", 405);
    check("GET", "../../private", 404);
    proxy.fail("proxy_get_shared_data");
    check("GET", "instances?rule=rate", 503);
    check("DELETE", "instances?rule=rate&key=192.0.2.1", 503);
}

#[test]
fn a_long_listing_is_made_in_steps_between_which_the_worker_serves_others() {
    let rules = administered([acl::ip_limit("rate", 0, 600)]);
    let proxy = Proxy::start(rules);
    for client in 0..1000 {
        proxy.statuses(
            &Request::get("/").client(address(client)),
            1 + client as usize % 3,
        );
    }
    let request = admin("GET", "instances?rule=rate");
    let (waiting, abandoned) = (proxy.open(0, &request), proxy.open(0, &request));
    drop(abandoned);
    assert!(!waiting.is_answered());
    assert_eq!(proxy.status(&Request::get("/").client(address(0))), 403);
    let others: Vec<_> = (0..6).map(|_| proxy.open(0, &request)).collect();
    assert_eq!(proxy.status(&request), 503);
    drop(others);

    let listing = waiting.finish().json();
    let instances = listing["Instances"].as_array().unwrap();
    assert_eq!(
        (listing["Total"].as_u64(), instances.len()),
        (Some(1000), 1000)
    );
    assert!(instances.is_sorted_by_key(|instance| std::cmp::Reverse(instance["Count"].as_u64())));
    proxy.advance(seconds(2));
    let calls = proxy.host_calls_during(|| proxy.advance(seconds(1)));
    // Ticks are ten a second again, on the worker and on the main thread.
    assert_eq!(calls["proxy_get_current_time_nanoseconds"], 20);
}
