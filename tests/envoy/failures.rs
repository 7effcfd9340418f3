//! Rules on failures, with a real origin that takes its time.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use ratewall_testkit::Seen;
use ratewall_testkit::prelude::*;

/// Checks a password, in the body or by Basic authentication, in 50 ms.
fn login(request: &Seen) -> Response {
    thread::sleep(millis(50));
    let is_right = request.body.ends_with(b"right") || request.header("authorization").is_some();
    Response::new(if is_right { 200 } else { 401 }, "").with_header("www-authenticate", "Basic")
}

fn five_failures(members: Value) -> Value {
    let failures =
        json!({ "ResponseInspection": { "StatusCode": { "FailureCodes": [401, 503] } } });
    let statement = acl::rate(5, 600, acl::with(failures, members));
    let rule = acl::rule("login", statement, acl::block_with(429));
    acl::of([acl::with(rule, json!({ "BanSec": 900 }))])
}

/// The statuses of twelve requests that are sent at once, in ascending order.
fn twelve_at_once(envoy: &Envoy, request: &Request) -> [u16; 12] {
    let mut connections = [(); 12].map(|()| envoy.connect());
    connections.iter_mut().for_each(|it| it.submit(request));
    let mut statuses = connections.map(|mut it| it.response().status);
    statuses.sort();
    statuses
}

#[test]
fn parallel_right_passwords_all_pass_and_parallel_guesses_stop_at_the_limit() {
    let by_user = json!({ "AggregateKeyType": "CUSTOM_KEYS", "CustomKeys": [acl::named_key("Argument", "user")] });
    for holds_headers in [false, true] {
        let (busy, most) = (AtomicUsize::new(0), Arc::new(AtomicUsize::new(0)));
        let seen_most = most.clone();
        let origin = move |request: &Seen| {
            seen_most.fetch_max(busy.fetch_add(1, SeqCst) + 1, SeqCst);
            let response = login(request);
            busy.fetch_sub(1, SeqCst);
            response
        };
        let envoy = Envoy::builder(five_failures(json!({}))).origin(origin);
        let envoy = envoy.workers(3).hold_headers(holds_headers).start();
        for members in [json!({}), by_user.clone()] {
            envoy.reload(five_failures(members));
            let with =
                |password| Request::post("/login").body(format!("user=ann&password={password}"));
            assert_eq!(twelve_at_once(&envoy, &with("right")), [200; 12]);
            let statuses = twelve_at_once(&envoy, &with("wrong"));
            assert_eq!(
                (&statuses[..5], &statuses[5..]),
                (&[401; 5][..], &[429; 7][..])
            );
        }
        assert!(most.load(SeqCst) <= 5);
    }
}

#[test]
fn neither_being_asked_for_a_password_nor_cancelling_nor_an_outage_is_a_failure() {
    let envoy = Envoy::builder(five_failures(json!({}))).origin(login);
    let envoy =
        envoy
            .cluster("down", ratewall_testkit::free_port())
            .edit_bootstrap(|bootstrap| {
                let manager = &mut bootstrap["static_resources"]["listeners"][0]["filter_chains"]
                    [0]["filters"][0];
                let routes =
                    &mut manager["typed_config"]["route_config"]["virtual_hosts"][0]["routes"];
                let down =
                    json!({ "match": { "prefix": "/down" }, "route": { "cluster": "down" } });
                routes.as_array_mut().unwrap().insert(0, down);
            });
    let envoy = envoy.start();
    assert_eq!(envoy.statuses(&Request::get("/dav/file"), 8), [401; 8]);
    assert_eq!(envoy.statuses(&Request::get("/down"), 8), [503; 8]);
    for number in 0..12 {
        let mut connection = envoy.connect();
        let head = b"POST /search HTTP/1.1\r\nhost: a\r\ncontent-length: 9\r\n\r\n";
        connection.write(head).unwrap();
        wait_until("the origin has it", || {
            envoy.origin().request_count() > 8 + number
        });
    }
    let authorized = Request::get("/dav/file").header("authorization", "Basic YTpi");
    assert_eq!(envoy.status(&authorized), 200);
}
