//! The origin must see a request that went through a challenge as it would have without one, or not at all.
//!
//! Each test makes the same navigations twice, with no rules and then with them, and compares.

use std::cell::Cell;
use std::time::UNIX_EPOCH;

use ratewall_testkit::Seen;

use super::captcha::{PROMPT, answer, read_picture};
use super::*;

const PLAIN_HTTP: &str = "shop.test";
const SECURE: &str = "shop.localhost";
/// Makes the page take Chromium for another engine, so that it reloads instead of using the history.
/// Chromium's reload loses as much as WebKit's, so this tests the filter's corrections on their own.
const FORCE_RELOAD: &str = "Number.prototype.toFixed = () => { throw 'precision -1'; };";

/// One navigation. In its text, SHOP, SIBLING and OTHER stand for the challenged site, a subdomain of
/// it, and another site.
#[derive(Clone, Copy, Debug)]
struct Case {
    /// The site whose page has the link or form. Empty for a typed URL.
    from: &'static str,
    /// HTML whose last link or button is clicked, or the URL that is typed.
    html: &'static str,
    /// What the person does on the challenge page.
    then: Then,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Then {
    Nothing,
    SolveCaptcha,
    SendForm,
    /// The page says that it cannot send the form.
    Stopped,
}

const fn case(from: &'static str, html: &'static str, then: Then) -> Case {
    Case { from, html, then }
}

const fn get(from: &'static str, html: &'static str) -> Case {
    case(from, html, Then::Nothing)
}

const LINK: Case = get("OTHER", "<a href='SHOP/shop/end?a=%20b#c'>");
const REDIRECTED_AFTER: Case = get("OTHER", "<a href='SHOP/shop/a?302=/open/end'>");
const OWN_FORM: Case = case(
    "SHOP",
    "<form method=post action=/shop/end><input name=a value=1><button>",
    Then::SendForm,
);
const FOREIGN_FORM: Case = case(
    "OTHER",
    "<form method=post action=SHOP/shop/end><button>",
    Then::Stopped,
);
const CAPTCHA_LINK: Case = case("OTHER", "<a href=SHOP/login/end>", Then::SolveCaptcha);

const LINKS: [Case; 11] = [
    LINK,
    REDIRECTED_AFTER,
    CAPTCHA_LINK,
    get("", "SHOP/shop/end"),
    get("SHOP", "<a href=/shop/end>"),
    get("SIBLING", "<a href=SHOP/shop/end>"),
    get("OTHER", "<a href=SHOP/shop/end rel=noreferrer>"),
    get(
        "OTHER",
        "<form action=SHOP/shop/end><input name=a value=1><button>",
    ),
    get("OTHER", "<a href='SHOP/open/a?302=/shop/end'>"),
    get("SHOP", "<a href='OTHER/open/a?302=SHOP/shop/end'>"),
    get(
        "SHOP",
        "<iframe name=f></iframe><a target=f href=/shop/end>",
    ),
];

const FORMS: [Case; 6] = [
    OWN_FORM,
    FOREIGN_FORM,
    case(
        "SHOP",
        "<form method=post action='/shop/a?302=/open/end'><button>",
        Then::SendForm,
    ),
    case(
        "SIBLING",
        "<form method=post action=SHOP/shop/end><button>",
        Then::Stopped,
    ),
    case(
        "OTHER",
        "<meta name=referrer content=no-referrer><form method=post action=SHOP/shop/end><button>",
        Then::Stopped,
    ),
    case(
        "SHOP",
        "<form method=post action='OTHER/open/a?307=SHOP/shop/end'><button>",
        Then::Stopped,
    ),
];

struct Site<'a> {
    envoy: &'a Envoy,
    browser: &'a Browser,
    host: &'a str,
    /// Runs in every page.
    script: &'a str,
}

impl Site<'_> {
    fn expand(&self, text: &str) -> String {
        let (host, port) = (self.host, self.envoy.port());
        let top_level = host.rsplit('.').next().unwrap();
        text.replace("SHOP", &format!("http://{host}:{port}"))
            .replace("SIBLING", &format!("http://sub.{host}:{port}"))
            .replace("OTHER", &format!("http://other.{top_level}:{port}"))
    }

    /// Leaves the browser logged in to the shop, with no token.
    fn log_in(&self, tab: &Tab) {
        self.browser.clear_cookies();
        tab.call("Network.clearBrowserCache", json!({}));
        for (name, same_site, path) in [
            ("lax", "Lax", "/"),
            ("strict", "Strict", "/"),
            ("scoped", "Strict", "/shop"),
        ] {
            let url = self.expand("SHOP/");
            let cookie = json!({ "name": name, "value": "1", "url": url, "path": path, "sameSite": same_site, "httpOnly": true });
            tab.call("Network.setCookie", cookie);
        }
    }

    fn navigate(&self, tab: &Tab, case: Case) {
        let html = self.expand(case.html);
        if case.from.is_empty() {
            return tab.go(&html);
        }
        tab.go(&self.expand(&format!("{}/open/start", case.from)));
        tab.wait_for_text("Start here");
        tab.eval(&format!(
            "document.body.innerHTML = {}; [...document.querySelectorAll('a, button')].pop().click()",
            json!(html)
        ));
    }

    /// While that cookie is left, the visitor's own clicks are corrected too. So one that lasts more
    /// than a few seconds must be removed, and not left to expire.
    fn wait_for_no_repeat_cookie(&self, tab: &Tab) {
        let now = || UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
        let lasting_until = Cell::new(f64::INFINITY);
        tab.wait_until("the repeat cookie is gone", || {
            let mut cookies = self.browser.cookies();
            cookies.retain(|cookie| cookie["name"].to_string().contains("ratewall-repeat"));
            let mut expiries = cookies
                .iter()
                .map(|cookie| cookie["expires"].as_f64().unwrap());
            if let Some(expiry) = expiries.find(|expiry| *expiry > now() + 5.0) {
                lasting_until.set(expiry);
            }
            cookies.is_empty()
        });
        assert!(
            now() < lasting_until.get(),
            "the repeat cookie stayed until it expired"
        );
    }

    /// What the origin sees of one case.
    fn run(&self, case: Case, is_challenged: bool) -> Vec<String> {
        let tab = self.browser.tab();
        tab.inject(self.script);
        self.log_in(&tab);
        let before = self.envoy.origin().request_count();
        let seen = || self.envoy.origin().requests().split_off(before);
        self.navigate(&tab, case);
        match case.then {
            _ if !is_challenged => {}
            Then::Nothing => {}
            Then::SolveCaptcha => {
                tab.wait_for_text(PROMPT);
                answer(&tab, &read_picture(&tab));
            }
            Then::SendForm => {
                tab.wait_for_text("has not been sent yet");
                tab.press_enter();
            }
            Then::Stopped => {
                tab.wait_for_text("this page cannot send it");
                assert!(!tab.text().contains("Send the form"));
                screenshots(&tab, "go-back");
                return seen().iter().map(describe).collect();
            }
        }
        let is_last =
            |seen: &Seen| seen.complete && seen.path.split('?').next().unwrap().ends_with("/end");
        tab.wait_until(case.html, || seen().iter().any(is_last));
        self.wait_for_no_repeat_cookie(&tab);
        if is_challenged {
            assert!(
                json!(self.browser.cookies())
                    .to_string()
                    .contains("aws-waf-token"),
                "{case:?}"
            );
        }
        seen().iter().map(describe).collect()
    }
}

/// Everything by which an origin can tell where a request came from, and whose it is.
fn describe(seen: &Seen) -> String {
    let cookies = seen.header("cookie").unwrap_or_default().split("; ");
    let cookies: Vec<_> = cookies
        .filter(|cookie| !cookie.starts_with("aws-waf-token="))
        .collect();
    let headers = ["host", "sec-fetch-site", "origin", "referer"]
        .map(|name| seen.header(name).unwrap_or("-"));
    let body = String::from_utf8_lossy(&seen.body);
    format!(
        "{} {} {headers:?} [{}] {body}",
        seen.method,
        seen.path,
        cookies.join(" ")
    )
}

fn compare(hosts: &[&str], script: &str, cases: &[Case]) {
    let fixture = Fixture::with(acl_of([]));
    let (envoy, browser) = fixture.parts();
    let all = || {
        hosts.iter().flat_map(|host| {
            cases.iter().map(move |case| {
                (
                    Site {
                        envoy,
                        browser,
                        host,
                        script,
                    },
                    *case,
                )
            })
        })
    };
    let unchallenged: Vec<_> = all().map(|(site, case)| site.run(case, false)).collect();
    envoy.reload(site());
    for ((site, case), mut expected) in all().zip(unchallenged) {
        if case.then == Then::Stopped {
            assert!(expected.pop().unwrap().starts_with("POST /shop/end"));
        }
        assert_eq!(site.run(case, true), expected, "{} {case:?}", site.host);
    }
}

/// <https://github.com/nextcloud/server/issues/21474>, <https://github.com/TecharoHQ/anubis/issues/1596>
#[test]
fn a_link_arrives_as_it_would_without_the_challenge() {
    let to_sibling = get("OTHER", "<a href='SHOP/shop/a?302=SIBLING/open/end'>");
    // A URL with a fragment is repeated in another way.
    let with_fragments = [
        get(
            "OTHER",
            "<a href='SHOP/shop/a?302=SIBLING/open/end#c' rel=noreferrer>",
        ),
        get("OTHER", "<a href='SHOP/shop/a?302=/open/end#c'>"),
        get("SIBLING", "<a href=SHOP/shop/end#c>"),
        get("SHOP", "<a href='/shop/a?302=/open/end#c'>"),
    ];
    compare(
        &[PLAIN_HTTP, SECURE],
        "",
        &[&LINKS[..], &[to_sibling], &with_fragments].concat(),
    );
}

#[test]
fn the_filter_corrects_a_reload_that_looks_same_origin() {
    let no_referrer = get("OTHER", "<a href=SHOP/shop/end rel=noreferrer>");
    compare(
        &[PLAIN_HTTP, SECURE],
        FORCE_RELOAD,
        &[LINK, REDIRECTED_AFTER, no_referrer],
    );
}

#[test]
fn only_the_sites_own_form_is_sent_again_and_it_arrives_unchanged() {
    compare(&[PLAIN_HTTP, SECURE], "", &FORMS);
}

#[test]
fn the_sites_own_form_with_a_null_origin_is_sent_again_only_if_fetch_metadata_vouches_for_it() {
    let form =
        "<meta name=referrer content=no-referrer><form method=post action=/shop/end><button>";
    compare(&[SECURE], "", &[case("SHOP", form, Then::SendForm)]);
    compare(&[PLAIN_HTTP], "", &[case("SHOP", form, Then::Stopped)]);
}

#[test]
fn it_holds_behind_gateways_that_route_only_some_paths_or_add_their_own_policies() {
    let hosts = ["unrouted.localhost", "strict.localhost"];
    compare(&hosts, "", &[LINK, OWN_FORM, FOREIGN_FORM]);
    compare(&hosts[..1], "", &[CAPTCHA_LINK]);
}

#[test]
fn trying_again_after_an_error_does_not_make_a_request_same_origin() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    let site = Site {
        envoy,
        browser,
        host: SECURE,
        script: "",
    };
    let tab = browser.tab();
    site.log_in(&tab);
    tab.call(
        "Network.setBlockedURLs",
        json!({ "urls": ["*/.ratewall/token"] }),
    );
    site.navigate(&tab, LINK);
    tab.wait_for_text("could not reach the site");
    tab.call("Network.setBlockedURLs", json!({ "urls": [] }));
    tab.tab_to("Try again");
    tab.press_enter();
    tab.wait_for_text(WELCOME);
    let seen = describe(&envoy.origin().last_request());
    assert!(
        seen.contains("cross-site") && seen.contains("[lax=1]"),
        "{seen}"
    );

    // The visit took one entry in the history, so Back leads to the page with the link.
    assert_eq!(tab.eval("location.hash"), "#c");
    tab.eval("void setTimeout(() => history.back(), 50)");
    tab.wait_until("the other site", || tab.url().ends_with("/open/start"));
}

#[test]
fn a_providers_post_passes_with_a_token_in_a_secure_context() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    let site = Site {
        envoy,
        browser,
        host: SECURE,
        script: "",
    };
    let tab = browser.tab();
    site.log_in(&tab);
    site.navigate(&tab, FOREIGN_FORM);
    tab.wait_for_text("this page cannot send it");
    site.navigate(&tab, FOREIGN_FORM);
    tab.wait_for_text(WELCOME);
    let seen = describe(&envoy.origin().last_request());
    assert!(
        seen.starts_with("POST /shop/end") && seen.contains("cross-site") && seen.contains("[]"),
        "{seen}"
    );
}

#[test]
fn a_page_framed_by_another_site_does_not_run() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    let site = Site {
        envoy,
        browser,
        host: SECURE,
        script: "",
    };
    let tab = browser.tab();
    site.navigate(
        &tab,
        get(
            "OTHER",
            "<iframe name=f></iframe><a target=f href=SHOP/shop/end>",
        ),
    );
    tab.wait_until("the browser refuses the frame", || {
        json!(tab.events("Log.entryAdded"))
            .to_string()
            .contains("frame-ancestors")
    });
    assert_eq!(fixture.origin_requests(), ["GET /open/start"]);
}
