//! Redis as people run it: with replicas, Sentinel, snapshots, a memory limit, and users with few rights.

use std::fs;

use ratewall_testkit::repository;

use super::*;

fn readiness(relay: &Relay) -> u16 {
    relay.status(&Request::get("/readyz"))
}

/// Bans a client through the relay, and checks that a new proxy learns of it.
fn assert_shares(relay: &Relay, number: u32) {
    let [first, second] =
        [1, 2].map(|seed| fleet::simulated(rules(), u64::from(number * 2 + seed), relay.port()));
    first.statuses(&login(number), 4);
    sync(&first);
    sync(&second);
    assert_eq!(second.status(&login(number)), 403);
}

#[test]
fn an_idle_relay_is_not_ready_while_redis_is_a_replica_or_full() {
    let (redis, primary) = (Redis::start(), Redis::start());
    let relay = Relay::start(PROGRAM, &redis.url());
    let follow = primary
        .url()
        .replace("redis://", "REPLICAOF ")
        .replace(':', " ");
    for (breaks, mends) in [
        (&*follow, "REPLICAOF NO ONE"),
        ("CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0"),
    ] {
        assert_eq!(redis.ask(breaks), "OK");
        wait_until(breaks, || readiness(&relay) == 503);
        assert_eq!(redis.ask(mends), "OK");
        wait_until(mends, || readiness(&relay) == 200);
    }
}

#[test]
fn it_follows_sentinel_to_a_new_primary() {
    let mut primary = Redis::start();
    let replica = primary.replica();
    let sentinel = primary.sentinel("shop", None);
    let mut relay = Relay::spawn(PROGRAM, |relay| {
        relay.args(["--redis", &sentinel.url(), "--sentinel-primary", "shop"])
    });
    relay.wait_for_lanes(16);
    assert_shares(&relay, 1);
    wait_until(
        "the sentinel knows the replica, and that has the ban",
        || {
            sentinel
                .ask("SENTINEL REPLICAS shop")
                .contains("master-link-status\nok")
                && replica.keys().len() == primary.keys().len()
        },
    );
    primary.kill();
    assert_shares(&relay, 2);
    let newcomer = fleet::simulated(rules(), 9, relay.port());
    sync(&newcomer);
    assert_eq!(newcomer.status(&login(1)), 403);
}

#[test]
fn later_bans_reach_a_new_proxy_after_redis_restarts_from_a_snapshot() {
    let mut redis = Redis::start();
    let relay = Relay::start(PROGRAM, &redis.url());
    let small = acl::with(rules(), json!({ "Settings": { "MaxInstances": 1000 } }));
    let old = fleet::simulated(small, 1, relay.port());
    let ban = |clients: std::ops::Range<u32>| {
        clients.for_each(|number| drop(old.statuses(&login(number), 4)));
        sync(&old);
    };
    ban(0..100);
    assert_eq!(redis.ask("SAVE"), "OK");
    ban(100..120);
    redis.restart();
    sync(&old);
    sync(&old);
    let new = fleet::simulated(rules(), 2, relay.port());
    sync(&new);
    assert!((0..120).all(|number| new.status(&login(number)) == 403));
}

#[test]
fn the_documented_rights_are_enough_for_another_database_and_for_a_cluster() {
    let page = fs::read_to_string(repository().join("docs/fleet.md")).unwrap();
    let create_user = page
        .lines()
        .find(|line| line.starts_with("ACL SETUSER"))
        .unwrap();
    let url = |redis: &Redis| redis.url().replace("//", "//ratewall:PASSWORD@");
    let (single, cluster) = (Redis::start(), Redis::cluster(&[], None));
    for node in cluster.iter().chain([&single]) {
        assert_eq!(node.ask(create_user), "OK");
    }
    assert_shares(&Relay::start(PROGRAM, &(url(&single) + "/3")), 1);
    assert_shares(&Relay::start(PROGRAM, &url(&cluster[0])), 2);
    for node in cluster.iter().chain([&single]) {
        let log = node.ask("ACL LOG");
        let denied = log.split("\nobject\n").skip(1);
        // Redis 7.0 lacks that command, so the documented rights cannot name it.
        let mut needed = denied.filter(|entry| !entry.starts_with("client|setinfo\n"));
        assert_eq!(needed.next(), None);
    }
}

/// <https://github.com/redis/go-redis/issues/1698>
#[test]
fn servers_that_are_announced_by_address_may_have_certificates_for_the_given_name() {
    let files = Certificates::for_names("DNS:localhost");
    let start = |redis: &Redis, more: &[&str]| {
        Relay::spawn(PROGRAM, |relay| {
            relay
                .env("SSL_CERT_FILE", files.path("ca.pem"))
                .args(["--redis", &redis.url().replace("127.0.0.1", "localhost")])
                .args(["--redis-cert", &files.path("cert.pem")])
                .args(["--redis-key", &files.path("key.pem")])
                .args(more)
        })
    };
    let no_client_certificates = ["--tls-auth-clients", "no"];
    let cluster = Redis::cluster(&no_client_certificates, Some(&files));
    let primary = Redis::with(&no_client_certificates, Some(&files));
    let sentinel = primary.sentinel("shop", Some(&files));
    let through_sentinel = ["--sentinel-primary", "shop"];
    for (number, first, more) in [(1, &cluster[0], &[][..]), (2, &sentinel, &through_sentinel)] {
        let mut relay = start(first, more);
        relay.wait_for_lanes(16);
        assert_shares(&relay, number);
    }

    // The same authority vouches for this name, and that is not enough.
    let (cert, key) = files.another("DNS:other.test");
    for (server, first, more) in [
        (&cluster[1], &cluster[0], &[][..]),
        (&primary, &sentinel, &through_sentinel),
    ] {
        let change = format!("CONFIG SET tls-cert-file {cert} tls-key-file {key}");
        assert_eq!(server.ask(&change), "OK");
        let relay = start(first, more);
        wait_until("the cause is logged", || {
            let names_it =
                |line: &str| line.contains("other.test") && line.contains("add a --redis");
            relay.log().lines().any(names_it)
        });
        assert!(relay.metric("lanes_up") < 16);
    }
}
