//! Version 1 of the state folder. `cli/src/state/` has the test of its files' outer form.
//!
//! `ratewall run` wrote `state-1/` after 127.0.0.1 had sent three requests to `/count`, failed twice
//! at `/login`, hung up once there, and been banned at `/ban`.

use ratewall_testkit::prelude::*;

use crate::saved_state::start;

/// The magic, the version and the checksum.
const HEADER_LENGTH: usize = 15 + 1 + 32;

#[test]
fn saved_counts_failures_and_bans_hold() {
    let written: Value = serde_json::from_str(include_str!("state-1/run.json")).unwrap();
    let saved = &include_bytes!("state-1/counts")[HEADER_LENGTH..];
    let time = millis(written["time_ms"].as_u64().unwrap()) + seconds(120);
    let proxy = start(&written["rules"], time, saved);
    proxy.advance(seconds(1));
    let get = |path| Request::get(path).client("127.0.0.1");
    assert_eq!(proxy.statuses(&get("/count"), 3), [200, 200, 429]);
    let wrong_password = get("/login").header("x-status", "401");
    assert_eq!(proxy.statuses(&wrong_password, 2), [401, 429]);
    assert_eq!(proxy.status(&get("/ban")), 429);
    assert_eq!(proxy.status(&Request::get("/ban").client("192.0.2.2")), 200);
    assert_eq!(proxy.metric("ratewall.damaged_shards"), 0);
}
