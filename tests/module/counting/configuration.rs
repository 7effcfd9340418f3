//! Bad combinations of the options, and the warnings about them.

use super::*;

#[test]
fn a_bad_combination_is_refused_with_its_path_and_the_reason() {
    let name = json!({ "Name": "x" });
    let codes = |codes: Value| json!({ "ResponseInspection": { "StatusCode": codes } });
    let escalation =
        |factor: f64, max: u64| json!({ "Factor": factor, "MaxSec": max, "ForgetSec": 60 });
    let statements = [
        (
            json!({ "CountInFlight": true }),
            "CountInFlight: this needs a ResponseInspection",
        ),
        (json!({ "Cost": {} }), "Cost: give exactly one"),
        (
            json!({ "Cost": { "Header": name, "ResponseHeader": name } }),
            "Cost: give exactly one",
        ),
        (
            json!({ "Cost": { "Header": name }, "DistinctKey": { "IP": {} } }),
            "Cost: a DistinctKey",
        ),
        (
            json!({ "Cost": { "Header": { "Name": "a b" } } }),
            "Cost.Header.Name: \"a b\" cannot",
        ),
        (
            codes(json!({ "FailureCodes": [] })),
            "FailureCodes: this is empty",
        ),
        (
            codes(json!({ "FailureCodes": [401, 4010] })),
            "FailureCodes[1]: ",
        ),
        (
            codes(json!({ "FailureCodes": [401], "SuccessCodes": [401] })),
            "FailureCodes[0]: \"401\" is listed as a success",
        ),
        (
            json!({ "ResponseInspection": { "Json": { "Identifier": "ok", "FailureValues": ["no"] } } }),
            "ResponseInspection.Json.Identifier: expected a JSON pointer",
        ),
        (
            json!({ "LimitHeader": name }),
            "LimitHeader: \"Max\" is missing",
        ),
        (
            json!({ "LimitOverrides": [{ "Limit": 1, "Statement": acl::rate(1, 1, json!({})) }] }),
            "LimitOverrides[0].Statement.RateBasedStatement: this cannot be nested",
        ),
        (
            json!({ "DistinctKey": { "PathSegment": { "Index": 0 } } }),
            "PathSegment.Index: ",
        ),
    ];
    let rules = [
        (
            json!({ "BanEscalation": escalation(2.0, 60) }),
            "BanEscalation: the rule has no ban",
        ),
        (
            json!({ "BanSec": 9, "BanEscalation": escalation(0.5, 60) }),
            "BanEscalation.Factor: ",
        ),
        (
            json!({ "BanSec": 90, "BanEscalation": escalation(2.0, 60) }),
            "BanEscalation.MaxSec: this is shorter",
        ),
        (
            json!({ "Statement": acl::path_starts_with("/"), "BanEscalation": escalation(2.0, 60) }),
            "BanEscalation: only a rule with a RateBasedStatement",
        ),
    ];
    let statements = statements.map(|(members, why)| (rule(5, 60, members, json!({})), why));
    let proxy = Proxy::start(acl::of([]));
    for (rule, why) in statements
        .into_iter()
        .chain(rules.map(|(members, why)| (rule(5, 60, json!({}), members), why)))
    {
        let refusal = format!(
            "{:?}",
            proxy.try_reload(acl::of([rule]).to_string()).unwrap_err()
        )
        .replace("\\\"", "\"");
        assert!(refusal.contains(why), "{why:?} is not in {refusal}");
    }
}

#[test]
fn a_header_that_a_client_can_write_and_a_tier_that_is_out_of_reach_get_a_warning() {
    let tiers = json!({ "Tiers": [{ "Limit": 9, "Action": acl::block() }] });
    for (statement, members, why) in [
        (
            json!({ "Cost": { "Header": { "Name": "x" } } }),
            json!({}),
            "a client can write the header x and so choose its own cost",
        ),
        (
            json!({ "LimitHeader": { "Name": "x", "Max": 9 } }),
            json!({}),
            "a client can write the header x and so choose its own limit",
        ),
        (
            json!({ "LimitOverrides": [{ "Statement": acl::header_is("x", "a"), "Limit": 9 }] }),
            json!({}),
            "a client can write the header x",
        ),
        (
            json!({ "CountRefused": false }),
            tiers,
            "does not count the requests that it refuses",
        ),
    ] {
        let log = start(rule(5, 60, statement, members)).log();
        assert!(log.contains(why), "{log}");
    }
}
