//! What a group's `Version` changes at the common level.

use super::*;

const SLACK: &str = "Slackbot-LinkExpanding 1.0 (+https://api.slack.com/robots)";
const STRIPE: &str = "Stripe/1.0 (+https://stripe.com/docs/webhooks)";
const SNS: &str = "Amazon Simple Notification Service Agent";

fn of_version(version: &str, settings: Value) -> Proxy {
    let mut acl = labelling(settings);
    acl["Rules"][0]["Statement"]["ManagedRuleGroupStatement"]["Version"] = version.into();
    Proxy::start(acl)
}

/// The rule that would block the user agent.
fn rule(proxy: &Proxy, agent: &str) -> String {
    labels(proxy, &from(agent))
        .rsplit(' ')
        .next()
        .unwrap()
        .into()
}

#[test]
fn previews_and_webhooks_have_their_own_rules_from_version_5() {
    let older = [
        "CategorySocialMedia",
        "CategoryMiscellaneous",
        "SignalNonBrowserUserAgent",
    ];
    let newer = [
        "CategoryPagePreview",
        "CategoryWebhooks",
        "CategoryWebhooks",
    ];
    for (version, expected) in [
        ("", older),
        ("Version_3.1", older),
        ("Version_4.0", older),
        ("Version_5.0", newer),
        ("Version_10.2", newer),
        ("LATEST", newer),
    ] {
        let proxy = of_version(version, json!({}));
        assert_eq!(
            [SLACK, STRIPE, SNS].map(|agent| rule(&proxy, agent)),
            expected,
            "{version}"
        );
        let others = ["Scrapy/2.11", "GPTBot/1.2", "Zorblat/1"].map(|agent| rule(&proxy, agent));
        assert_eq!(
            others,
            [
                "CategoryScrapingFramework",
                "CategoryAI",
                "SignalNonBrowserUserAgent"
            ]
        );
        assert!(labels(&proxy, &from(GOOGLEBOT)).contains("bot:unchecked"));
    }
    let found = labels(&of_version("LATEST", json!({})), &from(SLACK));
    assert!(
        found.contains("bot:category:page_preview") && !found.contains("social_media"),
        "{found}"
    );
}

#[test]
fn a_bot_of_your_own_in_a_newer_category_is_miscellaneous_in_older_versions() {
    let settings =
        json!({ "Bots": [{ "Name": "ours", "Category": "WEBHOOKS", "UserAgents": ["Ours/"] }] });
    let found = ["Version_3.1", "Version_5.0"]
        .map(|version| rule(&of_version(version, settings.clone()), "Ours/1"));
    assert_eq!(found, ["CategoryMiscellaneous", "CategoryWebhooks"]);
}

#[test]
fn an_override_of_a_newer_rule_acts_or_else_names_the_version_that_it_needs() {
    let start = |version: &str| {
        let overrides = json!([{ "Name": "CategoryWebhooks", "ActionToUse": acl::allow() }]);
        Proxy::start(acl::of([group(
            json!({ "Version": version, "RuleActionOverrides": overrides }),
        )]))
    };
    assert_eq!(start("Version_5.0").status(&from(STRIPE)), 200);
    let older = start("Version_3.1");
    assert_eq!(older.status(&from(STRIPE)), 403);
    assert!(
        older.log().contains(r#"Version is "Version_5.0" or later"#),
        "{}",
        older.log()
    );
}

#[test]
fn a_version_that_cannot_be_read_is_an_error() {
    let rules = acl::of([group(json!({ "Version": "newest" }))]).to_string();
    let loaded = ratewall::config::load(rules.as_bytes(), Default::default());
    let error = loaded.err().unwrap().to_string();
    assert!(
        error.contains("ManagedRuleGroupStatement.Version")
            && error.contains(r#"such as "Version_5.0" or "LATEST", not "newest""#),
        "{error}"
    );
}
