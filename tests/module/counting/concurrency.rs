//! `WindowType: CONCURRENT`.

use ratewall_testkit::harness::Stream;
use ratewall_testkit::prelude::*;

use super::{admin, client, retry_after, start, web_acl};

fn at_once(limit: u64) -> Value {
    let statement = json!({ "Limit": limit, "WindowType": "CONCURRENT", "AggregateKeyType": "IP" });
    acl::rule(
        "rate",
        json!({ "RateBasedStatement": statement }),
        acl::block_with(429),
    )
}

/// `None` if it is refused.
fn open(proxy: &Proxy, worker: usize, request: &Request) -> Option<Stream> {
    Some(proxy.open(worker, request)).filter(|stream| stream.forwarded().is_some())
}

#[test]
fn places_agree_with_a_model_on_three_workers_however_streams_end() {
    let (proxy, mut random) = (start(at_once(3)), Random::new(3));
    let mut under_way: [Vec<Stream>; 2] = Default::default();
    for step in 0..800 {
        let number = random.below(2) as usize;
        let own = &mut under_way[number];
        match random.below(8) {
            0..4 => {
                let request = Request::post("/").client(address(number as u32));
                let stream = open(&proxy, random.below(3) as usize, &request);
                assert_eq!(stream.is_some(), own.len() < 3, "step {step}");
                own.extend(stream);
            }
            4 | 5 if !own.is_empty() => drop(own.remove(0)),
            6 if let Some(stream) = own.pop() => {
                stream.last_chunk("done");
                assert_eq!(stream.finish().status, 200);
            }
            _ => proxy.advance(millis(random.below(1500))),
        }
    }
}

#[test]
fn a_place_outlives_its_lease_and_a_reload_but_not_its_worker() {
    let proxy = start(at_once(1));
    let first = open(&proxy, 0, &client()).unwrap();
    proxy.advance(seconds(30));
    assert_eq!(retry_after(&proxy.send_on(1, &client())), 1);
    proxy.reload(web_acl([at_once(2)]));
    proxy.advance(seconds(30));
    let second = open(&proxy, 1, &client()).unwrap();
    assert_eq!(proxy.send_on(2, &client()).status, 429);
    assert_eq!(
        admin(&proxy, "GET", "usage?rule=rate&key=192.0.2.1").json()["Count"],
        2
    );
    drop(first);
    let _third = open(&proxy, 2, &client()).unwrap();

    std::mem::forget(second);
    proxy.kill(1);
    assert_eq!(proxy.send_on(0, &client()).status, 429);
    proxy.advance(seconds(10));
    assert_eq!(proxy.send_on(0, &client()).status, 200);
}

#[test]
fn a_request_that_a_later_rule_refuses_keeps_no_place() {
    let later = acl::rule("no", acl::path_starts_with("/no"), acl::block());
    let proxy = Proxy::start(web_acl([at_once(1), later]));
    let _refused = proxy.open(0, &Request::post("/no").client("192.0.2.1"));
    assert_eq!(proxy.status(&client()), 200);
}
