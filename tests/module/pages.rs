//! `Settings.BlockPage` and `Settings.BasePath`.

use ratewall_testkit::prelude::*;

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
    for other in [
        Request::get("/private"),
        Request::get("/private").header("accept", "*/*"),
        grpc,
    ] {
        assert_eq!(proxy.send(&other).text(), "");
    }
}

#[test]
fn a_custom_body_a_redirect_and_a_web_acl_without_the_setting_get_no_page() {
    let custom = |response| json!({ "Block": { "CustomResponse": response } });
    let own_body = custom(json!({ "ResponseCode": 403, "CustomResponseBodyKey": "own" }));
    for (action, settings, body) in [
        (own_body, json!({ "BlockPage": {} }), "No."),
        (acl::block_with(302), json!({ "BlockPage": {} }), ""),
        (acl::block(), json!({}), ""),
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
