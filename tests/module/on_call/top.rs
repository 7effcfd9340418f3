use std::time::Duration;

use ratewall_testkit::prelude::*;

use super::from;
use crate::counting::{ADMIN_KEY, admin, web_acl};

fn top(proxy: &Proxy) -> Value {
    admin(proxy, "GET", "top").json()
}

#[test]
fn the_heaviest_of_all_workers_are_summed_through_a_reload_and_forgotten_after_a_minute_or_so() {
    let proxy = Proxy::builder(web_acl([acl::ip_limit("rate", 20, 600)]))
        .workers(3)
        .start();
    let heavy = Request::get("/reset/8f14e45fceea167a5a36dedd4bea2543?q=1")
        .client("198.51.100.7")
        .header("user-agent", "<b>");
    proxy.statuses(&heavy, 15);
    proxy.reload(web_acl([
        acl::ip_limit("rate", 20, 600),
        acl::ip_limit("other", 99, 60),
    ]));
    proxy.statuses(&heavy, 15);
    for client in ["198.51.100.8", "2001:db8::1", "2001:db8::2"] {
        proxy.send(&from(client));
    }
    let answer = top(&proxy);
    let row = |key: &str, requests, refused| json!({ "key": key, "requests": requests, "refused": refused });
    assert_eq!(
        answer["Top"]["ip"],
        json!([
            row("198.51.100.7", 30, 10),
            row("2001:db8::/64", 2, 0),
            row("198.51.100.8", 1, 0)
        ])
    );
    assert_eq!(
        answer["Top"]["network"],
        json!([row("198.51.100.0/24", 31, 10), row("2001:db8::/48", 2, 0)])
    );
    assert_eq!(answer["Top"]["agent"][0], row("<b>", 30, 10));
    let path = answer["Top"]["path"][0]["key"].as_str().unwrap();
    assert!(
        path.starts_with("/reset/") && !path.contains("8f14e45f"),
        "{path}"
    );
    let refused_by = |rule: &str| {
        let points = answer["Series"].as_array().unwrap().iter();
        points
            .filter(|point| point[1] == rule)
            .map(|point| point[3].as_u64().unwrap())
            .sum::<u64>()
    };
    assert_eq!(["", "rate", "other"].map(refused_by), [10, 10, 0]);

    proxy.advance(seconds(55));
    assert_eq!(top(&proxy)["Top"]["ip"][0]["requests"], 30);
    proxy.advance(seconds(26));
    assert_eq!(top(&proxy)["Top"]["ip"], json!([]));
}

#[test]
fn a_path_is_still_found_once_only_a_sample_is_read() {
    let proxy = Proxy::start(web_acl([]));
    for number in 0..30_000 {
        let path = if number % 3 == 0 {
            "/heavy".into()
        } else {
            format!("/item/{number}")
        };
        proxy.send(&Request::get(path).client(address(if number % 100 == 0 { 0 } else { number })));
    }
    let answer = top(&proxy);
    let (path, client) = (&answer["Top"]["path"][0], &answer["Top"]["ip"][0]);
    assert_eq!(
        (&path["key"], &client["key"]),
        (&json!("/heavy"), &json!(address(0)))
    );
    assert!(
        (8500..11_500).contains(&path["requests"].as_u64().unwrap()),
        "{path}"
    );
    assert!(
        (270..=300).contains(&client["requests"].as_u64().unwrap()),
        "{client}"
    );
}

#[test]
fn a_root_that_leaves_while_figures_are_gathered_counts_once() {
    for wait in [0, 100, 200] {
        let rules = |limit| web_acl([acl::ip_limit("rate", limit, 600)]);
        let proxy = Proxy::builder(rules(20)).workers(2).start();
        for worker in [0, 1] {
            proxy.send_on(worker, &from("198.51.100.7"));
        }
        let ask = Request::get("/.ratewall/admin/top")
            .header("authorization", format!("Bearer {ADMIN_KEY}"));
        let asking = proxy.open(0, &ask);
        asking.last_chunk("");
        proxy.advance(Duration::from_millis(wait));
        proxy.reload(rules(30));
        for answer in [asking.finish().json(), top(&proxy)] {
            assert_eq!(answer["Top"]["ip"][0]["requests"], 2, "after {wait} ms");
        }
    }
}
