//! The script for single-page applications.

use super::*;

const POST: &str = "{ method: 'POST', body: 'item=1' }";

fn wait_for_token(tab: &Tab) {
    tab.wait_until("a token", || {
        tab.eval("window.AwsWafIntegration?.hasToken()") == true
    });
}

#[test]
fn an_application_gets_a_token_ahead_of_time_and_reuses_it() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    for challenges in [1, 0] {
        let tab = browser.visit(&url(envoy, "/app"));
        wait_for_token(&tab);
        assert_eq!(
            tab.eval("fetch('/shop/api').then((reply) => reply.status)"),
            200
        );
        assert_eq!(count_requests(&tab, "/challenge"), challenges);
    }
}

#[test]
fn an_application_renews_its_token_before_it_expires() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    let tab = browser.visit(&url(envoy, "/app"));
    wait_for_token(&tab);
    let (token, id) = (tab.eval("AwsWafIntegration.getToken()"), claims(browser).id);
    // The page's timers run on to just short of the five minutes of immunity.
    let skip = json!({ "policy": "pauseIfNetworkFetchesPending", "budget": 280_000 });
    tab.call("Emulation.setVirtualTimePolicy", skip);
    tab.wait_until("a new token", || {
        tab.eval("AwsWafIntegration.getToken()") != token
    });
    assert_eq!(claims(browser).id, id);
}

#[test]
fn an_applications_request_is_sent_again_whole_when_its_token_is_refused() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    let tab = browser.visit(&url(envoy, "/app"));
    wait_for_token(&tab);
    let mut rotated = site();
    rotated["Settings"]["Token"]["Secrets"] =
        json!(["another secret, which knows nothing of the first"]);
    envoy.reload(rotated);
    assert_eq!(
        tab.eval(&format!(
            "AwsWafIntegration.fetch('/shop/api', {POST}).then((reply) => reply.status)"
        )),
        200
    );
    assert_eq!(fixture.origin_requests(), ["GET /app", "POST /shop/api"]);
    assert_eq!(envoy.origin().last_request().body, b"item=1");
}

/// <https://github.com/aws-amplify/amplify-js/issues/12308>
#[test]
fn an_application_on_another_token_domain_gets_a_token_for_its_header() {
    let domains = json!({ "TokenDomains": ["shop.test", "api.test"] });
    let fixture = Fixture::with(acl::with(site(), domains));
    let (envoy, browser) = fixture.parts();
    let tab = browser.visit(&url(envoy, "/"));
    tab.wait_for_text(WELCOME);
    let script = format!("http://api.test:{}/.ratewall/challenge.js", envoy.port());
    tab.eval(&format!("document.head.append(Object.assign(document.createElement('script'), {{ src: '{script}' }}))"));
    wait_for_token(&tab);
    let token = tab.eval("AwsWafIntegration.getToken()");
    let request = Request::get("/shop")
        .host("api.test")
        .header("x-aws-waf-token", token.as_str().unwrap());
    assert!(envoy.send(&request).passed());
}
