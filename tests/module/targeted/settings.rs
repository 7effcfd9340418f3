//! Loading the targeted level.

use super::*;

fn refusal(thresholds: Value) -> String {
    match Proxy::builder(counting(thresholds)).try_start() {
        Ok(_) => panic!("it was accepted"),
        Err(rejected) => format!("{rejected:?}"),
    }
}

#[test]
fn a_bad_threshold_is_refused_with_its_place_and_the_cause() {
    for (thresholds, place, cause) in [
        (
            json!({ "TokenReuseIp": { "Low": 6 } }),
            "TokenReuseIp",
            "Medium is 4, and must be more than Low, which is 6",
        ),
        (
            json!({ "TokenReuseAsn": { "High": 5000 } }),
            "TokenReuseAsn.High",
            "from 1 to 1000",
        ),
        (
            json!({ "VolumetricSession": { "Floor": 0 } }),
            "VolumetricSession.Floor",
            "not 0",
        ),
        (
            json!({ "CoordinatedActivity": { "WarmUpSec": 10 } }),
            "CoordinatedActivity.WarmUpSec",
            "from 300",
        ),
        (
            json!({ "VolumetricIpTokenAbsent": { "Request": 3 } }),
            "VolumetricIpTokenAbsent",
            "Requests",
        ),
    ] {
        let refusal = refusal(thresholds);
        let place = format!("Settings.BotControl.Targeted.{place}");
        assert!(
            refusal.contains(&place) && refusal.contains(cause),
            "{refusal}"
        );
    }
}

#[test]
fn loading_says_which_rules_lack_address_data() {
    let mut acl = counting(json!({}));
    assert!(!start(acl.clone()).log().contains("TGT_"));
    acl["Settings"]["Geo"] = json!({ "CountryHeader": "x-country" });
    let log = start(acl).log();
    assert!(
        log.contains("the TGT_TokenReuseAsn rules never match") && log.contains("--asn"),
        "{log}"
    );
    assert!(!log.contains("TGT_TokenReuseCountry"), "{log}");
}

#[test]
fn rules_that_match_together_do_so_in_the_order_of_the_page() {
    let proxy = start(counting(json!({ "VolumetricSession": { "Floor": 1 } })));
    let visitor = Visitor {
        report: json!({ "automation": ["webdriver"], "extensions": ["selenium-ide"] }),
        ..Visitor::default()
    };
    let visitor = visitor.solved(&proxy);
    proxy.send(&visitor.get("/"));
    wait(&proxy, 310);
    let from = |place: u32| {
        let request = visitor.get("/").client(address(place.min(4)));
        let country = ["FR", "DE"][place as usize % 2];
        request
            .header("x-country", country)
            .header("x-asn", (place + 1).to_string())
    };
    (0..8).for_each(|place| drop(proxy.send(&from(place))));
    let mut matched = labels(&proxy, &from(8));
    matched.retain(|label| label.starts_with("TGT_"));
    let in_order: Vec<_> = RULES
        .split(' ')
        .filter(|rule| matched.iter().any(|name| name == rule))
        .collect();
    assert_eq!(matched, in_order);
    assert_eq!(matched.len(), 9, "{matched:?}");
}
