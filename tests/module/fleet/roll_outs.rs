//! Proxies with different tiers for one rule.

use super::*;

fn with_tier(tier: Value) -> Value {
    acl::of([acl::with(
        acl::ip_limit("rate", 10, 60),
        json!({ "Tiers": [tier] }),
    )])
}

#[test]
fn a_ban_of_a_tier_that_a_proxy_lacks_does_not_start_that_proxys_own_action() {
    for action in [acl::count(), acl::block_with(503)] {
        let mut fleet = Fleet::of([acl::ip_limit("rate", 10, 60)]);
        let newer = fleet.add(with_tier(
            json!({ "Limit": 3, "Action": action, "BanSec": 600 }),
        ));
        fleet.advance(seconds(1));
        newer.statuses(&client(1), 4);
        fleet.advance(seconds(1));
        // The ban may have replaced the four requests in the fleet's count.
        let admitted = fleet.proxies[0].admitted(&client(1), 20);
        assert!((6..=10).contains(&admitted), "{admitted}");
        fleet.leap(seconds(61));
        assert_eq!(fleet.statuses(&client(1))[..3], [200; 3]);
    }
}

#[test]
fn a_ban_holds_on_a_proxy_that_has_the_same_tier_with_another_length() {
    let tier = |length| {
        with_tier(json!({ "Limit": 12, "Action": acl::block_with(503), "BanSec": length }))
    };
    let mut fleet = Fleet::seeded(1, tier(600));
    let newer = fleet.add(tier(300));
    fleet.advance(seconds(1));
    newer.statuses(&client(1), 13);
    fleet.leap(seconds(100));
    assert_eq!(fleet.statuses(&client(1)), [503; 4]);
}
