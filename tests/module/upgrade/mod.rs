//! Data that release 0.1.0 wrote still opens. `fleet::roll_outs` has the test of its Redis data.
//!
//! `0.1.0.json` holds that release's shared data, a token and a dump of Redis, after one client sent
//! three requests to `/sliding`, two to `/fixed`, `/distinct/a`, `/distinct/b`, and two to `/ban`.

mod optional_parts;
mod quotas_and_bans;
mod saved;

use ratewall_testkit::{prelude::*, visitor::Visitor};

pub fn released() -> Value {
    serde_json::from_str(include_str!("0.1.0.json")).unwrap()
}

pub fn from_hex(text: &Value) -> Vec<u8> {
    let pairs = text.as_str().unwrap().as_bytes().chunks(2);
    let byte = |pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap();
    pairs.map(byte).collect()
}

/// Checks that the client has exactly what was left of each limit, and is still banned. `pause` runs
/// after each request, since a proxy of a fleet learns an instance's total when it reports that instance.
#[track_caller]
pub fn assert_counts_and_ban_hold(proxy: &Proxy, pause: impl Fn()) {
    let get = |path| Request::get(path).client("192.0.2.1");
    let status = |path| {
        let status = proxy.status(&get(path));
        pause();
        status
    };
    assert_eq!(["/sliding"; 3].map(status), [200, 200, 403]);
    assert_eq!(["/fixed"; 4].map(status), [200, 200, 200, 403]);
    assert_eq!(
        ["/distinct/a", "/distinct/c", "/distinct/d"].map(status),
        [200, 200, 403]
    );
    // The window of that rule has passed by now, so only the ban can refuse this.
    assert_eq!(proxy.status(&get("/ban")), 403);
    assert_eq!(proxy.status(&Request::get("/ban").client("192.0.2.2")), 200);
}

#[test]
fn counts_bans_and_tokens_in_shared_data_hold() {
    let released = released();
    let written_at = millis(released["time_ms"].as_u64().unwrap());
    let proxy = Proxy::builder(&released["rules"]).workers(2).seed(2);
    let proxy = proxy.time(written_at + seconds(30)).start();
    for (key, value) in released["shared_data"].as_object().unwrap() {
        proxy.set_shared_data(key, &from_hex(value));
    }
    proxy.advance(seconds(1));
    assert_counts_and_ban_hold(&proxy, || ());
    let visitor = Visitor::default();
    assert_eq!(proxy.status(&visitor.get("/challenge")), 403);
    let visitor = visitor.holding(released["token"].as_str().unwrap());
    assert_eq!(proxy.status(&visitor.get("/challenge")), 200);
    assert_eq!(proxy.metric("ratewall.damaged_shards"), 0);
}
