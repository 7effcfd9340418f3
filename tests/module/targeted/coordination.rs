//! Many addresses that act together.

use super::*;

const LABEL: &str = "targeted:aggregate:coordinated_activity:";

fn soon_warm() -> Value {
    json!({ "CoordinatedActivity": { "WarmUpSec": 600 } })
}

fn chrome(version: u32) -> String {
    crate::bots::CHROME.replace("140", &(100 + version % 40).to_string())
}

fn person(number: u32) -> Visitor {
    with_agent(&Visitor::default().at(address(number)), &chrome(number))
}

/// A person with an address not seen before opens a page.
fn visit(proxy: &Proxy, number: u32, path: &str) -> Option<String> {
    let level = level(proxy, &person(number).get(path));
    proxy.send(
        &person(number)
            .get("/site.css")
            .header("referer", "https://example.com/"),
    );
    level
}

/// A proxy that has seen a quarter of an hour of people.
fn warm_with(acl: Value) -> Proxy {
    let proxy = start(acl);
    for number in 0..90 {
        visit(
            &proxy,
            1_000_000 + number,
            ["/", "/news", "/about"][number as usize % 3],
        );
        wait(&proxy, 10);
    }
    proxy
}

fn warm() -> Proxy {
    warm_with(counting(soon_warm()))
}

fn level(proxy: &Proxy, request: &Request) -> Option<String> {
    let labels = labels_under(&proxy.send(request), &format!("aws:bot-control:{LABEL}"));
    labels.first().cloned()
}

fn guess(bot: u32) -> Request {
    person(bot).request("POST", "/login")
}

/// Each bot sends one request a minute. Gives the level of each in the last minute.
fn attack(
    proxy: &Proxy,
    bots: u32,
    minutes: u32,
    request: impl Fn(u32) -> Request,
) -> Vec<Option<String>> {
    let minute = |_| {
        let levels = (0..bots).map(|bot| level(proxy, &request(bot))).collect();
        wait(proxy, 60);
        levels
    };
    (0..minutes).map(minute).fold(Vec::new(), |_, last| last)
}

#[track_caller]
fn assert_all(levels: Vec<Option<String>>, expected: Option<&str>) {
    let other: Vec<_> = levels
        .iter()
        .filter(|level| level.as_deref() != expected)
        .collect();
    assert!(
        other.is_empty(),
        "{} of {} are {:?}",
        other.len(),
        levels.len(),
        other[0]
    );
}

#[test]
fn low_and_medium_are_challenged_and_high_is_blocked_by_the_number_of_addresses() {
    assert_all(attack(&warm(), 30, 5, guess), None);
    for (bots, name, action) in [
        (31, "Low", CHALLENGE),
        (61, "Medium", CHALLENGE),
        (301, "High", BLOCK),
    ] {
        let proxy = warm();
        attack(&proxy, bots, 4, guess);
        let (label, rule) = (
            format!("{LABEL}{name}").to_lowercase(),
            format!("TGT_ML_CoordinatedActivity{name}"),
        );
        let mut found = labels(&proxy, &guess(0));
        found.retain(|label| !label.to_lowercase().contains("absent"));
        assert_eq!(found, [&*label, &rule]);
        assert_eq!(status_under(&proxy, &rule, &soon_warm(), &guess(1)), action);
        let verified = with_agent(&person(2), GOOGLEBOT).request("POST", "/login");
        assert_eq!(labels(&proxy, &verified), NONE);
    }
}

#[test]
fn from_version_4_medium_and_high_get_a_captcha() {
    for (bots, name, action) in [
        (31, "Low", CHALLENGE),
        (61, "Medium", CAPTCHA),
        (301, "High", CAPTCHA),
    ] {
        let proxy = warm();
        attack(&proxy, bots, 4, guess);
        let acl = acl_enforcing(&[&format!("TGT_ML_CoordinatedActivity{name}")], soon_warm());
        proxy.reload(super::versions::of_version("Version_4.0", acl));
        assert_eq!(proxy.status(&guess(1)), action, "{name}");
    }
}

#[test]
fn during_an_attack_people_pass_and_a_newcomer_is_never_blocked() {
    let proxy = warm();
    assert_all(attack(&proxy, 400, 5, guess), Some("high"));
    assert_eq!(visit(&proxy, 5000, "/login"), None);
    assert_eq!(level(&proxy, &guess(5000)), None);
    assert_eq!(level(&proxy, &guess(5001)).as_deref(), Some("medium"));
    assert_eq!(proxy.metric("ratewall.bots.coordinated_addresses"), 400);
}

#[test]
fn people_who_all_reload_one_page_are_challenged_first_and_never_blocked_once_they_pass() {
    let proxy = warm();
    let reload = |number| person(number).get("/live");
    let is_flagged = || attack(&proxy, 400, 1, reload).into_iter().flatten().next();
    let first = (0..10).find_map(|_| is_flagged());
    assert_eq!(first.as_deref(), Some("medium"));
    let mut patient = person(0);
    patient.report["userAgent"] = chrome(0).into();
    let patient = patient.solved(&proxy);
    let levels = attack(&proxy, 400, 4, |number| {
        if number == 0 {
            patient.get("/live")
        } else {
            reload(number)
        }
    });
    assert_ne!(levels[0].as_deref(), Some("high"));
    assert_all(levels[1..].into(), Some("high"));
}

#[test]
fn a_fleet_of_like_browsers_is_blocked_though_each_passes_the_challenge() {
    let proxy = warm();
    let solve = |bot| Visitor::default().at(address(bot)).solved(&proxy);
    let fleet: Vec<_> = (0..320).map(solve).collect();
    let levels = attack(&proxy, 320, 5, |bot| {
        fleet[bot as usize].request("POST", "/login")
    });
    assert_all(levels, Some("high"));
}

#[test]
fn nothing_is_judged_in_the_warm_up_or_without_machine_learning() {
    let ready = |proxy: &Proxy| {
        proxy
            .metrics()
            .get("ratewall.bots.coordination_ready")
            .copied()
    };
    assert_eq!(ready(&warm()), Some(1));
    let proxy = warm_with(counting(json!({})));
    assert_all(attack(&proxy, 100, 3, guess), None);
    assert_eq!(ready(&proxy), Some(0));
    let mut acl = counting(soon_warm());
    statement(&mut acl)["ManagedRuleGroupConfigs"][0]["AWSManagedRulesBotControlRuleSet"]["EnableMachineLearning"] =
        false.into();
    let proxy = warm_with(acl);
    assert_all(attack(&proxy, 100, 3, guess), None);
    assert_eq!(ready(&proxy), None);
    assert!(!proxy.log().contains("no rule named"), "{}", proxy.log());
    let visitor = Visitor::default().solved(&proxy);
    let reused =
        (0..4).map(|place| labels(&proxy, &visitor.get("/").client(address(9000 + place))));
    assert_eq!(reused.collect::<Vec<_>>()[3][1], "TGT_TokenReuseIpLow");
}

#[test]
fn a_scraper_is_still_one_after_an_hour_and_is_forgotten_when_it_ends() {
    let proxy = warm();
    let turn = std::cell::Cell::new(0);
    let scrape = |bot| person(bot).get(&format!("/item/{}", turn.replace(turn.get() + 1) % 7));
    assert_all(attack(&proxy, 70, 60, scrape), Some("medium"));
    wait(&proxy, 920);
    assert_eq!(level(&proxy, &scrape(0)), None);
}

#[test]
fn a_large_attack_on_a_small_site_is_still_blocked_after_half_an_hour() {
    assert_all(attack(&warm(), 800, 30, guess), Some("high"));
}

#[test]
fn what_goes_on_for_a_day_is_usual() {
    let proxy = warm();
    let mut flagged_rounds = 0;
    for _ in 0..24 * 12 {
        let levels: Vec<_> = (0..40).map(|bot| level(&proxy, &guess(bot))).collect();
        flagged_rounds += u32::from(levels.iter().any(Option::is_some));
        (0..2).for_each(|_| proxy.jump(seconds(10)));
        proxy.jump(seconds(280));
    }
    assert!(
        (6 * 12..20 * 12).contains(&flagged_rounds),
        "{flagged_rounds}"
    );
}

#[test]
fn browsers_of_one_build_are_found_though_their_user_agents_differ_and_they_fetch_assets() {
    let proxy = start(counting(soon_warm()));
    let speaking = |number, language: &str, path: &str| {
        let mut visitor = person(number);
        visitor
            .headers
            .retain(|(name, _)| *name != "accept-language");
        visitor.headers.push(("accept-language", language.into()));
        proxy.send(
            &visitor
                .get("/site.css")
                .header("referer", "https://example.com/"),
        );
        visitor.get(path)
    };
    let varied = |number: u32| ["en-US", "en-GB", "fr", "de", "ja"][number as usize % 5];
    for number in 1000..1090 {
        proxy.send(&speaking(number, varied(number), "/"));
        wait(&proxy, 10);
    }
    assert_all(
        attack(&proxy, 200, 4, |number| {
            speaking(number, varied(number), "/sale")
        }),
        None,
    );
    wait(&proxy, 920);
    assert_all(
        attack(&proxy, 200, 4, |number| speaking(number, "ru", "/sale")),
        Some("medium"),
    );
}

#[test]
fn a_rush_of_clients_that_always_poll_is_no_attack() {
    let proxy = start(counting(soon_warm()));
    let poll = |client| person(client).get("/api/messages");
    attack(&proxy, 40, 30, poll);
    assert_all(attack(&proxy, 500, 8, poll), None);
}

#[test]
fn a_regular_monitor_is_not_taken_for_one_of_the_scrapers_around_it() {
    let proxy = start(counting(soon_warm()));
    let monitor = with_agent(&person(9999), &crate::bots::CHROME.replace("140", "77")).get("/");
    for number in 0..180 {
        visit(&proxy, 1000 + number, ["/", "/news"][number as usize % 2]);
        proxy.send(&monitor);
        wait(&proxy, 10);
    }
    let levels = attack(&proxy, 101, 9, |bot| {
        if bot < 100 {
            person(bot).get("/")
        } else {
            monitor.clone()
        }
    });
    assert_all(levels[..100].into(), Some("medium"));
    assert_eq!(levels[100], None);
}

#[test]
fn a_new_feed_reader_is_not_taken_for_one_of_the_scrapers_around_it() {
    let levels = attack(&warm(), 101, 9, |bot| match bot {
        100 => with_agent(&person(bot), "Tiny Tiny RSS/1.11").get("/"),
        _ => person(bot).get("/"),
    });
    assert_all(levels[..100].into(), Some("medium"));
    assert_eq!(levels[100], None);
}

#[test]
fn one_ipv6_network_is_one_address() {
    let from = |address: String| person(0).at(address).request("POST", "/login");
    assert_all(
        attack(&warm(), 100, 3, |bot| from(format!("2001:db8::{bot}"))),
        None,
    );
    assert_all(
        attack(&warm(), 100, 3, |bot| from(format!("2001:db8:{bot}::1"))),
        Some("medium"),
    );
}

#[test]
fn the_model_stays_small_under_a_botnet_far_larger_than_its_sample() {
    let proxy = warm();
    let mut largest = 0;
    for bot in 0..24_000 {
        let request = with_agent(&person(bot), &format!("{} {bot}", chrome(0)));
        proxy.send(&request.request("POST", &format!("/login/{bot}")));
        if bot % 6000 == 5999 {
            wait(&proxy, 110);
            let data = proxy.shared_data().into_iter();
            let of_model = data.filter(|(key, _)| key.contains("/targeted/"));
            largest = largest.max(of_model.map(|(_, value)| value.len()).sum());
        }
    }
    assert!((100_000..500_000).contains(&largest), "{largest} bytes");
    let newcomer = person(30_000).request("POST", "/login/new");
    assert_eq!(level(&proxy, &newcomer).as_deref(), Some("medium"));
}

#[test]
fn learning_goes_on_without_the_main_thread_and_after_a_step_back_of_the_clock() {
    let proxy = warm();
    proxy.kill(proxy.main_thread());
    proxy.step_back(seconds(7200));
    assert_all(attack(&proxy, 100, 3, guess), Some("medium"));
}

#[test]
fn damaged_models_and_a_failing_host_trap_nothing_and_the_models_are_learnt_again() {
    let (proxy, mut random) = (warm(), Random::new(1));
    for _ in 0..20 {
        attack(&proxy, 70, 1, guess);
        let damaged = proxy.damage("ratewall/1/targeted/", |value| {
            for _ in 0..value.len().min(3) {
                let at = random.below(value.len() as u64) as usize;
                value[at] = random.number() as u8;
            }
        });
        assert_eq!(damaged, 4);
    }
    proxy.fail("proxy_get_shared_data");
    assert_all(attack(&proxy, 70, 1, |bot| guess(bot + 100)), None);
    proxy.heal();
    proxy.damage("ratewall/1/targeted/", Vec::clear);
    for number in 0..90 {
        visit(&proxy, 1000 + number, "/");
        wait(&proxy, 10);
    }
    assert_all(attack(&proxy, 100, 3, guess), Some("medium"));
}
