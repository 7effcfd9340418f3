//! The anti-DDoS group.

mod evaluation;
mod events;
mod rules;

use ratewall_testkit::prelude::*;
use ratewall_testkit::visitor::Visitor;

const GROUP: &str = "AWSManagedRulesAntiDDoSRuleSet";
const PREFIX: &str = "awswaf:managed:aws:anti-ddos:";
const ADMIN_KEY: &str = "an admin key for tests only";

/// A web ACL whose rule `ddos` runs the group with these members, and which tells the origin the labels.
fn web_acl(members: Value) -> Value {
    let statement = acl::with(json!({ "VendorName": "AWS", "Name": GROUP }), members);
    let group = json!({
        "Name": "ddos",
        "Statement": { "ManagedRuleGroupStatement": statement },
        "OverrideAction": { "None": {} },
    });
    let tell = acl::count_inserting("labels", &format!("${{{PREFIX}}}"));
    let settings = json!({
        "Admin": { "Key": ADMIN_KEY },
        // With AWS's status, a challenge differs from a block.
        "Challenge": { "Difficulty": 8, "ResponseCode": 202 },
        "BotControl": { "Bots": [{ "Name": "googlebot", "Addresses": ["66.249.64.0/19"] }] },
    });
    let rules = [group, acl::rule("tell", acl::path_starts_with("/"), tell)];
    acl::with(acl::of(rules), json!({ "Settings": settings }))
}

/// The group refuses nothing.
fn labelling() -> Value {
    let mut acl = web_acl(json!({}));
    acl["Rules"][0]["OverrideAction"] = acl::count();
    acl
}

fn admin(proxy: &Proxy, method: &str, query: &str) -> Response {
    let request = Request::new(method, format!("/.ratewall/admin/event?{query}"));
    proxy.send(&request.header("authorization", format!("Bearer {ADMIN_KEY}")))
}

/// Sets the override, and waits for every worker to read it.
fn by_hand(proxy: &Proxy, query: &str) {
    assert_eq!(admin(proxy, "POST", query).status, 200);
    proxy.advance(seconds(2));
}

fn page(visitor: &Visitor, path: &str) -> Request {
    visitor.get(path).header("accept", "text/html")
}

#[track_caller]
fn labels(proxy: &Proxy, request: &Request) -> String {
    let response = proxy.send(request);
    assert!(response.passed(), "{response:?}");
    response
        .origin_header("x-amzn-waf-labels")
        .unwrap_or_default()
        .replace(',', " ")
}
