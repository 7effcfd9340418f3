//! A variable that is unset or unusable turns off only the feature that needs it.

use ratewall_testkit::harness::Level;
use ratewall_testkit::prelude::*;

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
fn the_proxy_draws_no_secret_in_the_place_of_a_missing_one() {
    let proxy = start(json!({ "Token": { "SecretsEnv": "UNSET" } }));
    assert!(proxy.send(&Request::get("/shop")).passed());
    assert!(proxy.send(&Request::get("/.ratewall/challenge")).passed());
    assert!(
        !proxy
            .shared_data()
            .keys()
            .any(|key| key.contains("secret/") || key.contains("token"))
    );
    proxy.advance(seconds(1));
    assert_eq!(proxy.metric("ratewall.rule.shop.counted"), 1);
}
