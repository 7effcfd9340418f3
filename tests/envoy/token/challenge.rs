use super::*;

/// <https://github.com/curiefense/curiefense/issues/409>, <https://github.com/TecharoHQ/anubis/issues/1556>
#[test]
fn the_sixth_request_is_challenged_and_lands_where_it_asked_and_the_21st_is_blocked() {
    let rule = acl::rule(
        "all",
        acl::rate(5, 3600, json!({})),
        json!({ "Challenge": {} }),
    );
    let tiers = json!({ "Tiers": [{ "Limit": 20, "Action": acl::block() }] });
    let fixture = Fixture::with(acl_of([acl::with(rule, tiers)]));
    let (envoy, browser) = fixture.parts();
    let tab = browser.visit(&url(envoy, "/"));
    let statuses = |times: usize| {
        tab.eval(&format!(
            "(async () => {{ const all = [];
                while (all.length < {times}) all.push((await fetch('/')).status);
                return all; }})()"
        ))
    };
    tab.wait_for_text(WELCOME);
    assert_eq!(statuses(4), json!([200, 200, 200, 200]));
    assert!(browser.cookies().is_empty());

    let asked = url(envoy, "/a?x=1&y=%26#f");
    let sixth = browser.visit(&asked);
    sixth.wait_for_text(WELCOME);
    assert_eq!(sixth.eval("location.href"), asked);
    assert_eq!(fixture.origin_requests()[5..], ["GET /a?x=1&y=%26"]);
    assert_eq!(count_requests(&sixth, "/a?x=1&y=%26"), 2);

    // The reload was the seventh.
    assert_eq!(statuses(13), json!(vec![200; 13]));
    assert_eq!(statuses(1), json!([403]));
    assert_eq!(claims(browser).domain, "shop.test");
}

/// <https://github.com/TecharoHQ/anubis/issues/1864>, <https://github.com/TecharoHQ/anubis/issues/1478>
#[test]
fn it_needs_no_secure_context_no_worker_no_jit_and_no_other_host() {
    let fixture = Fixture::with(site());
    let (envoy, _) = fixture.parts();
    let browser = Browser::start_with(&["--js-flags=--jitless"], "{}");
    let tab = browser.tab();
    tab.inject("delete window.Worker; delete window.WebAssembly;");
    tab.go(&url(envoy, "/shop"));
    tab.wait_for_text(WELCOME);
    assert_eq!(tab.eval("typeof crypto.subtle"), "undefined");
    let is_ours =
        |request: &String| request.contains(&url(envoy, "/")) || request.ends_with("data:,");
    assert!(tab.requests().iter().all(is_ours), "{:?}", tab.requests());
    let log = tab.events("Log.entryAdded");
    // The console reports the page's own status, and nothing else.
    let errors = log.iter().filter(|line| line["entry"]["level"] == "error");
    let urls = Vec::from_iter(errors.map(|line| &line["entry"]["url"]));
    assert_eq!(urls, [&url(envoy, "/shop")], "{log:?}");
}

/// <https://github.com/TecharoHQ/anubis/issues/1946>
#[test]
fn five_tabs_at_once_all_load_at_their_first_try() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    let tabs: Vec<Tab> = (0..5).map(|_| browser.tab()).collect();
    for (number, tab) in tabs.iter().enumerate() {
        // Holds each solution back until all five tabs have a challenge.
        tab.call(
            "Fetch.enable",
            json!({ "patterns": [{ "urlPattern": "*/.ratewall/token" }] }),
        );
        tab.go(&url(envoy, &format!("/shop/{number}")));
    }
    for tab in &tabs {
        tab.wait_until("a solution", || {
            !tab.events("Fetch.requestPaused").is_empty()
        });
    }
    for number in [3, 0, 4, 2, 1] {
        tabs[number].call("Fetch.disable", json!({}));
    }
    for (number, tab) in tabs.iter().enumerate() {
        tab.wait_for_text(WELCOME);
        assert_eq!(count_requests(tab, &format!("/shop/{number}")), 2);
    }
}

/// <https://github.com/TecharoHQ/anubis/issues/172>
#[test]
fn with_cookies_or_scripts_off_it_ends_in_a_clear_message() {
    let fixture = Fixture::with(site());
    let (envoy, _) = fixture.parts();
    for (setting, message) in [
        ("cookies", "needs cookies"),
        ("javascript", "needs JavaScript"),
    ] {
        let blocked = json!({ "profile": { "default_content_setting_values": { setting: 2 } } });
        let browser = Browser::start_with(&[], &blocked.to_string());
        for path in ["/login", "/shop"] {
            let tab = browser.visit(&url(envoy, path));
            tab.wait_for_text(message);
            assert!(!tab.text().contains("by itself"), "{}", tab.text());
            assert_eq!(count_requests(&tab, path), 1);
            screenshots(&tab, setting);
        }
    }
    assert!(fixture.origin_requests().is_empty());
}

#[test]
fn a_token_that_never_gets_the_page_through_ends_in_a_message_after_two_tries() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    let tab = browser.visit(&url(envoy, "/shop/cached"));
    tab.wait_for_text("did not accept the check");
    assert_eq!(count_requests(&tab, "/shop/cached"), 3);
}

#[test]
fn a_lost_connection_ends_in_a_message_and_can_be_tried_again() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    let tab = browser.tab();
    tab.call(
        "Network.setBlockedURLs",
        json!({ "urls": ["*/.ratewall/token"] }),
    );
    tab.go(&url(envoy, "/shop"));
    tab.wait_for_text("could not reach the site");
    tab.call("Network.setBlockedURLs", json!({ "urls": [] }));
    tab.tab_to("Try again");
    tab.press_enter();
    tab.wait_for_text(WELCOME);
}

/// <https://github.com/TecharoHQ/anubis/issues/200>
#[test]
fn a_challenged_post_reaches_the_origin_whole_and_never_as_a_get() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    let tab = browser.visit(&url(envoy, "/form"));
    tab.wait_for_text("Order");
    tab.tab_to("Order");
    tab.press_enter();
    tab.wait_for_text("has not been sent yet");
    screenshots(&tab, "resend");
    assert_eq!(fixture.origin_requests(), ["GET /form"]);
    // Its last words before it leaves, after a second click.
    tab.eval(
        "resend.addEventListener('click', () => {
            resend.onclick(); sessionStorage.said = document.body.innerText })",
    );
    tab.press_enter();
    tab.wait_for_text(WELCOME);
    let said = tab.eval("sessionStorage.said").to_string();
    assert!(
        said.contains("Sending your form") && !said.contains("Send the form"),
        "{said}"
    );
    assert_eq!(fixture.origin_requests(), ["GET /form", "POST /shop/order"]);
    assert_eq!(envoy.origin().last_request().body, b"note=two+%26+a+half");
}

#[test]
fn a_slow_script_is_reported_as_slow_and_a_blocked_one_as_blocked() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    let tab = browser.tab();
    tab.call("Network.setCacheDisabled", json!({ "cacheDisabled": true }));
    tab.call(
        "Fetch.enable",
        json!({ "patterns": [{ "urlPattern": "*/page.js*" }] }),
    );
    tab.inject("const wait = setTimeout; setTimeout = (step, ms, ...rest) => wait(step, ms == 5000 ? 0 : ms, ...rest);");
    tab.go(&url(envoy, "/shop"));
    tab.wait_for_text("still loading");
    assert!(!tab.text().contains("JavaScript"), "{}", tab.text());
    screenshots(&tab, "slow");
    tab.call("Fetch.disable", json!({}));
    tab.wait_for_text(WELCOME);

    tab.call("Network.setBlockedURLs", json!({ "urls": ["*/page.js*"] }));
    tab.inject("fetch = () => Promise.reject();");
    tab.go(&url(envoy, "/login"));
    tab.wait_for_text("could not be loaded");
    screenshots(&tab, "not-loaded");
}

#[test]
fn a_url_with_a_password_and_a_fragment_passes_and_scrolls_to_it() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    let tab = browser.visit(&url(envoy, "/shop/long#part").replace("//", "//guest:guest@"));
    tab.wait_for_text(WELCOME);
    tab.wait_until("a scroll", || tab.eval("scrollY > 2000") == true);
}

/// <https://github.com/TecharoHQ/anubis/issues/256>
#[test]
fn a_download_that_cannot_show_the_challenge_fails_and_saves_nothing() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    let folder = tempfile::tempdir().unwrap();
    let tab = browser.visit(&url(envoy, "/open/start"));
    tab.wait_for_text("Start here");
    tab.call(
        "Page.setDownloadBehavior",
        json!({ "behavior": "allow", "downloadPath": folder.path() }),
    );
    tab.eval("Object.assign(document.createElement('a'), { download: '', href: '/shop/app.zip' }).click()");
    let end = || {
        let mut events = tab.events("Page.downloadProgress").into_iter();
        events.find(|event| event["state"] != "inProgress")
    };
    tab.wait_until("the download's end", || end().is_some());
    assert_eq!(end().unwrap()["state"], "canceled");
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_long_challenge_shows_its_progress() {
    let mut configuration = site();
    configuration["Settings"]["Challenge"] = json!({ "Difficulty": 19, "Title": "Hold on" });
    let fixture = Fixture::with(configuration);
    let (envoy, browser) = fixture.parts();
    let tab = browser.tab();
    tab.call(
        "Fetch.enable",
        json!({ "patterns": [{ "urlPattern": "*/.ratewall/token" }] }),
    );
    tab.inject(
        "window.shown = new Set(); new MutationObserver(([{ target }]) => shown.add(target.value))
        .observe(document, { subtree: true, attributeFilter: ['value'] });",
    );
    tab.go(&url(envoy, "/shop"));
    tab.wait_until("a solution", || {
        !tab.events("Fetch.requestPaused").is_empty()
    });
    assert_eq!(
        tab.eval("[...shown].some((share) => share > 0 && share < 1) && shown.has(1)"),
        true
    );
    assert!(tab.text().starts_with("Hold on"), "{}", tab.text());
    screenshots(&tab, "challenge");
    // If it stayed paused, the solution would be sent as the tab closes, and give the next test a cookie.
    tab.call("Fetch.disable", json!({}));
    tab.wait_for_text(WELCOME);
}
