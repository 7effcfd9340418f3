//! The native library. `RATEWALL_TEST_NATIVE=1` runs the other topics on it too.

use std::process::Command;

use ratewall_testkit::Seen;
use ratewall_testkit::prelude::*;

fn origin(request: &Seen) -> Response {
    let status = request.header("x-status").unwrap_or("200");
    let marks = request.header("x-amzn-waf-mark").unwrap_or_default();
    Response::new(status.parse().unwrap(), marks).with_header("x-cost", "3")
}

/// One rule of each kind that keeps state, with windows that outlast the test.
fn stateful_rules() -> Value {
    let on = |name: &str, limit, more: Value| {
        let scope = json!({ "ScopeDownStatement": acl::path_starts_with(&format!("/{name}")) });
        let statement = acl::rate(limit, 86_400, acl::with(scope, more));
        acl::rule(name, statement, acl::block_with(429))
    };
    let failures = json!({ "ResponseInspection": { "StatusCode": { "FailureCodes": [401] } } });
    let cost = json!({ "Cost": { "ResponseHeader": { "Name": "x-cost" }, "Default": 1 } });
    let distinct = json!({ "DistinctKey": acl::named_key("QueryArgument", "v") });
    let by_form = json!({ "AggregateKeyType": "CUSTOM_KEYS", "CustomKeys": [acl::named_key("Argument", "user")] });
    let insert = json!({ "InsertHeaders": [{ "Name": "mark", "Value": "seen" }] });
    let in_body = acl::byte_match(json!({ "Body": {} }), "CONTAINS", "user=7");
    let rules = [
        acl::rule(
            "mark",
            acl::path_starts_with("/p"),
            json!({ "Count": { "CustomRequestHandling": insert } }),
        ),
        acl::with(on("plain", 20, json!({})), json!({ "BanSec": 86_400 })),
        on("login", 5, failures),
        on("cost", 30, cost),
        on("distinct", 6, distinct),
        on("form", 10, by_form),
        acl::rule("body", in_body, acl::block()),
    ];
    acl::with(
        acl::of(rules),
        json!({ "Settings": { "RateLimitHeaders": {} } }),
    )
}

#[test]
fn the_library_and_the_wasm_module_decide_alike() {
    let builder = || {
        Envoy::builder(stateful_rules())
            .origin(origin)
            .hold_headers(true)
    };
    let wasm =
        builder().edit_plugin(|plugin| drop(plugin.as_object_mut().unwrap().remove("filter_name")));
    let envoys = [wasm, builder().native("ratewall")].map(|envoy| envoy.workers(2).start());
    let (mut random, mut refused) = (Random::new(7), std::collections::BTreeSet::new());
    for number in 0..1500 {
        let name = random.pick(&["plain", "login", "cost", "distinct", "form", "other"]);
        let target = format!("/{name}?v={}", random.below(9));
        let request = match random.below(2) {
            0 => Request::get(target),
            _ => Request::post(target)
                .header("content-type", "application/x-www-form-urlencoded")
                .body(format!("user={}", random.below(8))),
        };
        let request = request
            .client(address(random.below(6) as u32))
            .header("x-status", *random.pick(&["200", "401"]));
        let [expected, found] = envoys.each_ref().map(|envoy| {
            let response = envoy.send(&request);
            // What follows that is the time that is left.
            let quota = response
                .header("ratelimit")
                .and_then(|it| it.split(";t=").next());
            (
                response.status,
                quota.map(str::to_owned),
                response.passed().then(|| response.text()),
            )
        });
        assert_eq!(found, expected, "request {number}");
        refused.extend((found.0 == 429).then_some(*name));
    }
    assert_eq!(refused.len(), 5, "{refused:?}");
    let counts = |envoy: &Envoy| envoy.stats("wasmcustom.ratewall.r");
    wait_until("the metrics agree", || {
        counts(&envoys[0]) == counts(&envoys[1])
    });
    assert!(counts(&envoys[1])["wasmcustom.ratewall.requests.blocked"] > 100);
}

#[test]
fn only_in_a_test_build_a_panic_costs_one_request_and_no_counts() {
    for (name, status) in [("ratewall", 503), ("ratewall;fail-open", 200)] {
        let rules = acl::of([acl::ip_limit("rate", 3, 3600)]);
        let envoy = Envoy::builder(rules).native(name).start();
        assert_eq!(envoy.statuses(&Request::get("/"), 2), [200, 200]);
        let fault = Request::get("/").header("x-ratewall-fault", "1");
        assert_eq!(envoy.statuses(&fault, 2), [status; 2]);
        assert_eq!(envoy.statuses(&Request::get("/"), 2), [200, 403]);
        assert!(envoy.log().contains("an injected fault"));
    }
}

#[test]
fn a_bad_option_or_address_file_is_refused_by_name() {
    for (name, cause) in [
        ("ratewall;plane", r#"the option "plane""#),
        ("ratewall;addresses=absent;x", "cannot read absent;x"),
        (
            "ratewall;addresses=README.md",
            "the configuration is refused",
        ),
    ] {
        let refusal = Envoy::builder(acl::of([])).native(name).try_start().err();
        assert!(refusal.is_some_and(|it| it.log.contains(cause)), "{name}");
    }
}

#[test]
fn reloads_leave_no_thread_behind() {
    let rules = |limit| acl::of([acl::ip_limit("rate", limit, 60)]);
    let envoy = Envoy::builder(rules(1))
        .native("ratewall")
        .workers(2)
        .start();
    for limit in 2..20 {
        envoy.reload(rules(limit));
        assert_eq!(envoy.admitted(&Request::get("/"), 25) as u64, limit);
    }
    let pacers = || {
        let threads = std::fs::read_dir(format!("/proc/{}/task", envoy.process_id())).unwrap();
        let names = threads
            .flatten()
            .flat_map(|it| std::fs::read_to_string(it.path().join("comm")));
        names.filter(|name| name == "ratewall\n").count()
    };
    wait_until("only the newest configuration has a thread", || {
        pacers() == 1
    });
}

/// Besides this file: what only the wasm module has, and the slow tests in a browser, which
/// `make test-native` runs.
const SKIPPED: &[&str] = &[
    "native::",
    "demo::",
    "only_in_wasm",
    "token::captcha::",
    "token::challenge::",
    "token::cross_site::",
    "token::integration::",
    "token::signals::",
    "chromium",
];

#[test]
fn only_in_a_test_build_the_other_topics_pass_on_the_library() {
    let skips = SKIPPED.iter().flat_map(|name| ["--skip", name]);
    let mut tests = Command::new(std::env::current_exe().unwrap());
    let output = tests
        .args(skips)
        .env("RATEWALL_TEST_NATIVE", "1")
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stdout)
    );
}
