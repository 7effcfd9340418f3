//! `ResponseInspection`.

use ratewall_testkit::log_records;

use super::*;

fn without_waiting() -> Value {
    acl::with(failures(), json!({ "CountInFlight": false }))
}

/// <https://github.com/apache/apisix/issues/8683>
#[test]
fn five_wrong_passwords_lock_an_address_out_and_a_thousand_right_ones_do_not() {
    for statement in [failures(), without_waiting()] {
        let proxy = start(rule(5, 60, statement, json!({})));
        assert_eq!(proxy.admitted(&client(), 1000), 1000);
        assert_eq!(proxy.statuses(&wrong_password(), 5), [401; 5]);
        assert_eq!(listed(&proxy), json!([["192.0.2.1", 5, 5]]));
        proxy.jump(seconds(20));
        let refusal = proxy.send(&client());
        assert_eq!((refusal.status, retry_after(&refusal)), (429, 40));
        let entry = &log_records(&proxy.log())[0]["rateBasedRuleList"][0];
        assert_eq!(
            (&entry["countOf"], &entry["maxRateAllowed"]),
            (&json!("FAILURES"), &json!(5))
        );
        assert_eq!(proxy.admitted(&wrong_password(), 50), 0);
        proxy.jump(seconds(40));
        assert_eq!(
            proxy.statuses(&wrong_password(), 6),
            [401, 401, 401, 401, 401, 429]
        );
        assert_eq!(
            admin(&proxy, "DELETE", "instances?rule=rate&key=192.0.2.1").status,
            200
        );
        assert_eq!(proxy.status(&client()), 200);
    }
}

#[test]
fn a_failure_can_be_a_headers_exact_value() {
    let header =
        json!({ "Name": "X-Result", "FailureValues": ["bad", "locked"], "SuccessValues": ["ok"] });
    let proxy = start(rule(
        2,
        60,
        json!({ "ResponseInspection": { "Header": header } }),
        json!({}),
    ));
    let statuses = ["ok", "Bad", "", "bad", "ok", "locked", "ok"]
        .map(|value| proxy.status(&client().header("x-echo", value)));
    assert_eq!(statuses, [200, 200, 200, 200, 200, 200, 429]);
}

#[test]
fn another_rules_refusal_is_no_failure_and_frees_the_place_in_flight() {
    let later = acl::rule("later", acl::header_is("x-evil", "1"), acl::block());
    let proxy = Proxy::builder(web_acl([rule(1, 60, failures(), json!({})), later]))
        .origin(origin)
        .start();
    assert_eq!(proxy.statuses(&client().header("x-evil", "1"), 3), [403; 3]);
    assert_eq!(proxy.statuses(&wrong_password(), 2), [401, 429]);
}

#[test]
fn hang_ups_count_apart_against_ten_times_the_limit_and_start_no_ban() {
    for statement in [failures(), without_waiting()] {
        let proxy = start(rule(2, 60, statement, json!({ "BanSec": 3600 })));
        (0..19).for_each(|number| drop(proxy.open(number % 3, &client())));
        assert_eq!(proxy.statuses(&wrong_password(), 1), [401]);
        assert_eq!(proxy.status(&client()), 200);
        proxy.jump(seconds(20));
        drop(proxy.open(0, &client()));
        assert_eq!(listed(&proxy), json!([["192.0.2.1", 20, 2]]));
        let refusal = proxy.send(&client());
        assert_eq!((refusal.status, retry_after(&refusal)), (429, 40));
        proxy.jump(seconds(40));
        assert_eq!(proxy.status(&client()), 200);
    }
}

#[test]
fn a_dead_workers_places_end_with_the_window() {
    let proxy = start(rule(2, 60, failures(), json!({})));
    let orphans = [(); 2].map(|()| proxy.open(1, &client()));
    proxy.kill(1);
    drop(orphans);
    assert_eq!(proxy.status(&client()), 429);
    proxy.jump(seconds(50));
    assert_eq!(proxy.statuses(&wrong_password(), 3), [401, 401, 429]);
}

#[test]
fn a_timeout_or_an_outage_of_the_origin_is_no_failure() {
    let proxy = start(rule(2, 60, failures(), json!({})));
    assert_eq!(
        proxy.statuses(&client().header("x-status", "504"), 5),
        [504; 5]
    );
}

#[test]
fn a_request_that_is_open_during_a_reload_is_still_counted() {
    let proxy = start(rule(1, 60, failures(), json!({})));
    let stream = proxy.open(0, &wrong_password());
    proxy.reload(web_acl([rule(1, 60, failures(), json!({ "BanSec": 600 }))]));
    stream.last_chunk("");
    assert_eq!(retry_after(&proxy.send(&client())), 600);
}

#[test]
fn failures_climb_through_a_tier_that_counts_to_one_that_bans() {
    let tiers = json!({ "Action": acl::count_inserting("suspect", "yes"), "Tiers": [{ "Limit": 4, "BanSec": 600, "Action": acl::block_with(503) }] });
    let proxy = start(rule(2, 60, failures(), tiers));
    let seen = [(); 5].map(|()| proxy.send(&wrong_password()));
    assert_eq!(
        seen.each_ref().map(|response| response.status),
        [401, 401, 401, 401, 503]
    );
    assert_eq!(
        [1, 2].map(|index| seen[index].origin_header("x-amzn-waf-suspect")),
        [None, Some("yes")]
    );
    proxy.jump(seconds(599));
    assert_eq!(proxy.status(&client()), 503);
}

#[test]
fn a_distinct_key_in_the_body_counts_only_the_names_that_failed() {
    for statement in [failures(), without_waiting()] {
        let distinct = json!({ "DistinctKey": acl::named_key("Argument", "user") });
        let proxy = start(rule(2, 60, acl::with(statement, distinct), json!({})));
        let status = |request: Request, user: &str| {
            proxy.status(
                &request
                    .header("content-type", "application/x-www-form-urlencoded")
                    .body(format!("user={user}")),
            )
        };
        assert_eq!(
            ["a", "b", "c", "d"].map(|user| status(client(), user)),
            [200; 4]
        );
        assert_eq!(
            ["a", "a", "a", "b", "c", "b"].map(|user| status(wrong_password(), user)),
            [401, 401, 401, 401, 429, 401]
        );
    }
}

#[test]
fn a_rule_without_options_reads_no_response_and_a_success_writes_nothing() {
    let calls = |statement| {
        let proxy = Proxy::start(acl::of([rule(5, 60, statement, json!({}))]));
        proxy.send(&client());
        proxy.host_calls_during(|| drop(proxy.send(&client())))
    };
    assert_eq!(calls(json!({})).get("proxy_get_header_map_pairs"), None);
    assert_eq!(calls(without_waiting()).get("proxy_set_shared_data"), None);
}
