//! Modules that are fitted to a web ACL.

use std::fs;

use ratewall::config::{self, Environment};
use ratewall::features::Features;
use ratewall_fit::Deployment;
use ratewall_testkit::{module_path, prelude::*};
use wasmparser::{Parser, Payload};

use crate::{bots, rerun};

fn fitted(features: Features) -> Vec<u8> {
    let whole = fs::read(module_path()).unwrap();
    ratewall_fit::fit(&whole, features).unwrap().unwrap()
}

fn needs(rules: &Value, deployment: Deployment) -> Features {
    let loaded = config::load(rules.to_string().as_bytes(), Environment::default());
    ratewall_fit::features(&loaded.unwrap().acl, deployment)
}

fn rerun_on(features: Features, prefixes: &[&str]) {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, fitted(features)).unwrap();
    rerun::with_variable("RATEWALL_TEST_MODULE", file.path(), prefixes);
}

fn blocking(statement: Value) -> Value {
    acl::of([acl::rule("rule", statement, acl::block())])
}

/// Web ACLs that each need one more feature than a plain rate rule, with all that they need.
fn demanding_rules() -> Vec<(Value, Features)> {
    let on_query = |more| {
        let steps = acl::transformations(&["NONE"]);
        acl::with(
            json!({ "FieldToMatch": { "QueryString": {} }, "TextTransformations": steps }),
            more,
        )
    };
    let plain = || acl::of([acl::ip_limit("all", 2, 60)]);
    let responses = Features::RESPONSES;
    let bodies = Features::REQUEST_BODIES | responses;
    let failures = json!({ "ResponseInspection": { "StatusCode": { "FailureCodes": [401] } } });
    let challenge = acl::rule(
        "rule",
        acl::path_starts_with("/"),
        json!({ "Challenge": {} }),
    );
    vec![
        (acl::of([bots::group(json!({}))]), Features::BOTS),
        (acl::of([challenge]), Features::TOKENS),
        (
            blocking(json!({ "RegexMatchStatement": on_query(json!({ "RegexString": "a+" })) })),
            Features::REGEX,
        ),
        (
            blocking(json!({ "XssMatchStatement": on_query(json!({})) })),
            Features::INJECTION,
        ),
        (
            blocking(acl::byte_match(json!({ "Body": {} }), "CONTAINS", "x")),
            bodies,
        ),
        (
            blocking(acl::rate_by(2, 60, [acl::named_key("Argument", "user")])),
            bodies,
        ),
        (blocking(acl::rate(2, 60, failures)), responses),
        (
            acl::with(plain(), json!({ "Settings": { "RateLimitHeaders": {} } })),
            responses,
        ),
        (ratewall_testkit::fleet::member(plain()), Features::FLEET),
        (
            acl::with(
                plain(),
                json!({ "Settings": { "Admin": { "Key": "a key of 16 bytes" } } }),
            ),
            Features::ADMIN,
        ),
    ]
}

#[test]
fn a_module_for_rate_rules_has_three_callbacks_for_a_request_and_under_half_of_the_size() {
    let rules = acl::of([acl::ip_limit("all", 2, 60)]);
    let module = fitted(needs(&rules, Deployment::Run));
    let mut callbacks = Vec::new();
    for payload in Parser::new(0).parse_all(&module) {
        if let Payload::ExportSection(exports) = payload.unwrap() {
            let names = exports.into_iter().map(|export| export.unwrap().name);
            callbacks.extend(names.filter_map(|name| name.strip_prefix("proxy_on_")));
        }
    }
    callbacks.sort_unstable();
    assert_eq!(
        callbacks,
        [
            "configure",
            "context_create",
            "delete",
            "memory_allocate",
            "request_headers",
            "tick"
        ]
    );
    assert!(module.len() as u64 * 2 < fs::metadata(module_path()).unwrap().len());
    assert!(ratewall_fit::fit(&module, Features::ALL).unwrap().is_none());
}

#[test]
fn rules_that_need_more_are_refused_with_what_they_need_and_the_old_rules_stay() {
    let proxy = Proxy::builder(acl::of([acl::ip_limit("all", 2, 60)]));
    let proxy = proxy.module(&fitted(Features::NONE)).start();
    for (rules, needed) in demanding_rules() {
        assert_eq!(needs(&rules, Deployment::Run), needed, "{rules}");
        let log = proxy.try_reload(rules.to_string()).unwrap_err().log;
        let reason = format!("needs {needed}, which this module lacks because it was fitted");
        assert!(log.contains(&reason), "{log}");
    }
    assert_eq!(proxy.statuses(&Request::get("/"), 3), [200, 200, 403]);
}

#[test]
fn counts_are_exact_and_survive_reloads_without_any_optional_feature() {
    let of_reloads = [
        "reloads::counts_that_workers",
        "reloads::an_unchanged_rule",
        "reloads::a_request_that_is_open",
        "reloads::two_hundred",
        "workers::a_flood_is_refused",
    ];
    rerun_on(
        Features::NONE,
        &[&rerun::COUNTING[..], &of_reloads].concat(),
    );
    rerun_on(
        Features::ADMIN,
        &["operating::admin::a_", "saved_state::a_ban"],
    );
    let of_failures = Features::RESPONSES | Features::ADMIN;
    rerun_on(of_failures, &["counting::waiting::of_twelve"]);
}

/// Each module lacks the code that the other's tests need, so code that is removed wrongly traps in one.
#[test]
fn each_feature_works_without_the_code_of_others() {
    let of_text = Features::REGEX | Features::INJECTION;
    let of_clients = Features::BOTS | Features::TOKENS;
    rerun_on(
        Features::ALL - of_clients,
        &["managed::rules::", "language::statements::"],
    );
    let tests = [
        "token::actions::",
        "token::captcha::",
        "bots::rules::",
        "targeted::rules::",
    ];
    rerun_on(Features::ALL - of_text, &tests);
}
