//! An operator lists and releases on any proxy.

use super::*;

const ADMIN_KEY: &str = "an admin key for tests only";

pub fn administered(rule: Value) -> Value {
    let settings = json!({ "Settings": { "Admin": { "Key": ADMIN_KEY } } });
    acl::with(acl::of([rule]), settings)
}

pub fn admin(proxy: &Proxy, method: &str, query: &str) -> Response {
    let path = format!("/.ratewall/admin/instances?rule=ban{query}");
    let request = Request::new(method, path);
    proxy.send(&request.header("authorization", format!("Bearer {ADMIN_KEY}")))
}

fn release(proxy: &Proxy) -> u16 {
    admin(proxy, "DELETE", &format!("&key={}", address(1))).status
}

#[test]
fn any_proxy_lists_an_instance_and_its_release_reaches_all_within_a_second() {
    for rule in [banning(6, 600, 3600), acl::ip_limit("ban", 6, 600)] {
        let mut fleet = Fleet::seeded(1, administered(rule.clone()));
        assert_eq!(fleet.proxies[0].admitted(&client(1), 9), 6);
        fleet.advance(seconds(1));
        let listing = admin(&fleet.proxies[1], "GET", "").text();
        assert!(listing.contains(&address(1)), "{listing}");
        assert_eq!(release(&fleet.proxies[2]), 200);
        fleet.advance(seconds(1));
        assert_eq!(fleet.statuses(&client(1)), [200; 3]);

        // It starts from zero, also for a proxy that reads of the release only now.
        let newcomer = fleet.add(administered(rule));
        fleet.advance(seconds(1));
        assert_eq!(newcomer.admitted(&client(1), 3), 3);
        fleet.advance(HALF_A_SECOND);
        assert_eq!(fleet.statuses(&client(1)), [403; 4]);
        fleet.leap(seconds(30));
        assert_eq!(fleet.statuses(&client(1)), [403; 4]);
    }
}

#[test]
fn a_release_during_an_outage_outranks_the_ban_and_the_counts_that_wait_with_it() {
    let fleet = Fleet::seeded(1, administered(banning(6, 600, 3600)));
    fleet.set(Fault::Gone);
    assert_eq!(fleet.spread(&client(1), 30, STEP), 18);
    fleet.advance(seconds(1));
    assert_eq!(release(&fleet.proxies[1]), 200);
    fleet.advance(seconds(1));
    fleet.set(Fault::None);
    fleet.advance(seconds(2));
    assert_eq!(fleet.spread(&client(1), 9, HALF_A_SECOND), 6);
}

pub fn with_max_instances(mut acl: Value, max_instances: u64) -> Value {
    acl["Settings"]["MaxInstances"] = json!(max_instances);
    fleet::member(acl)
}

#[test]
fn a_release_reaches_a_proxy_that_was_cut_off_for_longer_than_the_window() {
    let fleet = Fleet::seeded(1, administered(banning(3, 5, 3600)));
    assert_eq!(fleet.proxies[0].admitted(&client(1), 5), 3);
    fleet.advance(seconds(1));
    fleet.cut_off(&[0]);
    assert_eq!(release(&fleet.proxies[1]), 200);
    fleet.leap(seconds(600));
    fleet.cut_off(&[]);
    fleet.advance(seconds(3));
    assert_eq!(fleet.statuses(&client(1)), [200; 3]);
}

#[test]
fn a_release_reaches_a_ban_that_is_still_in_the_table_of_an_earlier_max_instances() {
    let rules = || administered(banning(3, 5, 3600));
    let fleet = Fleet::seeded(1, rules());
    assert_eq!(fleet.proxies[0].admitted(&client(1), 5), 3);
    fleet.advance(seconds(1));
    fleet.proxies[0].reload(with_max_instances(rules(), 1000));
    fleet.advance(seconds(2));
    assert_eq!(release(&fleet.proxies[1]), 200);
    fleet.advance(seconds(1));
    assert_eq!(fleet.proxies[0].status(&client(1)), 200);
    fleet.advance(seconds(1));
    assert_eq!(fleet.statuses(&client(1))[1..], [200; 2]);
}

#[test]
fn after_redis_goes_back_to_a_snapshot_later_bans_and_releases_hold_on_a_new_proxy() {
    let rules = || with_max_instances(administered(banning(3, 5, 3600)), 10_000);
    let mut fleet = Fleet::seeded(1, rules());
    fleet.proxies[0].statuses(&client(1), 4);
    fleet.advance(seconds(1));
    let snapshot = fleet.relay.borrow().snapshot();
    assert_eq!(release(&fleet.proxies[1]), 200);
    // So many that some share a lane with the first.
    let later = 2..40;
    later
        .clone()
        .for_each(|number| drop(fleet.proxies[2].statuses(&client(number), 4)));
    fleet.leap(seconds(60));
    fleet.relay.borrow_mut().roll_back(&snapshot);
    fleet.advance(seconds(3));
    let newcomer = fleet.add(rules());
    fleet.advance(seconds(2));
    assert!(
        later
            .into_iter()
            .all(|number| newcomer.status(&client(number)) == 403)
    );
    assert_eq!(fleet.statuses(&client(1))[1..], [200; 3]);
}
