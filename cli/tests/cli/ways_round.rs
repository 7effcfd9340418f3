//! `ratewall check` names each way in which a client could bypass a rule, and is quiet once the rule is fixed.

use std::process::Command;

use ratewall_testkit::prelude::*;

use crate::folder::Folder;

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
    let beside = |backstop| {
        ways_round(&acl::of([
            keyed.clone(),
            acl::rule("backstop", backstop, acl::block()),
        ]))
    };
    assert_eq!(beside(by_ip(json!({}))), [""; 0]);
    assert!(beside(sound)[0].contains("leave it out"));
    let few_keys = by_ip(json!({ "DistinctKey": acl::named_key("Header", "key") }));
    assert!(beside(few_keys)[0].contains("leave it out"));
}

fn remarks_on(rules: &str) -> String {
    let outcome = Folder::new()
        .with("rules.yaml", rules)
        .run(&["check", "rules.yaml"]);
    assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
    outcome.stderr
}

#[test]
#[rustfmt::skip]
fn a_limit_by_address_backs_a_key_only_if_it_counts_the_same_requests() {
    let api = "when: {method: [GET, POST], path: [/api/a, /api/b/*]}";
    for (keyed, by_address, is_covered) in [
        (api, "by: ip", true),
        (api, api, true),
        (api, "when: {path: /api/*}", true),
        (api, "when: {path: /*}", true),
        (api, "when: [{path: /login}, {path: /a*}]", true),
        (api, "unless: {path: /static/*}", true),
        ("when: {host: a.example.com}", "when: {host: '*.example.com'}", true),
        ("failures: 401", "failures: 401", true),
        (api, "when: {method: POST, path: /login}", false),
        (api, "when: {path: /api/b/*}", false),
        (api, "when: {method: POST, path: /api/*}", false),
        (api, "when: {host: a.example.com, path: /api/*}", false),
        (api, "unless: {path: /api/b/c}", false),
        (api, "unless: {header: x-key}", false),
        (api, "failures: 401", false),
        (api, "then: count", false),
        (api, "by: [ip, path]", false),
        ("then: 429", "when: {path: /api/*}", false),
    ] {
        let remarks = remarks_on(&format!(
            "limits:\n- {{name: keyed, by: 'header:x-key', limit: 9/s, {keyed}}}\n- {{name: other, limit: 9/s, {by_address}}}"
        ));
        let is_named = remarks.contains("rule \"keyed\": a client can change this key");
        assert_eq!(is_named, !is_covered, "{keyed} beside {by_address}: {remarks}");
    }
}

#[test]
fn the_short_form_opens_no_way_of_its_own() {
    let limits = "limits: [{name: a, limit: 1/s, by: [ip, path], when: {path: /Вход}, unless: {path: /a/*}}]";
    for bots in ["common", "targeted", "{challenge: always}"] {
        let remarks = remarks_on(&format!("{limits}\nbots: {bots}"));
        assert!(
            ["way round", "no earlier rule", "first visit"]
                .iter()
                .all(|it| !remarks.contains(it)),
            "{remarks}"
        );
    }
}

#[test]
fn a_path_that_no_browser_sends_so_gets_a_warning_and_explain_agrees_with_the_proxy() {
    for (steps, is_matched) in [
        (&[][..], false),
        (&["LOWERCASE"], false),
        (&["URL_DECODE"], true),
    ] {
        let mut statement = text(json!({ "UriPath": {} }), "STARTS_WITH", steps);
        statement["ByteMatchStatement"]["SearchString"] = "/вход".into();
        let rule = acl::rule("login", statement, acl::block());
        let folder = Folder::new().with("acl.json", &rule);
        let remarks = folder.run(&["check", "acl.json"]).stderr;
        assert_eq!(remarks.contains("never matches"), !is_matched, "{remarks}");
        assert!(remarks.contains("FOLD_CASE"), "{remarks}");
        let explained = folder
            .run(&["explain", "acl.json", "/вход", "--json"])
            .stdout;
        let explained: Value = serde_json::from_str(&explained).unwrap();
        assert_eq!(explained["Verdict"]["Action"] == "BLOCK", is_matched);
        let response = Proxy::start(rule).send(&Request::get("/%D0%B2%D1%85%D0%BE%D0%B4"));
        assert_eq!(response.passed(), !is_matched);
    }
}

#[test]
fn headers_that_settings_trust_are_named() {
    let settings = json!({ "ClientIP": { "HeaderName": "a" }, "Geo": { "AsnHeader": "b" } });
    let ways = ways_round(&acl::with(acl::of([]), json!({ "Settings": settings })));
    assert!(ways[0].starts_with("Settings.ClientIP") && ways[1].starts_with("Settings.Geo"));
}
