use ratewall_testkit::prelude::*;

use super::Fleet;
use crate::counting::{admin, web_acl};
use crate::on_call::{ban, banned, banning_everywhere, from};

#[test]
fn a_ban_and_its_lifting_reach_every_proxy_within_a_second_and_a_new_one_learns_of_it() {
    let mut fleet = Fleet::seeded(1, web_acl([]));
    ban(&fleet.proxies[0], &["198.51.100.0/24", "203.0.113.5"], 3600);
    fleet.advance(seconds(1));
    assert_eq!(fleet.statuses(&from("198.51.100.7")), [403; 3]);
    assert_eq!(
        admin(
            &fleet.proxies[1],
            "DELETE",
            "address-bans?key=198.51.100.0/24"
        )
        .json()["Lifted"],
        1
    );
    fleet.advance(seconds(1));
    assert_eq!(fleet.statuses(&from("198.51.100.7")), [200; 3]);

    fleet.add(web_acl([]));
    fleet.advance(seconds(15));
    assert!(
        fleet
            .proxies
            .iter()
            .all(|proxy| banned(proxy) == ["203.0.113.5"])
    );
    ban(&fleet.proxies[3], &["198.51.100.0/24"], 10);
    fleet.advance(seconds(1));
    assert_eq!(fleet.statuses(&from("198.51.100.7")), [403; 4]);
    fleet.advance(seconds(10));
    assert_eq!(fleet.statuses(&from("198.51.100.7")), [200; 4]);
}

#[test]
fn a_rules_address_ban_is_shared_with_its_reason() {
    let fleet = Fleet::seeded(1, web_acl([banning_everywhere()]));
    assert_eq!(
        fleet.proxies[0].admitted(&Request::get("/login").client("198.51.100.7"), 3),
        2
    );
    fleet.advance(seconds(1));
    assert_eq!(fleet.statuses(&from("198.51.100.7")), [403; 3]);
    let found = admin(
        &fleet.proxies[2],
        "GET",
        "address-bans?address=198.51.100.7",
    )
    .json();
    assert_eq!(
        [&found["Bans"][0]["Reason"], &found["Bans"][0]["ByHand"]],
        [&json!("rule rate"), &json!(false)]
    );
}

#[test]
fn a_long_list_from_a_proxy_that_was_cut_off_arrives_whole() {
    let fleet = Fleet::seeded(1, web_acl([]));
    fleet.cut_off(&[0]);
    for first in (0..10_000).step_by(100) {
        let addresses = Vec::from_iter((first..first + 100).map(address));
        ban(
            &fleet.proxies[0],
            &Vec::from_iter(addresses.iter().map(String::as_str)),
            3600,
        );
    }
    fleet.advance(seconds(10));
    fleet.cut_off(&[]);
    fleet.advance(seconds(16));
    assert_eq!(banned(&fleet.proxies[1]).len(), 10_000);
}
