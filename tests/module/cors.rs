//! `Settings.Cors`.

use ratewall_testkit::prelude::*;

const APP: &str = "https://app.example.com";

fn rules(origins: Value) -> Value {
    let settings = json!({ "Settings": { "Cors": { "AllowOrigins": origins } } });
    acl::with(acl::of([acl::ip_limit("rate", 2, 60)]), settings)
}

fn from(origin: &str) -> Request {
    Request::get("/").header("origin", origin)
}

fn preflight(origin: &str) -> Request {
    Request::new("OPTIONS", "/")
        .header("origin", origin)
        .header("access-control-request-method", "PUT")
}

#[test]
fn only_the_listed_origins_can_read_a_refusal() {
    let proxy = Proxy::start(rules(json!([APP, "https://*.shop.example"])));
    assert_eq!(
        proxy.send(&from(APP)).header("access-control-allow-origin"),
        None
    );
    proxy.send(&from(APP));
    for (origin, is_allowed) in [
        (APP, true),
        ("https://a.b.shop.example", true),
        ("https://shop.example", false),
        ("https://evilshop.example", false),
        ("http://app.example.com", false),
        ("https://app.example.com.evil.example", false),
        ("null", false),
    ] {
        let refusal = proxy.send(&from(origin));
        let allowed = refusal.header("access-control-allow-origin");
        assert_eq!(allowed, is_allowed.then_some(origin));
        let exposed = refusal.header("access-control-expose-headers");
        assert_eq!(
            exposed.is_some_and(|names| names.contains("retry-after")),
            is_allowed
        );
        assert_eq!(refusal.header("vary"), Some("Origin"));
    }
}

#[test]
fn a_wildcard_does_not_allow_credentials() {
    let proxy = Proxy::start(rules(json!(["*"])));
    proxy.statuses(&from(APP), 2);
    let refusal = proxy.send(&from(APP));
    assert_eq!(refusal.header("access-control-allow-origin"), Some("*"));
    assert_eq!(refusal.header("access-control-allow-credentials"), None);
}

#[test]
fn preflights_use_up_no_count_and_are_no_free_way_to_the_origin() {
    let proxy = Proxy::start(rules(json!([APP])));
    assert_eq!(proxy.admitted(&preflight(APP), 10), 2);
    let answer = proxy.send(&preflight(APP));
    assert_eq!(answer.status, 204);
    assert_eq!(answer.header("access-control-allow-methods"), Some("PUT"));
    assert_eq!(proxy.statuses(&from(APP), 3), [200, 200, 403]);
}

#[test]
fn what_only_resembles_an_allowed_preflight_counts_as_any_request() {
    let without_method = Request::new("OPTIONS", "/").header("origin", APP);
    for request in [
        preflight("https://evil.example"),
        preflight(APP).body("a"),
        without_method,
    ] {
        let proxy = Proxy::start(rules(json!([APP])));
        assert_eq!(proxy.statuses(&request, 3), [200, 200, 403]);
        assert_eq!(proxy.status(&from(APP)), 403);
    }
}

#[test]
fn a_bad_origin_is_refused_with_its_place() {
    for origin in [
        "app.example.com",
        "https://app.example.com/shop",
        "https://a*.example.com",
        "",
    ] {
        let refusal = Proxy::builder(rules(json!([APP, origin])))
            .try_start()
            .err();
        let log = refusal.expect(origin).log;
        assert!(log.contains("Settings.Cors.AllowOrigins[1]"), "{log}");
    }
}
