//! A session's volume, against what is usual on the site.

use super::*;

const LABEL: &str = "targeted:aggregate:volumetric:session:";

fn with_floor(floor: u64) -> Value {
    json!({ "VolumetricSession": { "Floor": floor } })
}

/// New sessions send this many requests each, and five minutes pass.
fn five_minutes_of(proxy: &Proxy, sessions: usize, requests: usize) {
    for _ in 0..sessions {
        proxy.statuses(&Visitor::default().solved(proxy).get("/"), requests);
    }
    wait(proxy, 310);
}

/// The number of the first request of a new session to get each level, up to `requests`.
fn levels_reached(proxy: &Proxy, requests: usize) -> Vec<(usize, String)> {
    let request = Visitor::default().solved(proxy).get("/");
    let level = |number| {
        Some((
            number,
            labels(proxy, &request).first()?.strip_prefix(LABEL)?.into(),
        ))
    };
    let mut reached: Vec<(usize, String)> = (1..=requests).filter_map(level).collect();
    reached.dedup_by(|later, first| later.1 == first.1);
    reached
}

fn firsts(proxy: &Proxy, requests: usize) -> Vec<usize> {
    levels_reached(proxy, requests)
        .into_iter()
        .map(|(request, _)| request)
        .collect()
}

#[test]
fn no_session_is_judged_in_the_warm_up_and_a_quiet_site_has_the_floor() {
    let proxy = start(counting(json!({})));
    wait(&proxy, 600);
    assert_eq!(
        levels_reached(&proxy, 1100),
        [],
        "an idle proxy does not warm up"
    );
    five_minutes_of(&proxy, 20, 3);
    let expected = [
        (201, "low"),
        (301, "medium"),
        (501, "high"),
        (1001, "maximum"),
    ];
    assert_eq!(
        levels_reached(&proxy, 1100),
        expected.map(|(at, name)| (at, name.into()))
    );
}

#[test]
fn high_gets_a_captcha_maximum_is_blocked_and_a_verified_bot_gets_only_the_lower_labels() {
    let thresholds = with_floor(10);
    let proxy = start(counting(thresholds.clone()));
    five_minutes_of(&proxy, 1, 1);
    let visitor = Visitor::default().solved(&proxy);
    let (request, bot) = (visitor.get("/"), with_agent(&visitor, GOOGLEBOT).get("/"));
    for (more, level) in [(20, "low"), (10, "medium")] {
        proxy.statuses(&request, more);
        assert_eq!(labels(&proxy, &request), [format!("{LABEL}{level}")]);
        assert_eq!(labels(&proxy, &bot), [format!("{LABEL}{level}")]);
    }
    for (more, level, rule, action) in [
        (20, "high", "TGT_VolumetricSession", CAPTCHA),
        (50, "maximum", "TGT_VolumetricSessionMaximum", BLOCK),
    ] {
        proxy.statuses(&request, more);
        assert_eq!(labels(&proxy, &request), [&format!("{LABEL}{level}"), rule]);
        assert_eq!(labels(&proxy, &bot), NONE);
        assert_eq!(status_under(&proxy, rule, &thresholds, &request), action);
    }
    proxy.jump(seconds(300));
    assert_eq!(labels(&proxy, &request), NONE);
}

#[test]
fn the_limits_follow_what_the_sites_own_sessions_send() {
    for usual in [8, 30] {
        let proxy = start(counting(with_floor(5)));
        five_minutes_of(&proxy, 20, usual);
        assert_eq!(
            proxy.metric("ratewall.bots.usual_session_requests"),
            usual as u64
        );
        assert_eq!(
            firsts(&proxy, 310),
            [2, 3, 5, 10].map(|times| times * usual + 1)
        );
    }
}

#[test]
fn heavy_sessions_do_not_become_the_baseline_within_an_hour() {
    let proxy = start(counting(with_floor(5)));
    five_minutes_of(&proxy, 20, 8);
    (0..12).for_each(|_| five_minutes_of(&proxy, 20, 40));
    assert_eq!(firsts(&proxy, 100), [17, 25, 41, 81]);
}

#[test]
fn the_baseline_outlives_a_reload_and_every_worker_but_not_a_new_scope_down() {
    let proxy = start(counting(with_floor(5)));
    five_minutes_of(&proxy, 20, 8);
    for thread in 0..=proxy.main_thread() {
        proxy.kill(thread);
        proxy.restart(thread);
    }
    let mut acl = counting(with_floor(4));
    proxy.reload(&acl);
    assert_eq!(firsts(&proxy, 20), [17]);
    statement(&mut acl)["ScopeDownStatement"] = acl::path_starts_with("/");
    proxy.reload(&acl);
    assert_eq!(levels_reached(&proxy, 100), []);
}
