//! `CountInFlight`: a request that could pass the limit waits for the answers to earlier ones.

use ratewall_testkit::harness::Stream;

use super::*;

fn five_failures() -> Value {
    rule(5, 600, failures(), json!({ "BanSec": 3600 }))
}

fn open_all(proxy: &Proxy, request: &Request, count: usize) -> Vec<Stream> {
    let open = |number| proxy.open(number % proxy.workers(), request);
    (0..count).map(open).collect()
}

fn is_at_origin(stream: &Stream) -> bool {
    stream.forwarded().is_some() && !stream.is_answered()
}

/// Has the origin answer what it has got, every 30 ms. Returns the statuses in ascending order, and
/// the most requests that the origin had at once.
fn serve(proxy: &Proxy, streams: Vec<Stream>) -> (Vec<u16>, usize) {
    let (mut most, deadline) = (0, proxy.now() + seconds(9));
    while !streams.iter().all(Stream::is_answered) {
        assert!(proxy.now() < deadline, "a request still waits");
        let at_origin: Vec<_> = streams.iter().filter(|it| is_at_origin(it)).collect();
        most = most.max(at_origin.len());
        at_origin.iter().for_each(|stream| stream.last_chunk(""));
        proxy.advance(millis(30));
    }
    let mut statuses: Vec<_> = streams.into_iter().map(|it| it.finish().status).collect();
    statuses.sort();
    (statuses, most)
}

#[test]
fn of_twelve_parallel_passwords_all_right_ones_pass_and_five_wrong_ones() {
    for (workers, holds_headers) in [(1, false), (2, true), (3, false), (4, true)] {
        let proxy = Proxy::builder(web_acl([five_failures()])).origin(origin);
        let proxy = proxy.workers(workers).hold_headers(holds_headers).start();
        let right = open_all(&proxy, &client(), 12);
        assert_eq!(serve(&proxy, right), (vec![200; 12], 5));

        let wrong = open_all(&proxy, &wrong_password(), 12);
        let expected = [vec![401; 5], vec![429; 7]].concat();
        assert_eq!(serve(&proxy, wrong), (expected, 5));
        assert_eq!(retry_after(&proxy.send(&client())), 3600);
        proxy.advance(seconds(1));
        assert_eq!(proxy.metric("ratewall.waits.started"), 14);
        assert_eq!(proxy.metric("ratewall.waits.expired"), 0);
        assert_eq!(proxy.metric("ratewall.requests.allowed"), 17);
    }
}

#[test]
fn after_ten_seconds_a_request_is_told_to_try_again_in_one() {
    for action in [acl::block(), json!({ "Challenge": {} })] {
        let proxy = start(rule(
            1,
            600,
            failures(),
            json!({ "Action": action, "BanSec": 60 }),
        ));
        let (slow, waiting) = (proxy.open(0, &client()), proxy.open(1, &client()));
        proxy.advance(millis(9_900));
        assert!(!waiting.is_answered() && waiting.forwarded().is_none());
        proxy.advance(millis(200));
        assert!(waiting.is_answered());
        let refusal = waiting.finish();
        assert_eq!((refusal.status, retry_after(&refusal)), (429, 1));
        assert_eq!(refusal.header("cache-control"), Some("no-store"));
        assert_eq!(listed(&proxy), json!([]));
        slow.last_chunk("");
        proxy.advance(seconds(1));
        assert_eq!(proxy.status(&client()), 200);
        assert_eq!(proxy.metric("ratewall.waits.expired"), 1);
    }
}

#[test]
fn a_client_that_sends_again_at_once_does_not_starve_another_workers_request() {
    let proxy = start(rule(1, 600, failures(), json!({})));
    let (first, waiting) = (proxy.open(0, &client()), proxy.open(1, &client()));
    proxy.advance(millis(333));
    first.last_chunk("");
    let second = proxy.open(0, &client());
    proxy.advance(millis(30));
    assert!(is_at_origin(&waiting) && !is_at_origin(&second));
    assert_eq!(serve(&proxy, vec![waiting, second]), (vec![200; 2], 1));
}

#[test]
fn a_key_in_the_body_waits_with_the_end_of_that_body_held_back() {
    let by_user = json!({ "AggregateKeyType": "CUSTOM_KEYS", "CustomKeys": [acl::named_key("Argument", "user")] });
    let rules = web_acl([rule(2, 600, acl::with(failures(), by_user), json!({}))]);
    // The origin gets the end of this body only when the test sends it.
    let form = format!("user=ann&text={}", "x".repeat(20_000));
    for holds_headers in [false, true] {
        for (request, expected) in [
            (client(), [200; 4]),
            (wrong_password(), [401, 401, 429, 429]),
        ] {
            let proxy = Proxy::builder(&rules).origin(origin).workers(2);
            let proxy = proxy.hold_headers(holds_headers).start();
            let streams = open_all(&proxy, &request, 4);
            streams.iter().for_each(|stream| stream.chunk(&form));
            proxy.advance(millis(500));
            let has_body = |it: &&Stream| it.forwarded().is_some_and(|seen| !seen.body.is_empty());
            assert_eq!(streams.iter().filter(has_body).count(), 2);
            streams.iter().for_each(|stream| stream.last_chunk("!"));
            let responses: Vec<_> = streams.into_iter().map(Stream::finish).collect();
            for response in responses.iter().filter(|response| response.passed()) {
                assert_eq!(
                    response.forwarded.as_ref().unwrap().body.len(),
                    form.len() + 1
                );
            }
            let mut statuses: Vec<_> = responses.iter().map(|it| it.status).collect();
            statuses.sort();
            assert_eq!(statuses, expected);
        }
    }
}

#[test]
fn a_later_rule_still_sees_the_body_of_a_request_that_has_waited() {
    let is_evil = acl::byte_match(json!({ "Body": {} }), "CONTAINS", "evil");
    let rules = [
        rule(1, 600, failures(), json!({})),
        acl::rule("body", is_evil, acl::block()),
    ];
    for holds_headers in [false, true] {
        let proxy = Proxy::builder(web_acl(rules.clone()))
            .hold_headers(holds_headers)
            .start();
        let [first, evil, good] = [(); 3].map(|()| proxy.open(0, &client()));
        evil.last_chunk("evil");
        good.last_chunk("good");
        proxy.advance(millis(500));
        assert!(evil.forwarded().is_none() && good.forwarded().is_none());
        first.last_chunk("first");
        assert_eq!(
            [first, evil, good].map(|it| it.finish().status),
            [200, 403, 200]
        );
    }
}

#[test]
fn a_rule_that_changes_nothing_delays_nothing() {
    let counting = rule(1, 600, failures(), json!({ "Action": acl::count() }));
    let in_shadow = acl::with(
        acl::of([five_failures()]),
        json!({ "Settings": { "Shadow": true } }),
    );
    for rules in [acl::of([counting]), in_shadow] {
        let proxy = Proxy::start(rules);
        assert!(open_all(&proxy, &client(), 12).iter().all(is_at_origin));
        proxy.advance(seconds(1));
        assert!(ratewall_testkit::log_records(&proxy.log()).is_empty());
    }
}

#[test]
fn a_tier_that_tells_the_origin_is_exact_and_never_refuses() {
    let telling = json!({ "Action": acl::count_inserting("suspect", "yes") });
    let proxy = start(rule(1, 600, failures(), telling));
    let suspect = |stream: &Stream| {
        stream
            .forwarded()
            .unwrap()
            .header("x-amzn-waf-suspect")
            .is_some()
    };
    let [first, second, third] = [0, 1, 2].map(|worker| proxy.open(worker, &client()));
    first.last_chunk("");
    proxy.advance(seconds(11));
    assert!(is_at_origin(&second) && is_at_origin(&third));
    assert_ne!(suspect(&second), suspect(&third));
}

#[test]
fn leaving_the_queue_is_no_hang_up_and_holds_nobody_back() {
    let by_method =
        json!({ "AggregateKeyType": "CUSTOM_KEYS", "CustomKeys": [{ "HTTPMethod": {} }] });
    let second = rule(
        1,
        600,
        acl::with(failures(), by_method),
        json!({ "Name": "second" }),
    );
    let proxy = Proxy::start(web_acl([rule(2, 600, failures(), json!({})), second]));
    let slow = proxy.open(0, &client());
    for _ in 0..50 {
        let waiting = proxy.open(0, &client());
        assert!(!waiting.is_answered() && !is_at_origin(&waiting));
    }
    slow.last_chunk("");
    assert_eq!(proxy.statuses(&client(), 3), [200; 3]);
}

#[test]
fn a_flood_of_waiting_requests_is_bounded_and_ends_no_other_clients_wait() {
    let proxy = Proxy::start(web_acl([rule(1, 600, failures(), json!({}))]));
    let other = Request::post("/").client("192.0.2.2");
    let [slow, patient] = [(); 2].map(|()| proxy.open(0, &other));
    let padded = client().header("padding", ".".repeat(56 << 10));
    let flood = open_all(&proxy, &padded, 700);
    proxy.advance(millis(10));
    let held = flood.iter().filter(|stream| !stream.is_answered()).count();
    assert!((400..=512).contains(&held), "{held}");
    assert!(flood[699].is_answered() && !flood[1].is_answered());
    slow.last_chunk("");
    patient.last_chunk("");
    assert_eq!(patient.finish().status, 200);
}

#[test]
fn no_edit_leaks_the_places_of_requests_in_flight() {
    let settings = |members| acl::with(acl::of([five_failures()]), json!({ "Settings": members }));
    for edit in [
        json!({ "MaxInstances": 5000 }),
        json!({ "KeepCountsOnLimitChange": true }),
    ] {
        let proxy = Proxy::builder(settings(json!({})))
            .workers(2)
            .origin(origin)
            .start();
        let earlier = open_all(&proxy, &client(), 4);
        proxy.reload(settings(edit));
        proxy.advance(seconds(1));
        assert_eq!(proxy.status(&wrong_password()), 401);
        assert_eq!(serve(&proxy, earlier), (vec![200; 4], 4));
        assert_eq!(
            serve(&proxy, open_all(&proxy, &client(), 4)),
            (vec![200; 4], 4)
        );
    }
}

#[test]
fn a_failure_in_flight_follows_its_record_to_a_table_of_another_size() {
    let proxy = start(five_failures());
    let earlier = open_all(&proxy, &wrong_password(), 4);
    let smaller = json!({ "Settings": { "MaxInstances": 5000 } });
    proxy.reload(acl::with(acl::of([five_failures()]), smaller));
    proxy.advance(seconds(1));
    assert_eq!(proxy.status(&client()), 200);
    assert_eq!(serve(&proxy, earlier), (vec![401; 4], 4));
    assert_eq!(proxy.statuses(&wrong_password(), 2), [401, 429]);
}
