//! A record's optional parts and the anti-DDoS model, as commit `ad55a1c` wrote them.
//!
//! `optional-parts.json` holds its shared data after the group's warm-up, and after one client was
//! banned once at `/ban`, failed twice at each of `/login` and `/parallel`, spent 7 at `/cost`, and sent
//! four requests to `/plan` under a limit of 3.

use ratewall_testkit::prelude::*;

use super::from_hex;
use crate::counting::origin;

fn get(path: &str) -> Request {
    Request::get(path).client("192.0.2.1")
}

#[test]
fn growing_bans_failures_costs_plans_and_the_baseline_hold() {
    let written: Value = serde_json::from_str(include_str!("optional-parts.json")).unwrap();
    let written_at = millis(written["time_ms"].as_u64().unwrap());
    let proxy = Proxy::builder(&written["rules"]).workers(2).seed(2);
    let proxy = proxy.origin(origin).time(written_at + seconds(30)).start();
    // Those keys mirror Envoy's gauges, which start from zero here.
    let values = written["shared_data"].as_object().unwrap().iter();
    for (key, value) in values.filter(|(key, _)| !key.contains("/gauge/")) {
        proxy.set_shared_data(key, &from_hex(value));
    }
    proxy.advance(seconds(2));
    assert_eq!(proxy.metric("ratewall.anti_ddos.ready"), 1);
    for path in ["/login", "/parallel"] {
        let wrong_password = get(path).header("x-status", "401");
        assert_eq!(proxy.statuses(&wrong_password, 2), [401, 403], "{path}");
    }
    let costly = get("/cost").header("x-echo", "3");
    assert_eq!(proxy.statuses(&costly, 2), [200, 403]);
    let planned = get("/plan").header("x-limit", "5");
    assert_eq!(proxy.statuses(&planned, 2), [200, 403]);

    assert_eq!(proxy.status(&get("/ban")), 429);
    proxy.advance(seconds(600));
    assert_eq!(proxy.status(&get("/ban")), 200);
    assert_eq!(proxy.send(&get("/ban")).header("retry-after"), Some("1800"));
    assert_eq!(proxy.metric("ratewall.damaged_shards"), 0);
}
