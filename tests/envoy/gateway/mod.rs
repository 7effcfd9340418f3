//! The filter behind load balancers, beside other filters, and under a control plane.

mod client_address;
mod cors;
mod grpc_web;
mod metrics;
mod passes;
mod secrets;

use ratewall_testkit::prelude::*;

fn with_settings(rules: impl IntoIterator<Item = Value>, settings: Value) -> Value {
    acl::with(acl::of(rules), json!({ "Settings": settings }))
}

/// An entry of `http_filters`. `kind` is what follows `envoy.extensions.filters.http.` in its type.
fn http_filter(name: &str, kind: &str, members: Value) -> Value {
    let type_url = format!("type.googleapis.com/envoy.extensions.filters.http.{kind}");
    json!({ "name": name, "typed_config": acl::with(json!({ "@type": type_url }), members) })
}

/// The bootstrap's HTTP connection manager.
fn manager(bootstrap: &mut Value) -> &mut Value {
    let listener = &mut bootstrap["static_resources"]["listeners"][0];
    &mut listener["filter_chains"][0]["filters"][0]["typed_config"]
}

/// Puts a filter between ratewall and the router.
fn add_filter_after(bootstrap: &mut Value, filter: Value) {
    let filters = manager(bootstrap)["http_filters"].as_array_mut().unwrap();
    filters.insert(filters.len() - 1, filter);
}
