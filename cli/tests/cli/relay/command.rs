//! The relay's options, its endpoints, what it refuses, and how it ends.

use std::process::Command;

use ratewall_testkit::Connection;

use super::*;

fn calls(relay: &Relay, outcome: &str) -> u64 {
    relay.metric(&format!("calls_total{{outcome=\"{outcome}\"}}"))
}

#[test]
fn it_refuses_to_start_on_bad_settings_and_shows_no_secret() {
    let files = Certificates::generate();
    let (ca, key) = (files.path("ca.pem"), files.path("key.pem"));
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let (plain, tls) = (format!("redis://{address}"), format!("rediss://{address}"));
    let unescaped = format!("redis://:hunter/2@{address}");
    for (secret, options, status, complaint) in [
        ("", vec![&*plain], 1, "set RATEWALL_FLEET_KEY"),
        ("hunter2", vec![&plain], 1, "32 bytes or more"),
        (fleet::KEY, vec![&unescaped], 1, "percent-encoded"),
        (fleet::KEY, vec![&address], 1, "expected redis://"),
        (fleet::KEY, vec![&plain, "--redis-ca", &ca], 1, "rediss://"),
        (
            fleet::KEY,
            vec![&tls, "--redis-ca", &key],
            1,
            "no certificate",
        ),
        (
            fleet::KEY,
            vec![&tls, "--redis-cert", &ca],
            2,
            "--redis-key",
        ),
        (fleet::KEY, vec![&plain, "--max-instances", "9"], 2, "65536"),
        (fleet::KEY, vec![&plain], 1, "cannot listen on"),
    ] {
        let mut relay = Command::new(PROGRAM);
        relay
            .args(["relay", "--listen", &address, "--redis"])
            .args(options);
        let output = relay.env("RATEWALL_FLEET_KEY", secret).output().unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(status), "{stderr}");
        assert!(stderr.contains(complaint), "{stderr}");
        assert!(!stderr.contains("hunter"), "{stderr}");
    }
}

#[test]
fn a_wrong_key_version_or_size_changes_nothing_in_redis() {
    let redis = Redis::start();
    let relay = Relay::start(PROGRAM, &redis.url());
    let changes = redis.info("rdb_changes_since_last_save");

    let stranger = fleet::simulated(rules(), 1, relay.port());
    let mut configuration = fleet::member(rules());
    configuration["Settings"]["Fleet"]["Key"] = json!(fleet::KEY.to_uppercase());
    stranger.reload(configuration);
    stranger.statuses(&login(1), 4);
    stranger.advance(seconds(2));
    assert!(stranger.log().contains("the relay has another key"));
    assert!(calls(&relay, "wrong_key") > 1);

    let post = |body: &[u8]| relay.status(&Request::post("/v1/sync").body(body));
    assert_eq!(
        [post(&[1; 200]), post(&[2; 200]), post(b"")],
        [401, 415, 415]
    );
    let mut connection = Connection::to(relay.port());
    let head = b"POST /v1/sync HTTP/1.1\r\ncontent-length: 1048577\r\n\r\n";
    connection.write(head).unwrap();
    assert_eq!(connection.response().status, 413);
    let unannounced = Request::post("/v1/sync").chunk(vec![1; 1 << 20]).chunk([1]);
    let _ = Connection::to(relay.port()).try_send(&unannounced);
    wait_until("it is refused", || calls(&relay, "too_large") == 2);
    assert_eq!(relay.status(&Request::get("/v1/sync")), 404);

    assert_eq!(redis.keys(), []);
    assert_eq!(redis.info("rdb_changes_since_last_save"), changes);
    assert_eq!(relay.log().matches("is refused").count(), 1);
}

#[test]
fn it_is_ready_only_while_redis_can_be_used_and_says_why_once() {
    let mut redis = Redis::start();
    let mut relay = Relay::start(PROGRAM, &redis.url());
    let probes = |relay: &Relay| ["/healthz", "/readyz"].map(|it| relay.status(&Request::get(it)));
    assert_eq!(probes(&relay), [200, 200]);
    relay.hang_up();
    redis.kill();
    relay.wait_for_lanes(0);
    assert_eq!(probes(&relay), [200, 503]);
    let proxy = fleet::simulated(rules(), 1, relay.port());
    proxy.advance(seconds(1));
    assert!(proxy.log().contains("the relay cannot reach Redis"));
    redis.restart();
    sync(&proxy);
    assert_eq!(probes(&relay), [200, 200]);
    assert!(calls(&relay, "served") > 0 && calls(&relay, "no_redis") > 0);
    assert_eq!(relay.log().matches("cannot use Redis").count(), 1);
    assert!(relay.log().contains("Redis is in use again"));
}

#[test]
fn a_redis_that_cannot_be_trusted_or_written_is_not_used() {
    let (ours, others) = (Certificates::generate(), Certificates::generate());
    let redis = Redis::with(&["--requirepass", PASSWORD], Some(&ours));
    let assert_refused = |relay: Relay, reason: &str| {
        wait_until(reason, || relay.log().contains("cannot use Redis"));
        assert!(
            relay.log().to_lowercase().contains(reason),
            "{}",
            relay.log()
        );
        assert!(!relay.log().contains("hunter2"));
        assert_eq!(relay.status(&Request::get("/readyz")), 503);
    };
    assert_refused(relay_with_tls(&redis, &others, PASSWORD), "certificate");
    assert_refused(relay_with_tls(&redis, &ours, "hunter2"), "password");
    assert_eq!(redis.ask("CONFIG SET maxmemory 1"), "OK");
    assert_refused(relay_with_tls(&redis, &ours, PASSWORD), "maxmemory");
}

#[test]
fn at_sigterm_it_answers_the_call_in_progress_and_leaves_no_lock() {
    let redis = Redis::start();
    let mut relay = Relay::start(PROGRAM, &redis.url());
    let proxy = fleet::simulated(rules(), 1, relay.port());
    proxy.statuses(&login(1), 4);
    sync(&proxy);
    let (port, _idle) = (relay.port(), Connection::to(relay.port()));
    let mut call = Connection::to(port);
    let head = b"POST /v1/sync HTTP/1.1\r\nexpect: 100-continue\r\ncontent-length: 1\r\n\r\n";
    call.write(head).unwrap();
    assert_eq!(call.response().status, 100);
    std::thread::scope(|threads| {
        threads.spawn(|| assert_eq!(relay.stop().code(), Some(0)));
        wait_until("it no longer listens", || Connection::try_to(port).is_err());
        call.write(&[1]).unwrap();
        assert_eq!(call.response().status, 401);
    });
    assert!(relay.log().ends_with("stopped\n"));
    assert!(!redis.keys().iter().any(|(key, _)| key.ends_with("lock")));
}
