//! `DistinctKey`: counting an instance's different values instead of its requests.

use std::collections::{BTreeMap, BTreeSet};

use ratewall_testkit::prelude::*;

fn users_per_address(limit: u64, window: u64, members: Value) -> Value {
    let members = acl::with(
        members,
        json!({ "DistinctKey": acl::named_key("Argument", "user") }),
    );
    acl::rule("users", acl::rate(limit, window, members), acl::block())
}

fn login(user: impl std::fmt::Display) -> Request {
    Request::get(format!("/login?user={user}"))
}

#[test]
fn distinct_values_in_a_fixed_window_agree_with_a_set() {
    for seed in 0..6 {
        let mut random = Random::new(seed);
        let limit = random.below(12);
        let rule = users_per_address(limit, 60, json!({ "WindowType": "FIXED" }));
        let proxy = Proxy::builder(acl::of([rule])).workers(3).start();
        let (mut now, mut models) = (0, BTreeMap::<u64, (u64, BTreeSet<u64>)>::new());
        for step in 0..500 {
            let pause = 137 * random.below(12);
            proxy.jump(millis(pause));
            now += pause;
            let (client, user) = (random.below(3), random.below(limit + 4));
            let (ends, users) = models.entry(client).or_default();
            if now >= *ends {
                (*ends, *users) = (now + 60_000, BTreeSet::new());
            }
            users.insert(user);
            let passed = proxy
                .send(&login(user).client(address(client as u32)))
                .passed();
            assert_eq!(
                passed,
                users.len() as u64 <= limit,
                "seed {seed}, step {step}"
            );
        }
    }
}

#[test]
fn a_sliding_window_forgets_a_value_a_window_after_it_was_last_seen() {
    for seed in 0..6 {
        let mut random = Random::new(seed);
        let limit = 1 + random.below(12);
        let proxy = Proxy::builder(acl::of([users_per_address(limit, 60, json!({}))]))
            .workers(3)
            .start();
        let (mut now, mut last_seen) = (0, BTreeMap::new());
        for step in 0..500 {
            let pause = random.below(90_000 / limit);
            proxy.jump(millis(pause));
            now += pause;
            let user = random.below(3 * limit);
            last_seen.insert(user, now);
            let within = |span| {
                last_seen
                    .values()
                    .filter(|seen| now - **seen < span)
                    .count() as u64
            };
            if proxy.send(&login(user)).passed() {
                assert!(within(59_000) <= limit, "late: seed {seed}, step {step}")
            } else {
                assert!(within(60_000) > limit, "early: seed {seed}, step {step}")
            }
        }
    }
}

#[test]
fn a_limit_of_a_thousand_is_exact_and_further_values_take_no_memory() {
    let proxy = Proxy::builder(acl::of([users_per_address(1000, 600, json!({}))]))
        .workers(4)
        .start();
    for user in 0..1000 {
        assert!(
            proxy.send(&login(user)).passed() && proxy.send(&login(user / 2)).passed(),
            "{user}"
        );
    }
    assert_eq!(proxy.status(&login(1000)), 403);
    assert_eq!(
        proxy.status(&login(0)),
        403,
        "once over, a known value is refused too"
    );
    let size = proxy.shared_data_size();
    (1001..2500).for_each(|user| assert_eq!(proxy.status(&login(user)), 403));
    assert!(proxy.shared_data_size() <= size + 16);
}

/// How many different values pass before the first is refused, to the nearest 200.
fn values_admitted(limit: u64, seed: u64) -> u64 {
    let proxy = Proxy::builder(acl::of([users_per_address(limit, 600, json!({}))]))
        .seed(seed)
        .start();
    let passes = |batch: &u64| {
        let users: Vec<_> = (batch * 200..(batch + 1) * 200)
            .map(|user| format!("user={user}"))
            .collect();
        proxy
            .send(&Request::post("/login").body(users.join("&")))
            .passed()
    };
    let admitted = (0..limit / 100).take_while(passes).count() as u64 * 200;
    assert!(
        proxy.shared_data_size() < 40_000,
        "{} bytes",
        proxy.shared_data_size()
    );
    admitted
}

#[test]
fn a_limit_is_exact_up_to_four_thousand_and_passed_by_at_most_a_tenth_above() {
    assert_eq!(values_admitted(4000, 0), 4000);
    for (limit, seed) in [(5000, 1), (20_000, 2), (20_000, 3), (50_000, 4)] {
        let admitted = values_admitted(limit, seed);
        assert!(
            (limit..=limit + limit / 10).contains(&admitted),
            "{admitted} of {limit}"
        );
    }
}

#[test]
fn a_request_without_the_value_is_not_counted_but_stays_banned() {
    let rule = acl::with(
        users_per_address(1, 60, json!({})),
        json!({ "BanSec": 600 }),
    );
    let proxy = Proxy::start(acl::of([rule]));
    assert_eq!(proxy.admitted(&Request::get("/login"), 5), 5);
    assert_eq!(
        [proxy.status(&login("a")), proxy.status(&login("b"))],
        [200, 403]
    );
    assert_eq!(proxy.status(&Request::get("/login")), 403);
}

#[test]
fn a_value_that_cannot_be_read_counts_as_a_new_one_each_time() {
    let padding = "x".repeat(20_000);
    let decoys: String = (0..300).map(|decoy| format!("user={decoy}&")).collect();
    let padded = |user| Request::post("/login").body(format!("pad={padding}&user=victim{user}"));
    let compressed = |user| {
        Request::post("/login")
            .header("content-encoding", "gzip")
            .body(format!("{user}"))
    };
    let crowded = |user| Request::post("/login").body(format!("{decoys}user=victim{user}"));
    let attacks: [(&dyn Fn(u64) -> Request, _, _); 3] =
        [(&padded, 3, 3), (&compressed, 3, 3), (&crowded, 260, 4)];
    for (attack, limit, allowed) in attacks {
        let proxy = Proxy::builder(acl::of([users_per_address(limit, 60, json!({}))]))
            .workers(2)
            .start();
        assert_eq!(
            (0..10)
                .filter(|user| proxy.send(&attack(*user)).passed())
                .count(),
            allowed
        );
    }
}
