//! The anti-DDoS group, with an exempt expression like the one that AWS's console suggests.

use ratewall_testkit::prelude::*;

use crate::{cpu::Setup, filters::ratewall};

const GROUP: &str = "AWSManagedRulesAntiDDoSRuleSet";
const ADMIN_KEY: &str = "an admin key for benchmarks only";

/// The group, and then the rules of `others`.
fn web_acl(others: Value) -> Value {
    let exempt =
        json!([{ "RegexString": r"/api/|\.(css|gif|ico|jpe?g|js|json|png|webp|woff2?|xml)$" }]);
    let challenge = json!({ "UsageOfAction": "ENABLED", "ExemptUriRegularExpressions": exempt });
    let config = json!({ GROUP: { "ClientSideActionConfig": { "Challenge": challenge } } });
    let group = json!({ "VendorName": "AWS", "Name": GROUP, "ManagedRuleGroupConfigs": [config] });
    let mut rules = vec![json!({
        "Name": "anti-ddos",
        "Statement": { "ManagedRuleGroupStatement": group },
        "OverrideAction": { "None": {} },
    })];
    for mut rule in others["Rules"].as_array().cloned().unwrap_or_default() {
        rule["Priority"] = rules.len().into();
        rules.push(rule);
    }
    acl::with(
        acl::of(rules),
        json!({ "Settings": { "Admin": { "Key": ADMIN_KEY } } }),
    )
}

/// Outside an event, which is where a proxy spends its time.
pub fn with(others: Value) -> Setup {
    Setup {
        check: |envoy| {
            let start = Request::post("/.ratewall/admin/event?action=start");
            assert_eq!(
                envoy.status(&start.header("authorization", format!("Bearer {ADMIN_KEY}"))),
                200
            );
            let page = Request::get("/").header("user-agent", ratewall_testkit::visitor::CHROME);
            wait_until("a page is challenged", || envoy.status(&page) == 403);
        },
        ..Setup::new(ratewall(web_acl(others)))
    }
}
