//! The same rules for ratewall and for Envoy's `local_ratelimit`.

use std::cell::Cell;
use std::fs;
use std::path::{Path, PathBuf};

use ratewall::config::{self, Environment};
use ratewall_fit::Deployment;
use ratewall_testkit::{
    envoy::{Builder, native, plugin, wasm_filter},
    module_path,
    prelude::*,
    repository,
};

/// A limit that people use. No client of the load comes near it.
pub const LIMIT: u64 = 100;
pub const WINDOW: u64 = 300;

/// The path prefixes of `rules` rules, of which the first `matching` cover the load's requests.
pub fn prefixes(rules: usize, matching: usize) -> Vec<String> {
    let covering = ["/api", "/api/v1", "/api/v1/items"]
        .map(String::from)
        .into_iter()
        .take(matching);
    covering
        .chain((0..).map(|number| format!("/api/v2/other{number}")))
        .take(rules)
        .collect()
}

/// An Envoy that answers by itself, so that no origin's work is measured.
pub fn answering(envoy: Builder) -> Builder {
    let answer = json!({ "status": 200, "body": { "inline_string": "ok" } });
    routing(
        envoy,
        json!({ "match": { "prefix": "/" }, "direct_response": answer }),
    )
}

pub fn routing(envoy: Builder, route: Value) -> Builder {
    let host = json!({ "name": "all", "domains": ["*"], "routes": [route] });
    envoy.connection_manager(json!({ "route_config": { "virtual_hosts": [host] } }))
}

thread_local! {
    static IS_NATIVE: Cell<bool> = const { Cell::new(false) };
}

/// During `work`, the native library stands in for every wasm module.
pub fn natively<T>(work: impl FnOnce() -> T) -> T {
    IS_NATIVE.set(true);
    let result = work();
    IS_NATIVE.set(false);
    result
}

/// The library's `filter_name` under `ratewall run`.
pub const AS_IN_RUN: &str = "ratewall;plain";

pub fn is_native() -> bool {
    IS_NATIVE.get()
}

fn with_library(name: &str, rules: Value) -> Builder {
    let mut plugin = plugin("ratewall", rules);
    native::choose(&mut plugin, name);
    Envoy::without_ratewall().filter_before(wasm_filter(&plugin))
}

/// The module that `ratewall run` would use for these rules.
pub fn ratewall(rules: Value) -> Builder {
    if is_native() {
        return with_library(AS_IN_RUN, rules);
    }
    with_module(&fitted(&module_path(), &rules, Deployment::Run), rules)
}

/// That module in the bootstrap itself, as `local_ratelimit` is.
pub fn with_module(module: &Path, rules: Value) -> Builder {
    if is_native() {
        return with_library("ratewall", rules);
    }
    let mut plugin = plugin("ratewall", rules);
    plugin["vm_config"]["code"]["local"]["filename"] = json!(module);
    Envoy::without_ratewall().filter_before(wasm_filter(&plugin))
}

/// Writes a copy of the module that is fitted to the rules, and returns its path.
pub fn fitted(module: &Path, rules: &Value, deployment: Deployment) -> PathBuf {
    let loaded = config::load(rules.to_string().as_bytes(), Environment::default()).unwrap();
    let features = ratewall_fit::features(&loaded.acl, deployment);
    let fitted = ratewall_fit::fit(&fs::read(module).unwrap(), features).unwrap();
    let name = module.file_stem().unwrap().display();
    let path = repository().join(format!("target/bench-{name}-{}.wasm", features.bits()));
    fs::write(&path, fitted.expect("the module is whole")).unwrap();
    path
}

pub fn one_ip_rule() -> Value {
    acl::of([acl::ip_limit("rate", LIMIT, WINDOW)])
}

pub fn ip_rules_by_path(prefixes: &[String]) -> Value {
    acl::of(prefixes.iter().enumerate().map(|(number, prefix)| {
        let scope = json!({ "ScopeDownStatement": acl::path_starts_with(prefix) });
        acl::rule(
            &format!("rule{number}"),
            acl::rate(LIMIT, WINDOW, scope),
            acl::block(),
        )
    }))
}

/// Rules that search five fields in turn, decoded and in lower case, for words that the load lacks.
pub fn text_rules(count: usize) -> Value {
    let fields = [
        json!({ "UriPath": {} }),
        json!({ "QueryString": {} }),
        json!({ "AllQueryArguments": {} }),
        json!({ "SingleHeader": { "Name": "user-agent" } }),
        json!({ "Headers": { "MatchPattern": { "All": {} }, "MatchScope": "VALUE" } }),
    ];
    acl::of(
        (0..count)
            .zip(fields.iter().cycle())
            .map(|(number, field)| {
                let word = format!("word-{number}");
                let mut statement = acl::byte_match(field.clone(), "CONTAINS", &word);
                statement["ByteMatchStatement"]["TextTransformations"] =
                    acl::transformations(&["URL_DECODE", "LOWERCASE"]);
                acl::rule(&word, statement, acl::block())
            }),
    )
}

/// A bucket for each address and prefix, or with no prefixes for each address.
pub fn local_ratelimit(prefixes: &[String]) -> Builder {
    // It refills all the time. At this pace no token comes back while its limit is checked.
    let bucket =
        |tokens| json!({ "max_tokens": tokens, "tokens_per_fill": 1, "fill_interval": "3600s" });
    let (by_address, any_address) = (
        json!({ "remote_address": {} }),
        json!({ "key": "remote_address" }),
    );
    let by_path = |prefix: &String| {
        let headers = json!([{ "name": ":path", "string_match": { "prefix": prefix } }]);
        let action =
            json!({ "header_value_match": { "descriptor_value": prefix, "headers": headers } });
        let entry = json!({ "key": "header_match", "value": prefix });
        (json!([action, by_address]), json!([entry, any_address]))
    };
    let mut rules: Vec<(Value, Value)> = prefixes.iter().map(by_path).collect();
    if rules.is_empty() {
        rules.push((json!([by_address]), json!([any_address])));
    }
    let (actions, descriptors): (Vec<Value>, Vec<Value>) = rules
        .into_iter()
        .map(|(actions, entries)| {
            (
                json!({ "actions": actions }),
                json!({ "entries": entries, "token_bucket": bucket(LIMIT) }),
            )
        })
        .unzip();
    let always = json!({ "default_value": { "numerator": 100 } });
    Envoy::without_ratewall().filter_before(json!({
        "name": "envoy.filters.http.local_ratelimit",
        "typed_config": {
            "@type": "type.googleapis.com/envoy.extensions.filters.http.local_ratelimit.v3.LocalRateLimit",
            "stat_prefix": "limit",
            "filter_enabled": always,
            "filter_enforced": always,
            "token_bucket": bucket(1_000_000_000),
            "always_consume_default_token_bucket": false,
            "max_dynamic_descriptors": 1_000_000,
            "rate_limits": actions,
            "descriptors": descriptors,
        },
    }))
}
