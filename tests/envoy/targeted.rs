//! Bot Control's targeted level in real Envoy, with real browsers.

use ratewall_testkit::browser::Window;
use ratewall_testkit::prelude::*;
use ratewall_testkit::visitor::Visitor;

/// The group with its own actions, but for these overrides. The origin is told the labels.
fn start(overrides: Value) -> Envoy {
    let level = json!({ "AWSManagedRulesBotControlRuleSet": { "InspectionLevel": "TARGETED" } });
    let bots = json!({
        "Name": "bots",
        "OverrideAction": { "None": {} },
        "Statement": { "ManagedRuleGroupStatement": {
            "VendorName": "AWS",
            "Name": "AWSManagedRulesBotControlRuleSet",
            "ManagedRuleGroupConfigs": [level],
            "RuleActionOverrides": overrides,
        } },
    });
    let tell = acl::count_inserting("labels", "${awswaf:managed:aws:bot-control:}");
    let acl = acl::of([bots, acl::rule("tell", acl::path_starts_with("/"), tell)]);
    // With AWS's statuses, a status tells which action it was.
    let settings = json!({ "Settings": {
        "Challenge": { "Difficulty": 8, "ResponseCode": 202 },
        "Captcha": { "ResponseCode": 405 },
    } });
    Envoy::builder(acl::with(acl, settings)).workers(3).start()
}

#[test]
fn chromium_gets_a_captcha_under_webdriver_and_passes_without_a_label_undriven() {
    let envoy = start(json!([{ "Name": "TGT_TokenAbsent", "ActionToUse": { "Challenge": {} } }]));
    let url = |path| format!("http://localhost:{}{path}", envoy.port());
    let arrival = |path| {
        envoy
            .origin()
            .requests()
            .into_iter()
            .find(|request| request.path == path)
    };
    let captchas = || envoy.metric("ratewall.rule.bots.TGT_SignalAutomatedBrowser.captcha");

    let window = Window::undriven(&url("/undriven"));
    wait_until("the window is through", || arrival("/undriven").is_some());
    drop(window);
    let labels = arrival("/undriven").unwrap();
    assert_eq!(labels.header("x-amzn-waf-labels").unwrap_or_default(), "");
    let challenges = || envoy.metric("ratewall.rule.bots.TGT_TokenAbsent.challenged");
    wait_until("its challenge is counted", || challenges() > Some(0));
    assert_eq!(captchas(), Some(0));

    let _window = Window::under_webdriver(&url("/driven"), &[]);
    wait_until("the driven window gets a CAPTCHA", || captchas() > Some(0));
    assert!(arrival("/driven").is_none());
}

#[test]
fn absent_and_reused_tokens_are_counted_across_workers() {
    let envoy = start(json!([]));
    let visitor = Visitor::default();
    assert_eq!(
        envoy.statuses(&visitor.get("/"), 6),
        [200, 200, 200, 200, 202, 202]
    );
    let visitor = visitor.solved(&envoy);
    assert_eq!(envoy.send(&visitor.get("/")).status, 200);
    let from = |place| envoy.send(&visitor.get("/").client(address(place))).status;
    assert_eq!(
        [2, 3, 4, 5, 6, 7, 8, 9].map(from),
        [200, 200, 200, 405, 405, 405, 405, 403]
    );
}
