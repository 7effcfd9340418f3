//! Failures and costs that are read from a response's body, and rules that list only successes.

use ratewall_testkit::Seen;
use ratewall_testkit::prelude::*;

use super::{admin, client, rule, web_acl};

/// Answers with the request's body, and the status in `x-status`.
fn echo(request: &Seen) -> Response {
    let status = request
        .header("x-status")
        .map_or(200, |it| it.parse().unwrap());
    Response::new(status, &request.body)
}

fn start(limit: u64, members: Value) -> Proxy {
    Proxy::builder(web_acl([rule(limit, 600, members, json!({}))]))
        .origin(echo)
        .start()
}

fn count(proxy: &Proxy) -> u64 {
    admin(proxy, "GET", "usage?rule=rate&key=192.0.2.1").json()["Count"]
        .as_u64()
        .unwrap()
}

#[test]
fn each_kind_of_inspection_counts_just_the_failures() {
    let page = |text: &str| format!("{}{text}</html>", "<p>".repeat(1364));
    let json =
        |members| json!({ "Json": acl::with(json!({ "Identifier": "/result/ok" }), members) });
    let cases = [
        (
            json!({ "StatusCode": { "SuccessCodes": [302, 303] } }),
            vec![
                (200, page(""), 1),
                (303, page(""), 0),
                (404, page(""), 1),
                (503, page(""), 0),
            ],
        ),
        (
            json!({ "BodyContains": { "FailureStrings": ["is incorrect"] } }),
            vec![
                (200, page("is incorrect"), 1),
                (200, page("Is Incorrect"), 0),
                (200, "".into(), 0),
            ],
        ),
        (
            json!({ "BodyContains": { "SuccessStrings": ["Welcome"] } }),
            vec![
                (200, page("Welcome"), 0),
                (200, page("No"), 1),
                (200, "".into(), 1),
                (500, page("No"), 0),
            ],
        ),
        (
            json(json!({ "FailureValues": ["False", "no"] })),
            vec![
                (200, r#"{"result": {"ok": false}}"#.into(), 1),
                (200, r#"{"result": {"ok": "n\u006f"}}"#.into(), 1),
                (200, r#"{"ok": false, "result": {"ok": true}}"#.into(), 0),
                (200, page(""), 0),
            ],
        ),
        (
            json(json!({ "SuccessValues": ["1"] })),
            vec![
                (200, r#"{"result":{"ok":1}}"#.into(), 0),
                (200, r#"{"result":{"ok":10}}"#.into(), 1),
            ],
        ),
    ];
    for (inspection, answers) in cases {
        let proxy = start(100, json!({ "ResponseInspection": inspection }));
        for (status, body, added) in answers {
            let before = count(&proxy);
            let response = proxy.send(&client().header("x-status", status.to_string()).body(&body));
            assert_eq!(response.text(), body);
            assert_eq!(
                count(&proxy) - before,
                added,
                "{inspection}: {status} {body:.60}"
            );
        }
    }
}

#[test]
fn a_cost_comes_from_the_body_and_an_answer_without_one_shows_in_a_metric() {
    for cost in [
        json!({ "LlmTokens": {} }),
        json!({ "ResponseJson": { "Pointer": "/usage/total_tokens" } }),
    ] {
        let proxy = start(
            100,
            json!({ "Cost": acl::with(cost, json!({ "Default": 7 })) }),
        );
        let costing =
            |tokens: f64| client().body(json!({ "usage": { "total_tokens": tokens } }).to_string());
        assert_eq!(proxy.status(&costing(60.5)), 200);
        assert_eq!(proxy.status(&client().body("{}")), 200);
        assert_eq!(count(&proxy), 68);
        assert_eq!(proxy.statuses(&costing(32.0), 2), [200, 429]);
        proxy.advance(seconds(1));
        assert_eq!(proxy.metric("ratewall.missing_usage"), 1);
    }
}

#[test]
fn only_a_request_whose_answer_is_read_loses_its_other_encodings() {
    let members =
        json!({ "Cost": { "LlmTokens": {} }, "ScopeDownStatement": acl::path_starts_with("/v1/") });
    let proxy = start(100, members);
    for (path, expected) in [("/v1/chat", "gzip"), ("/page", "br, gzip")] {
        let response = proxy.send(&Request::get(path).header("accept-encoding", "br, gzip"));
        assert_eq!(response.origin_header("accept-encoding"), Some(expected));
    }
}

#[test]
fn a_rule_that_never_sees_a_failure_or_never_a_success_says_so_once() {
    for (statuses, expected) in [
        ([200, 200], Some("never a failure")),
        ([401, 401], Some("never a success")),
        ([200, 401], None),
    ] {
        let rules = web_acl([rule(1000, 600, super::failures(), json!({}))]);
        let proxy = Proxy::builder(rules).workers(3).origin(echo).start();
        for status in statuses.repeat(60) {
            proxy.send(
                &client()
                    .header("x-status", status.to_string())
                    .body("password=x"),
            );
            proxy.advance(millis(50));
        }
        let warnings = Vec::from_iter(
            proxy
                .log_lines()
                .into_iter()
                .filter(|line| line.contains("answers and never")),
        );
        assert_eq!(
            warnings.len(),
            usize::from(expected.is_some()),
            "{warnings:?}"
        );
        assert!(
            warnings
                .iter()
                .all(|line| line.contains(expected.unwrap()) && line.contains("\"rate\""))
        );
    }
}
