//! After <https://github.com/Xe/x/security/advisories/GHSA-56w8-8ppj-2p4f>: wrong and reused solutions.

use ratewall_testkit::visitor::Solution;

use super::*;

fn with_difficulty(difficulty: u8) -> Proxy {
    start(edited(|site| {
        site["Settings"]["Challenge"]["Difficulty"] = json!(difficulty)
    }))
}

#[test]
fn too_little_work_earns_nothing() {
    let (proxy, visitor) = (with_difficulty(14), Visitor::default());
    let good = visitor.solve(&proxy);
    let spoilt = |spoil: fn(&mut Vec<u32>)| {
        let mut solution = good.clone();
        spoil(&mut solution.counters);
        solution
    };
    for solution in [
        spoilt(Vec::clear),
        spoilt(|counters| counters.truncate(15)),
        spoilt(|counters| counters.push(u32::MAX)),
        spoilt(|counters| counters[15] += 1),
        spoilt(|counters| counters[15] = counters[14]),
        spoilt(|counters| counters[15] = counters[0]),
        Solution::find(&good.challenge, &good.report, 13),
    ] {
        assert_refused(
            &proxy.send(&visitor.submission(&solution)),
            "too_little_work",
        );
    }
    assert_eq!(proxy.status(&visitor.submission(&good)), 200);
}

#[test]
fn the_difficulty_in_a_challenge_cannot_be_lowered() {
    let (proxy, visitor) = (with_difficulty(12), Visitor::default());
    let good = visitor.solve(&proxy);
    // The difficulty is byte 26, whose low bits are in this character.
    for other in ('A'..='Z')
        .chain('a'..='z')
        .chain('0'..='9')
        .chain(['-', '_'])
    {
        let mut altered = good.challenge.clone();
        altered.replace_range(35..36, &other.to_string());
        if altered != good.challenge {
            let solution = Solution::find(&altered, &good.report, 8);
            assert_refused(&proxy.send(&visitor.submission(&solution)), "invalid");
        }
    }
}

#[test]
fn the_work_is_for_one_report() {
    let (proxy, mut visitor) = (start(site()), Visitor::default());
    let honest = visitor.report.to_string();
    visitor.report["automation"] = json!(["webdriver"]);
    let mut solution = visitor.solve(&proxy);
    solution.report = honest;
    assert_refused(
        &proxy.send(&visitor.submission(&solution)),
        "too_little_work",
    );
}

#[test]
fn a_solution_is_for_its_host_and_for_five_minutes() {
    let proxy = start(edited(|site| site["TokenDomains"] = json!(["example.com"])));
    let visitor = Visitor::default();
    let solution = visitor.solve(&proxy);
    assert_refused(
        &proxy.send(&visitor.clone().on("www.example.com").submission(&solution)),
        "invalid",
    );
    proxy.jump(seconds(300));
    assert_eq!(proxy.status(&visitor.submission(&solution)), 200);
    proxy.jump(seconds(1));
    assert_refused(&proxy.send(&visitor.submission(&solution)), "expired");
}

#[test]
fn a_solution_sent_again_gains_no_identity_and_no_time() {
    let proxy = start(site());
    let solution = Visitor::default().solve(&proxy);
    let redeem = |visitor: Visitor| {
        let response = proxy.send(&visitor.submission(&solution));
        visitor.granted(&response)
    };
    let first = redeem(Visitor::default());
    proxy.jump(seconds(200));
    let second = redeem(Visitor::default().at("198.51.100.1"));
    assert_eq!(claims(&second), claims(&first));
    proxy.jump(seconds(101));
    assert_eq!(proxy.status(&second.get("/shop")), 403);
}

#[test]
fn a_solution_neither_renews_another_identity_nor_takes_its_captcha() {
    let proxy = start(site());
    let other = solved(&proxy).with_captcha(&proxy);
    proxy.jump(seconds(100));
    let solution = Visitor::default().solve(&proxy);
    let granted = claims(&Visitor::default().granted(&proxy.send(&other.submission(&solution))));
    assert_ne!(granted.id, claims(&other).id);
    assert_eq!(granted.captcha_solved_at, 0);
}

#[test]
fn renewing_keeps_the_client_id_and_the_captcha() {
    let proxy = start(site());
    let first = solved(&proxy).with_captcha(&proxy);
    proxy.jump(seconds(1000));
    let renewed = claims(&first.clone().solved(&proxy));
    let expected = Claims {
        challenge_solved_at: proxy.now().as_secs(),
        ..claims(&first)
    };
    assert_eq!(renewed, expected);
    assert_ne!(claims(&solved(&proxy)).id, renewed.id);
}

/// <https://github.com/TecharoHQ/anubis/issues/1946>
#[test]
fn a_slow_tab_does_not_undo_what_a_quick_one_earned() {
    let proxy = start(site());
    let slow = Visitor::default().solve(&proxy);
    let quick = solved(&proxy).with_captcha(&proxy);
    let after = Visitor::default().granted(&proxy.send(&quick.submission(&slow)));
    assert_eq!(claims(&after), claims(&quick));
}

#[test]
fn challenges_and_tokens_store_nothing() {
    // The first log record has the workers agree on the key of its hashes.
    let mut rules = site();
    rules["Settings"]["Logging"] = json!({ "MaxPerSecond": 0 });
    let proxy = start(rules);
    for number in 0..50 {
        let visitor = Visitor::default().at(address(number));
        assert_eq!(proxy.status(&visitor.get("/shop")), 403);
        assert_eq!(proxy.status(&visitor.solved(&proxy).get("/shop")), 200);
    }
    assert!(proxy.shared_data().is_empty());
}
