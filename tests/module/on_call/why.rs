use ratewall_testkit::prelude::*;

use super::{ban, from};
use crate::counting::{admin, web_acl};

fn why(proxy: &Proxy, query: &str) -> Vec<Value> {
    let answer = admin(proxy, "GET", &format!("refusals?{query}")).json();
    answer["Refusals"].as_array().unwrap().clone()
}

#[test]
fn a_refusal_is_found_by_address_reference_and_key_after_a_flood_and_an_edit() {
    let by_key = acl::rate_by(1, 600, [acl::named_key("Header", "x-api-key")]);
    let rules = [
        acl::rule("api", by_key, acl::block_with(429)),
        acl::ip_limit("rate", 5, 600),
    ];
    let proxy = Proxy::builder(web_acl(rules.clone())).workers(2).start();
    let request = from("198.51.100.7")
        .header("x-api-key", "hunter2")
        .header("x-request-id", "ref-1");
    assert_eq!(proxy.statuses(&request, 2), [200, 429]);
    for round in 0..40 {
        proxy.statuses(&from(&format!("2001:db8::{round}")), 100);
        proxy.advance(millis(100));
    }
    proxy.reload(web_acl([rules[0].clone()]));
    for query in [
        "address=198.51.100.7",
        "address=198.51.100.0/24",
        "id=ref-1",
        "rule=api&key=hunter2",
    ] {
        let found = why(&proxy, query);
        let summary = Vec::from_iter(found.iter().map(|it| {
            json!([
                it["Rule"],
                it["Count"],
                it["Limit"],
                it["Status"],
                it["Client"]
            ])
        }));
        assert_eq!(
            summary,
            [json!(["api", 2, 1, 429, "198.51.100.7"])],
            "{query}"
        );
        assert!(found[0]["Until"].as_u64().unwrap() > proxy.now().as_secs() + 500);
        assert!(!found[0].to_string().contains("hunter2"));
    }
    assert_eq!(why(&proxy, "address=2001:db8::ffff").len(), 16);
    assert_eq!(why(&proxy, "address=198.51.100.8").len(), 0);
}

#[test]
fn an_address_ban_gives_its_range() {
    let proxy = Proxy::start(web_acl([]));
    ban(&proxy, &["198.51.100.0/24"], 60);
    assert_eq!(proxy.status(&from("198.51.100.7")), 403);
    let found = why(&proxy, "address=198.51.100.7");
    assert_eq!(
        [&found[0]["Rule"], &found[0]["Range"]],
        ["address-ban", "198.51.100.0/24"]
    );
}

#[test]
fn a_release_by_id_reads_the_table_a_part_at_a_time() {
    let proxy = Proxy::start(web_acl([acl::ip_limit("rate", 1, 600)]));
    proxy.statuses(&from("198.51.100.7"), 2);
    let id = why(&proxy, "address=198.51.100.7")[0]["Id"]
        .as_str()
        .unwrap()
        .to_owned();
    let before = proxy.now();
    assert_eq!(
        admin(&proxy, "DELETE", "instances?rule=rate&key=0123456789abcdef").status,
        404
    );
    assert!(proxy.now() - before >= millis(20), "it took no ticks");
    assert_eq!(
        admin(&proxy, "DELETE", &format!("instances?rule=rate&key={id}")).status,
        200
    );
    assert_eq!(proxy.status(&from("198.51.100.7")), 200);
}
