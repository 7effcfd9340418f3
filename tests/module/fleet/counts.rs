//! Requests and distinct values, summed over the fleet.

use super::*;

fn fixed(limit: u64, window: u64) -> Value {
    let statement = acl::rate(limit, window, json!({ "WindowType": "FIXED" }));
    acl::rule("fixed", statement, acl::block())
}

fn users(limit: u64, window: u64) -> Value {
    let distinct = json!({ "DistinctKey": acl::named_key("QueryArgument", "user") });
    acl::rule("users", acl::rate(limit, window, distinct), acl::block())
}

fn login(user: u64) -> Request {
    Request::get(format!("/?user={user}")).client(address(1))
}

/// <https://github.com/envoyproxy/envoy/issues/34230>
#[test]
fn a_spread_client_passes_its_limit_by_less_than_it_sends_in_half_a_second() {
    for seed in 0..6 {
        let rule = [acl::ip_limit("sliding", 100, 60), fixed(100, 60)][seed % 2].clone();
        let fleet = Fleet::seeded(seed as u64, acl::of([rule]));
        assert_eq!(fleet.spread(&client(1), 100, STEP), 100, "seed {seed}");
        let over = fleet.spread(&client(1), 50, STEP);
        assert!(over < 50, "seed {seed}");
        assert_eq!(fleet.spread(&client(1), 100, STEP), 0, "seed {seed}");
        assert_eq!(fleet.statuses(&client(2)), [200; 3]);
    }
}

/// <https://github.com/envoyproxy/envoy/pull/46702>
#[test]
fn a_limit_below_the_number_of_proxies_is_neither_divided_nor_multiplied() {
    for limit in [1, 2] {
        let fleet = Fleet::of([acl::ip_limit("rate", limit, 60)]);
        assert_eq!(fleet.spread(&client(1), 6, HALF_A_SECOND), limit as usize);
    }
}

#[test]
fn a_high_limit_counts_what_workers_answered_by_themselves() {
    let fleet = Fleet::of([acl::ip_limit("rate", 4000, 600)]);
    for _ in 0..31 {
        assert_eq!(fleet.spread(&client(1), 129, Duration::ZERO), 129);
        fleet.advance(STEP * 3);
    }
    fleet.advance(HALF_A_SECOND);
    fleet.assert_one_left(&client(1));
}

#[test]
fn a_proxy_limits_a_client_that_it_has_never_seen_until_the_window_has_passed() {
    for rule in [acl::ip_limit("rate", 5, 60), fixed(5, 60)] {
        let fleet = Fleet::of([rule]);
        assert_eq!(fleet.proxies[0].admitted(&client(1), 5), 5);
        fleet.advance(HALF_A_SECOND);
        let refusal = fleet.proxies[1].send(&client(1));
        let wait: u64 = refusal.header("retry-after").unwrap().parse().unwrap();
        assert!((57..=60).contains(&wait), "{wait}");
        fleet.leap(seconds(56));
        assert_eq!(fleet.proxies[2].status(&client(1)), 403);
        fleet.leap(seconds(4));
        assert_eq!(fleet.statuses(&client(1)), [200; 3]);
    }
}

#[test]
fn a_fixed_window_opens_once_for_the_whole_fleet() {
    let fleet = Fleet::of([fixed(4, 20)]);
    for _ in 0..3 {
        assert_eq!(fleet.proxies[1].status(&client(1)), 200);
        fleet.leap(seconds(15));
        assert_eq!(fleet.spread(&client(1), 6, HALF_A_SECOND), 3);
        fleet.leap(millis(2100));
    }
}

#[test]
fn a_proxy_does_not_keep_a_fixed_window_of_its_own() {
    for seed in 0..4 {
        let fleet = Fleet::seeded(seed, acl::of([fixed(10, 10)]));
        assert_eq!(fleet.proxies[0].admitted(&client(1), 1), 1);
        fleet.advance(seconds(6));
        assert_eq!(fleet.proxies[1].admitted(&client(1), 3), 3);
        fleet.advance(millis(4500));
        assert_eq!(fleet.proxies[1].admitted(&client(1), 11), 10, "seed {seed}");
    }
}

#[test]
fn a_value_that_several_proxies_see_counts_once() {
    let fleet = Fleet::of([users(4, 60)]);
    for user in 0..3 {
        fleet.proxies[user as usize].send(&login(user));
        assert_eq!(fleet.statuses(&login(0)), [200; 3]);
    }
    assert_eq!(fleet.proxies[0].status(&login(3)), 200);
    fleet.advance(HALF_A_SECOND);
    assert_eq!(fleet.statuses(&login(1)), [200; 3]);
    assert_eq!(fleet.proxies[2].status(&login(4)), 403);
    fleet.advance(HALF_A_SECOND);
    assert_eq!(fleet.statuses(&login(1)), [403; 3]);
}

#[test]
fn every_tier_holds_across_the_fleet() {
    let tiers = json!({ "Tiers": [{ "Limit": 5, "Action": acl::block_with(503) }] });
    let fleet = Fleet::of([acl::with(acl::ip_limit("rate", 2, 60), tiers)]);
    let status = |number: usize| {
        fleet.advance(HALF_A_SECOND);
        fleet.proxies[number % 3].status(&client(1))
    };
    let statuses: Vec<u16> = (0..7).map(status).collect();
    assert_eq!(statuses, [200, 200, 403, 403, 403, 503, 503]);
}

#[test]
fn nobody_is_limited_early_whatever_the_network_does() {
    use Fault::*;
    let faults = [None, None, None, Gone, LostReply, Repeated, HalfOfRedis];
    let rounds: u64 = std::env::var("RATEWALL_TEST_ROUNDS").map_or(1, |it| it.parse().unwrap());
    let (limit, window) = (8, seconds(4));
    let mut refused_for_the_fleet = 0;
    for seed in 0..3 * rounds {
        let kind = (seed % 3) as usize;
        let rules = [
            acl::ip_limit("rate", limit, 4),
            fixed(limit, 4),
            users(limit, 4),
        ];
        let fleet = Fleet::seeded(seed, acl::of([rules[kind].clone()]));
        let mut random = Random::new(seed);
        let mut sent: Vec<(Duration, u64, u64, u64)> = Vec::new();
        for step in 0..500 {
            if step % 15 == 0 {
                fleet.set(*random.pick(&faults));
            }
            fleet.advance(STEP * random.below(12) as u32);
            let (now, who, proxy) = (fleet.relay.borrow().now, random.below(6), random.below(3));
            let user = if kind == 2 { random.below(20) } else { step };
            sent.retain(|&(at, ..)| now - at <= window);
            sent.push((now, who, proxy, user));
            let count = |through: &[u64]| {
                let own = sent
                    .iter()
                    .filter(|it| it.1 == who && through.contains(&it.2));
                let users: std::collections::BTreeSet<_> = own.map(|it| it.3).collect();
                users.len() as u64
            };
            let request = login(user).client(address(who as u32));
            if !fleet.proxies[proxy as usize].send(&request).passed() {
                assert!(count(&[0, 1, 2]) > limit, "seed {seed}, step {step}");
                refused_for_the_fleet += u64::from(count(&[proxy]) <= limit);
            }
        }
    }
    assert!(refused_for_the_fleet > 100, "{refused_for_the_fleet}");
}

#[test]
fn updates_grow_with_instances_and_not_with_requests() {
    let updates = |clients: u32, requests: usize| {
        let fleet = Fleet::of([acl::ip_limit("rate", 1_000_000, 3600)]);
        for number in 0..clients {
            fleet.proxies[0].statuses(&client(number), requests);
        }
        fleet.advance(seconds(1));
        fleet.relay.borrow().updates
    };
    // The two workers can fall on either side of a call.
    assert!((10..=20).contains(&updates(10, 500)));
    assert_eq!(updates(500, 1), 500);
}

#[test]
fn during_a_roll_out_only_unchanged_rules_share_counts() {
    let mut fleet = Fleet::of([acl::ip_limit("rate", 5, 60)]);
    let raised = fleet.add(acl::of([acl::ip_limit("rate", 50, 60)]));
    let other_rule = acl::rule("new", acl::path_starts_with("/new"), acl::block());
    let mut extended = acl::of([other_rule, acl::ip_limit("rate", 5, 60)]);
    extended["Settings"] = json!({ "MaxInstances": 1000 });
    let extended = fleet.add(extended);
    assert_eq!(raised.admitted(&client(1), 20), 20);
    fleet.advance(seconds(1));
    assert_eq!(fleet.proxies[0].admitted(&client(1), 9), 5);
    fleet.advance(seconds(1));
    assert_eq!(extended.status(&client(1)), 403);
    assert_eq!(raised.admitted(&client(1), 40), 30);
}

#[test]
fn plugins_in_one_vm_share_only_with_their_own_fleets() {
    let rules = || acl::of([acl::ip_limit("rate", 5, 60)]);
    let named = |name| acl::with(rules(), json!({ "Name": name }));
    let fleet = Fleet::seeded(1, rules());
    let beside = |acl: Value| [0, 1].map(|it| fleet.proxies[it].add_plugin(&acl));
    let (alone, sharing) = (beside(named("a")), beside(fleet::member(named("b"))));
    for plugin in [&fleet.proxies[0], &alone[0], &sharing[0]] {
        assert_eq!(plugin.admitted(&client(1), 9), 5);
    }
    fleet.advance(HALF_A_SECOND);
    assert_eq!(fleet.proxies[1].status(&client(1)), 403);
    assert_eq!(sharing[1].status(&client(1)), 403);
    assert_eq!(alone[1].admitted(&client(1), 9), 5);
}
