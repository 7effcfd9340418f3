//! What the interrogation finds in real browsers.

use ratewall_testkit::browser::Window;

use super::*;

/// The token with which a window reaches the origin.
fn claims_of(envoy: &Envoy, path: &str, open: impl FnOnce(&str) -> Window) -> Claims {
    // On localhost, which is a secure context, Chromium sends client hints too.
    let _window = open(&format!("http://localhost:{}{path}", envoy.port()));
    let seen_request = || {
        envoy
            .origin()
            .requests()
            .into_iter()
            .find(|seen| seen.path == path)
    };
    wait_until("the window is through", || seen_request().is_some());
    let seen_request = seen_request().unwrap();
    assert!(seen_request.header("sec-ch-ua-platform").is_some());
    Claims::of(
        SECRET,
        seen_request
            .header("cookie")
            .unwrap()
            .trim_start_matches("aws-waf-token="),
    )
}

#[test]
fn chromium_is_automated_under_webdriver_and_raises_no_signal_undriven() {
    let fixture = Fixture::with(site());
    let (envoy, _) = fixture.parts();
    let undriven = claims_of(envoy, "/shop/undriven", Window::undriven);
    assert_eq!(undriven.signals, [""; 0]);
    let driven = claims_of(envoy, "/shop/driven", |url| {
        Window::under_webdriver(url, &[])
    });
    assert_eq!(driven.signals, ["automated"]);
    assert_eq!(driven.traits, undriven.traits);
    let hiding = ["--disable-blink-features=AutomationControlled"];
    let hidden = claims_of(envoy, "/shop/hidden", |url| {
        Window::under_webdriver(url, &hiding)
    });
    assert_eq!(hidden.signals, ["automated"]);
}

#[test]
fn a_borrowed_user_agent_and_an_extensions_mark_are_noticed() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    let signals = |prepare: &dyn Fn(&Tab)| {
        browser.clear_cookies();
        let tab = browser.tab();
        prepare(&tab);
        tab.go(&url(envoy, "/shop"));
        tab.wait_for_text(WELCOME);
        claims(browser).signals
    };
    assert_eq!(signals(&|_| ()), ["automated"]);
    let firefox = json!({ "userAgent": "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0" });
    let borrow = |tab: &Tab| drop(tab.call("Emulation.setUserAgentOverride", firefox.clone()));
    assert_eq!(signals(&borrow), ["automated", "inconsistent"]);
    let mark =
        "addEventListener('DOMContentLoaded', () => document.documentElement.dataset.kantu = 1)";
    assert_eq!(signals(&|tab| tab.inject(mark)), ["automated", "extension"]);
}
