//! `ratewall run`, `ratewall render`, the OCI image, the examples and the build scripts.

mod all_examples;
mod claims;
mod console;
mod counting_examples;
mod envoy_gateway;
mod examples;
pub mod home;
mod install;
mod istio;
mod kubernetes;
mod lists;
mod native;
mod old_module;
mod on_call;
mod proxies;
mod render;
mod run;
pub mod running;
mod server;
mod tokens;

use ratewall_testkit::prelude::*;

use home::{Home, assert_says, exits};

/// A rule that lets an address make `limit` requests under `/name`.
fn limit_on(name: &str, limit: u64) -> Value {
    let scope = json!({ "ScopeDownStatement": acl::path_starts_with(&format!("/{name}")) });
    acl::rule(name, acl::rate(limit, 3600, scope), acl::block())
}

fn with_settings(rule: Value, settings: Value) -> Value {
    acl::with(acl::of([rule]), json!({ "Settings": settings }))
}

const SECRET: &str = "a secret of more than thirty-two bytes";
