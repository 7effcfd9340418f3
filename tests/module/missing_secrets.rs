//! A variable that is unset or unusable affects only the feature that needs it.

use ratewall_testkit::harness::Level;
use ratewall_testkit::prelude::*;
use ratewall_testkit::visitor::Visitor;

fn start(settings: Value) -> Proxy {
    let challenge = acl::rule(
        "shop",
        acl::path_starts_with("/shop"),
        json!({ "Challenge": {} }),
    );
    let rules = acl::of([challenge, acl::ip_limit("rate", 2, 60)]);
    let proxy = Proxy::builder(acl::with(rules, json!({ "Settings": settings })))
        .env("SHORT", "hunter2")
        .env("PHRASE", "hunter2, and enough words to make it long")
        .start();
    proxy.advance(seconds(1));
    proxy
}

#[test]
fn the_log_names_the_setting_and_the_cause_and_never_the_value() {
    for (feature, member, variable, cause) in [
        ("Token", "SecretsEnv", "UNSET", "no variable \"UNSET\""),
        ("Token", "SecretsEnv", "SHORT", "32 bytes"),
        ("Token", "SecretsEnv", "PHRASE", "commas separate"),
        (
            "Admin",
            "KeyEnv",
            "RATEWALL_ADMIN_KEY",
            "no variable \"RATEWALL_ADMIN_KEY\"",
        ),
        (
            "Admin",
            "KeyEnv",
            "hunter2hunter2hunter2",
            "no variable of that name",
        ),
        ("Admin", "KeyEnv", "SHORT", "16 or more"),
        ("Fleet", "KeyEnv", "UNSET", "no variable \"UNSET\""),
        ("Fleet", "KeyEnv", "SHORT", "32 bytes"),
    ] {
        let mut settings = json!({ feature: { member: variable } });
        if feature == "Fleet" {
            settings["Fleet"]["Cluster"] = json!("relay");
        }
        let proxy = start(settings);
        let errors = proxy.log_lines_from(Level::Error).join("\n");
        let place = format!("Settings.{feature}.{member}");
        assert!(
            errors.contains(&place) && errors.contains(cause),
            "{errors}"
        );
        assert!(!proxy.log().contains("hunter2"), "{errors}");
        assert_eq!(proxy.metric("ratewall.missing_secrets"), 1);
        assert_eq!(proxy.statuses(&Request::get("/"), 3), [200, 200, 403]);
        assert_eq!(proxy.host_calls("proxy_http_call"), 0);
    }
}

#[test]
fn challenges_go_on_with_a_drawn_secret_in_the_place_of_a_missing_one() {
    let proxy =
        start(json!({ "Token": { "SecretsEnv": "UNSET" }, "Challenge": { "Difficulty": 8 } }));
    let refusal = proxy.send(&Request::get("/shop"));
    assert_eq!(refusal.header("x-amzn-waf-action"), Some("challenge"));
    let visitor = Visitor::default().solved(&proxy);
    assert!(proxy.send(&visitor.get("/shop")).passed());
}

#[test]
fn proxies_with_one_fleet_key_and_no_token_secret_accept_each_others_tokens() {
    let member = |key: &str, token: Value| {
        let fleet = json!({ "Cluster": "relay", "Key": key.repeat(32) });
        start(json!({ "Fleet": fleet, "Token": token, "Challenge": { "Difficulty": 8 } }))
    };
    let first = member("a", Value::Null);
    assert!(!first.log().contains("draws its own"), "{}", first.log());
    assert!(!first.shared_data().keys().any(|key| key.contains("token")));
    let request = Visitor::default().solved(&first).get("/shop");
    let others = [
        member("a", Value::Null),
        member("a", json!({ "SecretsEnv": "UNSET" })),
        member("a", json!({ "Secrets": ["c".repeat(32)] })),
        member("b", Value::Null),
    ];
    assert_eq!(
        others.map(|proxy| proxy.status(&request)),
        [200, 200, 403, 403]
    );
}
