//! The group's place in a web ACL.

use super::*;

const TOOL: &str = "unheard-of/1.0";
const RULE: &str = "SignalNonBrowserUserAgent";

#[test]
fn the_group_blocks_a_bot_passes_a_browser_and_counts_by_rule() {
    let config = json!({ "AWSManagedRulesBotControlRuleSet": { "InspectionLevel": "COMMON" } });
    let members = json!({ "Version": "Version_3.1", "ManagedRuleGroupConfigs": [config] });
    let proxy = Proxy::start(acl::of([group(members)]));
    assert_eq!(proxy.send(&from(TOOL)).status, 403);
    assert_eq!(proxy.send(&Request::get("/")).status, 403);
    assert!(proxy.send(&from(CHROME)).passed());
    proxy.advance(seconds(2));
    assert_eq!(
        proxy.metric(&format!("ratewall.rule.bots.{RULE}.blocked")),
        2
    );
}

#[test]
fn a_scope_down_keeps_the_group_from_other_requests() {
    let scope = json!({ "ScopeDownStatement": acl::path_starts_with("/shop") });
    let proxy = Proxy::start(acl::of([group(scope)]));
    assert!(proxy.send(&from(TOOL)).passed());
    let shopping = Request::get("/shop").header("user-agent", TOOL);
    assert_eq!(proxy.send(&shopping).status, 403);
}

#[test]
fn an_override_replaces_a_rules_action_and_may_name_a_newer_rule() {
    let names = [
        RULE,
        "CategoryPagePreview",
        "TGT_SignalBotLow",
        "TGT_TokenAbsent",
    ];
    let overrides = names.map(|name| json!({ "Name": name, "ActionToUse": acl::block_with(429) }));
    let proxy = Proxy::start(acl::of([group(
        json!({ "RuleActionOverrides": overrides }),
    )]));
    assert_eq!(proxy.send(&from(TOOL)).status, 429);
    assert!(!proxy.log().contains("no rule named"), "{}", proxy.log());
}

#[test]
fn a_misspelt_override_gets_a_warning_with_the_right_name() {
    let excluded = json!({ "ExcludedRules": [{ "Name": "CategorySEO" }] });
    let log = Proxy::start(acl::of([group(excluded)])).log();
    assert!(
        log.contains("no rule named") && log.contains("CategorySeo"),
        "{log}"
    );
}

#[test]
fn later_rules_find_the_labels_of_an_excluded_rule_and_of_a_group_that_only_counts() {
    let excluding = group(json!({ "ExcludedRules": [{ "Name": RULE }] }));
    for bots in [excluding, counting_group()] {
        let label = acl::has_label(&format!("{PREFIX}signal:non_browser_user_agent"));
        let proxy = Proxy::start(acl::of([
            bots,
            acl::rule("later", label, acl::block_with(418)),
        ]));
        assert_eq!(proxy.send(&from(TOOL)).status, 418);
        assert!(proxy.send(&from(CHROME)).passed());
        assert!(!proxy.log().contains("no earlier rule"), "{}", proxy.log());
    }
}

#[test]
fn a_scanner_that_changes_its_address_is_limited_by_its_fingerprint_at_once() {
    let scope =
        json!({ "ScopeDownStatement": acl::has_label(&format!("{PREFIX}bot:category:security")) });
    let key = json!({ "JA4Fingerprint": { "FallbackBehavior": "NO_MATCH" } });
    let mut rate = acl::rate_by(100, 300, [key]);
    rate["RateBasedStatement"] = acl::with(rate["RateBasedStatement"].take(), scope);
    let rules = [counting_group(), acl::rule("scanners", rate, acl::block())];
    let settings = json!({ "Settings": { "Fingerprints": { "JA4Header": "x-ja4-fingerprint" } } });
    let proxy = Proxy::builder(acl::with(acl::of(rules), settings))
        .workers(4)
        .start();
    let send = |agent, number| {
        let request =
            from(agent).header("x-ja4-fingerprint", "t13d1516h2_8daaf6152771_02713d6af862");
        proxy.send(&request.client(address(number))).status
    };
    let statuses: Vec<_> = (0..200).map(|number| send("Nuclei/3.1", number)).collect();
    assert_eq!(statuses, [[200; 100], [403; 100]].concat());
    assert_eq!(send(CHROME, 200), 200);
}

#[test]
fn a_bots_name_is_a_rate_key() {
    let key = json!({ "LabelNamespace": { "Namespace": format!("{PREFIX}bot:name:") } });
    let each = acl::rule("each", acl::rate_by(1, 60, [key]), acl::block());
    let proxy = Proxy::start(acl::of([counting_group(), each]));
    let agents = ["curl/8.5.0", "Wget/1.21", "curl/7.1", CHROME, CHROME];
    assert_eq!(
        agents.map(|agent| proxy.send(&from(agent)).status),
        [200, 200, 403, 200, 200]
    );
    assert!(!proxy.log().contains("no earlier rule"), "{}", proxy.log());
}

#[test]
fn a_later_rule_waits_for_the_labels_of_a_group_whose_scope_is_in_the_body() {
    let scope = json!({ "ScopeDownStatement": acl::byte_match(json!({ "Body": {} }), "CONTAINS", "order") });
    let named = acl::has_label(&format!("{PREFIX}bot:name:googlebot"));
    let others = acl::rule(
        "others",
        json!({ "NotStatement": { "Statement": named } }),
        acl::block(),
    );
    let proxy = Proxy::start(acl::of([group(scope), others]));
    let post = |body| {
        Request::post("/")
            .header("user-agent", GOOGLEBOT)
            .body(body)
    };
    assert!(proxy.send(&post("an order")).passed());
    assert_eq!(proxy.send(&post("a question")).status, 403);
}
