//! What a visitor meets at a challenge, in real Chromium, Firefox and WebKit, behind real Envoy.
//! `make test-browsers` runs this. `RATEWALL_TEST_CASE` selects the cases whose names contain it.

mod forms;
mod pages;
mod site;

use ratewall_testkit::browser::{Driven, Engine};
use site::Visit;

macro_rules! cases {
    ($($case:path,)*) => { &[$((stringify!($case), $case)),*] };
}

type Case = fn(&Visit);

const CASES: &[(&str, Case)] = cases![
    // First, because once the history is full, Chromium drops the entries that a script left.
    pages::after_a_download_the_page_says_that_it_is_done,
    pages::a_typed_url_lands_at_its_fragment,
    pages::a_link_from_another_site_arrives_as_it_would_without_the_challenge,
    pages::a_url_with_a_password_passes,
    pages::a_token_that_is_never_accepted_ends_in_a_message,
    pages::a_captcha_is_solved_after_a_miss,
    pages::a_first_page_gets_all_of_its_images,
    pages::the_manifest_loads,
    pages::a_service_worker_keeps_nothing_of_the_challenge,
    pages::a_limited_browser_shows_our_page,
    forms::a_scripts_post_visibly_fails,
    forms::a_form_without_a_token_arrives_whole_and_once,
    forms::a_form_from_another_site_is_not_sent_and_the_page_says_so,
    forms::a_page_that_outlives_its_token_keeps_its_images_and_its_form,
];

/// Each case runs on plain HTTP and in a secure context, on hosts of its own, so it has no cookies.
fn run_all(engine: Engine) {
    let envoy = site::start();
    let browser = Driven::start(engine, envoy.port());
    let wanted = std::env::var("RATEWALL_TEST_CASE").unwrap_or_default();
    let cases = CASES.iter().enumerate();
    for (number, (name, case)) in cases.filter(|(_, (name, _))| name.contains(&wanted)) {
        for top_level in ["test", "localhost"] {
            println!("{engine:?}, .{top_level}: {name}");
            case(&Visit {
                engine,
                browser: &browser,
                envoy: &envoy,
                host: format!("shop{number}.{top_level}:{}", envoy.port()),
            });
        }
    }
}

#[test]
fn chromium() {
    run_all(Engine::Chromium);
}

#[test]
fn firefox() {
    run_all(Engine::Firefox);
}

#[test]
fn webkit() {
    run_all(Engine::WebKit);
}
