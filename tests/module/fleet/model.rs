//! Random histories, checked against simple models of what the whole fleet should do.

use super::releases::{admin, administered, with_max_instances};
use super::*;
use crate::retry_after::{random_rules, retry_after};

const CLIENTS: usize = 6;

fn seeds(count: u64) -> std::ops::Range<u64> {
    let rounds: u64 = std::env::var("RATEWALL_TEST_ROUNDS").map_or(1, |text| text.parse().unwrap());
    0..count * rounds
}

/// Every proxy's rule has the same statement, so they share instances. Two differ in their tiers.
fn configuration(random: &mut Random) -> Value {
    let mut rule = banning(3, 2, 86_400);
    if random.below(3) == 0 {
        rule["Tiers"] = json!([{ "Limit": 2, "Action": acl::count() }]);
    }
    with_max_instances(administered(rule), *random.pick(&[1000, 4000, 16_000]))
}

/// The model is one flag for each client: whether its last ban is later than its last release.
#[test]
fn bans_and_releases_survive_partitions_roll_backs_reloads_and_mixed_configurations() {
    for seed in seeds(6) {
        let mut random = Random::new(seed);
        let mut fleet = Fleet::seeded(seed, configuration(&mut random));
        let (mut is_banned, mut snapshot) = ([false; CLIENTS], fleet.relay.borrow().snapshot());
        let mut history = Vec::new();
        for _ in 0..25 {
            let (number, who) = (
                random.below(3) as usize,
                random.below(CLIENTS as u64) as usize,
            );
            let (proxy, event) = (&fleet.proxies[number], random.below(9));
            history.push((event, number, who));
            match event {
                0 | 1 => {
                    proxy.statuses(&client(who as u32), 4);
                    is_banned[who] = true;
                }
                2 | 3 => {
                    admin(proxy, "DELETE", &format!("&key={}", address(who as u32)));
                    is_banned[who] = false;
                }
                4 => fleet.cut_off(&[number][..random.below(2) as usize]),
                5 => proxy.reload(configuration(&mut random)),
                6 => snapshot = fleet.relay.borrow().snapshot(),
                7 => fleet.relay.borrow_mut().roll_back(&snapshot),
                _ => fleet.leap(seconds(20)),
            }
            // A proxy that is cut off and still holds a released ban refuses without starting a new one.
            if event < 2 && fleet.relay.borrow().cut_off.contains(&number) {
                fleet.cut_off(&[]);
                fleet.advance(seconds(3));
                proxy.statuses(&client(who as u32), 4);
            }
            // Events less than two seconds apart count as simultaneous.
            fleet.advance(millis(2500));
        }
        fleet.cut_off(&[]);
        fleet.advance(seconds(4));
        fleet.add(configuration(&mut random));
        fleet.advance(seconds(2));
        for (who, is_banned) in is_banned.into_iter().enumerate() {
            let expected = [if is_banned { 403 } else { 200 }; 4];
            let found = fleet.statuses(&client(who as u32));
            assert_eq!(found, expected, "seed {seed}, client {who}: {history:?}");
        }
    }
}

/// With time for the fleet to agree after each request, it must pass all that one proxy would.
#[test]
fn a_fixed_window_passes_what_it_would_in_one_proxy() {
    for seed in seeds(4) {
        let statement = acl::rate(5, 6, json!({ "WindowType": "FIXED" }));
        let fleet = Fleet::seeded(seed, acl::of([acl::rule("fixed", statement, acl::block())]));
        let (mut random, mut opened, mut count) = (Random::new(seed), Duration::ZERO, 0);
        for step in 0..40 {
            // No request comes within a round trip of a window's end, where either answer is right.
            fleet.advance(millis(700) * (1 + random.below(3) as u32));
            let now = fleet.relay.borrow().now;
            if now >= opened + seconds(6) {
                (opened, count) = (now, 0);
            }
            let burst = 1 + random.below(3) as usize;
            let passed = random.pick(&fleet.proxies).admitted(&client(1), burst);
            let in_one_proxy = burst.min(5_usize.saturating_sub(count));
            assert!(passed >= in_one_proxy, "seed {seed}, step {step}");
            count += burst;
        }
    }
}

#[test]
fn a_retry_after_from_one_proxy_is_long_enough_on_every_other() {
    let mut retries = 0;
    for seed in seeds(8) {
        let mut random = Random::new(seed);
        let fleet = Fleet::seeded(seed, random_rules(&mut random));
        for step in 0..25 {
            fleet.advance(HALF_A_SECOND);
            let response = random.pick(&fleet.proxies).send(&client(1));
            if !response.passed() {
                fleet.advance(seconds(retry_after(&response)));
                let retry = random.pick(&fleet.proxies).send(&client(1));
                assert!(retry.passed(), "seed {seed}, step {step}");
                retries += 1;
            }
        }
    }
    assert!(retries > 10, "{retries}");
}
