//! Failures, costs, plans, growing bans and an operator's bans, across the fleet.

use super::*;
use crate::counting::{
    admin, client, failures, listed, retry_after, rule, web_acl, wrong_password,
};

fn fleet_with(limit: u64, statement: Value, members: Value) -> Fleet {
    Fleet::seeded(1, web_acl([rule(limit, 600, statement, members)]))
}

#[test]
fn failures_on_different_proxies_add_up_and_successes_send_nothing() {
    let fleet = fleet_with(
        4,
        acl::with(failures(), json!({ "CountInFlight": true })),
        json!({ "BanSec": 3600 }),
    );
    assert_eq!(fleet.spread(&client(), 30, STEP * 5), 30);
    assert_eq!(fleet.relay.borrow().updates, 0);
    assert_eq!(fleet.spread(&wrong_password(), 5, HALF_A_SECOND), 4);
    fleet.leap(seconds(3000));
    assert_eq!(fleet.statuses(&client()), [429; 3]);
}

#[test]
fn costs_add_up_and_uncounted_refusals_do_not() {
    let request = client().header("x-echo", "3");
    for cost in [
        json!({ "Header": { "Name": "x-echo" } }),
        json!({ "ResponseHeader": { "Name": "x-result" } }),
    ] {
        let fleet = fleet_with(
            15,
            json!({ "Cost": cost, "CountRefused": false }),
            json!({}),
        );
        assert_eq!(fleet.spread(&request, 12, HALF_A_SECOND), 5);
        assert_eq!(listed(&fleet.proxies[0]), json!([["192.0.2.1", 15, 15]]));
    }
}

#[test]
fn a_plans_limit_and_its_ban_hold_on_every_proxy() {
    let fleet = fleet_with(
        2,
        json!({ "LimitHeader": { "Name": "x-limit", "Max": 100 } }),
        json!({ "BanSec": 3600 }),
    );
    assert_eq!(
        fleet.spread(&client().header("x-limit", "7"), 8, HALF_A_SECOND),
        7
    );
    assert_eq!(fleet.statuses(&client().header("x-limit", "100")), [429; 3]);
}

#[test]
fn a_ban_grows_on_a_proxy_that_has_never_seen_the_client_until_a_release() {
    let escalation = json!({ "BanSec": 100, "BanEscalation": { "Factor": 3, "MaxSec": 9000, "ForgetSec": 500 } });
    let fleet = fleet_with(2, json!({}), escalation);
    for (proxy, length) in fleet.proxies.iter().zip([100, 300, 900]) {
        assert_eq!(proxy.admitted(&client(), 2), 2);
        assert_eq!(retry_after(&proxy.send(&client())), length);
        fleet.advance(seconds(1));
        fleet.leap(seconds(length - 3));
        assert_eq!(fleet.statuses(&client()), [429; 3]);
        fleet.leap(seconds(200));
    }
    assert_eq!(fleet.proxies[0].admitted(&client(), 3), 2);
    fleet.leap(seconds(10));
    admin(
        &fleet.proxies[0],
        "DELETE",
        "instances?rule=rate&key=192.0.2.1",
    );
    fleet.leap(seconds(30));
    assert_eq!(fleet.proxies[1].admitted(&client(), 2), 2);
    assert_eq!(retry_after(&fleet.proxies[1].send(&client())), 100);
}

#[test]
fn an_operators_ban_reaches_every_proxy_and_can_be_made_longer_and_released() {
    let mut fleet = fleet_with(100, json!({}), json!({}));
    for proxy in [0, 1] {
        admin(
            &fleet.proxies[proxy],
            "POST",
            "bans?rule=rate&seconds=100&key=192.0.2.1",
        );
        fleet.advance(HALF_A_SECOND);
        assert_eq!(fleet.statuses(&client()), [429; 3]);
        fleet.leap(seconds(60));
    }
    let newcomer = fleet.add(web_acl([rule(100, 600, json!({}), json!({}))]));
    fleet.advance(seconds(1));
    assert_eq!(
        (fleet.statuses(&client()), listed(&newcomer)),
        (vec![429; 4], json!([["192.0.2.1", 0, 100]]))
    );
    admin(&newcomer, "DELETE", "instances?rule=rate&key=192.0.2.1");
    fleet.advance(HALF_A_SECOND);
    assert_eq!(fleet.statuses(&client()), [200; 4]);
}

#[test]
fn counts_and_bans_outlast_a_roll_out_of_another_limit() {
    let rules = |limit| {
        let mut rules = web_acl([rule(limit, 600, json!({}), json!({ "BanSec": 3600 }))]);
        rules["Settings"]["KeepCountsOnLimitChange"] = true.into();
        rules
    };
    let mut fleet = Fleet::seeded(1, rules(3));
    let banned = super::client(9);
    assert_eq!(
        [
            fleet.proxies[0].admitted(&client(), 2),
            fleet.proxies[0].admitted(&banned, 4)
        ],
        [2, 3]
    );
    fleet.advance(seconds(1));
    fleet
        .proxies
        .iter()
        .for_each(|proxy| proxy.reload(fleet::member(rules(10))));
    fleet.add(rules(10));
    fleet.advance(seconds(2));
    assert_eq!(fleet.statuses(&banned), [429; 4]);
    assert_eq!(fleet.spread(&client(), 12, HALF_A_SECOND), 8);
}
