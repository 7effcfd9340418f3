//! Rule groups, their overrides, and managed groups that ratewall lacks.

use super::*;

const COMMON: &str = "AWSManagedRulesCommonRuleSet";

/// Allows `/a`, blocks `/b` with 401, and blocks every path with 402. Each rule adds its name as a label.
fn group(name: &str) -> Value {
    let rule = |name, path, action| {
        labelled(
            acl::rule(name, acl::path_starts_with(path), action),
            &[name],
        )
    };
    let rules = acl::of([
        rule("a", "/a", acl::allow()),
        rule("b", "/b", acl::block_with(401)),
        rule("all", "/", acl::block_with(402)),
    ]);
    json!({ "Name": name, "Rules": rules["Rules"] })
}

fn using(name: &str, statement: Value, override_action: &str) -> Value {
    json!({ "Name": name, "Priority": 0, "Statement": statement, "OverrideAction": { override_action: {} } })
}

fn own(members: Value) -> Value {
    json!({ "RuleGroupReferenceStatement": acl::with(json!({ "ARN": "own" }), members) })
}

fn managed(members: Value) -> Value {
    json!({ "ManagedRuleGroupStatement": acl::with(json!({ "VendorName": "AWS", "Name": COMMON }), members) })
}

fn with_group(group: Value, rules: impl IntoIterator<Item = Value>) -> Value {
    acl::with(web_acl(rules), json!({ "RuleGroups": [group] }))
}

fn overriding(name: &str, action: Value) -> Value {
    json!({ "RuleActionOverrides": [{ "Name": name, "ActionToUse": action }] })
}

#[test]
fn overrides_change_what_a_groups_rules_do() {
    let excluding = json!({ "ExcludedRules": [{ "Name": "b" }, "all"] });
    // The statuses of /a, /b and /c. The rule after the group gives 418.
    for (members, override_action, statuses) in [
        (json!({}), "None", [200, 401, 402]),
        (json!({}), "Count", [418, 418, 418]),
        (overriding("b", acl::count()), "None", [200, 402, 402]),
        (overriding("a", acl::block()), "None", [403, 401, 402]),
        (overriding("all", acl::allow()), "None", [200, 401, 200]),
        (excluding.clone(), "None", [200, 418, 418]),
        (
            acl::with(excluding, overriding("b", acl::block())),
            "None",
            [200, 403, 418],
        ),
    ] {
        for (name, statement) in [("own", own(members.clone())), (COMMON, managed(members))] {
            let after = acl::rule("after", always(), acl::block_with(418));
            let rules = [using("use", statement.clone(), override_action), after];
            let proxy = Proxy::start(with_group(group(name), rules));
            let got = gets(["/a", "/b", "/c"]).map(|request| proxy.status(&request));
            assert_eq!(got, statuses, "{override_action} {statement}");
        }
    }
}

#[test]
fn counting_a_group_ends_it_at_its_first_match_while_counting_a_rule_does_not() {
    let labels = |members, override_action| {
        let tell = acl::count_inserting("labels", "${awswaf:000000000000:rulegroup:own:}");
        let rules = [
            using("use", own(members), override_action),
            acl::rule("tell", always(), tell),
        ];
        let response = Proxy::start(with_group(group("own"), rules)).send(&Request::get("/b"));
        response
            .origin_header("x-amzn-waf-labels")
            .unwrap()
            .to_owned()
    };
    assert_eq!(labels(json!({}), "Count"), "b");
    assert_eq!(
        labels(json!({ "ExcludedRules": ["b", "all"] }), "None"),
        "b,all"
    );
}

#[test]
fn a_groups_label_is_found_from_outside_only_by_its_full_name() {
    for (name, statement, key, status) in [
        (
            "own",
            own(json!({})),
            "awswaf:111122223333:rulegroup:own:all",
            403,
        ),
        ("own", own(json!({})), "all", 200),
        (
            COMMON,
            managed(json!({})),
            "awswaf:managed:aws:core-rule-set:all",
            403,
        ),
    ] {
        let rules = [
            using("use", statement, "Count"),
            acl::rule("find", acl::has_label(key), acl::block()),
        ];
        let proxy = Proxy::start(with_group(group(name), rules));
        assert_eq!(proxy.status(&Request::get("/")), status, "{key}");
    }
}

#[test]
fn each_use_of_a_group_counts_on_its_own() {
    let limit = json!({ "Name": COMMON, "Rules": [acl::ip_limit("rate", 2, 60)] });
    let under = |path| managed(json!({ "ScopeDownStatement": acl::path_starts_with(path) }));
    let uses = [
        using("shop", under("/shop"), "None"),
        using("blog", under("/blog"), "None"),
    ];
    let proxy = Proxy::start(with_group(limit, uses));
    assert_eq!(
        gets(["/shop", "/blog", "/"]).map(|request| proxy.admitted(&request, 5)),
        [2, 2, 5]
    );
    proxy.advance(seconds(1));
    assert_eq!(proxy.metric("ratewall.rule.shop.rate.blocked"), 3);
}

#[test]
fn a_groups_rule_takes_the_groups_response_body_and_an_override_the_web_acls() {
    let action = json!({ "Block": { "CustomResponse": { "ResponseCode": 403, "CustomResponseBodyKey": "page" } } });
    let bodies = |text| json!({ "CustomResponseBodies": { "page": { "ContentType": "TEXT_PLAIN", "Content": text } } });
    let group = json!({ "Name": "own", "Rules": [acl::rule("all", always(), action.clone())] });
    for (members, text) in [(json!({}), "group"), (overriding("all", action), "web ACL")] {
        let rules = with_group(
            acl::with(group.clone(), bodies("group")),
            [using("use", own(members), "None")],
        );
        let proxy = Proxy::start(acl::with(rules, bodies("web ACL")));
        assert_eq!(proxy.send(&Request::get("/")).text(), text);
    }
}

#[test]
fn firewall_managers_groups_run_before_and_after_the_rules() {
    let entry = |name, members| json!([{ "Name": name, "Priority": 9, "FirewallManagerStatement": own(members), "OverrideAction": { "None": {} } }]);
    let rules = [acl::rule(
        "own",
        contains(json!({ "UriPath": {} }), "x"),
        acl::block(),
    )];
    let lists = json!({
        "PreProcessFirewallManagerRuleGroups": entry("pre", json!({ "ExcludedRules": ["all"] })),
        "PostProcessFirewallManagerRuleGroups": entry("post", json!({})),
    });
    let proxy = Proxy::start(acl::with(with_group(group("own"), rules), lists));
    assert_eq!(
        gets(["/bx", "/x", "/"]).map(|request| proxy.status(&request)),
        [401, 403, 402]
    );
}

#[test]
fn a_managed_group_that_ratewall_lacks_is_refused_or_skipped_aloud() {
    let lacking = "AWSManagedRulesACFPRuleSet";
    let mut rules = web_acl([
        using("use", managed(json!({ "Name": lacking })), "None"),
        acl::ip_limit("rate", 1, 60),
    ]);
    for part in [lacking, "RuleGroups", "Settings.UnsupportedRules"] {
        assert_refused(&rules, part);
    }
    rules["Settings"]["UnsupportedRules"] = json!("SKIP");
    let proxy = Proxy::start(rules);
    assert!(proxy.log().contains(lacking), "{}", proxy.log());
    assert_eq!(proxy.statuses(&Request::get("/"), 2), [200, 403]);
}

#[test]
fn an_override_of_no_rule_is_an_error_but_in_a_managed_group_a_warning() {
    let stray = || overriding("All", acl::count());
    assert_refused(
        with_group(group("own"), [using("use", own(stray()), "None")]),
        "no rule named \"All\"",
    );
    let proxy = Proxy::start(with_group(
        group(COMMON),
        [using("use", managed(stray()), "None")],
    ));
    assert!(proxy.log().contains("no rule named \"All\""));
    assert_eq!(proxy.status(&Request::get("/")), 402);
}

#[test]
fn a_group_cannot_refer_to_a_group_or_be_given_an_action() {
    let reference = using("use", own(json!({})), "None");
    let endless = json!({ "Name": "own", "Rules": [reference] });
    assert_refused(with_group(endless, [reference]), "cannot refer to another");
    let blocking = acl::rule("use", own(json!({})), acl::block());
    assert_refused(with_group(group("own"), [blocking]), "OverrideAction");
}
