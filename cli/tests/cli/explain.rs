//! `ratewall explain`.

use ratewall_testkit::prelude::*;

use crate::folder::Folder;

const LIMITS: &str = "
limits:
  - {name: login, when: {method: POST, path: /login}, by: [ip, 'argument:user'], failures: 401, limit: 2/minute, ban: {for: 1h}}
  - {name: api, by: 'header:x-key', cost: {header: x-cost}, limit: 10/minute, plans: [{when: {header: 'x-key: pro*'}, limit: 50}]}
";

fn explain(folder: &Folder, arguments: &[&str]) -> String {
    let outcome = folder.run(&[&["explain", "rules.yaml"], arguments].concat());
    assert_eq!(outcome.status, Some(0), "{}", outcome.stderr);
    outcome.stdout
}

fn json_of(folder: &Folder, arguments: &[&str]) -> Value {
    serde_json::from_str(&explain(folder, &[arguments, &["--json"]].concat())).unwrap()
}

#[test]
fn it_says_which_condition_failed_and_which_key_is_missing() {
    let text = explain(
        &Folder::new().with("rules.yaml", LIMITS),
        &["https://shop.example/login"],
    );
    let expected = r#"login: out of scope
  no: the method is "POST"; the request has "GET"
api: not counted, since the request lacks a key
  The request has no header x-key.

Verdict: ALLOW, by the default action.
"#;
    assert_eq!(text, expected);
}

#[test]
fn repeated_failures_reach_a_ban_and_a_plan_changes_the_limit() {
    let folder = Folder::new().with("rules.yaml", LIMITS);
    let guess = |status| {
        json_of(
            &folder,
            &[
                "/%6Cogin",
                "-d",
                "user=ann",
                "--from",
                "2001:db8::1",
                "--repeat",
                "3",
                "--status",
                status,
            ],
        )
    };
    assert_eq!(guess("200")["Rules"][0]["Result"], "WITHIN_LIMIT");
    let banned = guess("401");
    assert_eq!(
        (
            &banned["Verdict"]["Status"],
            &banned["Rules"][0]["Result"],
            &banned["Rules"][1]["Result"]
        ),
        (&json!(429), &json!("BANNED"), &json!("NOT_REACHED"))
    );
    assert_eq!(
        (
            &banned["Rules"][0]["Key"][0][1],
            &banned["Rules"][0]["Key"][1][1]
        ),
        (&json!("2001:db8::/64"), &json!("ann"))
    );
    let api = &json_of(&folder, &["/", "-H", "X-Key: pro1", "-H", "x-cost: 20"])["Rules"][1];
    assert_eq!([&api["Count"], &api["Limit"], &api["Cost"]], [20, 50, 20]);
}

#[test]
fn groups_and_labels_are_followed_to_the_modules_own_verdict_and_text_stays_text() {
    let group = |name: &str, action: &str| {
        let statement = json!({ "ManagedRuleGroupStatement": { "VendorName": "AWS", "Name": format!("AWSManagedRules{name}RuleSet") } });
        json!({ "Name": name, "Statement": statement, "OverrideAction": { action: {} } })
    };
    let label = "awswaf:managed:aws:core-rule-set:NoUserAgent_Header";
    let rules = acl::of([
        acl::rule("odd", acl::header_is("x-odd", "a"), acl::count()),
        group("Common", "Count"),
        acl::rule("labelled", acl::has_label(label), acl::block_with(418)),
        group("BotControl", "None"),
    ]);
    let (folder, proxy) = (
        Folder::new().with("rules.yaml", &rules),
        Proxy::start(&rules),
    );
    for (agent, rule) in [
        ("", json!("labelled")),
        ("curl/8", json!("CategoryHttpLibrary")),
        (ratewall_testkit::visitor::CHROME, Value::Null),
    ] {
        let explanation = json_of(&folder, &["/", "-H", &format!("user-agent: {agent}")]);
        let status = proxy.status(&Request::get("/").header("user-agent", agent));
        assert_eq!(
            (
                explanation["Verdict"]["Status"].as_u64().unwrap_or(200),
                &explanation["Verdict"]["Rule"]
            ),
            (status.into(), &rule)
        );
    }
    let text = explain(&folder, &["/", "-H", "x-odd: \u{1b}[2J\u{202e}"]);
    assert!(
        text.contains(&format!(
            "labelled: matched\n  yes: it has the label {label}"
        )) && text.contains("BotControl: not reached"),
        "{text}"
    );
    assert!(!text.contains(['\u{1b}', '\u{202e}']));
}

#[test]
fn bad_arguments_are_usage_errors() {
    let folder = Folder::new().with("rules.yaml", LIMITS);
    for arguments in [
        &["ftp://a/"][..],
        &["/", "-H", "no colon"],
        &["/", "--from", "ann"],
    ] {
        assert_eq!(
            folder
                .run(&[&["explain", "rules.yaml"], arguments].concat())
                .status,
            Some(2)
        );
    }
    folder
        .run(&["explain", "rules.yaml", "/", "-d", "@absent"])
        .fails_with(&["absent"]);
}

#[test]
fn the_rules_after_a_challenge_that_spares_a_request_are_reached() {
    let rules =
        "limits: [{name: gate, limit: 0/minute, then: challenge}, {name: later, limit: 9/minute}]";
    let folder = Folder::new().with("rules.yaml", rules);
    let manifest = ["/site.webmanifest", "-H", "sec-fetch-dest: manifest"];
    let said = folder
        .run(&[&["explain", "rules.yaml"], &manifest[..]].concat())
        .stdout;
    assert!(said.contains("later: within the limit"), "{said}");
}

#[test]
fn claims_choose_a_plan_earlier_answers_cost_and_earlier_requests_stay_under_way() {
    let rules = "
limits:
  - {name: quota, by: 'claim:sub', cost: {response_json: /units}, limit: 100/day, plans: [{when: {claim: {plan: pro}}, limit: 900}]}
  - {name: exports, when: {path: /export}, concurrent: 2}";
    let folder = Folder::new().with("rules.yaml", rules);
    let refusing = |arguments: &str| {
        let arguments = Vec::from_iter(arguments.split(' ').chain(["--claim", "sub=ann"]));
        json_of(&folder, &arguments)["Verdict"]["Rule"].clone()
    };
    let costly = r#"/ --repeat 3 --response-body {"units":60}"#;
    assert_eq!(refusing(costly), "quota");
    assert_eq!(refusing(&format!("{costly} --claim plan=pro")), Value::Null);
    assert_eq!(refusing("/export --repeat 2"), Value::Null);
    assert_eq!(refusing("/export --repeat 3"), "exports");
}
