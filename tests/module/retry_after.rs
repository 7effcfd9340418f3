//! A client that waits for its `Retry-After` is refused by no rate rule.

use ratewall_testkit::prelude::*;

/// One to three rate rules with random limits, windows, tiers and bans.
pub fn random_rules(random: &mut Random) -> Value {
    let count = 1 + random.below(3);
    let rule = |number| {
        let window_type = json!({ "WindowType": random.pick(&["SLIDING", "FIXED"]) });
        let (limit, window) = (1 + random.below(6), *random.pick(&[2, 5, 20]));
        let action = random
            .pick(&[acl::block(), acl::block(), acl::count()])
            .clone();
        let mut rule = acl::rule(
            &format!("rule{number}"),
            acl::rate(limit, window, window_type),
            action,
        );
        if random.below(2) == 0 {
            rule["Tiers"] =
                json!([{ "Limit": limit + 1 + random.below(4), "Action": acl::block() }]);
            if random.below(2) == 0 {
                rule["Tiers"][0]["BanSec"] = json!(1 + random.below(30));
            }
        }
        rule
    };
    acl::of((0..count).map(rule))
}

pub fn retry_after(refusal: &Response) -> u64 {
    refusal.header("retry-after").unwrap().parse().unwrap()
}

#[test]
fn it_is_long_enough_for_every_rule_and_tier() {
    let (proxy, mut retries) = (Proxy::builder(acl::of([])).workers(2).start(), 0);
    for seed in 0..150 {
        let mut random = Random::new(seed);
        proxy.reload(random_rules(&mut random));
        let request = Request::get("/").client(address(seed as u32));
        for _ in 0..60 {
            proxy.skip(millis(random.below(400)));
            let response = proxy.send(&request);
            if !response.passed() && random.below(3) == 0 {
                assert!(retry_after(&response) <= 30, "seed {seed}");
                proxy.jump(seconds(retry_after(&response)));
                assert!(proxy.send(&request).passed(), "seed {seed}");
                retries += 1;
            }
        }
    }
    assert!(retries > 500, "{retries}");
}

#[test]
fn it_covers_a_later_rule_that_the_refused_request_never_reached() {
    let proxy = Proxy::start(acl::of([
        acl::ip_limit("burst", 2, 1),
        acl::ip_limit("hourly", 2, 3600),
    ]));
    assert_eq!(proxy.admitted(&Request::get("/"), 2), 2);
    assert!(retry_after(&proxy.send(&Request::get("/"))) > 3500);
}

#[test]
fn a_browser_that_waits_as_long_as_it_is_told_gets_its_page_and_the_images() {
    let proxy = Proxy::start(acl::of([acl::ip_limit("all", 30, 60)]));
    let (page, image) = (
        Request::get("/").header("accept", "text/html"),
        Request::get("/a.png"),
    );
    for _ in 0..30 {
        assert!(proxy.send(&image).passed());
        proxy.jump(seconds(1));
    }
    assert!(retry_after(&proxy.send(&image)) <= 32);
    proxy.jump(seconds(retry_after(&proxy.send(&page))));
    assert!(proxy.send(&page).passed());
    assert_eq!(proxy.admitted(&image, 29), 29);
}

#[test]
fn under_a_high_limit_a_browser_waits_for_room_for_one_page_and_not_for_the_whole_window() {
    let proxy = Proxy::start(acl::of([acl::ip_limit("all", 1000, 600)]));
    for _ in 0..10 {
        assert_eq!(proxy.admitted(&Request::get("/"), 100), 100);
        proxy.jump(seconds(50));
    }
    let wait = retry_after(&proxy.send(&Request::get("/").header("accept", "text/html")));
    assert!((190..=200).contains(&wait), "{wait}");
}

#[test]
fn no_wait_is_promised_for_a_request_that_no_wait_would_let_through() {
    let cost = json!({ "Cost": { "Header": { "Name": "x-cost" } } });
    let banning = acl::with(acl::ip_limit("trap", 0, 60), json!({ "BanSec": 60 }));
    for rules in [
        vec![acl::ip_limit("closed", 0, 60)],
        vec![banning],
        vec![
            acl::ip_limit("first", 1, 60),
            acl::ip_limit("closed", 0, 60),
        ],
        vec![acl::rule("dear", acl::rate(10, 60, cost), acl::block())],
    ] {
        let proxy = Proxy::start(acl::of(rules));
        let request = Request::get("/").header("x-cost", "11");
        for _ in 0..2 {
            let refusal = proxy.send(&request);
            assert_eq!((refusal.status, refusal.header("retry-after")), (403, None));
            assert!(refusal.text().starts_with("Request blocked."));
        }
    }
}
