//! `Body` and `JsonBody`, and requests that wait for them. The tests in real Envoy are in `tests/envoy/bodies`.

use super::*;

fn json_body(members: Value) -> Value {
    let all = json!({ "MatchPattern": { "All": {} }, "MatchScope": "ALL" });
    json!({ "JsonBody": acl::with(all, members) })
}

/// JSON of this size, with `early` at its start and `bad` as its last string.
fn json_of(bytes: usize) -> Request {
    Request::post("/").body(format!(r#"["early",{}"bad"]"#, " ".repeat(bytes - 15)))
}

#[test]
fn a_body_is_oversize_past_16_kb() {
    let fields: [fn(Value) -> Value; 2] = [|members| json!({ "Body": members }), json_body];
    let (fits, over, far_over) = (&[json_of(16_384)], &[json_of(16_385)], &[json_of(16_390)]);
    for field in fields {
        let with = |handling: &str| field(json!({ "OversizeHandling": handling }));
        assert_matches(contains(field(json!({})), "bad"), fits, far_over);
        assert_matches(contains(with("CONTINUE"), "early"), far_over, &[]);
        assert_matches(contains(with("MATCH"), "absent"), over, fits);
        assert_matches(contains(with("NO_MATCH"), "early"), fits, over);
    }
}

#[test]
fn the_association_config_moves_the_limit() {
    let oversize = contains(json!({ "Body": { "OversizeHandling": "MATCH" } }), "absent");
    for kilobytes in [8, 16, 32, 48, 64] {
        let limit =
            json!({ "CLOUDFRONT": { "DefaultSizeInspectionLimit": format!("KB_{kilobytes}") } });
        let rules = web_acl([acl::rule("rule", oversize.clone(), acl::block())]);
        let proxy = Proxy::start(acl::with(
            rules,
            json!({ "AssociationConfig": { "RequestBody": limit } }),
        ));
        assert_eq!(proxy.status(&json_of(kilobytes << 10)), 200);
        assert_eq!(proxy.status(&json_of((kilobytes << 10) + 1)), 403);
    }
}

#[test]
fn json_is_inspected_by_scope_and_path_with_its_escapes_undone() {
    let requests = posts([
        r#"{"bad":1}"#,
        r#"{"a":"b\u0061d"}"#,
        r#"{"u":[0,{"b":"bad"}]}"#,
    ]);
    let bad = |members| is(json_body(members), "bad");
    let under = |path| bad(json!({ "MatchPattern": { "IncludedPaths": [path] } }));
    assert_matches(bad(json!({})), &requests, &posts([r#"{"a":"bad!"}"#, ""]));
    assert_matches(
        bad(json!({ "MatchScope": "KEY" })),
        &requests[..1],
        &requests[1..],
    );
    assert_matches(
        bad(json!({ "MatchScope": "VALUE" })),
        &requests[1..],
        &requests[..1],
    );
    assert_matches(under("/u/1"), &requests[2..], &requests[..2]);
    assert_matches(under("/u/0"), &[], &requests);
}

#[test]
fn invalid_json_gets_its_fallback_and_no_body_is_not_invalid() {
    let with = |fallback: Value| {
        contains(
            json_body(json!({ "InvalidFallbackBehavior": fallback })),
            "bad",
        )
    };
    let invalid = posts([r#"{"a":"bad","b"#, r#"{"a":1,"a":"bad"}"#, "bad", "{fine"]);
    assert_matches(with(Value::Null), &invalid[..1], &invalid[1..]);
    assert_matches(
        with(json!("EVALUATE_AS_STRING")),
        &invalid[..3],
        &invalid[3..],
    );
    assert_matches(with(json!("MATCH")), &invalid, &posts(["{}", ""]));
    assert_matches(with(json!("NO_MATCH")), &posts([r#"["bad"]"#]), &invalid);
}

#[test]
fn the_verdict_and_the_counts_do_not_depend_on_how_a_body_is_cut() {
    let evil = acl::rule(
        "evil",
        contains(json!({ "Body": {} }), "evil"),
        acl::block_with(418),
    );
    let rules = web_acl([
        acl::ip_limit("before", 20, 600),
        evil,
        acl::ip_limit("after", 20, 600),
    ]);
    let mut random = Random::new(3);
    for holds_headers in [false, true] {
        let proxy = Proxy::builder(&rules).hold_headers(holds_headers).start();
        for round in 0..25 {
            let is_evil = random.below(2) == 0;
            let body = if is_evil {
                "an evil body"
            } else {
                "a civil body"
            };
            let (start, end) = body.split_at(1 + random.below(10) as usize);
            let stream = proxy.open(0, &Request::post("/").header("content-length", "12"));
            if !stream.is_answered() {
                stream.chunk(start);
                // Some wait past BodyWaitMs.
                proxy.advance(millis(*random.pick(&[0, 20, 2500])));
                stream.last_chunk(end);
            }
            let response = stream.finish();
            let expected = match (round, is_evil) {
                (20.., _) => 403,
                (_, true) => 418,
                (_, false) => 200,
            };
            assert_eq!(response.status, expected, "round {round}");
            let is_whole = response
                .forwarded
                .is_some_and(|seen| seen.body == body.as_bytes());
            assert_eq!(is_whole, expected == 200, "round {round}");
        }
    }
}

#[test]
fn a_rule_that_allows_by_body_is_waited_for_before_a_later_one_blocks() {
    let signed = acl::rule(
        "signed",
        contains(json!({ "Body": {} }), "signed"),
        acl::allow(),
    );
    let rules = web_acl([signed, acl::rule("rest", always(), acl::block())]);
    for holds_headers in [false, true] {
        let proxy = Proxy::builder(&rules).hold_headers(holds_headers).start();
        assert_eq!(
            posts(["signed", "other", "signed"]).map(|request| proxy.status(&request)),
            [200, 403, 200]
        );
    }
}

#[test]
fn past_64_mb_of_waiting_requests_the_oldest_are_refused() {
    let rule = acl::rule(
        "evil",
        contains(json!({ "Body": {} }), "evil"),
        acl::block(),
    );
    let proxy = Proxy::builder(web_acl([rule])).hold_headers(true).start();
    let request = Request::post("/").header("padding", ".".repeat(56 << 10));
    let mut streams: Vec<_> = (0..1200).map(|_| proxy.open(0, &request)).collect();
    proxy.advance(millis(200));
    let refused = streams
        .iter()
        .take_while(|stream| stream.is_answered())
        .count();
    assert!((30..100).contains(&refused), "{refused}");
    let newest = streams.pop().unwrap();
    newest.last_chunk("fine");
    assert!(newest.finish().passed());
    assert_eq!(streams.remove(0).finish().status, 408);
}
