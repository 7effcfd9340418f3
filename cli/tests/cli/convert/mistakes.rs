//! What `--skip-unsupported` may skip, and what costs only a warning.

use super::*;

fn managed(name: &str) -> Value {
    json!({ "Name": name, "OverrideAction": { "None": {} }, "Statement": { "ManagedRuleGroupStatement": { "VendorName": "AWS", "Name": name } } })
}

#[test]
fn a_typo_is_an_error_with_its_line_whatever_the_flags() {
    let yaml = "Name: shop\nRules:\n- Action: {Block: {}}\n  Name: first\n  Priority: 0\n  Statement:\n    RateBasedStatement:\n      Limit: 5\n      AggregateKeyType: IP\n\
        - Action: {Block: {}}\n  Name: second\n  Priority: 1\n  Statement:\n    RateBasedStatement:\n      AggregateKeyType: IP\n      Limt: 5\n";
    let folder = Folder::new().with("acl.yaml", yaml);
    for command in [
        &["convert"][..],
        &["check"],
        &[
            "render",
            "istio",
            "--image",
            "oci://registry.example/ratewall:1",
        ],
    ] {
        folder
            .run(&[command, &["acl.yaml", "--skip-unsupported"]].concat())
            .fails_with(&[
                "acl.yaml: line 16: the rule second",
                "did you mean \"Limit\"",
            ]);
    }
    let regex = json!({ "RegexMatchStatement": { "FieldToMatch": { "UriPath": {} }, "RegexString": "(a" } });
    for mistake in [
        managed("AWSManagedRulesComonRuleSet"),
        acl::rule("regex", regex, acl::block()),
    ] {
        let rules = acl::of([managed("AWSManagedRulesACFPRuleSet"), mistake]);
        assert_eq!(
            Folder::new()
                .with("acl.json", rules)
                .convert(&["--skip-unsupported"])
                .status,
            Some(1)
        );
    }
    Folder::new()
        .with("acl.yaml", "Rules:\n- a: [\n- b\n")
        .convert(&[])
        .fails_with(&["acl.yaml", "line 3"]);
}

#[test]
fn the_flag_skips_only_the_managed_groups_that_ratewall_lacks() {
    let folder = Folder::new().with(
        "acl.json",
        acl::of([
            managed("AWSManagedRulesACFPRuleSet"),
            managed("AWSManagedRulesCommonRuleSet"),
        ]),
    );
    let converted = folder.convert(&["--skip-unsupported"]);
    let proxy = converted.says(&["AWSManagedRulesACFPRuleSet"]).proxy();
    let without_agent = Request::get("/");
    assert_eq!(proxy.status(&without_agent), 403);
}

#[test]
fn harmless_slips_cost_one_warning_each_and_the_rule_still_limits() {
    let action = json!({ "Block": { "CustomResponse": { "ResponseCode": 429, "CustomResponseBodyKey": "absent" } } });
    let rules = [
        acl::rule("rate", acl::rate(1, 60, json!({})), action),
        acl::rule("star", acl::path_starts_with("/api/*"), acl::block()),
    ];
    let folder = Folder::new().with(
        "acl.json",
        acl::with(acl::of(rules), json!({ "CloudWatchMetricsEnabled": true })),
    );
    for command in ["check", "convert"] {
        let said = folder.run(&[command, "acl.json"]).stderr;
        for warning in [
            "the response has no body",
            "not a wildcard",
            "it belongs in VisibilityConfig",
        ] {
            assert_eq!(said.matches(warning).count(), 1, "{said}");
        }
    }
    assert_eq!(
        folder.convert(&[]).proxy().statuses(&Request::get("/"), 2),
        [200, 429]
    );
}

#[test]
fn a_printed_managed_group_can_be_changed_and_replaces_the_built_in_one() {
    let name = "AWSManagedRulesLinuxRuleSet";
    let mut fork = Folder::new()
        .run(&["convert", "--managed-group", name])
        .json();
    fork["RuleGroups"][0]["Rules"][0]["Action"] = acl::block_with(418);
    let proxy = Proxy::start(acl::with(acl::of([managed(name)]), fork));
    assert_eq!(proxy.status(&Request::get("/etc/passwd")), 418);
}
