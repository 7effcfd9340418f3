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

#[test]
fn counts_and_bans_that_release_0_1_left_in_redis_reach_a_new_proxy() {
    use ratewall::fleet::LANES;
    use ratewall::relay::Item;

    /// The hash tag in the keys of each lane.
    const LANE_TAGS: &str = "ma qp dj wz lg pv uh iy ly ph uv yc rz qn dt ha";
    let released = crate::upgrade::released();
    let written_at = millis(released["time_ms"].as_u64().unwrap());
    let mut lanes = vec![super::relay::Values::new(); LANES];
    for (key, stored) in released["redis"].as_object().unwrap() {
        let (prefix, name) = key.rsplit_once(':').unwrap();
        let tag = prefix.trim_end_matches('}').rsplit('{').next();
        let lane = LANE_TAGS.split(' ').position(|known| Some(known) == tag);
        let number = || u64::from_str_radix(&name[1..], 16).unwrap();
        let item = match &name[..1] {
            "h" => Item::Head,
            "n" => Item::Board(number() as u8),
            "t" => Item::Bucket(number() as u16),
            "p" => Item::Sender(number()),
            other => panic!("no item starts with {other}"),
        };
        let expires = written_at + millis(stored["ttl_ms"].as_u64().unwrap());
        let value = crate::upgrade::from_hex(&stored["hex"]);
        lanes[lane.unwrap()].insert(item, (value, expires));
    }
    let mut fleet = Fleet {
        proxies: Vec::new(),
        relay: Default::default(),
        random: Random::new(1),
    };
    fleet.relay.borrow_mut().roll_back(&lanes);
    fleet.relay.borrow_mut().now = written_at + seconds(30);
    let proxy = fleet.add(released["rules"].clone());
    fleet.advance(seconds(3));
    crate::upgrade::assert_counts_and_ban_hold(&proxy, || fleet.advance(HALF_A_SECOND));
}
