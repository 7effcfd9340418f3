//! Log records: their fields, their sampling and their size.

use ratewall_testkit::harness::Level;
use ratewall_testkit::visitor::Visitor;

use super::*;

const NOW: u64 = 1_700_000_000;

#[test]
fn a_block_by_a_rate_rule_is_one_record_in_the_format_of_aws() {
    let login = acl::rule("login", acl::rate(1, 60, json!({})), acl::block_with(429));
    let rules = [
        labelling(on_path("mark", "/login", acl::count()), "seen"),
        acl::with(login, json!({ "BanSec": 600 })),
    ];
    let proxy = Proxy::builder(acl::of(rules)).time(seconds(NOW)).start();
    let request = get("/login?lang=en")
        .host("shop.example")
        .header("x-request-id", "r-1");
    proxy.send(&request);
    let mut record = record_of(&proxy, &request);
    let headers = record["httpRequest"]["headers"].take();
    let host = json!({ "name": "host", "value": "shop.example" });
    assert!(headers.as_array().unwrap().contains(&host), "{headers}");
    let label = record["labels"][0]["name"].as_str().unwrap();
    assert!(label.ends_with(":webacl:test:seen"), "{label}");
    let expected = json!({
        "timestamp": NOW * 1000, "formatVersion": 1, "webaclId": "test",
        "terminatingRuleId": "login", "terminatingRuleType": "RATE_BASED", "action": "BLOCK",
        "terminatingRuleMatchDetails": [], "httpSourceName": "ENVOY", "httpSourceId": "-",
        "ruleGroupList": [],
        "rateBasedRuleList": [{
            "rateBasedRuleId": "login", "rateBasedRuleName": "login", "limitKey": "IP",
            "maxRateAllowed": 1, "evaluationWindowSec": 60, "limitValue": CLIENT,
            "count": 2, "bannedUntil": (NOW + 600) * 1000,
        }],
        "nonTerminatingMatchingRules": [{ "ruleId": "mark", "action": "COUNT", "ruleMatchDetails": [] }],
        "requestHeadersInserted": null, "responseCodeSent": 429,
        "httpRequest": {
            "clientIp": CLIENT, "country": "-", "headers": null, "uri": "/login", "args": "lang=en",
            "httpVersion": "HTTP/1.1", "httpMethod": "GET", "requestId": "r-1",
        },
        "labels": [{ "name": label }],
    });
    assert_eq!(record, expected);
}

#[test]
fn a_count_an_allow_and_a_block_by_default_are_logged_and_a_plain_pass_is_not() {
    let mut web_acl = acl::of([
        on_path("count", "/count", acl::count_inserting("seen", "yes")),
        on_path("allow", "/allow", acl::allow()),
    ]);
    let proxy = Proxy::start(&web_acl);
    proxy.send(&get("/"));
    assert!(log_records(&proxy.log()).is_empty());
    let ending = |record: &Value| json!([record["terminatingRuleId"], record["action"]]);
    let counted = record_of(&proxy, &get("/count"));
    assert_eq!(ending(&counted), json!(["Default_Action", "ALLOW"]));
    let inserted = json!([{ "name": "x-amzn-waf-seen", "value": "yes" }]);
    assert_eq!(counted["requestHeadersInserted"], inserted);
    assert_eq!(
        ending(&record_of(&proxy, &get("/allow"))),
        json!(["allow", "ALLOW"])
    );

    web_acl["DefaultAction"] = acl::block();
    proxy.reload(web_acl);
    let blocked = record_of(&proxy, &get("/"));
    assert_eq!(ending(&blocked), json!(["Default_Action", "BLOCK"]));
    assert_eq!(blocked["responseCodeSent"], Value::Null);
}

#[test]
fn a_groups_rules_are_listed_under_it_with_their_own_actions() {
    let mut overriding = reference("live", "common", json!({ "None": {} }));
    overriding["Statement"]["RuleGroupReferenceStatement"]["RuleActionOverrides"] =
        json!([{ "Name": "first", "ActionToUse": acl::count() }]);
    let rules = [reference("trial", "common", acl::count()), overriding];
    let members = ["first", "second"].map(|name| on_path(name, "/", acl::block()));
    let record = record_of(
        &Proxy::start(with_group(acl::of(rules), "common", members)),
        &get("/"),
    );
    let entry = |id, action| json!({ "ruleId": id, "action": action, "ruleMatchDetails": [] });
    let overridden = acl::with(
        entry("first", "COUNT"),
        json!({ "overriddenAction": "BLOCK" }),
    );
    let group = |ending, passing| {
        json!({ "ruleGroupId": "common", "terminatingRule": entry(ending, "BLOCK"),
                "nonTerminatingMatchingRules": passing, "excludedRules": null })
    };
    let groups = [
        group("first", json!([])),
        group("second", json!([overridden])),
    ];
    assert_eq!(record["ruleGroupList"], json!(groups));
    assert_eq!(
        record["nonTerminatingMatchingRules"],
        json!([entry("trial", "COUNT")])
    );
    assert_eq!(record["terminatingRuleId"], "live");
    assert_eq!(record["terminatingRuleType"], "GROUP");
}

#[test]
fn a_challenge_is_logged_with_why_the_token_failed_or_when_it_was_solved() {
    let rules = [on_path("shop", "/shop", json!({ "Challenge": {} }))];
    let web_acl = with_settings(rules, json!({ "Challenge": { "Difficulty": 8 } }));
    let proxy = Proxy::builder(web_acl).time(seconds(NOW)).start();
    let refused = record_of(&proxy, &Visitor::default().get("/shop"));
    assert_eq!(refused["action"], "CHALLENGE");
    let missing =
        json!({ "responseCode": 403, "solveTimestamp": 0, "failureReason": "TOKEN_MISSING" });
    assert_eq!(refused["challengeResponse"], missing);

    let visitor = Visitor::default().solved(&proxy);
    let passed = record_of(&proxy, &visitor.get("/shop"));
    let rule = &passed["nonTerminatingMatchingRules"][0];
    assert_eq!([&passed["action"], &rule["action"]], ["ALLOW", "CHALLENGE"]);
    assert_eq!(
        rule["challengeResponse"],
        json!({ "responseCode": 0, "solveTimestamp": NOW })
    );
    assert!(!proxy.log().contains(&visitor.token.unwrap()));
}

#[test]
fn a_request_that_waits_for_its_body_is_logged_once_with_its_headers() {
    let key = acl::named_key("Argument", "user");
    let web_acl = acl::of([
        on_path("mark", "/", acl::count()),
        acl::rule("login", acl::rate_by(0, 60, [key]), acl::block()),
    ]);
    for holds_headers in [false, true] {
        let proxy = Proxy::builder(&web_acl).hold_headers(holds_headers).start();
        let form =
            Request::post("/login").header("content-type", "application/x-www-form-urlencoded");
        for _ in 0..2 {
            let record = record_of(&proxy, &form.clone().body("user=alice&password=hunter2"));
            assert_eq!(record["httpRequest"]["uri"], "/login");
            let values = json!([{ "key": "ARGUMENT", "name": "user", "value": "alice" }]);
            assert_eq!(record["rateBasedRuleList"][0]["customValues"], values);
            assert!(!proxy.log().contains("hunter2"));
        }
    }
}

#[test]
fn a_flood_is_sampled_and_does_not_hide_another_rules_match() {
    let rules = [
        on_path("rare", "/rare", acl::block()),
        acl::ip_limit("flood", 0, 60),
    ];
    let proxy = Proxy::builder(acl::of(rules))
        .workers(1)
        .time(seconds(NOW))
        .start();
    for _ in 0..3 {
        proxy.statuses(&get("/"), 500);
        proxy.send(&get("/rare"));
        proxy.advance(seconds(1));
    }
    let records = log_records(&proxy.log());
    let by = |rule: &str| {
        records
            .iter()
            .filter(|it| it["terminatingRuleId"] == rule)
            .count()
    };
    assert_eq!((by("flood"), by("rare")), (30, 3));
    assert_eq!(proxy.metric("ratewall.log.written"), 33);
    assert_eq!(proxy.metric("ratewall.log.dropped"), 1470);
}

#[test]
fn the_rate_and_the_level_of_records_can_be_set() {
    for (most, expected) in [(0, 0), (3, 3), (1000, 40)] {
        let logging = json!({ "Logging": { "MaxPerSecond": most, "Level": "WARN" } });
        let web_acl = with_settings([acl::ip_limit("all", 0, 60)], logging);
        let proxy = Proxy::builder(web_acl)
            .workers(1)
            .log_level(Level::Warn)
            .start();
        proxy.statuses(&get("/"), 40);
        assert_eq!(log_records(&proxy.log()).len(), expected);
    }
}

#[test]
fn a_clients_text_stays_text_in_a_record() {
    let agent = "<script>\"\\\u{1b}[2J\u{7f}\u{9b}31m\u{202e}\u{2028}\r\n{\"action\":\"ALLOW\"}";
    let by_agent = acl::rate_by(0, 60, [acl::named_key("Header", "user-agent")]);
    let proxy = Proxy::start(acl::of([acl::rule("agent", by_agent, acl::block())]));
    let request = Request::get(b"/\xff<b>").header("user-agent", agent);
    let record = record_of(&proxy, &request);
    let header = json!({ "name": "user-agent", "value": agent });
    assert!(
        record["httpRequest"]["headers"]
            .as_array()
            .unwrap()
            .contains(&header)
    );
    assert_eq!(record["httpRequest"]["uri"], "/\u{fffd}<b>");
    let is_harmless = |byte: u8| (32..127).contains(&byte) && !b"<>".contains(&byte);
    assert!(proxy.log().bytes().all(is_harmless), "{}", proxy.log());
}

#[test]
fn a_record_fits_one_container_log_line_and_padding_does_not_hide_the_user_agent() {
    let shown: Vec<_> = (0..90).map(|number| format!("x-{number}")).collect();
    let headers = json!({ "JA3Header": "x-ja3-fingerprint", "JA4Header": "x-ja4-fingerprint" });
    let settings = json!({ "Logging": { "Show": shown }, "Fingerprints": headers });
    let proxy = Proxy::start(with_settings([acl::ip_limit("all", 0, 60)], settings));
    for filler in ["a", "<", "\u{1f600}", "\"", "a=b&"] {
        let long = filler.repeat(3000);
        let mut request = Request::new(&long, format!("/{long}?{long}")).host(&long);
        for name in ["x-request-id", "x-ja3-fingerprint", "x-ja4-fingerprint"] {
            request = request.header(name, &long);
        }
        for number in 0..90 {
            request = request.header(&format!("x-{number}"), &long);
        }
        let record = record_of(&proxy, &request.header("user-agent", format!("bot {long}")));
        assert!(proxy.log().len() < 14 << 10, "{}", proxy.log().len());
        assert_eq!(record["truncated"], true);
        assert!(proxy.log().contains(r#""name":"user-agent","value":"bot "#));
    }
}
