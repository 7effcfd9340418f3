//! `Settings.BlockPage` and `Settings.BasePath`.

use ratewall_testkit::prelude::*;

const BLOCKED: &str = "Request blocked. This site's security rules did not allow your request.\n";

fn rules(action: Value, settings: Value) -> Value {
    let rule = acl::rule("private", acl::path_starts_with("/private"), action);
    let bodies = json!({ "own": { "ContentType": "TEXT_PLAIN", "Content": "No." } });
    acl::with(
        acl::of([rule]),
        json!({ "Settings": settings, "CustomResponseBodies": bodies }),
    )
}

fn from_browser() -> Request {
    Request::get("/private").header("accept", "text/html,*/*;q=0.8")
}

#[test]
fn only_a_browser_gets_the_block_page_and_all_text_in_it_is_escaped() {
    let page = json!({ "BlockPage": { "SiteName": "<b>Shop", "Contact": "<i>us" } });
    let proxy = Proxy::start(rules(acl::block(), page));
    let response = proxy.send(&from_browser().header("x-request-id", "<script>1"));
    let html = response.text();
    assert_eq!(response.status, 403);
    assert!(
        ["b&#62;Shop", "i&#62;us", "script&#62;1"]
            .iter()
            .all(|text| html.contains(text)),
        "{html}"
    );
    assert!(
        ["<b>", "<i>", "<script"]
            .iter()
            .all(|tag| !html.contains(tag)),
        "{html}"
    );

    let grpc = from_browser().header("content-type", "application/grpc");
    assert_eq!(proxy.send(&grpc).text(), "");
    for other in [
        Request::get("/private"),
        Request::get("/private").header("accept", "*/*"),
    ] {
        assert_eq!(proxy.send(&other).text(), BLOCKED);
    }
}

#[test]
fn with_no_setting_a_limited_browser_gets_a_page_and_other_clients_a_line() {
    let proxy = Proxy::start(acl::of([acl::ip_limit("all", 1, 60)]));
    assert!(proxy.send(&from_browser()).passed());
    let page = proxy.send(&from_browser()).text();
    assert!(page.contains("<h1>Too many requests</h1>"), "{page}");
    let line = proxy.send(&Request::get("/"));
    assert_eq!(
        (line.text().as_str(), line.header("content-type")),
        (
            "Too many requests. Please wait 1 minute, then try again.\n",
            Some("text/plain; charset=utf-8")
        )
    );
}

/// <https://github.com/crowdsecurity/lua-cs-bouncer/issues/46>
#[test]
fn no_cache_may_keep_a_refusal_unless_its_rule_says_so() {
    let custom = |response| json!({ "Block": { "CustomResponse": response } });
    let own_body = json!({ "ResponseCode": 404, "CustomResponseBodyKey": "own" });
    let cached = json!([{ "Name": "Cache-Control", "Value": "max-age=60" }]);
    for (action, expected) in [
        (acl::block(), "no-store"),
        (acl::block_with(404), "no-store"),
        (acl::block_with(301), "no-store"),
        (custom(own_body), "no-store"),
        (
            custom(json!({ "ResponseCode": 410, "ResponseHeaders": cached })),
            "max-age=60",
        ),
    ] {
        let proxy = Proxy::start(rules(action, json!({})));
        for request in [from_browser(), Request::get("/private")] {
            assert_eq!(proxy.send(&request).header("cache-control"), Some(expected));
        }
    }
}

#[test]
fn a_custom_body_a_redirect_and_a_web_acl_that_turns_it_off_get_no_page() {
    let custom = |response| json!({ "Block": { "CustomResponse": response } });
    let own_body = custom(json!({ "ResponseCode": 403, "CustomResponseBodyKey": "own" }));
    for (action, settings, body) in [
        (own_body, json!({ "BlockPage": {} }), "No."),
        (acl::block_with(302), json!({ "BlockPage": {} }), ""),
        (acl::block(), json!({ "BlockPage": false }), BLOCKED),
    ] {
        assert_eq!(
            Proxy::start(rules(action, settings))
                .send(&from_browser())
                .text(),
            body
        );
    }
}

#[test]
fn the_base_path_moves_every_route() {
    let key = "an admin key for tests only";
    let settings = json!({ "BasePath": "/shop/.waf/", "Admin": { "Key": key } });
    let proxy = Proxy::start(rules(json!({ "Challenge": {} }), settings));
    let page = proxy.send(&from_browser()).text();
    assert!(
        page.contains("/shop/.waf/page.js") && !page.contains("/.ratewall"),
        "{page}"
    );
    for route in ["page.js", "challenge.js", "challenge", "admin/rules"] {
        let get = |base| {
            let request = Request::get(format!("{base}/{route}"));
            proxy.send(&request.header("authorization", format!("Bearer {key}")))
        };
        let ours = get("/shop/.waf");
        assert!(ours.status == 200 && !ours.passed(), "{route}: {ours:?}");
        assert!(get("/.ratewall").passed() && get("/shop/.wafer").passed());
    }
}

#[test]
fn a_base_path_that_would_not_arrive_as_written_is_refused() {
    for base_path in [
        "",
        "/",
        "shop",
        "//shop",
        "/a/../b",
        "/a b",
        "/a?b",
        "/\"><b>",
        "https://a/b",
    ] {
        let web_acl = rules(acl::block(), json!({ "BasePath": base_path }));
        let log = Proxy::builder(web_acl)
            .try_start()
            .err()
            .expect(base_path)
            .log;
        assert!(log.contains("Settings.BasePath"), "{log}");
    }
}
