//! `Settings.Fleet`.

use ratewall_testkit::{fleet::KEY, harness::Level};

use super::*;

fn rules() -> Value {
    acl::of([acl::ip_limit("rate", 3, 60)])
}

fn with_fleet(fleet: Value) -> Value {
    acl::with(rules(), json!({ "Settings": { "Fleet": fleet } }))
}

#[test]
fn a_bad_setting_is_refused_with_its_path_and_without_the_key() {
    for (fleet, complaint) in [
        (json!({ "Cluster": "relay" }), "there is no default key"),
        (json!({ "Key": KEY }), "Cluster"),
        (json!({ "Cluster": " ", "Key": KEY }), "Fleet.Cluster"),
        (json!({ "Clustre": "relay", "Key": KEY }), "Cluster"),
        (json!({ "Cluster": "r", "Key": "for tests" }), "32 bytes"),
        (json!({ "Cluster": "r", "Key": KEY, "KeyEnv": "K" }), "both"),
        (json!({ "Cluster": "r", "KeyEnv": KEY }), "Fleet.KeyEnv"),
    ] {
        let refused = Proxy::builder(with_fleet(fleet)).try_start();
        let log = refused.err().expect(complaint).log;
        assert!(log.contains("Settings.Fleet"), "{log}");
        assert!(log.contains(complaint), "{log}");
        assert!(!log.contains("for tests"), "{log}");
    }
}

#[test]
fn the_key_can_come_from_the_environment_and_is_kept_out_of_shared_data() {
    let mut fleet = Fleet::seeded(1, rules());
    let (relay, cluster) = (fleet.relay.clone(), "outbound|8470||relay.shop.svc");
    let proxy = Proxy::builder(with_fleet(json!({ "Cluster": cluster, "KeyEnv": "K" })))
        .env("K", &format!("{KEY}\n"))
        .cluster(cluster, move |call| relay.borrow_mut().answer(call))
        .start();
    fleet.proxies.push(proxy.clone());
    assert_eq!(proxy.admitted(&client(1), 5), 3);
    fleet.advance(seconds(1));
    assert_eq!(fleet.statuses(&client(1)), [403; 4]);
    let shows_it = |bytes: &Vec<u8>| bytes.windows(KEY.len()).any(|it| it == KEY.as_bytes());
    assert!(!proxy.shared_data().values().any(shows_it));
}

/// <https://github.com/curiefense/curiefense/issues/642>
#[test]
fn a_wrong_cluster_or_key_is_logged_and_the_proxys_own_limit_holds() {
    for (cluster, key, complaint) in [
        ("rleay", KEY.to_owned(), "no such cluster"),
        ("relay", KEY.to_uppercase(), "the relay has another key"),
    ] {
        let mut fleet = Fleet::seeded(1, rules());
        let proxy = fleet.add(rules());
        proxy.reload(with_fleet(json!({ "Cluster": cluster, "Key": key })));
        assert_eq!(proxy.admitted(&client(1), 5), 3);
        fleet.advance(seconds(12));
        let warnings = proxy.log_lines_from(Level::Warn);
        assert!(
            matches!(&warnings[..], [it] if it.contains(complaint)),
            "{warnings:?}"
        );
        assert_eq!(proxy.metric("ratewall.fleet.connected"), 0);
        assert_eq!(fleet.relay.borrow().updates, 0);
    }
}

#[test]
fn a_request_makes_the_same_host_calls_with_a_fleet_as_without() {
    let calls = |proxy: &Proxy| {
        proxy.send_on(0, &client(1));
        proxy.host_calls_during(|| drop(proxy.send_on(0, &client(1))))
    };
    let alone = Proxy::start(rules());
    assert_eq!(calls(&Fleet::seeded(1, rules()).proxies[0]), calls(&alone));
    alone.advance(seconds(1));
    assert_eq!(alone.host_calls("proxy_http_call"), 0);
    let names = alone
        .shared_data()
        .into_keys()
        .chain(alone.metrics().into_keys());
    assert_eq!(names.filter(|it| it.contains("fleet")).count(), 0);
}
