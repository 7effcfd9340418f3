//! What a web ACL can say about a built-in group, and what it is told at load.

use ratewall::config::{Environment, load};
use ratewall::inspect::evasions;

use super::*;

const LINUX: &str = "AWSManagedRulesLinuxRuleSet";
const BAD_INPUTS: &str = "AWSManagedRulesKnownBadInputsRuleSet";

fn warnings(web_acl: &Value) -> Vec<String> {
    let loaded = load(web_acl.to_string().as_bytes(), Environment::default()).unwrap();
    loaded.warnings.iter().map(ToString::to_string).collect()
}

fn error(web_acl: &Value) -> String {
    let result = load(web_acl.to_string().as_bytes(), Environment::default());
    result.err().expect("it loaded").to_string()
}

fn overriding(rule: &str, action: Value) -> Value {
    json!({ "RuleActionOverrides": [{ "Name": rule, "ActionToUse": action }] })
}

#[test]
fn overrides_exclusions_scope_downs_and_versions_apply() {
    // The statuses of a request with no user agent to /a and to /b, and of a scanner's.
    for (members, statuses) in [
        (json!({}), [403, 403, 403]),
        (json!({ "Version": "Version_1.10" }), [403, 403, 403]),
        (
            overriding("NoUserAgent_HEADER", acl::block_with(400)),
            [400, 400, 403],
        ),
        (
            json!({ "ExcludedRules": [{ "Name": "NoUserAgent_HEADER" }] }),
            [200, 200, 403],
        ),
        (
            json!({ "ScopeDownStatement": acl::path_starts_with("/a") }),
            [403, 200, 200],
        ),
    ] {
        let proxy = start(acl::of([reference(COMMON, members.clone())]));
        let requests = [
            Request::get("/a"),
            Request::get("/b"),
            Request::get("/b").header("user-agent", "Nikto"),
        ];
        assert_eq!(
            requests.map(|request| proxy.status(&request)),
            statuses,
            "{members}"
        );
    }
}

#[test]
fn a_later_rule_can_block_by_label_except_on_one_path() {
    let label = acl::has_label("awswaf:managed:aws:core-rule-set:SizeRestrictions_Body");
    let elsewhere = json!({ "NotStatement": { "Statement": acl::path_starts_with("/upload") } });
    let rules = acl::of([
        reference(COMMON, overriding("SizeRestrictions_BODY", acl::count())),
        acl::rule(
            "large",
            json!({ "AndStatement": { "Statements": [label, elsewhere] } }),
            acl::block(),
        ),
    ]);
    assert_eq!(warnings(&rules).len(), 1);
    // Istio cannot hold a request's headers.
    for holds_headers in [true, false] {
        let proxy = Proxy::builder(&rules).hold_headers(holds_headers).start();
        let status = |path, size| {
            proxy.status(
                &Request::post(path)
                    .header("user-agent", FIREFOX)
                    .body("a".repeat(size)),
            )
        };
        assert_eq!(
            [status("/upload", 9000), status("/", 9000), status("/", 90)],
            [200, 403, 200]
        );
        proxy.advance(seconds(1));
        assert_eq!(
            proxy.metric(&format!(
                "ratewall.rule.{COMMON}.SizeRestrictions_BODY.counted"
            )),
            2
        );
    }
}

#[test]
fn one_remark_says_that_the_rules_are_not_awss() {
    let again = acl::with(reference(LINUX, json!({})), json!({ "Name": "again" }));
    let rules = acl::of([
        reference(COMMON, json!({})),
        reference(LINUX, json!({})),
        again,
    ]);
    let [remark] = &warnings(&rules)[..] else {
        panic!("{:?}", warnings(&rules));
    };
    assert!(
        remark.contains(&format!("{COMMON}, {LINUX} are ratewall's own, not AWS's")),
        "{remark}"
    );
    // A user cannot act on advice about rules that are not in the file.
    let loaded = load(rules.to_string().as_bytes(), Environment::default()).unwrap();
    assert_eq!(evasions(&loaded.acl), [""; 0]);
}

#[test]
fn rules_that_cannot_match_are_named_at_load() {
    for (group, members, expected) in [
        (
            BAD_INPUTS,
            json!({}),
            "lacks these rules, so they never match: ApacheMod_HTTP2, Java4Shell_BODY",
        ),
        (
            BAD_INPUTS,
            overriding("Java4Shell_BODY", acl::block()),
            "RuleActionOverrides[0]: ratewall's version of the group lacks",
        ),
        (
            BAD_INPUTS,
            overriding("Log4JRCE", acl::count()),
            "no rule named \"Log4JRCE\"; did you mean \"Log4JRCE_",
        ),
        ("AWSManagedRulesPHPRuleSet", json!({}), "PHP2Shell_BODY"),
        (
            "AWSManagedRulesAnonymousIpList",
            json!({}),
            "HostingProviderIPList.Statement: this never matches",
        ),
        (
            "AWSManagedRulesAmazonIpReputationList",
            json!({}),
            "no address list in reputation/",
        ),
    ] {
        let rules = acl::of([reference(group, members)]);
        let proxy = start(rules);
        assert!(
            proxy.log().contains(expected),
            "{expected}: {}",
            proxy.log()
        );
        assert_eq!(proxy.status(&get("/")), 200);
    }
}

#[test]
fn skipping_unsupported_rules_turns_a_group_off_only_if_a_list_leaves_it_out() {
    let with_settings = |settings| {
        let rules = acl::of([reference(COMMON, json!({})), reference(LINUX, json!({}))]);
        acl::with(rules, json!({ "Settings": settings }))
    };
    let statuses = |proxy: &Proxy| {
        [Request::get("/"), get("/etc/passwd")].map(|request| proxy.status(&request))
    };
    let skipping = start(with_settings(json!({ "UnsupportedRules": "SKIP" })));
    assert_eq!(statuses(&skipping), [403, 403]);
    let listing = |groups: &[&str]| {
        start(with_settings(
            json!({ "UnsupportedRules": "SKIP", "EnabledManagedGroups": groups }),
        ))
    };
    assert_eq!(statuses(&listing(&[])), [200, 200]);
    let only_linux = listing(&[LINUX]);
    assert_eq!(statuses(&only_linux), [200, 403]);
    assert!(only_linux.log().contains(&format!(
        "add \"{COMMON}\" to Settings.EnabledManagedGroups"
    )));
    let misspelt = error(&with_settings(
        json!({ "EnabledManagedGroups": ["AWSManagedRulesLinuxRules"] }),
    ));
    assert!(
        misspelt.contains(&format!("did you mean \"{LINUX}\"")),
        "{misspelt}"
    );
}

#[test]
fn a_group_that_ratewall_lacks_is_refused_with_the_nearest_means() {
    for (name, vendor, advice) in [
        ("AWSManagedRulesACFPRuleSet", "AWS", "sign-up"),
        (
            "AWSManagedRulesSQLIRuleset",
            "AWS",
            "did you mean \"AWSManagedRulesSQLiRuleSet\"",
        ),
        (COMMON, "Acme", "did you mean \"AWS\""),
    ] {
        let message = error(&acl::of([reference(name, json!({ "VendorName": vendor }))]));
        for part in [name, advice, "RuleGroups", "Settings.UnsupportedRules"] {
            assert!(message.contains(part), "{part}: {message}");
        }
    }
}

#[test]
fn every_printed_definition_loads_as_the_users_own_group() {
    for name in ratewall::managed::names() {
        let fork = acl::with(acl::of([reference(name, json!({}))]), definition(name));
        let unexpected = warnings(&fork)
            .into_iter()
            .find(|warning| !warning.contains("no address list"));
        assert_eq!(unexpected, None, "{name}");
    }
}

#[test]
fn a_fork_replaces_the_group_but_a_pattern_set_alone_changes_nothing() {
    let mut fork = definition(LINUX);
    fork["RegexPatternSets"][0]["RegularExpressionList"] = json!(["^/mine"]);
    let only_sets = json!({ "RegexPatternSets": fork["RegexPatternSets"] });
    for (members, statuses) in [(fork, [403, 200]), (only_sets, [200, 403])] {
        let proxy = start(acl::with(acl::of([reference(LINUX, json!({}))]), members));
        assert_eq!(
            ["/mine", "/etc/passwd"].map(|path| proxy.status(&get(path))),
            statuses
        );
    }
}

#[test]
fn an_address_list_must_be_in_a_known_folder() {
    for (lists, expected) in [
        (json!([]), "at least one"),
        (json!(["tor"]), "cannot name a list"),
        (json!(["cloud/AWS"]), "cannot name a list"),
    ] {
        let statement = json!({ "AddressListMatchStatement": { "Lists": lists } });
        let message = error(&acl::of([acl::rule("list", statement, acl::block())]));
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn the_manuals_examples_load() {
    let page = ratewall_testkit::repository().join("docs/managed-groups.md");
    let text = std::fs::read_to_string(page).unwrap();
    let examples: Vec<_> = text.split("```json").skip(1).collect();
    assert!(!examples.is_empty());
    for example in examples {
        let (json, _) = example.split_once("```").unwrap();
        assert_eq!(
            load(json.as_bytes(), Environment::default()).err(),
            None,
            "{json}"
        );
    }
}
