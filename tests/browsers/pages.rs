//! Pages, their parts, and downloads.

use ratewall_testkit::Seen;
use ratewall_testkit::browser::Engine;
use ratewall_testkit::visitor::picture_answer;

use crate::site::{SECRET, START, Visit, WELCOME};

fn wait_for_scroll(Visit { browser, .. }: &Visit) {
    browser.wait_for_text(WELCOME);
    browser.wait_until("a scroll to the fragment", || {
        browser.eval("scrollY > 2000") == true
    });
}

fn drop_token(visit: &Visit) {
    visit.open(&visit.url("/open/start"), START);
    let expire = "document.cookie = 'aws-waf-token=; Path=/; Max-Age=0'";
    assert_eq!(
        visit
            .browser
            .eval(&format!("{expire}, document.cookie.includes('aws-waf')")),
        false
    );
}

pub fn a_typed_url_lands_at_its_fragment(visit: &Visit) {
    let url = visit.url("/shop/long?a=%26#part");
    visit.open(&url, WELCOME);
    wait_for_scroll(visit);
    assert_eq!(visit.browser.eval("location.href"), url);
    assert_eq!(visit.seen("/shop").len(), 1);
}

pub fn a_link_from_another_site_arrives_as_it_would_without_the_challenge(visit: &Visit) {
    let describe = |seen: &Seen| {
        let cookies = seen.header("cookie").unwrap_or_default().split("; ");
        let cookies =
            Vec::from_iter(cookies.filter(|cookie| !cookie.starts_with("aws-waf-token=")));
        format!(
            "{:?} {cookies:?}",
            ["sec-fetch-site", "referer"].map(|name| seen.header(name))
        )
    };
    visit.open(&visit.url("/open/log-in"), START);
    for target in ["long", "long#part", "onward", "onward#part"] {
        let [plain, challenged] = ["/open/", "/shop/"].map(|folder| {
            drop_token(visit);
            visit.open(&visit.other_url("/open/start"), START);
            let before = visit.seen("/").len();
            visit.click_in(&format!("<a href='{}{target}'>Go</a>", visit.url(folder)));
            visit.browser.wait_for_text(WELCOME);
            if target.contains('#') {
                wait_for_scroll(visit);
            }
            Vec::from_iter(visit.seen("/")[before..].iter().map(describe))
        });
        assert_eq!(challenged, plain, "{target}");
    }
}

pub fn a_url_with_a_password_passes(visit: &Visit) {
    for path in ["/shop/staging", "/shop/staging?again#part"] {
        drop_token(visit);
        visit.open(&visit.url(path).replace("//", "//guest:guest@"), WELCOME);
    }
}

pub fn a_token_that_is_never_accepted_ends_in_a_message(visit: &Visit) {
    for path in ["/shop/cached/1", "/shop/cached/2#part"] {
        visit.open(&visit.url(path), "did not accept the check");
    }
}

pub fn a_captcha_is_solved_after_a_miss(visit: &Visit) {
    let browser = visit.browser;
    let answer = |text: &str| {
        browser.eval(&format!(
            "document.activeElement.value = '{text}', document.forms[0].requestSubmit()"
        ));
    };
    visit.open(&visit.url("/login"), "Type the six characters");
    // Notes the next puzzle as the page reads it.
    browser.eval(
        "document.head.append(Object.assign(document.createElement('meta'), { id: 'noted' })),
         Response.prototype.blob = ((blob) => function () {
           document.getElementById('noted').content = this.headers.get('x-ratewall-puzzle');
           return blob.call(this);
         })(Response.prototype.blob)",
    );
    answer("wrong");
    browser.wait_for_text("That was not right");
    browser.wait_until("the picture", || {
        browser.eval("document.images[0].naturalWidth") == 288
    });
    visit.screenshot("captcha");
    let puzzle = browser.eval("document.getElementById('noted').content");
    answer(&picture_answer(SECRET, puzzle.as_str().unwrap()));
    browser.wait_for_text(WELCOME);
}

pub fn a_first_page_gets_all_of_its_images(visit: &Visit) {
    let browser = visit.browser;
    let url = visit.url("/busy/gallery");
    browser.go(&url);
    let is_loaded = format!("location.href === '{url}' && document.readyState === 'complete'");
    browser.wait_until("the gallery", || browser.eval(&is_loaded) == true);
    assert_eq!(
        browser.eval("[...document.images].filter((image) => image.naturalWidth).length"),
        12
    );
    assert_eq!(browser.eval("document.cookie"), "");
    visit.open(&visit.url("/busy/next"), WELCOME);
    assert_eq!(
        browser.eval("document.cookie.includes('aws-waf-token')"),
        true
    );
}

/// Only Chromium fetches a manifest before anyone installs the site.
pub fn the_manifest_loads(visit: &Visit) {
    visit.open(&visit.url("/shop/app"), WELCOME);
    if visit.engine == Engine::Chromium {
        let has_come = || !visit.seen("/shop/site.webmanifest").is_empty();
        visit.browser.wait_until("the manifest", has_come);
    }
}

pub fn a_service_worker_keeps_nothing_of_the_challenge(visit: &Visit) {
    let browser = visit.browser;
    visit.open(&visit.url("/open/start"), START);
    if visit.host.contains(".test") {
        return assert_eq!(browser.eval("'serviceWorker' in navigator"), false);
    }
    browser.eval("void navigator.serviceWorker.register('/worker.js')");
    browser.wait_until("the worker", || {
        browser.eval("!!navigator.serviceWorker.controller") == true
    });
    let tokens = ["/shop/a", "/shop/b"].map(|path| {
        drop_token(visit);
        visit.open(&visit.url(path), WELCOME);
        ratewall_testkit::visitor::Claims::of(
            SECRET,
            browser
                .eval("document.cookie.match(/aws-waf-token=([^;]*)/)[1]")
                .as_str()
                .unwrap(),
        )
        .id
    });
    // A challenge that the worker had kept would give the same client id, and expire in five minutes.
    assert_ne!(tokens[0], tokens[1]);
}

pub fn after_a_download_the_page_says_that_it_is_done(visit: &Visit) {
    for (number, start) in [visit.url("/open/start"), visit.other_url("/open/start")]
        .iter()
        .enumerate()
    {
        drop_token(visit);
        visit.open(start, START);
        visit.click_in(&format!("<a href='{}'>Get</a>", visit.url("/shop/app.zip")));
        visit.browser.wait_for_text("among your downloads");
        assert!(!visit.browser.text().contains("will load"));
        assert_eq!(
            visit.browser.eval("document.title"),
            "The check is complete"
        );
        assert_eq!(visit.seen("/shop/app.zip").len(), number + 1);
        visit.screenshot("finished");
        visit
            .browser
            .eval("document.getElementById('leave').click()");
        visit.browser.wait_until("the page with the link", || {
            visit.browser.eval("location.href") == **start
        });
    }
}

pub fn a_limited_browser_shows_our_page(visit: &Visit) {
    visit.open(&visit.url("/limited/1"), WELCOME);
    visit.open(&visit.url("/limited/2"), "Please wait 60 minutes");
    visit.screenshot("limited");
}
