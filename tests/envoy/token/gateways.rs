//! The pages behind gateways that route only some paths or reformat local replies, and the block page.

use super::captcha::{PROMPT, answer, read_picture};
use super::*;

fn url_on(host: &str, envoy: &Envoy, path: &str) -> String {
    format!("http://{host}:{}{path}", envoy.port())
}

fn branded_site() -> Value {
    let mut site = site();
    site["Settings"]["BlockPage"] =
        json!({ "SiteName": "Corner Shop", "Contact": "help@shop.example" });
    let rules = site["Rules"].as_array_mut().unwrap();
    let scope = json!({ "ScopeDownStatement": acl::path_starts_with("/busy") });
    for (priority, rule) in [
        (
            10,
            acl::rule("admin", acl::path_starts_with("/admin"), acl::block()),
        ),
        (
            11,
            acl::rule("busy", acl::rate(1, 300, scope), acl::block()),
        ),
    ] {
        rules.push(acl::with(rule, json!({ "Priority": priority })));
    }
    site
}

fn has_our_style(tab: &Tab) -> bool {
    tab.eval("getComputedStyle(document.body).display") == "grid"
}

/// <https://github.com/kgateway-dev/kgateway/issues/14251>, <https://github.com/TecharoHQ/anubis/issues/231>
#[test]
fn the_captcha_works_with_json_local_replies_and_without_its_own_routes() {
    let fixture = Fixture::with(branded_site());
    let (envoy, browser) = fixture.parts();
    for host in ["json.test", "unrouted.test", "get-only.test"] {
        let tab = browser.visit(&url_on(host, envoy, "/login?a=1"));
        tab.wait_for_text(PROMPT);
        assert!(has_our_style(&tab) && tab.text().starts_with("Corner Shop"));
        screenshots(&tab, "branded-captcha");
        answer(&tab, &read_picture(&tab));
        tab.wait_for_text(WELCOME);
    }
    assert_eq!(fixture.origin_requests(), ["GET /login?a=1"; 3]);
}

#[test]
fn the_gateways_format_still_applies_to_a_block_that_has_no_page() {
    let fixture = Fixture::with(branded_site());
    let (envoy, _) = fixture.parts();
    let request = || Request::get("/admin").host("json.test");
    assert_eq!(
        envoy.send(&request()).json(),
        json!({ "message": "Request blocked. This site's security rules did not allow your request.\n" })
    );
    let page = envoy.send(&request().header("accept", "text/html"));
    assert_eq!(
        page.header("content-type"),
        Some("text/html; charset=utf-8")
    );
    assert!(page.text().starts_with("<!DOCTYPE html>") && page.text().ends_with("</html>\n"));
}

#[test]
fn with_a_base_path_under_the_sites_prefix_no_request_leaves_that_prefix() {
    let mut configuration = site();
    configuration["Settings"]["BasePath"] = json!("/shop/.waf");
    let fixture = Fixture::with(configuration);
    let (envoy, browser) = fixture.parts();
    let prefix = url_on("unrouted.test", envoy, "/shop/");
    let tab = browser.visit(&prefix);
    tab.wait_for_text(WELCOME);
    let is_inside = |request: &String| request.contains(&prefix) || request.ends_with("data:,");
    assert!(tab.requests().iter().all(is_inside), "{:?}", tab.requests());
    assert_eq!(count_requests(&tab, "/shop/.waf/challenge"), 1);
}

#[test]
fn each_pages_reference_finds_its_log_record() {
    let fixture = Fixture::with(branded_site());
    let (envoy, browser) = fixture.parts();
    assert!(envoy.send(&Request::get("/busy")).passed());
    for (name, text, rule) in [
        ("admin", "Request blocked", "admin"),
        ("busy", "Please wait 5 minutes", "busy"),
        ("login", PROMPT, "login"),
    ] {
        let tab = browser.visit(&url(envoy, &format!("/{name}")));
        tab.wait_for_text(text);
        assert!(has_our_style(&tab) && tab.text().starts_with("Corner Shop"));
        assert_eq!(
            tab.eval("document.links[0].href"),
            "mailto:help@shop.example"
        );
        screenshots(&tab, &format!("page-{name}"));
        let reference = tab.eval("document.querySelector('code').innerText");
        let is_its_record = |line: &str| {
            line.contains(&format!("\"requestId\":{reference}"))
                && line.contains(&format!("\"terminatingRuleId\":\"{rule}\""))
        };
        wait_until("the record is written", || {
            envoy.log().lines().any(is_its_record)
        });
    }
}
