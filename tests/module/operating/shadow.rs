//! `Settings.Shadow`.

use super::*;

fn web_acl(is_shadow: bool) -> Value {
    let tier = json!({ "Tiers": [{ "Limit": 12, "BanSec": 20, "Action": acl::block_with(429) }] });
    let by_user = acl::rate_by(3, 60, [acl::named_key("Argument", "user")]);
    let rules = [
        on_path("mark", "/", acl::count_inserting("seen", "yes")),
        on_path("private", "/private", acl::block()),
        on_path("shop", "/shop", json!({ "Challenge": {} })),
        acl::with(
            acl::rule(
                "rate",
                acl::rate(6, 10, json!({})),
                json!({ "Captcha": {} }),
            ),
            tier,
        ),
        acl::rule("user", by_user, acl::block()),
        on_path("open", "/open", acl::allow()),
    ];
    let settings =
        json!({ "Shadow": is_shadow, "Logging": { "MaxPerSecond": 1000 }, "RateLimitHeaders": {} });
    acl::with(
        with_settings(rules, settings),
        json!({ "DefaultAction": acl::block() }),
    )
}

#[test]
fn it_refuses_nothing_and_records_what_a_live_web_acl_does() {
    let [live, shadow] =
        [false, true].map(|it| Proxy::builder(web_acl(it)).hold_headers(true).start());
    assert!(shadow.log().contains("refuses no request"));
    let mut random = Random::new(1);
    for _ in 0..400 {
        let path = *random.pick(&["/", "/open", "/open", "/open", "/private", "/shop"]);
        let request = match random.below(4) {
            0 => Request::post(path)
                .header("content-type", "application/json")
                .body(r#"{"user": "a"}"#),
            _ => Request::get(path),
        };
        let request = request.client(address(random.below(2) as u32));
        live.send(&request);
        let response = shadow.send(&request);
        assert!(response.passed());
        assert_eq!(response.origin_header("x-amzn-waf-seen"), Some("yes"));
        assert_eq!(response.header("ratelimit"), None);
        let pause = millis(random.below(500));
        live.advance(pause);
        shadow.advance(pause);
    }
    let verdicts = |proxy: &Proxy| -> Vec<_> {
        let fields = ["action", "terminatingRuleId", "nonTerminatingMatchingRules"];
        log_records(&proxy.log())
            .iter()
            .map(|it| fields.map(|name| it[name].clone()))
            .collect()
    };
    assert_eq!(verdicts(&live).len(), 400);
    assert_eq!(verdicts(&shadow), verdicts(&live));
    assert!(
        log_records(&shadow.log())
            .iter()
            .all(|it| it["shadow"] == true)
    );

    live.advance(seconds(1));
    shadow.advance(seconds(1));
    for name in [
        "rule.rate.blocked",
        "rule.rate.captcha",
        "rule.user.blocked",
        "requests.challenged",
    ] {
        let count = live.metric(&format!("ratewall.{name}"));
        assert!(count > 0, "{name}");
        assert_eq!(shadow.metric(&format!("ratewall.shadow.{name}")), count);
        assert!(!shadow.metrics().contains_key(&format!("ratewall.{name}")));
    }
}

#[test]
fn no_live_filter_reads_its_counts_or_bans() {
    let web_acl = |is_shadow, limit| {
        let tiers = json!({ "Tiers": [{ "Limit": limit, "BanSec": 600, "Action": acl::block() }] });
        let rule = acl::with(acl::ip_limit("rate", 4, 60), tiers);
        with_settings([rule], json!({ "Shadow": is_shadow, "MaxInstances": 100 }))
    };
    let live = Proxy::start(web_acl(false, 50));
    let shadow = live.add_plugin(web_acl(true, 2));
    assert_eq!(shadow.statuses(&get("/"), 9), [200; 9]);
    assert_eq!(live.statuses(&get("/"), 5), [200, 200, 200, 200, 403]);

    // Nor do its clients take up the live filter's table.
    for number in 0..300 {
        shadow.statuses(&Request::get("/").client(address(number)), 9);
    }
    assert_eq!(live.status(&get("/")), 403);
    shadow.reload(web_acl(false, 50));
    assert_eq!(shadow.status(&Request::get("/").client(address(299))), 200);
}

#[test]
fn requests_that_there_is_no_room_to_hold_for_their_bodies_go_on() {
    let by_user = acl::rate_by(0, 60, [acl::named_key("Argument", "user")]);
    let web_acl = with_settings(
        [acl::rule("user", by_user, acl::block())],
        json!({ "Shadow": true }),
    );
    let proxy = Proxy::builder(web_acl).hold_headers(true).start();
    // From this the worker learns that it can hold headers.
    proxy.send(&Request::post("/").body("user=bob"));
    let request = Request::post("/").header("padding", ".".repeat(56 << 10));
    let streams: Vec<_> = (0..1200).map(|_| proxy.open(0, &request)).collect();
    proxy.advance(millis(200));
    assert!(streams[0].forwarded().is_some() && streams[1199].forwarded().is_none());
    for stream in streams {
        stream.last_chunk("user=alice");
        assert!(stream.finish().passed());
    }
}
