use ratewall_testkit::visitor::{count_tones, picture_answer};

use super::*;

pub const PROMPT: &str = "Type the six characters";

/// What a person would read in the tab's last picture.
pub fn read_picture(tab: &Tab) -> String {
    tab.wait_until("the picture", || {
        tab.eval("picture.complete && picture.naturalWidth == 288") == true
    });
    let responses = tab.events("Network.responseReceived");
    let mut puzzles = responses
        .iter()
        .filter_map(|event| event["response"]["headers"]["x-ratewall-puzzle"].as_str());
    picture_answer(SECRET, puzzles.next_back().unwrap())
}

pub fn answer(tab: &Tab, text: &str) {
    tab.type_text(text);
    tab.press_enter();
}

#[test]
fn a_captcha_is_solved_by_keyboard_alone_with_a_new_puzzle_after_a_miss() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    browser.visit(&url(envoy, "/shop")).wait_for_text(WELCOME);
    let asked = url(envoy, "/login?next=%2F#top");
    let tab = browser.visit(&asked);
    tab.wait_for_text(PROMPT);
    assert_eq!(
        tab.eval("document.querySelector('.problem:not([hidden])')"),
        Value::Null
    );
    screenshots(&tab, "captcha");
    answer(&tab, "wrong");
    tab.wait_for_text("That was not right");
    screenshots(&tab, "wrong");
    assert_eq!(fixture.origin_requests(), ["GET /shop"]);
    answer(&tab, &read_picture(&tab).to_lowercase());
    tab.wait_for_text(WELCOME);
    assert_eq!(tab.eval("location.href"), asked);
    let log = tab.events("Log.entryAdded");
    assert!(
        log.iter().all(|line| line["entry"]["source"] != "security"),
        "{log:?}"
    );
}

#[test]
fn a_captcha_is_solved_by_ear() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    let tab = browser.tab();
    tab.inject("const link = URL.createObjectURL; URL.createObjectURL = (blob) => link(window.played = blob);");
    tab.go(&url(envoy, "/login"));
    tab.wait_for_text(PROMPT);
    tab.tab_to("Listen instead");
    tab.press_enter();
    tab.wait_for_text("six groups of tones");
    tab.wait_until("the sound", || {
        tab.eval("sound.duration > 15 && !sound.paused") == true
    });
    screenshots(&tab, "sound");
    answer(&tab, "0");
    tab.wait_for_text("That was not right");
    tab.wait_until("the new sound", || {
        tab.eval("sound.duration > 15 && !sound.paused") == true
    });
    let wave = tab.eval("played.arrayBuffer().then((bytes) => [...new Uint8Array(bytes)])");
    answer(
        &tab,
        &count_tones(&serde_json::from_value::<Vec<u8>>(wave).unwrap()),
    );
    tab.wait_for_text(WELCOME);
}

#[test]
fn a_sound_that_is_turned_off_is_not_offered() {
    let mut configuration = site();
    configuration["Settings"]["Captcha"] = json!({ "Audio": false });
    let fixture = Fixture::with(configuration);
    let (envoy, browser) = fixture.parts();
    let tab = browser.visit(&url(envoy, "/login"));
    tab.wait_for_text(PROMPT);
    assert!(!tab.text().contains("Listen"), "{}", tab.text());
    assert_eq!(
        tab.eval("picture.alt"),
        "CAPTCHA: six distorted characters."
    );
}

#[test]
fn a_captcha_solved_in_one_tab_lets_the_others_through() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    let [first, second] = ["/login/1", "/login/2"].map(|path| {
        let tab = browser.visit(&url(envoy, path));
        tab.wait_for_text(PROMPT);
        tab
    });
    answer(&second, &read_picture(&second));
    second.wait_for_text(WELCOME);
    first.call("Page.bringToFront", json!({}));
    first.wait_for_text(WELCOME);
}

#[test]
fn asking_for_too_many_puzzles_ends_in_a_request_to_wait() {
    let fixture = Fixture::with(site());
    let (envoy, browser) = fixture.parts();
    let tab = browser.visit(&url(envoy, "/login"));
    tab.wait_for_text(PROMPT);
    tab.wait_until("a request to wait", || {
        tab.eval("another.click()");
        tab.text().contains("Wait a minute")
    });
    assert!(count_requests(&tab, "/puzzle") > 10);
    assert_eq!(tab.eval("document.activeElement.id"), "later");
}
