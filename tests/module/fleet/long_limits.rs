//! Long limits and quotas, as proxies come and go.

use ratewall_testkit::prelude::*;

use super::{Fleet, client};
use crate::counting::quotas::{DAY, of, quota, totals};
use crate::counting::{admin, web_acl};

fn remaining(response: &Response) -> u64 {
    let (_, rest) = response
        .header("ratelimit")
        .unwrap()
        .split_once(";r=")
        .unwrap();
    rest.split(';').next().unwrap().parse().unwrap()
}

#[test]
fn a_new_proxy_grants_no_fresh_allowance() {
    let rules = || web_acl([acl::ip_limit("week", 20, 7 * DAY)]);
    let mut fleet = Fleet::seeded(1, rules());
    assert_eq!(fleet.spread(&client(1), 19, millis(100)), 19);
    fleet.leap(seconds(3600));
    let new = fleet.add(rules());
    fleet.advance(seconds(1));
    assert_eq!(new.admitted(&client(1), 20), 1);
}

#[test]
fn a_new_proxys_header_is_right_from_a_clients_second_request() {
    for (limit, window, spent) in [(20, 7 * DAY, 1), (100_000, DAY, 7), (1000, 600, 7)] {
        let rules = || web_acl([acl::ip_limit("long", limit, window)]);
        let mut fleet = Fleet::seeded(1, rules());
        fleet.spread(&client(1), spent, millis(100));
        let new = fleet.add(rules());
        fleet.advance(seconds(1));
        new.send(&client(1));
        fleet.advance(millis(500));
        assert_eq!(
            remaining(&new.send(&client(1))),
            limit - spent as u64 - 2,
            "{limit} in {window}"
        );
    }
}

#[test]
fn every_proxy_knows_each_total_of_a_quota_in_this_period_and_the_last() {
    let rules = || web_acl([quota(10, "DAY", json!({ "CountRefused": false }))]);
    let mut fleet = Fleet {
        proxies: Vec::new(),
        relay: Default::default(),
        random: Random::new(1),
    };
    for _ in 0..3 {
        fleet.add_in_time(rules());
    }
    fleet.advance(seconds(1));
    let time = admin(&fleet.proxies[0], "GET", "usage?rule=quota&key=ann").json();
    fleet.leap(seconds(time["ResetsIn"].as_u64().unwrap() + DAY / 2));
    assert_eq!(fleet.spread(&of("ann"), 14, millis(500)), 10);
    fleet.spread(&of("bob"), 4, millis(100));
    fleet.leap(seconds(DAY));
    fleet.spread(&of("ann"), 2, millis(100));
    fleet.add_in_time(rules());
    fleet.advance(seconds(1));
    for proxy in &fleet.proxies {
        assert_eq!(
            totals(proxy),
            [("ann".into(), [2, 10]), ("bob".into(), [0, 4])].into()
        );
    }
    assert_eq!(fleet.proxies[3].admitted(&of("ann"), 20), 8);
}
