//! Quotas, address bans, ids under `KeepCounts` and packed ranges, as they were written at version 1.
//!
//! `quotas-and-bans.json` holds the rules and the saved state of a proxy in which `ann` used her quota twice
//! on one day and once on the next, 198.51.100.0/24 was banned for a day, and a rule banned 192.0.2.9.

use base64::prelude::{BASE64_STANDARD, Engine};
use ratewall_testkit::prelude::*;

use crate::counting::quotas::{of, totals};
use crate::on_call::{banned, from};
use crate::saved_state::start;

#[test]
fn totals_address_bans_and_packed_ranges_hold() {
    let written: Value = serde_json::from_str(include_str!("quotas-and-bans.json")).unwrap();
    let saved = BASE64_STANDARD
        .decode(written["saved"].as_str().unwrap())
        .unwrap();
    let time = seconds(written["time"].as_u64().unwrap() + 60);
    // Under `ratewall run`, not even a new name ends an address ban.
    let renamed = acl::with(written["rules"].clone(), json!({ "Name": "other" }));
    assert_eq!(
        start(&renamed, time, &saved).status(&from("198.51.100.7")),
        403
    );

    let proxy = start(&written["rules"], time, &saved);
    assert_eq!(totals(&proxy), [("ann".into(), [1, 2])].into());
    assert_eq!(proxy.admitted(&of("ann"), 5), 2);
    assert_eq!(banned(&proxy), ["192.0.2.9", "198.51.100.0/24"]);
    let clients = [
        "192.0.2.9",
        "198.51.100.7",
        "203.0.113.200",
        "2001:db8::1",
        "203.0.113.1",
    ];
    assert_eq!(
        clients.map(|client| proxy.status(&from(client))),
        [403, 403, 403, 403, 200]
    );
}
