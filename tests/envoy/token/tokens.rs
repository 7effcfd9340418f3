//! Which tokens and solutions a real Envoy accepts.

use std::time::UNIX_EPOCH;

use ratewall_testkit::visitor::{Solution, Visitor};

use super::*;

/// <https://github.com/TecharoHQ/anubis/issues/1600>
#[test]
fn a_token_works_on_a_second_envoy_with_the_same_secret_and_after_a_restart() {
    let mut from_environment = site();
    from_environment["Settings"]["Token"] = json!({ "SecretsEnv": "TOKEN_SECRET" });
    let start = || {
        let builder = Envoy::builder(&from_environment).workers(2);
        builder.env("TOKEN_SECRET", SECRET).start()
    };
    let (first, fixture) = (start(), Fixture::with(site()));
    let (second, browser) = fixture.parts();
    let challenges_at = |envoy: &Envoy| {
        let before = envoy.origin().request_count();
        let tab = browser.visit(&url(envoy, "/shop"));
        tab.wait_until("the page", || envoy.origin().request_count() > before);
        count_requests(&tab, "/challenge")
    };
    assert_eq!((challenges_at(&first), challenges_at(second)), (1, 0));

    // Each step of getting a token may go to another proxy.
    let stranger = Visitor::default();
    let response = second.send(&stranger.submission(&stranger.solve(&first)));
    assert!(
        first
            .send(&stranger.granted(&response).get("/shop"))
            .passed()
    );

    drop(first);
    assert_eq!(challenges_at(&start()), 0);
}

#[test]
fn a_random_secret_serves_all_workers_and_a_browsers_token_cannot_be_altered() {
    let fixture = Fixture::with(acl::with(site(), json!({ "Settings": {} })));
    let (envoy, browser) = fixture.parts();
    assert!(envoy.log().contains("Settings.Token"), "{}", envoy.log());
    browser.visit(&url(envoy, "/shop")).wait_for_text(WELCOME);
    let token = browser.cookies()[0]["value"].as_str().unwrap().to_owned();
    let holder = |host, token: &str| Visitor::default().on(host).holding(token);
    let mut connections: Vec<_> = (0..12).map(|_| envoy.connect()).collect();
    for connection in &mut connections {
        let request = holder("shop.test", &token).get("/shop");
        assert!(connection.send(&request).passed());
    }
    let altered = format!("{}{}", &token[..40], token[40..].to_uppercase());
    for (host, token, path, status) in [
        ("shop.test", &altered[..], "/shop", 403),
        ("shop.test", &token[..100], "/shop", 403),
        ("other.test", &token, "/shop", 403),
        ("shop.test", &token, "/login", 403),
    ] {
        assert_eq!(envoy.status(&holder(host, token).get(path)), status);
    }
}

#[test]
fn a_browser_with_an_expired_token_is_challenged_again_and_keeps_its_id() {
    let long_ago = UNIX_EPOCH.elapsed().unwrap() - seconds(310);
    let earlier = Proxy::builder(site()).time(long_ago).start();
    let expired = Visitor::default().on("shop.test").solved(&earlier).token;
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    let tab = browser.tab();
    let cookie = json!({ "name": "aws-waf-token", "value": expired, "url": url(envoy, "/") });
    tab.call("Network.setCookie", cookie);
    tab.go(&url(envoy, "/shop"));
    tab.wait_for_text(WELCOME);
    assert_eq!(count_requests(&tab, "/challenge"), 1);
    assert_eq!(claims(browser).id, Claims::of(SECRET, &expired.unwrap()).id);
}

/// <https://github.com/Xe/x/security/advisories/GHSA-56w8-8ppj-2p4f>
#[test]
fn too_little_work_and_a_lowered_difficulty_get_no_token() {
    let fixture = Fixture::with(site());
    let (envoy, visitor) = (fixture.parts().0, Visitor::default());
    let good = visitor.solve(envoy);
    let error = |challenge: &str| {
        let easy = Solution::find(challenge, &good.report, 8);
        envoy.send(&visitor.submission(&easy)).json()["error"].take()
    };
    assert_eq!(error(&good.challenge), "too_little_work");
    // The difficulty's low bits are in this character, so one of these would make it 8.
    let alphabet = ('A'..='Z').chain('a'..='z').chain('0'..='9');
    for other in alphabet.chain(['-', '_']) {
        let mut altered = good.challenge.clone();
        altered.replace_range(35..36, &other.to_string());
        assert!(altered == good.challenge || error(&altered) == "invalid");
    }
    assert_eq!(envoy.status(&visitor.submission(&good)), 200);
}
