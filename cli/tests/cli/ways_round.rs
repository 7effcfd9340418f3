//! `ratewall check` names each way in which a client could bypass a rule, and is quiet once the rule is fixed.

use std::process::Command;

use ratewall_testkit::prelude::*;

fn ways_round(configuration: &Value) -> Vec<String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, configuration.to_string()).unwrap();
    let mut check = Command::new(env!("CARGO_BIN_EXE_ratewall"));
    let output = check.arg("check").arg(file.path()).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let remarks = String::from_utf8(output.stderr).unwrap();
    let ways = remarks
        .lines()
        .filter_map(|line| line.strip_prefix("way round: "));
    ways.map(String::from).collect()
}

fn text(field: Value, position: &str, steps: &[&str]) -> Value {
    let mut statement = acl::byte_match(field, position, "/a");
    statement["ByteMatchStatement"]["TextTransformations"] = acl::transformations(steps);
    statement
}

#[test]
fn each_way_is_named_only_while_it_is_open() {
    let path = |position, steps: &[&str]| text(json!({ "UriPath": {} }), position, steps);
    let field = |field| text(field, "CONTAINS", &[]);
    let by_ip = |members| acl::rate(5, 60, acl::with(json!({ "IPv6PrefixLength": 64 }), members));
    let within = |scope| by_ip(json!({ "ScopeDownStatement": scope }));
    let outside = |scope: Value| within(json!({ "NotStatement": { "Statement": scope } }));
    let json_body = |fallback: Value| {
        field(json!({ "JsonBody": {
            "MatchPattern": { "All": {} }, "MatchScope": "ALL", "OversizeHandling": "MATCH", "InvalidFallbackBehavior": fallback,
        } }))
    };
    let forwarded = json!({
        "AggregateKeyType": "FORWARDED_IP",
        "ForwardedIPConfig": { "HeaderName": "x-forwarded-for", "FallbackBehavior": "MATCH" },
    });
    let [decode, resolve, lower] = ["URL_DECODE", "NORMALIZE_PATH", "LOWERCASE"];
    let sound = within(path("STARTS_WITH", &[decode, resolve, lower]));
    let query = |steps| text(json!({ "QueryString": {} }), "CONTAINS", steps);
    for (open, closed, advice) in [
        (
            within(path("STARTS_WITH", &[resolve, decode, lower])),
            sound.clone(),
            "then NORMALIZE_PATH",
        ),
        (
            within(path("STARTS_WITH", &[lower, decode, resolve])),
            sound.clone(),
            "LOWERCASE",
        ),
        (
            within(path("EXACTLY", &[decode, resolve, lower])),
            sound.clone(),
            "STARTS_WITH",
        ),
        (
            outside(path("STARTS_WITH", &[])),
            outside(path("EXACTLY", &[])),
            "then NORMALIZE_PATH",
        ),
        (
            outside(acl::header_is("x-amzn-waf-staff", "1")),
            within(acl::header_is("a", "1")),
            "secret",
        ),
        (
            acl::header_is("Host", "a"),
            field(json!({ "Host": {} })),
            "use Host",
        ),
        (query(&[]), query(&["URL_DECODE"]), "URL_DECODE"),
        (
            field(json!({ "Body": {} })),
            field(json!({ "Body": { "OversizeHandling": "MATCH" } })),
            "padding",
        ),
        (
            json_body(Value::Null),
            json_body(json!("EVALUATE_AS_STRING")),
            "InvalidFallbackBehavior",
        ),
        (by_ip(forwarded), sound.clone(), "Settings.ClientIP"),
        (
            acl::rate(5, 60, json!({})),
            sound.clone(),
            "IPv6PrefixLength",
        ),
    ] {
        let [open, closed] =
            [open, closed].map(|statement| ways_round(&acl::rule("mine", statement, acl::block())));
        assert!(
            matches!(&open[..], [way] if way.starts_with("rule \"mine\": ") && way.contains(advice)),
            "{advice}: {open:?}"
        );
        assert_eq!(closed, [""; 0], "{advice}");
    }

    let keyed = acl::rule(
        "keyed",
        acl::rate_by(5, 60, [acl::named_key("Header", "key")]),
        acl::block(),
    );
    assert!(ways_round(&keyed)[0].contains("leave it out"));
    assert_eq!(
        ways_round(&acl::of([
            keyed,
            acl::rule("backstop", sound, acl::block())
        ])),
        [""; 0]
    );
}

#[test]
fn headers_that_settings_trust_are_named() {
    let settings = json!({ "ClientIP": { "HeaderName": "a" }, "Geo": { "AsnHeader": "b" } });
    let ways = ways_round(&acl::with(acl::of([]), json!({ "Settings": settings })));
    assert!(ways[0].starts_with("Settings.ClientIP") && ways[1].starts_with("Settings.Geo"));
}
