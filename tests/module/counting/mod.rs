//! Failures, costs, limits of single requests, uncounted refusals and growing bans.

mod bans;
mod concurrency;
mod configuration;
mod costs;
mod credentials;
mod failures;
mod keep_counts;
mod model;
mod plans;
pub mod quotas;
mod response_bodies;
mod sparing;
mod waiting;

use ratewall_testkit::{Seen, prelude::*};

pub const ADMIN_KEY: &str = "an admin key for tests only";

/// Answers with the status in `x-status`, and copies `x-echo` to `x-result`.
pub fn origin(request: &Seen) -> Response {
    let response = Response::new(
        request
            .header("x-status")
            .map_or(200, |status| status.parse().unwrap()),
        "",
    );
    request.header("x-echo").map_or(response.clone(), |value| {
        response.with_header("x-result", value)
    })
}

/// A rule named `rate` that blocks an address with 429, with further members of the statement and of the rule.
pub fn rule(limit: u64, window: u64, statement: Value, rule: Value) -> Value {
    acl::with(
        acl::rule(
            "rate",
            acl::rate(limit, window, statement),
            acl::block_with(429),
        ),
        rule,
    )
}

pub fn web_acl(rules: impl IntoIterator<Item = Value>) -> Value {
    acl::with(
        acl::of(rules),
        json!({ "Settings": { "Admin": { "Key": ADMIN_KEY }, "RateLimitHeaders": {} } }),
    )
}

fn start(rule: Value) -> Proxy {
    Proxy::builder(web_acl([rule]))
        .workers(3)
        .origin(origin)
        .start()
}

pub fn failures() -> Value {
    json!({ "ResponseInspection": { "StatusCode": { "FailureCodes": [401, 403] } } })
}

pub fn client() -> Request {
    Request::post("/").client("192.0.2.1")
}

pub fn wrong_password() -> Request {
    client().header("x-status", "401")
}

pub fn admin(proxy: &Proxy, method: &str, route: &str) -> Response {
    let request = Request::new(method, format!("/.ratewall/admin/{route}"));
    proxy.send(&request.header("authorization", format!("Bearer {ADMIN_KEY}")))
}

/// The key, the count and the limit of each instance that `rate` is limiting.
pub fn listed(proxy: &Proxy) -> Value {
    let listing = admin(proxy, "GET", "instances?rule=rate").json();
    let instances = listing["Instances"].as_array().unwrap().iter();
    instances
        .map(|each| json!([each["Key"][0], each["Count"], each["Limit"]]))
        .collect()
}

pub fn retry_after(response: &Response) -> u64 {
    response
        .header("retry-after")
        .expect("a refusal")
        .parse()
        .unwrap()
}
