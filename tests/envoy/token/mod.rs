//! Challenges and CAPTCHAs in real Chromium, against real Envoy with several workers.

mod captcha;
mod challenge;
mod cross_site;
mod fixture;
mod gateways;
mod integration;
mod signals;
mod tokens;

use ratewall_testkit::browser::{Browser, Tab};
use ratewall_testkit::prelude::*;
use ratewall_testkit::visitor::Claims;

use fixture::Fixture;

const SECRET: &str = "a secret for tests and for nothing else";
const WELCOME: &str = "Welcome to the shop";

fn acl_of(rules: impl IntoIterator<Item = Value>) -> Value {
    acl::with(
        acl::of(rules),
        json!({ "Settings": { "Token": { "Secrets": [SECRET] } } }),
    )
}

/// `/shop` is behind an easy challenge, and `/login` behind a CAPTCHA.
fn site() -> Value {
    let mut site = acl_of([
        acl::rule(
            "shop",
            acl::path_starts_with("/shop"),
            json!({ "Challenge": {} }),
        ),
        acl::rule(
            "login",
            acl::path_starts_with("/login"),
            json!({ "Captcha": {} }),
        ),
    ]);
    site["Settings"]["Challenge"] = json!({ "Difficulty": 12 });
    site
}

fn url(envoy: &Envoy, path: &str) -> String {
    format!("http://shop.test:{}{path}", envoy.port())
}

fn claims(browser: &Browser) -> Claims {
    let [cookie] = &browser.cookies()[..] else {
        panic!("not one cookie: {:?}", browser.cookies());
    };
    Claims::of(SECRET, cookie["value"].as_str().unwrap())
}

fn count_requests(tab: &Tab, ending: &str) -> usize {
    tab.requests()
        .iter()
        .filter(|request| request.ends_with(ending))
        .count()
}

/// With `RATEWALL_SCREENSHOTS` set to a folder, saves the page there as desktops and phones show it.
fn screenshots(tab: &Tab, name: &str) {
    if let Some(folder) = std::env::var_os("RATEWALL_SCREENSHOTS") {
        tab.save_screenshots(&std::path::Path::new(&folder).join(name));
    }
}
