//! The anti-DDoS group.

mod evaluation;
mod events;
mod rules;

use ratewall_testkit::groups::{
    ADMIN_KEY, ANTI_DDOS as GROUP, anti_ddos as web_acl, anti_ddos_labelling as labelling,
};
use ratewall_testkit::prelude::*;
use ratewall_testkit::visitor::Visitor;

const PREFIX: &str = "awswaf:managed:aws:anti-ddos:";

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
