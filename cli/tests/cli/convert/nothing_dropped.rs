//! Input of which a part that protects cannot be carried over, or could be read in two ways, never converts as it is.

use ratewall_testkit::prelude::*;

use super::{Folder, rule_names};

const TEMPLATE: &str = "
Parameters: {Ceiling: {Type: Number, Default: 5}}
Resources:
  Acl:
    Type: AWS::WAFv2::WebACL
    Properties:
      Rules: [{Name: all, Priority: 0, Action: {Block: {}}, Statement: {RateBasedStatement: {Limit: !Ref Ceiling, AggregateKeyType: IP}}}]
";

/// It fails with these words, and with `--skip-unsupported` it converts and warns.
#[track_caller]
fn needs_the_flag(folder: &Folder, words: &[&str]) {
    let refused = folder.convert(&[]);
    refused.fails_with(words).says(&["--skip-unsupported"]);
    folder.convert(&["--skip-unsupported"]).says(words).json();
}

#[test]
fn a_repeated_member_is_an_error_unless_a_template_does_not_need_it() {
    let rules = format!("Rules: {}\nRules: []", json!([acl::ip_limit("all", 1, 60)]));
    for (text, message) in [
        (rules, "line 2: \"Rules\" appears twice"),
        (format!("{TEMPLATE}      Rules: []"), "line 8: \"Rules\""),
        (
            format!("{TEMPLATE}  Acl: {{Type: AWS::S3::Bucket}}"),
            "line 8: \"Acl\"",
        ),
        (
            format!("{TEMPLATE}Parameters: {{}}"),
            "line 8: \"Parameters\"",
        ),
    ] {
        Folder::new()
            .with("in.yaml", text)
            .convert(&["--skip-unsupported"])
            .fails_with(&["in.yaml", message]);
    }
    let bucket = "  Logs: {Type: AWS::S3::Bucket, Properties: {BucketName: a, BucketName: b}}";
    Folder::new()
        .with("in.yaml", format!("{TEMPLATE}{bucket}"))
        .convert(&[])
        .says(&["\"BucketName\" appears twice"])
        .json();
}

#[test]
fn a_plain_search_string_in_an_export_is_named() {
    let rules = acl::of([
        acl::rule("admin", acl::path_starts_with("L2FkbWlu"), acl::block()),
        acl::rule(
            "login",
            acl::path_starts_with("/wp-login.php"),
            acl::block(),
        ),
    ]);
    for document in [json!({ "WebACL": rules }), rules] {
        for command in ["check", "convert"] {
            Folder::new()
                .with("acl.json", &document)
                .run(&[command, "acl.json"])
                .fails_with(&["\"/wp-login.php\" is plain text", "base64 for \"/admin\""]);
        }
    }
}

#[test]
fn text_that_looks_like_a_number_or_like_pythons_bytes_keeps_its_meaning() {
    let rule = |text: &str| {
        format!(
            "{{Name: a, Priority: 0, Action: {{Block: {{}}}}, Statement: {{ByteMatchStatement: \
             {{FieldToMatch: {{QueryString: {{}}}}, PositionalConstraint: EXACTLY, SearchString: {text}}}}}}}"
        )
    };
    for (written, query) in [("1.10", "1.10"), ("007", "007"), (r"b'a\\b\x41'", r"a\bA")] {
        let outcome = Folder::new().with("a.yaml", rule(written)).convert(&[]);
        let statement = &outcome.json()["Rules"][0]["Statement"]["ByteMatchStatement"];
        assert_eq!(statement["SearchString"], query);
    }
    let native = acl::of([acl::rule("a", acl::path_starts_with("?"), acl::block())]);
    Folder::new()
        .with("a.json", native.to_string().replace("\"?\"", "1.10"))
        .run(&["check", "a.json"])
        .fails_with(&["SearchString", "in quotes"]);
    Folder::new()
        .with("in.yaml", TEMPLATE.replace("!Ref Ceiling", "100.0.0"))
        .convert(&[])
        .fails_with(&["line 7", "Limit"]);
}

#[test]
fn a_nested_stack_that_may_hold_rules_needs_its_template() {
    let parent = |id: &str, url: &str| {
        format!(
            "{TEMPLATE}  {id}: {{Type: AWS::CloudFormation::Stack, Properties: {{TemplateURL: '{url}'}}}}"
        )
    };
    for (id, url) in [
        ("Edge", "https://b.example/x/waf.yaml"),
        ("Second", "b.yaml"),
    ] {
        let folder = Folder::new().with("main.yaml", parent(id, url));
        needs_the_flag(&folder, &["the nested stack", id]);
    }
    Folder::new()
        .with(
            "main.yaml",
            parent("Network", "https://waf.example/vpc.yaml"),
        )
        .convert(&[])
        .says(&["the nested stack Network is not read"])
        .json();
}

#[test]
fn a_nested_template_gets_the_parameters_that_its_parent_passes() {
    let parent = "
Parameters: {Rate: {Type: Number}, Bucket: {Type: String}}
Resources:
  Waf:
    Type: AWS::CloudFormation::Stack
    Properties: {TemplateURL: !Sub 'https://${Bucket}.example/waf.yaml', Parameters: {Ceiling: !Ref Rate}}";
    let folder = Folder::new()
        .with("main.yaml", parent)
        .with("waf.yaml", TEMPLATE);
    folder.convert(&[]).fails_with(&["--parameter Rate=VALUE"]);
    let proxy = folder.convert(&["--parameter", "Rate=1"]).proxy();
    assert_eq!(proxy.statuses(&Request::get("/"), 2), [200, 403]);
}

#[test]
fn macros_and_resources_that_may_add_rules_are_not_passed_over() {
    let with = |more: &str| Folder::new().with("main.yaml", format!("{TEMPLATE}{more}"));
    needs_the_flag(
        &with("Transform: [AWS::LanguageExtensions, Ours]"),
        &["the macro Ours"],
    );
    needs_the_flag(&with("  More: {Type: Custom::WafRateRule}"), &["More"]);
    with("  More: {Type: AWS::WAFv2::Rulegroup}")
        .convert(&["--skip-unsupported"])
        .fails_with(&["More", "no such type"]);
}

#[test]
fn a_rule_or_a_setting_beside_a_web_acl_is_not_lost() {
    let folder = || Folder::new().with("acl.json", acl::of([acl::ip_limit("all", 9, 60)]));
    needs_the_flag(
        &folder().with("more.json", acl::ip_limit("login", 1, 60)),
        &["more.json: the rule login"],
    );
    needs_the_flag(
        &folder().with("more.yaml", "{Settings: {}, Rulez: [{Name: a}]}"),
        &["more.yaml: Rulez"],
    );
    folder()
        .with("a.yaml", "Settings: {MaxInstances: 5000}")
        .with("b.yaml", "Settings: {MaxInstances: 6000}")
        .convert(&[])
        .fails_with(&["b.yaml: Settings.MaxInstances"]);
}

#[test]
fn what_should_be_a_list_is_not_read_as_an_empty_one() {
    let group =
        json!({ "ruleGroupType": "ManagedRuleGroup", "overrideAction": { "type": "NONE" } });
    let policy = |data: Value| json!({ "PolicyName": "p", "ManagedServiceData": data.to_string() });
    let default = json!({ "Type": "ALLOW" });
    for (document, message) in [
        (
            json!({ "DefaultAction": default, "Rules": { "RuleId": "a" } }),
            "Rules must be a list",
        ),
        (
            json!({ "DefaultAction": default, "Rule": [] }),
            "did you mean \"Rules\"",
        ),
        (
            json!({ "RuleId": "a", "RateLimit": 100, "MatchPredicates": { "DataId": "s" } }),
            "must be a list",
        ),
        (
            policy(json!({ "preProcessRuleGroups": group })),
            "must be a list",
        ),
        (
            policy(json!({ "preProcessRuleGroup": [group] })),
            "did you mean",
        ),
        (
            json!([{ "id": "f", "tags": [], "rule": { "relation": "AND", "sections": {} }, "action": { "type": "default" } }]),
            "one list",
        ),
        (
            json!([{ "id": "l", "timeframe": 60, "thresholds": [], "exclude": [["a"]] }]),
            "not a name",
        ),
    ] {
        Folder::new()
            .with("in.json", document)
            .convert(&["--skip-unsupported"])
            .fails_with(&[message]);
    }
}

#[test]
fn curiefenses_other_protections_need_the_flag_if_they_would_act() {
    let limit = json!({ "id": "l", "timeframe": 60, "key": [{ "attrs": "ip" }],
        "thresholds": [{ "limit": 1, "action": { "type": "default" } }] });
    let folder = |is_active: bool| {
        let entry = json!({ "match": "/", "name": "default", "limit_ids": ["l"], "acl_profile": "ours", "acl_active": is_active });
        Folder::new().with("limits.json", json!([limit])).with(
            "securitypolicy.json",
            json!([{ "id": "p", "match": "__default__", "map": [entry] }]),
        )
    };
    let profile = |denied: &[&str]| json!([{ "id": "ours", "force_deny": [], "deny": denied }]);
    let flow = |is_active: bool| json!([{ "id": "f", "active": is_active, "sequence": [] }]);
    needs_the_flag(&folder(true), &["the ACL profile \"ours\""]);
    needs_the_flag(
        &folder(true).with("acl-profiles.json", profile(&["tor"])),
        &["the ACL profile \"ours\"", "acl-profiles.json"],
    );
    needs_the_flag(
        &folder(false).with("flow-control.json", flow(true)),
        &["the flow control policy \"f\""],
    );
    for idle in [
        folder(true).with("acl-profiles.json", profile(&[])),
        folder(false).with("acl-profiles.json", profile(&["tor"])),
        folder(false).with("flow-control.json", flow(false)),
    ] {
        assert_eq!(rule_names(&idle.convert(&[]).json()), ["l"]);
    }
}

#[test]
fn a_parameter_file_is_used_whole_and_two_cannot_disagree() {
    let with = |file: Value| {
        Folder::new()
            .with("waf.yaml", TEMPLATE)
            .with("a.json", file)
    };
    let proxy = with(json!(["Ceiling=1"])).convert(&[]).proxy();
    assert_eq!(proxy.statuses(&Request::get("/"), 2), [200, 403]);
    let previous = with(json!([{ "ParameterKey": "Ceiling", "UsePreviousValue": true }]));
    previous
        .convert(&[])
        .fails_with(&["a.json has no value for Ceiling"]);
    previous.convert(&["--parameter", "Ceiling=1"]).json();
    with(json!(["Ceiling=1"]))
        .with("b.json", json!({ "Parameters": { "Ceiling": "2" } }))
        .convert(&[])
        .fails_with(&["a.json and ./b.json", "Ceiling"]);
}

#[test]
fn an_unknown_member_of_an_export_has_its_line() {
    Folder::new()
        .with("acl.yaml", "WebACL:\n  Rules: []\n  Ruels: []\n")
        .convert(&[])
        .fails_with(&["acl.yaml: line 3: Ruels"]);
}
