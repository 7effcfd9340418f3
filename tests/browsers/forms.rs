//! Forms and scripts that send something.

use ratewall_testkit::browser::Engine;
use ratewall_testkit::prelude::*;

use crate::site::{BRIEF, START, Visit, WELCOME};

fn form(action: &str) -> String {
    format!(
        "<form method=post action='{action}' autocomplete=off><input name=note value='a & b'><button>"
    )
}

#[track_caller]
fn assert_arrived_once(visit: &Visit, path: &str) {
    visit.browser.wait_for_text(WELCOME);
    let [seen] = &visit.seen(path)[..] else {
        panic!("not one request: {:?}", visit.seen(path));
    };
    assert_eq!(
        (seen.method.as_str(), &seen.body[..]),
        ("POST", &b"note=a+%26+b"[..])
    );
    assert_eq!(seen.header("origin"), Some(&*visit.url("")));
}

pub fn a_scripts_post_visibly_fails(visit: &Visit) {
    visit.open(&visit.url("/open/start"), START);
    visit.browser.eval(
        "void fetch('/shop/api', { method: 'POST', body: 'a' })
            .then((reply) => document.body.innerText = `ok: ${reply.ok}`)",
    );
    visit.browser.wait_for_text("ok: false");
}

pub fn a_form_without_a_token_arrives_whole_and_once(visit: &Visit) {
    let browser = visit.browser;
    visit.open(&visit.url("/open/start"), START);
    visit.click_in(&form("/shop/slow-order"));
    browser.wait_for_text("has not been sent yet");
    visit.screenshot("resend");
    if visit.engine == Engine::WebKit {
        assert!(browser.text().contains("reload button"));
        browser.reload();
    } else {
        // The second click comes while the origin is at work on the first.
        let text = browser.eval(
            "((button) => (setTimeout(() => button.click(), 700), button.click(), document.body.innerText))
                (document.activeElement)",
        );
        assert!(!text.to_string().contains("not been sent"), "{text}");
    }
    assert_arrived_once(visit, "/shop/slow-order");
}

pub fn a_form_from_another_site_is_not_sent_and_the_page_says_so(visit: &Visit) {
    visit.open(&visit.other_url("/open/start"), START);
    visit.click_in(&form(&visit.url("/shop/order")));
    visit.browser.wait_for_text("Your form was not sent");
    visit.screenshot("go-back");
    assert!(visit.seen("/shop").is_empty());
}

pub fn a_page_that_outlives_its_token_keeps_its_images_and_its_form(visit: &Visit) {
    let browser = visit.browser;
    visit.open(&visit.url("/brief/page"), WELCOME);
    std::thread::sleep(seconds(BRIEF + 2));
    browser.eval("document.body.innerHTML = '<img loading=lazy src=/brief/late.svg>'");
    browser.wait_until("the image", || {
        browser.eval("document.images[0].naturalWidth") == 1
    });
    visit.click_in(&form("/brief/order"));
    assert_arrived_once(visit, "/brief/order");
}
